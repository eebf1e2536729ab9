"""[imports], against a renewal equation that shares no code with calib."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.base.errors import InputError
from calib.forecasts.backtesting import job_until
from calib.jobs.own_start import for_region
from tests.builders import job_from, write

DAYS, PAST, FINE = 60, 40, 20
DELAY = "delay = { mean = 6, sd = 3 }"
COLUMN = 'column = "imported"'


def growing(day):
    return 20 * np.exp(0.03 * day)


def wave(day):
    return 200 * np.exp(-0.5 * ((day - 25) / 7) ** 2)


def outbreak(imports=growing, re=0.5, mean=6.0, at_onset=False):
    """Expected counts of days 1 to DAYS. Latent and infectious periods are exponential, of 2.5 days each."""
    times = (np.arange(-PAST * FINE, DAYS * FINE) + 0.5) / FINE
    ages = (np.arange(len(times) + 1) - 0.5) / FINE
    generation = np.diff(stats.gamma(2, scale=2.5).cdf(ages))
    delay = np.diff((stats.expon(scale=2.5) if at_onset else stats.gamma((mean / 3) ** 2, scale=9 / mean)).cdf(ages))
    imported, local = imports(times) / FINE, np.zeros(len(times))
    for now in range(1, len(times)):
        local[now] = re * generation[1 : now + 1] @ (local + imported)[now - 1 :: -1]
    counts = {
        name: np.convolve(infections, delay)[PAST * FINE : len(times)].reshape(-1, FINE).sum(axis=1)
        for name, infections in (("local", local), ("imported", imported))
    }
    return pd.DataFrame({"date": pd.date_range("2024-01-02", periods=DAYS), **counts}).round({"local": 0})


def text(
    imports=COLUMN, mean="new(infection)", observe=DELAY, parameters="", more="", model="seir", beta="0.2", seed=0
):
    rates = f"beta = {beta}\nsigma = 0.4\ngamma = 0.4\n" if (model == "seir") else ""
    return (
        f'model = "{model}"\n[data]\nstart = 2024-01-01\n[parameters]\nN = 1e9\nI0 = {seed}\n{rates}{parameters}\n'
        f'[[observe]]\ncolumn = "local"\nmodel = "{mean}"\nnoise = "poisson"\n{observe}\n[imports]\n{imports}\n{more}\n'
    )


def expected(job, **values):
    point = [values.get(name, start) for name, start in zip(job.problem.names, job.problem.start, strict=True)]
    return np.array([prediction.mean[:, 0] for prediction in job.problem.predict(np.array([point]))]).squeeze()


def assert_follows(found, data, within=0.03):
    assert np.abs(found - data).max() < within * np.max(data)


def fitted(data, job_text):
    return calib.fit(write("fitted.toml", job_text), data=data, out="run", jobs=1)


FREE = '"lognormal(0.6, 1)"'


@pytest.mark.parametrize("mean", ["new(infection)", "0.1 * new(infection)", "found", "1e5 * new(infection) / 3e5"])
def test_local_cases_follow_the_renewal_equation_whatever_share_is_reported(mean):
    data = outbreak(wave)
    more = '[define]\nfound = "new(infection) / 4"' if (mean == "found") else ""
    assert_follows(expected(job_from(text(mean=mean, more=more), data)), data["local"])


def test_a_share_of_their_own_scales_the_imports():
    data = outbreak(wave)
    job = job_from(text(f"{COLUMN}\nshare = 0.5"), data.assign(imported=data["imported"] / 2))
    assert_follows(expected(job), data["local"])


@pytest.mark.parametrize("step", ["steps(t, 0.2, 30, 0.6)", "ramp(t, 20, 0.2, 40, late)", "tests"])
def test_a_share_that_changes_is_that_of_the_day_of_the_report(step):
    data, days = outbreak(wave), np.arange(1, DAYS + 1)
    share = np.where(days >= 30, 0.6, 0.2) if "steps" in step else np.interp(days, [20, 40], [0.2, 0.6])
    data = data.assign(local=(data["local"] * share).round(), imported=data["imported"] * share, tests=share)
    job = job_from(text(mean=f"{step} * new(infection)", parameters=("late = 0.6" if ("late" in step) else "")), data)
    assert_follows(expected(job), data["local"], 0.05)


def test_imports_that_are_dated_by_onset_enter_after_it():
    data = outbreak(wave, at_onset=True)
    assert_follows(expected(job_from(text(mean="new(onset)", observe=""), data)), data["local"], 0.015)


def test_a_free_delay_moves_the_imports_too():
    data = outbreak(wave, mean=8.0)
    job = job_from(text(observe='delay = { mean = "lag", sd = 3 }', parameters='lag = "lognormal(6, 0.3)"'), data)
    assert_follows(expected(job, lag=8.0), data["local"])


def test_imports_from_before_day_0_are_in_the_states():
    job = job_from(text().replace("2024-01-01", "2024-01-21"), outbreak(lambda day: 10 + 0 * day))
    states = job.problem.simulator.simulate({}, np.zeros(1)).series
    assert [states["E"][0, 0], states["I"][0, 0]] == pytest.approx([25, 25], rel=0.01)


def test_weekly_rows_and_running_totals():
    data = outbreak(wave).iloc[:56]
    weekly = data.groupby(np.arange(56) // 7).agg({"date": "last", "local": "sum", "imported": "sum"})
    assert_follows(expected(job_from(text(), weekly)), weekly["local"])
    totals = data.assign(local=data["local"].cumsum(), imported=data["imported"].cumsum())
    assert_follows(expected(job_from(text(observe=f"{DELAY}\ncumulative = true"), totals)), data["local"][1:])


def test_the_newest_rows_are_as_incomplete_as_the_local_ones():
    data = outbreak(lambda day: 10 + 0 * day)
    data.loc[DAYS - 2 :, "imported"] *= [0.5, 0.2]
    job = job_from(text(observe=f"{DELAY}\nincomplete = [0.2, 0.3, 0.5]"), data)
    assert job.model.imports.tables[0].values == pytest.approx([10] * (DAYS + 1), rel=0.01)


def test_an_unseen_rate():
    job = job_from(text('rate = "iota"', parameters='iota = "lognormal(10, 1)"'), outbreak())
    assert expected(job)[-1] == pytest.approx(10 * 0.5 / (1 - 0.5), rel=0.01)


def test_stages_daily_steps_and_a_late_beginning():
    data = outbreak(lambda day: 10 + 0 * day)
    daily = text(model="sir-daily", parameters="b = 2\nillness_days = 2.5")
    for job_text in (text(more="[stages]\nE = 4\nI = 2"), daily, text(more="[outbreak]\nbegan = 5")):
        assert expected(job_from(job_text, data))[-1] == pytest.approx(10, rel=0.02)
    assert not expected(job_from(text(more="[outbreak]\nbegan = 5"), data))[:5].any()


def test_each_group_has_its_own():
    north, south = outbreak(wave), outbreak(lambda day: wave(day - 10) / 2)
    rows = pd.concat([north.assign(region="north"), south.assign(region="south")])
    assert_follows(expected(job_from(text(more='[groups]\nby = "region"'), rows)), [north["local"], south["local"]])
    wide = north.merge(south, on="date", suffixes=("_north", "_south"))
    by_columns = text('column = "imported_{group}"', more='[groups]\nnames = ["north", "south"]')
    job = job_from(by_columns.replace('"local"', '"local_{group}"'), wide)
    assert_follows(expected(job), [north["local"], south["local"]])


def test_groups_share_a_column_that_is_of_them_all():
    data = outbreak(wave)
    job = job_from(text(parameters='"N[b]" = 3e9', more='[groups]\nnames = ["a", "b"]'), data)
    assert_follows(expected(job), data["local"])
    tables = {table.name: sum(table.values) for table in job.model.imports.tables}
    assert tables["imports_seen[b]"] == pytest.approx(3 * tables["imports_seen[a]"])


def test_they_are_dated_like_the_cases_and_not_like_the_deaths():
    deaths = '[[observe]]\ncolumn = "deaths"\nmodel = "0.01 * new(infection)"\nnoise = "poisson"\n[[observe]]'
    data = outbreak(wave).assign(deaths=1)
    assert_follows(expected(job_from(text().replace("[[observe]]", deaths), data))[1], data["local"])


def test_a_backtest_does_not_see_later_imports():
    data = outbreak()
    later = data.assign(imported=np.where(data.index < 40, data["imported"], 500))
    first, second = (job_until(job_from(text(), table), 40, None, 1) for table in (data, later))
    assert first.model.imports == second.model.imports


def test_a_region_begins_with_its_local_cases():
    data = outbreak().assign(local=np.arange(DAYS) // 30)
    job = job_from(text(more="[batch]\nown_start = true"), data)
    assert str(for_region(job.document, job.data).settings.data.start) == "2024-01-31"


@pytest.mark.statistical
def test_a_fit_with_a_walk_and_what_can_be_asked_of_it():
    rng, data = np.random.default_rng(0), outbreak()
    data[["local", "imported"]] = rng.poisson(data[["local", "imported"]])
    walk = '[walk.beta]\nsd = 0.05\nevery = 14\n[mcmc]\neffort = "least"'
    share, seed = 'reported = "beta(4, 4)"', '"lognormal(1, 1.5)"'
    run = fitted(data, text(mean="reported * new(infection)", parameters=share, beta=FREE, seed=seed, more=walk))
    series = pd.read_csv("run/series.csv").set_index("series")
    assert series.loc["Re", "q50"].to_numpy() == pytest.approx(0.5, abs=0.07)
    assert "no-disease-free-equilibrium" not in Path("run/summary.json").read_text(encoding="utf-8")
    assert "imported" in pd.read_csv("run/data.csv")
    forecast = calib.forecast(run, days=21)
    assert any("recent level" in note for note in forecast.notes)
    # With Re = 0.5 and level imports, local cases level off at as many.
    assert forecast.table["q50"].iloc[-1] == pytest.approx(growing(DAYS - 3), rel=0.2)


@pytest.mark.statistical
def test_with_chance_an_outbreak_is_not_over_while_imports_come():
    data = pd.DataFrame({"date": pd.date_range("2024-01-02", periods=20), "local": [0, 0, 0, 1] * 5})
    chance = '[solver]\nmethod = "stochastic"\n[mcmc]\neffort = "least"'
    run = fitted(data.assign(imported=[1, 0] * 10), text(beta=FREE, more=chance))
    answer = calib.ask(run, final="total(infection)", days=60, runs=200)
    assert not answer.table.set_index("quantity").loc["chance that it is over by day 60", "value"]


@pytest.mark.parametrize(
    ("job_text", "message"),
    [
        (text('column = "travel"'), "travel"),
        (text('column = "local"'), "both imported and local"),
        (text('column = "copy"'), "same numbers"),
        (text('column = "negative"'), "On 2024-01-05 .* is -1"),
        (text('column = "words"'), "many"),
        (text('column = "empty"'), "empty"),
        (text('column = "sparse"'), "Write 0"),
        (text('column = "imported_{group}"'), "for groups"),
        (text(""), "Name the imported cases"),
        (text("rate = 1\nshare = 0.5"), "share goes with column"),
        (text("rate = -1"), "from 0 up"),
        (text('rate = "0.1 * I"'), "cannot depend on the outbreak"),
        (text('rate = "lognormal(1, 1)"'), "A prior goes under"),
        (text(f"{COLUMN}\nshare = 2"), "at most 1"),
        (text(f'{COLUMN}\nseries = "lokal"'), 'Did you mean "local"'),
        (text(mean="I", observe=""), "not a count of new cases"),
        (text(mean="new(removal)"), "infect others before"),
        (text(mean="new(onset1)", model="seirqh").replace("I0 = 0\n", ""), "infect others before"),
        (text(mean="sqrt(new(infection))"), "unclear what share"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_mistakes_are_named(job_text, message):
    data, rows = outbreak(), np.arange(DAYS)
    data = data.assign(
        copy=data["local"],
        negative=np.where(rows == 3, -1, 2),
        words=np.where(rows == 3, "many", "2"),
        empty=np.nan,
        sparse=np.where(np.isin(rows, [4, 5, 9, 20, 21, 40]), 1, np.nan),
    )
    with pytest.raises(InputError, match=message):
        job_from(job_text, data)


def test_a_model_whose_infections_are_in_an_equation():
    job = job_from(text(model="sirm", parameters="m = 0\nbeta = 0.2\ngamma = 0.4"), outbreak(lambda day: 10 + 0 * day))
    assert expected(job)[-1] == pytest.approx(10, rel=0.01)


def test_a_plug_in_is_refused():
    write("own.py", "def simulate(parameters, times):\n    return {'cases': parameters['N'] + 0 * times}\n")
    with pytest.raises(InputError, match=r"(?s)\[imports\].*A plug-in has its own equations"):
        job_from(text(model="own.py:simulate", mean="cases", observe=""), outbreak())
