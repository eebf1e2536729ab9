"""Forecasts of shares, concentrations and surveys, from draws that are set by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.base.errors import InputError
from calib.forecasts.extrapolation import extrapolate
from calib.forecasts.horizon import forecast_rows, forecast_weeks
from calib.forecasts.main_series import main_series_of
from calib.forecasts.origin import origin_states
from calib.forecasts.quantiles import LEVELS, quantile_forecast
from calib.forecasts.rows import future_rows
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.forecasts.tables import forecast_table
from calib.forecasts.unseen_days import with_waves_turning
from calib.reports.fan_figures import Fan, forecast_figure, predictions_in
from tests.builders import job_from, write

# The epidemic is steady, with 0.2 * I0 infections a day.
STEADY = """model = "sir"
parameters = { N = 1e15, gamma = 0.2, beta = 0.2, I0 = "lognormal(500, 3)" }
"""
SURVEY = """[[observe]]
column = "positive"
signal = "prevalence"
model = "tested * new(infection) / 1e4"
profile = [1, 1, 1, 1, 1]
noise = "binomial(tested)"
"""
SEWAGE = """[[observe]]
column = "copies"
signal = "concentration"
model = "new(infection) / flow"
noise = "gamma(0.01 / sqrt(replicates))"
below = "lod"
"""
SHARE = """[[observe]]
column = "COLUMN"
signal = "share"
model = "new(infection) / 200"
noise = "normal(0.4)"
"""
# The rows end on a Tuesday.
DAYS = pd.date_range(end="2024-01-09", periods=42)
INFECTED = np.full((4000, 1), 500.0)


def survey():
    return pd.DataFrame({"date": DAYS, "positive": [10] * 41 + [100], "tested": [200] * 41 + [400]})


def sewage(days=DAYS):
    flow = np.where(days == days[-1], 4.0, 2.0)  # it rained on the last day
    return pd.DataFrame({"date": days, "copies": 100 / flow, "flow": flow, "lod": 1.0, "replicates": 4})


def ahead(job, days, view=forecast_rows, points=INFECTED):
    return view(job, points, job.problem.reach + days)


def test_a_survey_is_forecast_as_a_share_of_its_usual_sample():
    forecast = ahead(job_from(STEADY + SURVEY, survey()), 3)
    table = forecast_table(quantile_forecast(forecast))
    assert table["out_of"].tolist() == [200] * 3 and table["expected"].to_numpy() == pytest.approx(0.05, rel=1e-3)
    assert table.filter(regex="^q").to_numpy()[0] == pytest.approx(
        stats.binom(200, 0.05).ppf([0.025, 0.25, 0.5, 0.75, 0.975]) / 200, abs=1.01 / 200
    )
    assert forecast.series["positive"].history.values[-2:].tolist() == [0.05, 0.25]
    assert "200 a row" in forecast.notes[0]


def test_figures_show_a_survey_s_data_and_bands_as_shares():
    job = job_from(STEADY + SURVEY, survey())
    for view, last in ((forecast_rows, 0.25), (forecast_weeks, 0.05)):
        (series,) = quantile_forecast(ahead(job, 11, view)).series
        (axes,) = forecast_figure([Fan("", job.calendar, series)]).axes
        assert axes.collections[0].get_offsets()[-1, 1] == pytest.approx(last) and axes.get_ylim()[1] < 0.4
    counts = pd.DataFrame({"series": "positive", "t": job.problem.observations[0].times[-2:], "q50": 20.0})
    ((data, (band,)),) = predictions_in([counts], job.problem.observations)
    assert data.trials[-2:].tolist() == [200, 400] and band.quantiles.tolist() == [[0.1, 0.05]]


def test_a_count_out_of_a_fixed_population_stays_a_count():
    text = STEADY + 'observe = [{ column = "positive", model = "I", noise = "binomial(1000)" }]'
    assert ahead(job_from(text, survey()), 1).series["positive"].draws.mean() == pytest.approx(500, rel=0.01)


def test_a_survey_s_week_pools_all_who_were_tested():
    weeks = ahead(job_from(STEADY + SURVEY, survey()), 11, forecast_weeks).series["positive"]
    assert weeks.out_of.tolist() == [1600, 1400]
    assert weeks.draws.mean(axis=1) == pytest.approx([160 / 1600, 0.05], rel=0.01)
    assert weeks.draws[1].std() == pytest.approx(np.sqrt(0.05 * 0.95 / 1400), rel=0.05)
    assert weeks.history.values == pytest.approx(0.05) and weeks.expected == pytest.approx(0.05, rel=1e-3)


def test_a_week_whose_only_sample_is_in_is_no_forecast():
    weeks = ahead(job_from(STEADY + SURVEY, survey()[6::7]), 11, forecast_weeks).series["positive"]
    assert weeks.history.values[-1] == 0.25 and weeks.rows.times.tolist() == [weeks.history.times[-1] + 7]
    assert weeks.draws.mean() == pytest.approx(0.05, rel=0.02)


def test_a_concentration_is_forecast_and_shown_at_the_usual_flow():
    job = job_from(STEADY + SEWAGE, sewage())
    forecast = ahead(job, 2)
    series = forecast.series["copies"]
    assert series.draws.mean() == pytest.approx(50, rel=1e-3) and series.draws.std() == pytest.approx(0.25, rel=0.05)
    assert series.history.values == pytest.approx(50) and series.history.limits[-2:].tolist() == [1, 2]
    assert "flow = 2" in forecast.notes[0] and "replicates = 4" in forecast.notes[0]
    assert (ahead(job, 2, points=INFECTED / 1000).series["copies"].draws == 1).all()
    assert ahead(job, 11, forecast_weeks).series["copies"].draws == pytest.approx(50, rel=0.02)


def test_another_column_stays_unknown():
    job = job_from(STEADY + SEWAGE.replace("/ flow", "/ flow * exp(-warmth)"), sewage().assign(warmth=0.1))
    with pytest.raises(InputError, match=r"warmth.*not known for future days"):
        ahead(job, 2)


@pytest.mark.parametrize(
    ("back", "expected"),
    [
        ([0, 4, 7, 11, 14, 21, 25, 28, 32], [3, 7, 10, 14]),  # Tuesdays and Fridays, with one missed
        ([0, 1, 8, 15, 22, 29], [6, 13]),  # Mondays, and one more
        ([0, 3, 6, 9, 12, 15, 18, 21, 24, 27], [3, 6, 9, 12]),
        ([0, 14, 28, 42], [14]),
        ([0, 40, 95], [14]),  # none is due, but any day can be sampled
    ],
)
def test_samples_go_on_as_they_were_taken_and_each_is_of_its_day(back, expected):
    job = job_from(STEADY + SEWAGE, sewage(DAYS[-1] - pd.to_timedelta(back[::-1], "D")))
    rows = future_rows(job.problem.observations[0], job.calendar, job.problem.reach + 14)
    assert (rows.times - job.problem.reach).tolist() == expected and (rows.lengths == 1).all()
    assert ahead(job, 18, forecast_weeks).series["copies"].draws == pytest.approx(50, rel=0.04)


def test_an_old_survey_is_forecast_only_after_the_origin():
    data = pd.DataFrame({"date": pd.date_range(end="2024-01-09", periods=90), "cases": 100})
    data.loc[:9, ["positive", "tested"]] = 10, 200
    cases = '[[observe]]\ncolumn = "cases"\nmodel = "new(infection)"\nnoise = "poisson"\ncumulative = false\n'
    job = job_from(STEADY + SURVEY + cases, data)
    assert (ahead(job, 2).series["positive"].rows.times - job.problem.reach).tolist() == [1, 2]
    weeks = ahead(job, 11, forecast_weeks).series
    assert weeks["positive"].draws.mean(axis=1) == pytest.approx([0.05] * 2, rel=0.01)
    assert weeks["cases"].draws.mean(axis=1) == pytest.approx([700] * 2, rel=0.01)


@pytest.mark.parametrize("last", ["2024-01-06", "2024-01-07"])
@pytest.mark.parametrize(("column", "whole"), [("proportion", 1), ("percent", 100), ("index", np.inf)])
def test_a_weekly_share_is_no_sum_and_stays_within_its_whole(column, whole, last):
    data = pd.DataFrame({"date": pd.date_range(end=last, periods=10, freq="7D"), column: 0.5})
    job = job_from(STEADY + SHARE.replace("COLUMN", column), data)
    for view in (forecast_rows, forecast_weeks):
        forecast = ahead(job, 14, view)
        series, notes = forecast.series[column], " ".join(forecast.notes)
        assert ("is cut at 1," in notes) == (whole == 1) and ("passes 1" in notes) == (whole == np.inf)
        assert np.median(series.draws, axis=1) == pytest.approx([0.5] * 2, abs=0.03) and series.draws.min() == 0
        assert (series.draws.max() == 1) == (whole == 1)
    assert set(pd.Index(job.calendar.moments(series.rows.times)).day_name()) == {"Saturday"}
    assert ahead(job, 7, points=INFECTED * 400).series[column].draws.mean() == pytest.approx(min(whole, 200), rel=0.01)


WALKING = """model = "sir"
data.start = 2022-01-01
data.from = 2022-01-02
parameters = { N = 1e12, gamma = 0.2, beta = "lognormal(0.3, 1)", I0 = 500 }
walk.beta = { sd = 0.05 }
"""


def waves(unit, step=1):
    """A job on two years of waves in this unit, whose last weeks have about the model's level."""
    t = np.arange(56, -750, -step)[::-1]
    level = 100 * np.exp(2 * np.sin(2 * np.pi * (t - 30) / 365.25))
    data = pd.DataFrame({"date": pd.Timestamp("2022-01-01") + pd.to_timedelta(t, "D"), "y": unit * level, "flow": 2.0})
    observe = (
        f'signal = "concentration", model = "{unit} * new(infection) / flow", profile = [1, 1], noise = "gamma(0.1)"'
    )
    return job_from(f'{WALKING}observe = [{{ column = "y", {observe} }}]', data)


@pytest.mark.parametrize("step", [1, 7])
def test_a_forecast_in_another_unit_is_the_same_forecast(step):
    found = {}
    for unit in (1.0, 1e-7, 1e9):
        job = waves(unit, step)
        points = with_waves_turning(job, np.full((200, len(job.problem.names)), 0.22))
        forecast = ahead(job, 28, forecast_weeks, points)
        assert "season of earlier years" in forecast.notes[-1] and "size of earlier waves" in forecast.notes[-1]
        found[unit] = forecast.series["y"].draws / unit
    assert found[1e-7] == pytest.approx(found[1.0], rel=1e-6) and found[1e9] == pytest.approx(found[1.0], rel=1e-6)


@pytest.mark.parametrize("step", [1, 3, 7, 14])
def test_the_season_and_the_level_do_not_depend_on_how_often_samples_are_taken(step):
    job = waves(1.0, step)
    history = SeasonalHistory.of(job, job.problem.observations[0])
    assert history.seasonal_growth(np.array([30.0])) == pytest.approx(4 * np.pi / 365.25, rel=0.15)
    # The profile doubles the 100 infections a day, and the flow halves them.
    state = origin_states(job, np.full((2, len(job.problem.names)), 0.2))[""]
    assert state.incidence == pytest.approx(100, rel=1e-3)
    assert history.log_level(state.incidence) == pytest.approx(-np.log(np.i0(2)), abs=0.06)


def two_signals(second, cases_until, second_until):
    t = np.arange(1, 85)
    data = pd.DataFrame({"date": pd.Timestamp("2022-01-01") + pd.to_timedelta(t, "D"), "tested": 1e6})
    data = data.assign(cases=np.where(t <= cases_until, 100, np.nan), y=np.where(t <= second_until, 1e5, np.nan))
    cases = '{ column = "cases", model = "new(removal)", noise = "poisson", cumulative = false }'
    return job_from(f'{WALKING}observe = [{cases}, {{ column = "y", {second} }}]', data)


SHED = 'signal = "concentration", model = "new(infection)", noise = "gamma(0.1)", profile = { mean = MEAN, sd = 2 }'
ANTIBODIES = (
    'signal = "antibodies", model = "new(infection)", noise = "binomial(tested)", profile = { half_life = 200 }'
)


@pytest.mark.parametrize(
    ("second", "cases_until", "second_until", "main"),
    [
        (SHED.replace("MEAN", "3"), 84, 84, "y"),  # removals come 5 days after infection
        (SHED.replace("MEAN", "9"), 84, 84, "cases"),
        (SHED.replace("MEAN", "3"), 84, 70, "cases"),
        (SHED.replace("MEAN", "9"), 70, 84, "y"),
        (ANTIBODIES, 70, 84, "cases"),
    ],
)
def test_the_main_series_is_that_of_the_newest_infections(second, cases_until, second_until, main):
    assert main_series_of(two_signals(second, cases_until, second_until), "").label == main


def test_growth_fades_from_the_last_cases_on_though_antibodies_come_later():
    job = two_signals(ANTIBODIES, 63, 84)
    future = extrapolate(job, np.full((500, len(job.problem.names)), 0.3), 91, np.random.default_rng(0))
    kept = np.log(future.points / 0.2).mean(axis=0) / np.log(1.5)
    assert kept[9:11] == pytest.approx([1, 0.65], abs=0.03) and kept[12] < 0.4


def hub(units, **value):
    task = {
        "task_ids": {"target": {"optional": ["ed"]}, "horizon": {"optional": [1, 2]}},
        "output_type": {"quantile": {"output_type_id": {"required": list(LEVELS)}, "value": value}},
        "target_metadata": [{"target_id": "ed", "target_units": units}],
    }
    return write("tasks.json", json.dumps({"rounds": [{"model_tasks": [task]}]}))


def share_run(column, level):
    data = pd.DataFrame({"date": pd.date_range(end="2024-01-06", periods=10, freq="7D"), column: level})
    text = STEADY + SHARE.replace("COLUMN", column).replace("normal(0.4)", "gamma(0.3)")
    return calib.fit(write("job.toml", text), data=data, method="lsq", out=column)


def test_a_hub_gets_a_share_in_its_own_unit():
    run = share_run("percent", 2.5)
    answer = calib.forecast(run, 14, weekly=True, hub=hub("proportion", minimum=0, maximum=1))
    medians = answer.table.query("output_type_id == 0.5")
    assert medians["horizon"].tolist() == [1, 2]
    assert medians["value"].tolist() == pytest.approx(answer.details["forecast"]["q50"] / 100)
    assert medians["value"].tolist() == pytest.approx([0.025] * 2, rel=0.1)
    assert any("is a proportion" in note for note in answer.notes)
    with pytest.raises(InputError, match="is a count"):
        calib.forecast(run, 14, hub=hub("count"))


def test_a_share_of_unknown_unit_must_fit_the_hub_s():
    tasks = hub("proportion", minimum=0, maximum=1)
    assert calib.forecast(share_run("value", 0.8), 14, hub=tasks).table["value"].max() == 1
    with pytest.raises(InputError, match=r"reaches 2\.5"):
        calib.forecast(share_run("other", 2.5), 14, hub=tasks)


@pytest.mark.statistical
def test_a_backtest_scores_a_survey_as_a_share():
    tested = np.resize([100, 4000], 42)
    data = pd.DataFrame({"date": DAYS, "positive": tested // 20, "tested": tested})
    answer = calib.backtest(write("job.toml", STEADY + SURVEY), data=data, origins=1, jobs=1, method="quick")
    rows = answer.details["scores"].query("forecast == 'model'")
    assert (rows["observed"] == 0.05).all() and rows["coverage_50"].all()
    small, large = (rows["wis"].to_numpy()[tested[-7:] == size] for size in (100, 4000))
    assert small.min() > 3 * large.max() and small.max() < 0.01
    assert answer.png()


@pytest.mark.statistical
def test_a_backtest_s_scores_follow_the_unit_and_not_the_rain():
    flow = np.resize([2.0, 2.0, 8.0], 42)
    copies = 100 / flow * np.random.default_rng(0).gamma(100, 0.01, 42)
    tables = []
    for unit in (1, 1e-6):
        text = STEADY + SEWAGE.replace("new(", f"{unit} * new(").replace("0.01", "0.2")
        data = sewage().assign(flow=flow, copies=unit * copies, lod=unit * 1.0)
        answer = calib.backtest(write("job.toml", text), data=data, origins=1, jobs=1, method="quick")
        assert answer.details["scores"]["observed"].to_numpy() == pytest.approx(50 * unit, rel=0.3)
        tables.append(answer.table.assign(wis=answer.table["wis"] / unit))
    for score in ("wis", "wis_log", "relative_wis"):
        assert tables[1][score].to_numpy() == pytest.approx(tables[0][score].to_numpy(), rel=0.05)
