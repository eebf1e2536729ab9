from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calib
from tests.builders import edited, job_from, write

BETA = 'beta = "lognormal(0.06, 1)"'


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("new(infection)", "new(infecton)", ['[[observe]] 1, model = "new(infecton)"', 'Did you mean "infection"']),
        ('"new(infection)"', '"new(infection)"\nskip = [5]', ["[[observe]] 1", "skip", "Give a date"]),
        ('"new(infection)"', '"new(infection)"\nskip = "soon"', ["[[observe]] 1, skip", "such as 2020-03-20"]),
        ("from =", "from\xa0=", ["line", "no-break space"]),
        ("[parameters]", "[paramters]", ['"paramters" is unknown', 'Did you mean "parameters"']),
        ("from =", "form =", ["[data]", 'Did you mean "from"']),
        ('model = "sir-contacts"', 'model = "sir-contact"', ['model = "sir-contact"', 'Did you mean "sir-contacts"']),
        ('model = "sir-contacts"', "", ['"model" is missing']),
        ('file = "santa-marta"', 'file = "nowhere.csv"', ['[data] file = "nowhere.csv"', "no file"]),
        ('noise = "negbin(size_cases)"', "", ["[[observe]] 1", '"noise" is missing']),
        ("negbin(size_cases)", "negbinom(size_cases)", ["[[observe]] 1, noise", 'Did you mean "negbin"']),
        ("negbin(size_cases)", "negbin", ["Write negbin(size)"]),
        ("negbin(size_cases)", "negbin(size)", ['"size" is not defined', "[parameters]"]),
        ("negbin(size_cases)", "lognormal(size_cases)", ["On 2020-03-21 the value is 0", "above 0"]),
        ("negbin(size_cases)", "poisson", ["[parameters] size_cases", "Nothing in the model or the job uses"]),
        ('column = "new_cases"', 'column = "new_case"', ['no column "new_case"', 'Did you mean "new_cases"']),
        ('["new_deaths", "new_recovered"]', '"new_cases"', ["[[observe]] 2", "observed twice"]),
        (BETA, 'beta = "lognorm(0.06, 1)"', ['beta = "lognorm(0.06, 1)"', 'Did you mean "lognormal"']),
        (BETA, 'beta = "lognormal(-2.8, 1)"', ["median must be above 0, not -2.8", "not its logarithm"]),
        (BETA, 'beta = "uniform(1, 0)"', ["low (1) must be below high (0)"]),
        (BETA, 'beta = "normal(1)"', ["Write normal(mean, sd)"]),
        (BETA, 'beta = "normal(gamma, 1)"', ["must be numbers"]),
        (BETA, 'beta = "2 * gamma"', ["goes under [define]"]),
        (BETA, 'beta = { prior = "uniform(0, 1)", start = 2 }', ["start, 2, is outside the bounds 0 to 1"]),
        (BETA, 'beta = { prior = "normal(0, 1)", min = 2, max = 1 }', ["min (2) must be below max (1)"]),
        (BETA, 'beta = { prior = "uniform(0, 1)", min = 2 }', ["no probability"]),
        (BETA, 'beta = { prior = "uniform(0, 1)", mni = 0 }', ["[parameters] beta", 'Did you mean "min"']),
        (BETA, "beta = { min = 0 }", ["Give it one prior"]),
        (BETA, BETA + "\ngama = 0.1", ["[parameters] gama", 'Did you mean "gamma"']),
        (BETA, BETA + "\nI = 5", ['"I" is a state', "I0"]),
        ("[derived]", '[define]\nc = "2"\n[derived]', ["[define] c", 'Did you mean "C"']),
        ("[derived]", '[define]\nC = "x"\nx = "C"\n[derived]', ["circular"]),
        ("[derived]", '[define]\nbeta = "2"\n[derived]', ["both [parameters] and [define]"]),
        ('"1 / gamma"', '"I / gamma"', ["[derived] infectious_days", "changes with time"]),
        ("infectious_days", "R0", ["already in use"]),
        ("from = 2020-03-21", "from = 2021-03-21", ["No row lies between", "2020-05-30"]),
        ("from = 2020-03-21", "from = 5", ["[data] from = 5", "give a date"]),
        ("from = 2020-03-21", 'from = "21/03/2020"', ['[data] from = "21/03/2020"', "such as 2020-03-20"]),
        ("start = 2020-03-20", "start = 2021-03-20", ["No row of this column is left"]),
        ("[data]", "seed = -1\n[data]", ["seed = -1", "greater than or equal to 0"]),
        ("[data]", '[mcmc]\ness = "many"\n[data]', ['[mcmc] ess = "many"', "whole number"]),
    ],
)
def test_a_mistake_gets_exit_code_2_with_place_value_and_remedy(cli, old, new, says):
    outcome = cli("fit", write("job.toml", edited("job", "santa-marta", old, new)))
    assert (outcome.code, outcome.out) == (2, "")
    assert [part for part in says if part not in outcome.err] == []
    assert "Traceback" not in outcome.err
    assert not Path("runs").exists()


def test_the_start_is_the_given_one_else_the_default_else_the_median():
    job = job_from(
        edited(
            "job",
            "santa-marta",
            *(BETA, 'beta = { prior = "lognormal(0.06, 1)", start = 0.5 }'),
            *('"lognormal(3, 1)"', '"uniform(10, 30)"'),
            *('"lognormal(0.021, 1)"', '"uniform(0, 1)"'),
        )
    )
    assert job.problem.start == pytest.approx([0.5, 0.021, 20, 2, 2])


def test_a_definition_can_be_freed_and_a_parameter_redefined_by_date():
    job = job_from(
        edited(
            "job",
            "ecuador",
            "[[observe]]",
            "c_E = 'uniform(0, 1)'\n[define]\nsigma = 'steps(t, 1, day(\"2020-03-10\"), 2)'\n[[observe]]",
        )
    )
    assert job.problem.start[-1] == 1.515e-4
    expected = calib.simulate("seirv", 23, set={"sigma": "steps(t, 1, 11, 2)"}).I[1:]
    assert job.problem.predict(job.problem.start[None])[0].mean[:, 0] == pytest.approx(expected, rel=1e-5)


def test_a_model_may_be_written_in_terms_of_r0_but_not_give_the_name_another_meaning():
    in_terms_of = edited(
        "job",
        "santa-marta",
        BETA,
        'R0 = "lognormal(2, 1)"',
        "[derived]",
        '[define]\nbeta = "R0 * gamma / C"\n[derived]',
    )
    job = job_from(in_terms_of)
    assert job.quantities(job.problem.start[None])["R0"] == pytest.approx([2])
    with pytest.raises(calib.InputError, match="Rename the parameter"):
        job_from(in_terms_of.replace(" / C", ""))


def observed(frame, model="new(infection)", extra="", data="start = 2020-01-01", noise="poisson"):
    job = job_from(
        f'model = "sir"\n[data]\n{data}\n[parameters]\nbeta = "lognormal(0.5, 1)"\n'
        f'[[observe]]\ncolumn = "y"\nmodel = "{model}"\nnoise = "{noise}"\n{extra}',
        frame,
    )
    prediction = job.problem.predict(job.problem.start[None])[0]
    return prediction.observation, prediction.mean[:, 0], " ".join(job.notes)


def on_days(days, values, **columns):
    return pd.DataFrame({"date": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"), "y": values, **columns})


@pytest.fixture(scope="module")
def infected_by():
    return 999 - calib.simulate("sir", 130).S.to_numpy()


def test_a_missing_day_is_missing_and_the_next_row_still_counts_one_day(infected_by):
    observation, mean, notes = observed(on_days([0, 1, 2, 3, 5, 6], [9, 1, np.nan, 3, 5, 6]))
    assert observation.times.tolist() == [1, 3, 5, 6]
    assert mean == pytest.approx(infected_by[[1, 3, 5, 6]] - infected_by[[0, 2, 4, 5]], rel=1e-5)
    assert "2020-01-01 not fitted: the reporting period begins before day 0" in notes
    assert "2020-01-03 not fitted: a value is missing" in notes


def test_weekly_rows_count_weeks_even_beside_a_daily_series(infected_by):
    observation, mean, notes = observed(on_days([3, 10, 17, 31], [1, 2, 3, 4]))
    assert observation.times.tolist() == [10, 17, 31]
    assert mean == pytest.approx(infected_by[[10, 17, 31]] - infected_by[[3, 10, 24]], rel=1e-5)
    assert "7 days" in notes

    days = np.arange(1, 30)
    frame = on_days(days, np.where(days % 7, np.nan, 5), daily=1)
    second = 'period = 7\n[[observe]]\ncolumn = "daily"\nmodel = "new(removal)"\nnoise = "poisson"'
    assert observed(frame, extra=second)[1] == pytest.approx(np.diff(infected_by[:29:7]), rel=1e-5)
    with pytest.raises(calib.InputError, match="period = 7 or period = 1"):
        observed(frame)


def test_monthly_rows_count_calendar_months(infected_by):
    observation, mean, _ = observed(on_days([30, 59, 90, 120], [1, 2, 3, 4]))
    assert observation.period_starts.tolist() == [30, 59, 90]
    assert mean == pytest.approx(np.diff(infected_by[[30, 59, 90, 120]]), rel=1e-4)


def test_uneven_rows_need_a_period():
    with pytest.raises(calib.InputError, match="not evenly spaced"):
        observed(on_days([1, 4, 8, 11, 15], [1, 2, 3, 4, 5]))


def test_a_running_total_is_differenced_over_the_time_since_the_row_before(infected_by):
    frame = on_days([1, 2, 3, 6, 7], [1, 4, np.nan, 10, 15])
    observation, mean, _ = observed(frame, extra="cumulative = true", data="start = 2020-01-01\nfrom = 2020-01-03")
    assert observation.values.tolist() == [3, 6, 5]
    assert mean == pytest.approx(np.diff(infected_by[[1, 2, 6, 7]]), rel=1e-5)
    observation, mean, _ = observed(frame, "total(infection)", "cumulative = true")
    assert observation.values.tolist() == [1, 4, 10, 15]
    assert mean == pytest.approx(infected_by[[1, 2, 6, 7]], rel=1e-5)


def test_day_numbers_are_taken_as_they_are_and_day_zero_is_the_first_date_fitted():
    assert observed(pd.DataFrame({"day": [5, 6, 7], "y": 1}), "I", data="")[0].times.tolist() == [5, 6, 7]
    assert observed(on_days([5, 6, 7], 1), "I", data="from = 2020-01-07")[0].times.tolist() == [0, 1]


def test_expressions_may_use_other_columns():
    frame = on_days([0, 1, 2], [1, 0, 2], tests=[100, np.nan, 300])
    observation, mean, _ = observed(frame, "tests * I / N", noise="binomial(tests)")
    assert observation.times.tolist() == [0, 2]
    assert mean == pytest.approx(np.array([0.1, 0.3]) * calib.simulate("sir", 2).I[[0, 2]].to_numpy(), rel=1e-5)
