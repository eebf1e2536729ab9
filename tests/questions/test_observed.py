"""Changes of a known input, and what would have been observed, against SciPy."""

import numpy as np
import pandas as pd
import pytest

import calib
from calib.base.errors import InputError
from calib.runs.reopening import job_of, points_of
from tests.builders import write
from tests.questions import vaccine
from tests.questions.vaccine import DATES, DAYS, DEATHS, DOSES, FIXED, N, course, deaths

FIRST = len(vaccine.TO_DEATH)  # the place of the first fitted row
CLOSE = {"rel": 1e-5}


def best_fit(job, rows, name="run"):
    """A run at one point, which its data cannot move: all that is free is a parameter of the noise."""
    rows.to_csv("data.csv", index=False)
    job = job.replace('"poisson"', '"negbin(size)"').replace("[parameters]", '[parameters]\nsize = "lognormal(50, 1)"')
    return calib.fit(write("job.toml", job), method="lsq", out=name, jobs=1)


@pytest.fixture(scope="module")
def campaign(shared_run):
    def job(folder):
        vaccine.table().to_csv(folder / "data.csv", index=False)
        return write(folder / "job.toml", vaccine.JOB + '\n[mcmc]\neffort = "light"')

    return shared_run("vaccine", job)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("known"))
        return best_fit(FIXED + DEATHS, vaccine.table(), folder / "run")


def test_the_deaths_that_a_vaccine_averted_are_scipys_draw_by_draw(campaign, cli):
    outcome = cli("scenario", campaign.folder, "--change", "no vaccine: doses = 0", "--out", "answer")
    table = pd.read_csv("answer/table.csv")
    assert table.quantity.tolist() == ["observed deaths from 2021-01-22 to 2021-05-24"] * 2
    # The difference is linear in fatality and smooth in beta, so five solves give it for every draw.
    draws = campaign.draws
    betas = np.linspace(draws.beta.min(), draws.beta.max(), 5)
    totals = [[deaths(doses, beta, 1)[FIRST:].sum() for doses in (DOSES, 0 * DOSES)] for beta in betas]
    given, withheld = (
        draws.fatality * np.polynomial.Polynomial.fit(betas, own, 4)(draws.beta) for own in np.transpose(totals)
    )
    for column, row, values in [("value", 0, given), ("value", 1, withheld), ("averted", 1, given - withheld)]:
        found = table.loc[row, [f"{column}_q2.5", column, f"{column}_q97.5"]].tolist()
        assert found == pytest.approx(np.percentile(values, [2.5, 50, 97.5]), abs=0.15 * values.std())
    truth = (deaths() - deaths(0 * DOSES))[FIRST:].sum()
    assert abs(table.averted[1] - truth) < 4 * (given - withheld).std()
    assert "more deaths from 2021-01-22 to 2021-05-24 than in the baseline" in outcome.err
    assert "future values" not in outcome.err
    series = pd.read_csv("answer/series.csv").query("scenario == 'no vaccine'")
    assert series.data.tolist() == vaccine.table().deaths[FIRST:].tolist()


@pytest.mark.parametrize(
    ("change", "doses"),
    [
        ("doses = 0", 0 * DOSES),
        ("doses = 0.5 * doses", DOSES / 2),
        ("stopped @ 2021-02-13: doses = 0", np.where(np.arange(1, DAYS + 1) > 40, 0, DOSES)),
        (
            "capped @ 20: doses = min(doses, 1000)",
            np.where(np.arange(1, DAYS + 1) > 20, np.minimum(DOSES, 1000), DOSES),
        ),
        ("doses = 2 * doses, efficacy = 0.45", DOSES),
    ],
)
def test_an_input_is_changed_as_a_parameter_is(known, change, doses):
    table = calib.scenario(known, changes=change, observed="deaths", final="total(infection)").table
    expected = [[deaths(own)[FIRST:].sum(), course(own)[0].sum()] for own in (DOSES, doses)]
    assert table.value.tolist() == pytest.approx(np.ravel(expected), **CLOSE)


def test_any_window_is_counted_and_the_past_is_not_changed(known):
    answer = calib.scenario(known, 200, "doses = 0", observed_from="2021-03-01")
    assert answer.table.quantity[0] == "observed deaths from 2021-03-01 to 2021-07-23"
    assert answer.table.value.tolist() == pytest.approx(
        [deaths(own, days=200)[55:].sum() for own in (DOSES, 0 * DOSES)], **CLOSE
    )
    assert any("future values of doses" in note for note in answer.notes)
    # Nobody dies within ten days, so until then all who die were infected before any change.
    early = calib.scenario(known, 10, ["beta = 0.1", "I0 = 400, E0 = 400"], observed_from=1).table
    assert early.value[0] > 1 and early.averted[1] == pytest.approx(0, abs=1e-9)
    assert early.value[2] == pytest.approx(2 * early.value[0], rel=0.01)


def test_a_change_reaches_the_reported_share(known):
    table = calib.scenario(known, changes=["fatality = 0.002", "care @ 70.5: fatality = fatality / 2"]).table
    usual = deaths()
    expected = [usual[FIRST:].sum(), usual[FIRST:].sum() / 5, usual[FIRST:70].sum() + usual[70:].sum() / 2]
    assert table.value.tolist() == pytest.approx(expected, **CLOSE)


def test_ask_and_sweep_take_inputs(known):
    halved = calib.ask(known, set={"doses": "0.5 * doses"}, observed="all").table
    assert halved.value.tolist() == pytest.approx([deaths(DOSES / 2)[FIRST:].sum()], **CLOSE)
    none = calib.ask(known, 100, set={"doses": 0}, final="total(infection)").table
    assert none.value[0] == pytest.approx(course(0 * DOSES)[0][:100].sum(), **CLOSE)
    scaled = calib.sweep(known, {"doses*": "0,0.5,2", "fatality": [0.01, 0.02]}, observed="deaths")
    expected = [
        deaths(row["factor on doses"] * DOSES, fatality=row.fatality)[FIRST:].sum()
        for _, row in scaled.table.iterrows()
    ]
    assert scaled.table.value.tolist() == pytest.approx(expected, **CLOSE) and scaled.png()
    held = calib.sweep(known, {"doses": "0,3000"}, final="total(infection)")
    assert held.table.value.tolist() == pytest.approx(
        [course(0 * DOSES + level)[0].sum() for level in (0, 3000)], **CLOSE
    )
    assert any("doses*=" in note for note in held.notes)


def test_mistakes_are_refused_with_a_remedy(known):
    for wishes, words in [
        ({"changes": "dose = 0"}, "The inputs: doses"),
        ({"changes": "doses[old] = 0"}, "group"),
        ({"changes": "doses = 0", "observed": "death"}, "It has: deaths"),
        ({"changes": "doses = 0", "observed_from": "2021-09-01"}, "no whole row from 2021-09-01"),
    ]:
        with pytest.raises(InputError, match=words):
            calib.scenario(known, **wishes)
    with pytest.raises(InputError, match="Only a run"):
        calib.ask("sir", 10, observed="cases")
    with pytest.raises(InputError, match="add --days"):
        calib.scenario("sir", changes="beta = 1")


def test_doses_for_more_people_than_are_left_and_a_changed_delay_are_refused():
    job = FIXED.replace("protected * S / N", "protected / 2").replace("efficacy = 0.9", "efficacy = 0.9\nlag = 13")
    job = job.replace("[define]", '[define]\nto_death = "lag + 1"')
    run = best_fit(
        job + DEATHS.replace(f"shares = {vaccine.TO_DEATH.tolist()}", 'mean = "to_death", sd = 2'), vaccine.table()
    )
    assert calib.scenario(run, changes="doses = 0").table.averted[1] < 0
    with pytest.raises(InputError, match="S goes below zero on 2021-0"):
        calib.scenario(run, changes="doses = 10 * doses")
    with pytest.raises(InputError, match='"lag" sets the delay'):
        calib.scenario(run, changes="lag = 20")


SIGNALS = """
[[observe]]
column = "in_hospital"
model = "0.02 * I"
noise = "poisson"

[[observe]]
column = "ever_ill"
cumulative = true
model = "total(infection)"
noise = "normal(1000)"

[[observe]]
column = "weekly_cases"
model = "5 + 0.3 * new(infection)"
noise = "poisson"
period = 7

[[observe]]
column = "copies"
signal = "concentration"
model = "1e3 * new(infection) / flow"
profile = [1, 3, 2]
noise = "gamma(0.3)"

[[observe]]
column = "positive"
signal = "antibodies"
model = "tested * new(infection) / N"
profile = { half_life = 100 }
sensitivity = 0.9
specificity = 0.98
noise = "binomial(tested)"
"""


def signals(doses):
    infections, infectious = course(doses)
    immune = np.convolve(infections, 0.5 ** (np.arange(DAYS) / 100))[:DAYS] / N
    return pd.DataFrame(
        {
            "in_hospital": 0.02 * infectious,
            "ever_ill": infections.cumsum(),
            "cases": 0.3 * infections,
            "copies": 1e3 * np.convolve(infections, [1, 3, 2])[:DAYS] / 50,
            "positive": 0.9 * immune + 0.02 * (1 - immune),
        },
        index=np.arange(1, DAYS + 1),
    )


def test_each_kind_of_series_is_summed_up_as_suits_it():
    usual, without = signals(DOSES), signals(0 * DOSES)
    rows = usual.round().assign(date=DATES[1:], doses=DOSES, flow=50.0, tested=100.0 + np.arange(DAYS))
    rows["positive"] = (usual.positive * rows.tested).round().where(rows.index % 30 == 0)
    rows["copies"] = rows.copies.where(rows.index % 7 < 2)
    # The weeks begin late, end early and have a gap.
    rows["weekly_cases"] = (5 + rows.cases.rolling(7).sum()).where(
        rows.index.isin([*range(42, 70, 7), *range(84, 126, 7)])
    )
    answer = calib.scenario(
        best_fit(FIXED.replace("fatality = 0.01", "") + SIGNALS, rows.drop(columns="cases")),
        changes="doses = 0",
        observed_from=29,
    )
    found = answer.table.query("scenario != 'baseline'").set_index("quantity").value
    later, span = without.loc[29:], "from 2021-02-02 to 2021-05-24"
    expected = {
        f"observed ever_ill {span}": without.ever_ill[DAYS] - without.ever_ill[28],
        f"observed weekly_cases {span}": 16 * 5 + later.cases.sum(),
    }
    for column, name in [("in_hospital",) * 2, ("copies",) * 2, ("positive", "positive (share of those tested)")]:
        expected[f"mean of observed {name} {span}"] = later[column].mean()
        expected[f"peak of observed {name} {span}"] = later[column].max()
        expected[f"observed {name} on 2021-05-24"] = later[column][DAYS]
    assert found.to_dict() == pytest.approx(expected, **CLOSE)
    assert (
        [note for note in answer.notes if "not fitted" in note]
        == [note for note in answer.notes if "copies needs flow" in note]
        != []
    )
    assert answer.png()


def test_one_groups_doses_are_changed_and_the_groups_deaths_add_up():
    doses = {"north": DOSES, "south": DOSES / 2}
    rows = pd.concat(vaccine.table().assign(region=name, doses=own) for name, own in doses.items())
    write("people.csv", "region,N\nnorth,1000000\nsouth,1000000\n")
    job = FIXED.replace("N = 1e6\n", "") + DEATHS + '\n[groups]\nby = "region"\ntable = "people.csv"\n'
    run = best_fit(job, rows)
    changes = ["doses[north] = 0", "doses = 2 * doses", "late @ 40: doses[south] = doses[north]"]
    table = calib.scenario(run, changes=changes, observed=["deaths", "deaths[south]"]).table
    late = np.where(np.arange(1, DAYS + 1) > 40, DOSES, DOSES / 2)
    pairs = [(DOSES, DOSES / 2), (0 * DOSES, DOSES / 2), (2 * DOSES, DOSES), (DOSES, late)]
    totals = np.array([[deaths(own)[FIRST:].sum() for own in pair] for pair in pairs])
    assert table.value.tolist() == pytest.approx(np.ravel([totals.sum(axis=1), totals[:, 1]], "F"), **CLOSE)
    swept = calib.sweep(run, {"doses[north]*": [0, 1]}, observed="deaths").table
    assert swept.value.tolist() == pytest.approx(totals.sum(axis=1)[[1, 0]], **CLOSE)
    asked = calib.ask(run, set={"doses[north]": 0}, observed="deaths").table
    assert asked.value[0] == pytest.approx(totals[1].sum(), **CLOSE)


def test_a_run_that_cannot_tell_the_size_answers_only_what_does_not_rest_on_it():
    job = FIXED.replace("I0 = 200\nE0 = 200", "I0 = 1e-9\nE0 = 1e-9").replace("fatality = 0.01", "")
    job += '[[observe]]\ncolumn = "share"\nsignal = "share"\nmodel = "1e6 * new(infection)"\nnoise = "gamma(1 / size)"'
    days = np.arange(1, 41)
    run = best_fit(job, pd.DataFrame({"date": DATES[days], "share": 4e-4 * np.exp(0.1 * days), "doses": DOSES[:40]}))
    for refused in [
        lambda: calib.ask(run),
        lambda: calib.ask(run, peak="I"),
        lambda: calib.ask(run, final="total(infection)"),
        lambda: calib.ask(run, final="S / N"),
        lambda: calib.ask(run, when="I > 100"),
        lambda: calib.ask(run, 300, when="Re < 1"),
        lambda: calib.ask(run, 300, observed="share"),
        lambda: calib.ask(run, set={"beta": 1}, final="Re"),
        lambda: calib.scenario(run, changes="doses = 0"),
        lambda: calib.scenario(run, 100, "transmission = 0.5", compare="I"),
        lambda: calib.sweep(run, {"beta": "0.3,0.5"}, 100),
        lambda: calib.sweep(run, {"beta": "0.3,0.5"}, long_run="I"),
    ]:
        with pytest.raises(
            InputError, match=r"only to share, which cannot tell how many.*a count or a survey.*forecast"
        ):
            refused()
    table = calib.ask(run, final=["R0", "Re", "E / (E + I)"], observed="share").table
    assert len(table) == 6 and table.value[1] == pytest.approx(2 * np.exp(-0.9 * DOSES[:40].sum() / N), **CLOSE)
    assert calib.sweep(run, {"beta": "0.3,0.5"}, final="R0").table.value.tolist() == pytest.approx([1.5, 2.5])


def test_a_run_with_chance_keeps_its_course_until_the_input_differs():
    days = np.arange(1, 21)
    cases = [1, 2, 1, 3, 2, 4, 5, 4, 7, 8, 9, 8, 10, 7, 6, 6, 4, 3, 3, 1]
    pd.DataFrame({"day": days, "cases": cases, "doses": np.where(days > 10, 20, 0)}).to_csv("data.csv", index=False)
    job = """
        model = "sir"
        data = { file = "data.csv", start = 0 }
        parameters = { N = 400, I0 = 3, gamma = 0.25, beta = 0.5 }
        define = { rate = "doses / N" }
        flows = { vaccination = "S -> R: rate * S" }
        solver = { method = "stochastic", particles = 64 }
        mcmc = { effort = "least" }
        observe = [{ column = "cases", model = "new(infection)", delay = { shares = [0.5, 0.5] }, noise = "poisson" }]
    """
    run = calib.fit(write("job.toml", job), out="run", jobs=1)
    series = calib.scenario(run, changes="none: doses = 0", runs=200).details["series"].query("scenario == 'none'")
    ends = series.set_index("t")[["averted_q2.5", "averted", "averted_q97.5"]]
    assert not ends.loc[:10].any(axis=None) and ends.averted.loc[15:].sum() < 0


def test_questions_are_put_to_strains():
    table = calib.ask("two-strain", 300, when="share_new > 0.5").table
    daily = calib.ask("two-strain", 300, peak=["new(infection_new)", "new(infection_old)"]).details["series"]
    new, old = daily.value.to_numpy().reshape(2, -1)
    assert table.value[0] == np.argmax(new > old) > 0
    usual = calib.scenario("two-strain", 300, "alike: R_ratio = 1").table.set_index(["scenario", "quantity"]).value
    single = calib.ask("seir", 300, set={"beta": 0.3}, peak="I").table.value[0]
    assert usual["alike", "peak of I"] == pytest.approx(single, **CLOSE)
    assert calib.ask("variant-shares", 200).table.value.tolist() == [np.ceil(np.log(100) / 0.05 + 0.5)]


def test_the_baseline_is_the_fit_itself_with_walks_weekdays_variants_and_a_file_for_each_series():
    days = np.arange(1, 43)
    cases = np.round(20 * np.exp(0.03 * days) * (1 + 0.3 * np.cos(2 * np.pi * days / 7)))
    pd.DataFrame({"date": DATES[days], "cases": cases, "doses": DOSES[:42]}).to_csv("data.csv", index=False)
    pd.DataFrame({"date": DATES[7:43:7], "alpha": [2, 4, 5, 9, 14, 20], "sequenced": 100}).to_csv(
        "seq.csv", index=False
    )
    job = """
        model = "two-strain"
        data = { file = "data.csv", start = 2021-01-04 }
        parameters = { I0 = 100, reported = "uniform(0.1, 0.9)", R_ratio = "lognormal(1.5, 0.3)" }
        define = { rate = "doses / N" }
        flows = { vaccination = "S -> R: rate * S" }
        walk.reported = { sd = 0.2, every = 14 }

        [[observe]]
        column = "cases"
        model = "reported * new(infection)"
        delay = { mean = 5, sd = 2 }
        weekday = true
        noise = "poisson"

        [[observe]]
        data = { file = "seq.csv" }
        column = "alpha"
        signal = "variant"
        model = "sequenced * share_new"
        noise = "binomial(sequenced)"
    """
    run = calib.fit(write("job.toml", job), method="lsq", out="run", jobs=1)
    problem = job_of(run).problem
    fitted = problem.predict(points_of(run, problem.names, 1)[0])[0].mean.sum()
    table = calib.scenario(run, changes=["reported = reported / 2", "doses = 0"]).table
    counts, shares = table.value.to_numpy().reshape(3, 4)[:, [0, 3]].T
    assert counts[:2] == pytest.approx([fitted, fitted / 2], rel=1e-4) and counts[2] > counts[0]
    assert shares[1] == pytest.approx(shares[0]) and 0.1 < shares[0] < 0.4
