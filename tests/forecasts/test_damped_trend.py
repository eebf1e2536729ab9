"""How a forecast carries a walk on, from draws that are set by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib
from calib.forecasts.extrapolation import extrapolate
from calib.forecasts.region_pooling import RegionPool, RegionSummary
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.forecasts.unseen_days import with_waves_turning
from tests.builders import job_from

JOB = """model = "sir"
data.start = 2022-01-01
data.from = 2022-01-02
parameters = { N = 1e12, gamma = 0.2, beta = "lognormal(0.3, 1)", I0 = 500 }
walk.beta = { sd = 1e-6 }
observe = [{ column = "y", model = "new(infection)", noise = "negbin(20)", cumulative = false }]
"""
DRAWS = 20_000


def series(days=56, shape=lambda t: 100 + 0 * t):
    t = np.arange(1 - days, 1) + 56
    return pd.DataFrame({"date": pd.Timestamp("2022-01-01") + pd.to_timedelta(t, "D"), "y": np.round(shape(t))})


def knots(text=JOB, data=None, re=1.5, pool=None):
    """Log Re at each weekly knot, (draws, knots), of a fit that had `re` throughout its 8 weeks; and the notes."""
    job = job_from(text, series() if data is None else data)
    points = np.broadcast_to(0.2 * np.reshape(re, (-1, 1)), (DRAWS, len(job.problem.names))).copy()
    future = extrapolate(job, points, 56 + 28, np.random.default_rng(0), pool)
    return np.log(future.points / 0.2), future.notes[0]


@pytest.mark.parametrize("re", [1.5, 0.7])
def test_growth_and_decline_fade_by_the_week_and_the_past_stays(re):
    found, note = knots(re=re)
    assert found[:, :9] == pytest.approx(np.log(re), abs=1e-4) and "about 65% of it is kept" in note
    kept = [
        stats.norm(0.65, 0.2).expect(lambda keep, weeks=weeks: np.clip(keep, 0, 1) ** weeks, lb=-1, ub=2)
        for weeks in (1, 2, 3, 4)
    ]
    assert found[:, 9:].mean(axis=0) / np.log(re) == pytest.approx(kept, abs=0.007)


def test_keeping_all_is_a_plain_walk():
    found, note = knots(JOB.replace("1e-6", "0.1") + "forecast.keep = 1")
    assert found[:, 9:].mean(axis=0) == pytest.approx(np.log(1.5), abs=0.006)
    assert found[:, 9:].std(axis=0) == pytest.approx(0.1 * np.sqrt([1, 2, 3, 4]), rel=0.02)
    assert "fades" not in note


def test_a_walk_with_its_own_keep_follows_that():
    found, _ = knots(JOB.replace("sd = 1e-6", 'sd = 1e-6, keep = 0.5, towards = "Re = 1"'))
    assert found[:, 9:].mean(axis=0) == pytest.approx(np.log(1.5) * 0.5 ** np.arange(1, 5), abs=1e-3)


def test_spent_susceptibles_do_not_bring_transmission_up_to_hold_re_at_1():
    found, _ = knots(JOB.replace("1e12", "1e5"), re=3)
    assert found.max() < np.log(3) + 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_the_season_of_earlier_years_pulls_growth_its_way(sign):
    data = series(800, lambda t: 1000 * np.exp(sign * 2 * np.sin(2 * np.pi * (t - 70) / 365.25)))
    found, note = knots(JOB + "forecast.waves = 0", data, re=1)
    # Their growth on these dates is 2 * 2 pi / 365 a day, and a generation is 5 days.
    assert 0.3 < sign * found[:, -1].mean() / (5 * 4 * np.pi / 365.25) < 0.75 and "season" in note
    found, note = knots(JOB + "forecast = { waves = 0, season = 0 }", data, re=1)
    assert found == pytest.approx(0, abs=1e-4) and "season" not in note


def test_wider_steps_at_new_year_are_forecast_only_where_no_season_tells_the_turn():
    text = JOB.replace("2022-01-0", "2021-11-0").replace("sd = 1e-6", "sd = 0.05, new_year = 5") + "forecast.waves = 0"
    spreads = []
    for days in (56, 800):
        data = series(days, lambda t: 100 + 50 * np.sin(2 * np.pi * t / 365.25))
        spreads.append(knots(text, data.assign(date=data.date - pd.Timedelta(days=61)), re=1)[0][:, 9].std())
    assert spreads == pytest.approx([0.25, 0.05], rel=0.15)


def test_only_a_disease_that_has_come_back_is_slowed_by_the_size_of_its_waves():
    text = JOB + "forecast.season = 0"
    waves = series(400, lambda t: 10 + 90 * np.cos(np.pi * (t - 56) / 130) ** 2)
    found, note = knots(text, waves, re=1)
    assert found[:, -1].mean() < -0.05 and "waves" in note
    found, note = knots(text, series(400, lambda t: 100 * np.exp((t - 56) / 100)), re=1)
    assert found == pytest.approx(0, abs=1e-4) and "waves" not in note


@pytest.mark.parametrize("daily", [5, 55, 600])
def test_the_unseen_days_turn_back_to_the_usual_level_only_where_waves_recur(daily):
    text = JOB.replace("cumulative = false", "cumulative = false, delay = { mean = 13.5, sd = 3 }")
    text = text.replace("I0 = 500", f"I0 = {5 * daily}") + "forecast.season = 0"
    waves = series(400, lambda t: 10 + 90 * np.cos(np.pi * (t - 56) / 91) ** 2)
    job = job_from(text, waves)
    points = np.full((DRAWS, len(job.problem.names)), 0.2)
    shift = np.log(with_waves_turning(job, points) / points)
    assert shift[:, :6] == pytest.approx(0, abs=1e-12)
    # Two weeks are unseen, a generation takes five days, and the year's mean is 55 a day.
    restoring = 0.07 * 2 * 5 / 7 * np.log((7 * 55 + 5) / (7 * daily + 5))
    assert shift[:, -1].mean() == pytest.approx(0.95 * restoring, abs=0.005)
    assert with_waves_turning(job_from(text, series(400)), points) == pytest.approx(points, rel=1e-4)
    assert with_waves_turning(job_from(text + "\nforecast.waves = 0", waves), points) is points


@pytest.mark.parametrize("re", [0.3, 1.8])
def test_between_waves_no_trend_is_almost_certain_to_go_on(re):
    text = JOB.replace("cumulative = false", "cumulative = false, delay = { mean = 13.5, sd = 3 }")
    text = text.replace("I0 = 500", f"I0 = {275 / re / np.exp(42 * 0.2 * (re - 1))}")  # so as to end at the usual level
    job = job_from(text, series(400, lambda t: 10 + 90 * np.cos(np.pi * (t - 56) / 91) ** 2))
    found = with_waves_turning(job, np.full((DRAWS, 9), 0.2 * re))[:, -1] / 0.2
    assert ((found > 1) != (re > 1)).mean() == pytest.approx(0.025, abs=0.002)


def test_a_first_waves_unseen_growth_may_have_been_stopped_and_its_decline_goes_on():
    text = JOB.replace("cumulative = false", "cumulative = false, delay = { mean = 13.5, sd = 3 }")
    job = job_from(text, series())
    growing, shrinking = (np.full((DRAWS, 9), 0.2 * re) for re in (1.5, 0.7))
    turned, levels = with_waves_turning(job, growing) / 0.2, np.array([0.025, 0.5, 0.975])
    assert turned[:, :7] == pytest.approx(1.5)
    assert np.quantile(turned[:, -1], levels) == pytest.approx(1.5 ** (1 - (1 - levels) ** 4) ** 2, abs=0.01)
    assert with_waves_turning(job, shrinking) == pytest.approx(shrinking)
    assert with_waves_turning(job_from(text + "forecast.keep = 1", series()), growing) is growing


def test_other_regions_move_an_unsure_region_and_not_a_sure_one():
    none = SeasonalHistory(np.empty(0), np.empty(0))
    shifts = (-0.05, -0.02, 0, 0.02, 0.05)
    pool = RegionPool([RegionSummary(0, 56, 0.2 + shift, 0.001, np.log(1e-6), none) for shift in shifts])
    scores = stats.norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS)
    unsure, sure = (knots(re=np.exp(-0.1 + sd * scores), pool=pool)[0][:, 0].mean() for sd in (0.25, 0.02))
    assert unsure > 0.1 and sure == pytest.approx(-0.1, abs=0.01)
    alone = knots(JOB + "forecast.regions = 0", re=np.exp(-0.1 + 0.25 * scores), pool=pool)[0]
    assert alone[:, 0].mean() == pytest.approx(-0.1)
    assert RegionPool.near(70, pool.regions) is None and RegionPool.near(56, pool.regions[:4]) is None


@pytest.mark.statistical
def test_damping_does_not_start_a_forecast_below_what_the_last_rows_show():
    """Poisson counts that have grown by 15% a day for two weeks: tomorrow's are known to within a few percent."""
    rates = np.where(np.arange(57) >= 42, 0.15, -0.04)
    expected = 1500 * np.exp(np.cumsum(rates))
    rows = pd.DataFrame(
        {"date": pd.date_range("2023-01-01", periods=56), "new_cases": np.random.default_rng(0).poisson(expected[:-1])}
    )
    rows.to_csv("cases.csv", index=False)
    run = calib.fit(calib.init("cases.csv", disease="covid-19", population=2e8, walk=True), method="quick")
    tomorrow = calib.forecast(run, 1).table.iloc[0]
    assert rows.new_cases.iloc[-1] < tomorrow["q50"] and tomorrow["q2.5"] < expected[-1] < tomorrow["q97.5"]
