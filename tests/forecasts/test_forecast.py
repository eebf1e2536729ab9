"""A forecast is its draws: they are joint, and views only read them."""

import weakref
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import calib
from calib.base.errors import InputError
from calib.forecasts.drawing import draw_forecast
from calib.forecasts.horizon import forecast_rows, forecast_weeks
from calib.forecasts.quantiles import quantile_forecast
from calib.forecasts.rows import future_rows
from calib.forecasts.weeks import epiweeks_of, weekly_view
from calib.inference.assess.doubts import doubts_of
from calib.runs.forecasting import region_forecasts
from tests.builders import job_from, write

JOB = """model = "sir"
parameters = { N = 1e15, gamma = 0.2, beta = 0.2, I0 = "lognormal(500, 3)" }
observe = [
  { column = "cases", model = "new(infection)", noise = "poisson", cumulative = false },
  { column = "deaths", model = "0.1 * new(infection)", noise = "poisson", cumulative = false },
]
"""
# The rows end on a Tuesday.
DATA = pd.DataFrame({"date": pd.date_range(end="2024-01-09", periods=30), "cases": 100, "deaths": 10})
# The epidemic is steady, with 0.2 * I0 cases a day.
INFECTED = np.geomspace(1e8, 1e10, 300)[:, None]


def test_a_draw_is_one_path_across_rows_and_series():
    job = job_from(JOB, DATA)
    series = forecast_rows(job, INFECTED, job.problem.reach + 5).series
    assert series["cases"].draws == pytest.approx(np.tile(0.2 * INFECTED.T, (5, 1)), rel=0.01)
    assert series["deaths"].draws == pytest.approx(0.1 * series["cases"].draws, rel=0.01)
    with pytest.raises(ValueError, match="read-only"):
        series["cases"].draws[0] = 0


def test_weeks_are_the_days_seen_and_the_sums_of_the_same_paths():
    job = job_from(JOB, DATA)
    last_day = job.problem.reach + 13
    daily = forecast_rows(job, INFECTED, last_day)
    cases = daily.series["cases"]
    weekly = weekly_view(
        daily, [epiweeks_of(job, cases.history, cases.rows, last_day, doubts_of(job.problem, INFECTED)[0])]
    )
    first, second = weekly.series["cases"].draws
    assert (first == 300 + cases.draws[:4].sum(axis=0)).all()
    assert (second == cases.draws[4:11].sum(axis=0)).all()


@pytest.mark.parametrize(("last", "expected"), [(0, 700), (400, 1000)])
def test_a_week_makes_up_for_a_missing_report_and_keeps_a_backlog(last, expected):
    job = job_from(JOB.replace("false }", 'false, outliers = "allow" }'), DATA.assign(cases=[100] * 29 + [last]))
    weeks = forecast_weeks(job, np.full((2000, 1), 500.0), job.problem.reach + 4)
    assert weeks.series["cases"].draws.mean() == pytest.approx(expected, rel=0.01)
    rows = forecast_rows(job, np.full((10, 1), 500.0), job.problem.reach + 4)
    assert quantile_forecast(rows).series[0].doubtful_days == (job.problem.reach,)


@pytest.mark.parametrize(("next_day", "marked"), [(100, 1), (200, 0)])
def test_a_week_is_marked_if_a_gap_in_it_was_not_made_up_for(next_day, marked):
    text = JOB.replace("false }", 'false, outliers = "allow" }')
    job = job_from(text, DATA.assign(cases=[100] * 14 + [0, next_day] + [100] * 14))
    weeks = forecast_weeks(job, np.full((10, 1), 500.0), job.problem.reach + 4).series["cases"]
    assert weeks.history.values[np.isin(weeks.history.times, weeks.doubtful_days)].tolist() == [600] * marked


def test_the_nowcast_of_a_missing_report_covers_both_its_fates():
    text = JOB.replace("false }", 'false, outliers = "allow", incomplete = [0.9, 0.1] }')
    job = job_from(text, DATA.assign(cases=[100] * 29 + [0]))
    fitted = job.problem.observations[0]
    forecast = draw_forecast(
        job, np.full((2000, 1), 500.0), [fitted.only(fitted.is_unfinished)], np.random.default_rng(0)
    )
    low, high = np.quantile(forecast.series["cases"].draws, [0.25, 0.75])
    assert low < 20 and high == pytest.approx(100, abs=5)


def test_a_right_truncated_row_is_nowcast_on_the_path_that_goes_on_from_it():
    job = job_from(JOB.replace("false }", "false, incomplete = [0.5, 0.5] }"), DATA)
    fitted, last_day = job.problem.observations[0], job.problem.reach + 4
    future = future_rows(fitted, job.calendar, last_day)
    weeks = epiweeks_of(job, fitted, future, last_day, doubts_of(job.problem, INFECTED)[0])
    infected = np.geomspace(500, 5000, 300)[:, None]
    forecast = draw_forecast(job, infected, [weeks.unknown_rows], np.random.default_rng(0))
    newest, *coming = forecast.series["cases"].draws
    assert len(coming) == 4 and newest.min() >= 100
    assert np.corrcoef(newest, coming[0])[0, 1] > 0.5  # on separate paths it would be 0
    (total,) = weekly_view(forecast, [weeks]).series["cases"].draws
    assert (total == 200 + newest + sum(coming)).all()
    # Draws of the future rows alone must not pass for the whole week.
    with pytest.raises(ValueError, match="no row"):
        weekly_view(draw_forecast(job, infected, [future], np.random.default_rng(0)), [weeks])


def test_quantiles_can_be_taken_at_any_levels_afterwards():
    job = job_from(JOB, DATA)
    forecast = forecast_rows(job, INFECTED, job.problem.reach + 1)
    draws = np.arange(100.0, 0, -1)[None]
    forecast = replace(forecast, series={"cases": replace(forecast.series["cases"], draws=draws)})
    (series,) = quantile_forecast(forecast, np.array([0.015, 0.335, 1])).series
    assert series.at([1, 0.335]).tolist() == [[100], [34]]


def test_a_batch_holds_the_draws_of_one_region_at_a_time():
    run = calib.fit(write("job.toml", JOB), data=DATA, method="lsq", out="run")
    seen = []

    def view(forecast):
        assert all(draws() is None for draws in seen)
        seen.append(weakref.ref(forecast.series["cases"].draws))
        if len(seen) == 2:
            raise InputError("This region fails with its draws in hand.")
        return quantile_forecast(forecast)

    views, errors = region_forecasts(dict.fromkeys("abc", partial(calib.load, run.folder)), 7, view, weekly=False)
    assert (list(views), list(errors)) == (["a", "c"], ["b"])
    assert all(draws() is None for draws in seen)
