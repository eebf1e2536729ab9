import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import calib
from calib.models.transmission import transmission_parameters
from tests.builders import builtin, edited, write
from tests.manual import run_page


def saved(name, file="table"):
    return pd.read_csv(f"answers/{name}/{file}.csv")


def figures(*texts):
    """Reference figures, each to within one unit of its last digit."""
    return [pytest.approx(float(text), abs=10.0 ** -len(text.partition(".")[2])) for text in texts]


@pytest.mark.system
def test_the_documented_commands_give_the_reference_answers(cli):
    run_page("docs/questions.md", cli)
    assert saved("half").value.tolist() == figures("240705", "92.19", "87.950")
    assert saved("flatten").value.tolist()[2:] == figures("64973", "245.7", "66449", "415.0")

    city = saved("santa-marta")
    assert city.value.tolist() == figures("204945.7", "193.156", "42.71", "193.156", "472775.25", "193.156")
    assert city.date.iloc[-1] == "2020-09-29"
    contacts = saved("contacts").value.tolist()
    assert contacts[2:4] + contacts[6:] == figures(
        "135589", "324.66", "30243.9", "1028.8", "65197.5", "618.8", "112039.1", "393.4"
    )
    assert np.isnan(contacts[5])  # at R0 = 1.001 the peak is decades away
    assert saved("errors").value.tolist() == figures("400.365", "303.997", "96.368")
    relative = (
        saved("errors", "series").query("scenario == 'three cases' and curve == 'I'").set_index("t").relative_error
    )
    assert relative[[1, 10]].tolist() == figures("0.785714", "0.785705")

    lecture = [380074, 53412, 53809, 5927, 22804, 3525, 2533, 35, 335284, 662213, 154490, 595990, 152933, 66221, 1544]
    assert saved("vaccines").query("~quantity.str.startswith('day')").value.tolist() == pytest.approx(lecture, abs=2)
    deaths = saved("shares").pivot(index="share_V", columns="p", values="value")
    assert (deaths.diff().iloc[1:] < 0).all(axis=None) and (deaths.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    assert saved("efficacy").value.is_monotonic_decreasing

    assert saved("ecuador").value.tolist()[2:] == figures("16374.985", "30560.455", "520258.42", "37667.530")
    assert saved("ecuador").value[:2].tolist() == [pytest.approx(31209.7, abs=0.1), pytest.approx(130, abs=0.5)]

    for name in ("seirv-branch", "seirqh-branch"):
        branch = saved(name)
        assert branch.query("abs(R0 - 1) > 0.01").settled.all()  # at the threshold itself, nothing settles
        low, high, re_low, re_high = branch.value.to_numpy().reshape(-1, 4).T
        r0 = branch.R0.unique()
        away = abs(r0 - 1) > 0.01
        assert ((low > 0.1) == (r0 > 1))[away].all() and (high[r0 < 0.99] < 1e-6).all()
        assert np.array([re_low, re_high])[:, away] == pytest.approx(np.tile(np.minimum(r0, 1)[away], (2, 1)), rel=1e-4)
    assert (saved("seirqh-fed").value > 10).all()

    # The example's rows are Poisson draws about a SciPy solution with 5,428 deaths, and 7,862 without the doses.
    campaign = saved("no-vaccine").iloc[1]
    assert campaign["value_q2.5"] < 7862 < campaign["value_q97.5"]
    assert campaign["averted_q2.5"] < 5428 - 7862 < campaign["averted_q97.5"]

    cut = saved("cut").iloc[-1]
    assert 0 < cut["averted_q2.5"] < cut.averted < cut["averted_q97.5"]
    assert json.loads(Path("answers/cut/table.json").read_text())["table"][-1]["averted"] == pytest.approx(cut.averted)
    assert all((folder / "figure.png").stat().st_size > 5000 for folder in Path("answers").iterdir())


@pytest.mark.system
def test_a_runs_answers_are_the_closed_forms_draw_by_draw(bundled_run):
    run = bundled_run("boarding-school")
    r0, population, susceptible = run.draws.R0.to_numpy(), 763, 762
    peak = population - population / r0 * (1 + np.log(r0 * susceptible / population))
    final = susceptible + population / r0 * lambertw(-r0 * susceptible / population * np.exp(-r0)).real
    table = calib.ask(run, "1978-04-01", peak="I", final="total(infection)").table
    for row, exact in ((0, peak), (2, final)):
        shares = [(exact < table[column][row]).mean() for column in ("value_q2.5", "value", "value_q97.5")]
        assert shares == pytest.approx([0.025, 0.5, 0.975], abs=4 * np.sqrt(0.25 / 2000))


def test_differences_are_paired_and_nothing_changes_before_the_date(bundled_run):
    changes = {"nothing": {"beta": "beta"}, "closed": {"transmission": 0}, "tamed": {"gamma": "2 * gamma", "R0": 0.8}}
    answer = calib.scenario(bundled_run("boarding-school"), 30, changes, since="1978-01-25", final=["S", "Re * N / S"])
    table, series = answer.table.set_index("scenario"), answer.details["series"].query("curve == 'S'")
    assert table.loc["nothing"].filter(like="averted").to_numpy(float) == pytest.approx(0, abs=1e-5)
    assert table.loc["tamed"].iloc[1][["value_q2.5", "value_q97.5"]].tolist() == pytest.approx([0.8, 0.8])
    curves = series.pivot(index="t", columns="scenario", values="value")
    assert curves.closed.to_numpy() == pytest.approx(curves.baseline[np.minimum(np.arange(31), 4)].to_numpy())


def test_a_peak_at_a_change_of_rate_is_on_its_day():
    table = calib.ask(
        "sir", 60, peak="I", when="Re < 1", set={"beta": "steps(t, 0.5, 10, 0.05)"}, start="2020-01-01"
    ).table
    assert table.value[1:].tolist() == pytest.approx([10, 10], abs=1e-3)
    assert table.date[1:].tolist() == ["2020-01-11"] * 2


def test_what_does_not_happen_in_time_is_empty_and_noted():
    answer = calib.ask("sir", 5)
    assert answer.table.value.isna().tolist() == [False, True, False, True]
    assert all(part in " ".join(answer.notes) for part in ("still rising", "not its final size", "does not hold"))


def test_the_long_run_range_of_a_limit_cycle_and_of_a_forced_model():
    hopf = '[parameters]\na = 1\n[states]\nx = 0.1\ny = 0\n[equations]\nx = "(a - x^2 - y^2) * x / 10 - y / 5"\n'
    hopf += 'y = "(a - x^2 - y^2) * y / 10 + x / 5"'
    table = calib.sweep(write("hopf.toml", hopf), {"a": [-1, 4]}, long_run="x").table
    assert table.value.tolist() == pytest.approx([0, 0, -2, 2], abs=1e-3)
    forced = '[parameters]\na = 1\n[states]\nx = 0\n[equations]\nx = "a * cos(t) - x"'
    table = calib.sweep(write("forced.toml", forced), {"a": [2]}, long_run="x").table
    assert table.value.tolist() == pytest.approx([-(2**0.5), 2**0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("seirv", "beta_E beta_I beta_V"),
        ("sir-contacts", "beta"),
        ("svird", "b"),
        ("seirqh", "beta1 beta2 chi"),
        ("sirm", "beta"),
    ],
)
def test_transmission_is_found_from_the_equations(model, names):
    assert transmission_parameters(builtin(model)) == names.split()


@pytest.mark.system
@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["ask", "sir", "--days", "9", "--when", "I = 5"], "one of < <= > >="),
        (["ask", "sir", "--days", "9", "--peak", "J"], '"J" is not defined'),
        (["ask", "sir", "--days", "2020-01-01"], "no dates here"),
        (["ask", "sir", "--days", "9", "--peak", "R / R"], "undefined on day 0"),
        (["scenario", "sir", "--days", "9", "--change", "a: bta = 1"], 'Did you mean "beta"'),
        (["scenario", "sir", "--days", "9", "--change", "a @ 3: I0 = 5"], "does not enter the rates"),
        (["scenario", "sir", "--days", "9", "--change", "a @ 30: beta = 1"], "before the last day"),
        (["scenario", "sir", "--days", "9", "--change", "lockdown"], "name: parameter = value"),
        (["scenario", "odd.toml", "--days", "9", "--change", "R0 = 2"], "No parameter scales"),
        (["sweep", "sir", "--vary", "beta=1:2", "--days", "9"], "low:high:count"),
        (["sweep", "sir", "--vary", "beta=1,2"], "add --days"),
        (["sweep", "sir", "--vary", "I0=1,5000", "--days", "9"], "I0 = 5000"),
    ],
)
def test_a_bad_question_exits_with_2(cli, arguments, says):
    write("odd.toml", edited("model", "sir", "beta * S", "beta^2 * S"))
    outcome = cli(*arguments)
    assert outcome.code == 2
    assert says in outcome.err


def test_the_susceptible_at_santa_martas_peak_are_the_threshold():
    answer = calib.ask("sir-contacts", 400, peak="I", when="S < 111965.7")
    assert answer.table.value.tolist()[1:] == figures("193.156", "193.156")


def test_transmission_is_not_scaled_by_a_rate_that_also_ends_infections():
    """gamma multiplies this infection rate too, but cutting it would leave R0 as it was."""
    text = edited("model", "sir", "[parameters]", "[parameters]\nown_R = 3", "beta * S", "gamma * own_R * S")
    table = calib.scenario(write("model.toml", text), 10, "transmission = 0.5", final="R0").table
    assert table.value.tolist() == pytest.approx([3, 1.5])
