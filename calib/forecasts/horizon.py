"""The forecast of all a fit's series up to a horizon: in the rows that they are reported in, or in weeks."""

from collections.abc import Sequence
from dataclasses import replace

from calib.base import limits
from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.labels import by_group
from calib.base.messages import Message
from calib.forecasts.drawing import draw_forecast
from calib.forecasts.forecast import Forecast
from calib.forecasts.region_pooling import RegionPool
from calib.forecasts.restating import notes_on_whole, restated, terms_by_label
from calib.forecasts.rows import future_rows
from calib.forecasts.sampling_terms import SamplingTerms, trials_of
from calib.forecasts.weekly_means import level_weeks_of
from calib.forecasts.weeks import Weeks, epiweeks_of, weekly_view
from calib.inference.assess.doubts import doubts_of
from calib.inference.observations.observation import Observation
from calib.jobs.inputs import notes_on_inputs
from calib.jobs.job import Job
from calib.jobs.observe.testing import notes_on_future_tests
from calib.jobs.random_streams import Stream


def check_horizon(days: int) -> None:
    """Raise InputError unless a forecast may look so many days ahead."""
    if not 1 <= days <= limits.DAYS:
        raise InputError(Message("forecast.bad-days", days=days, most=limits.DAYS))


def forecast_rows(job: Job, points: Array, last_day: float, pool: RegionPool | None = None) -> Forecast:
    """Forecast each series' next rows up to `last_day`, from the posterior's `points` (draws, parameters).

    A series without a row by then is left out.
    """
    targets = [rows for rows in _all_future_rows(job, last_day) if len(rows.times)]
    if not targets:
        raise InputError(Message("forecast.no-row-ahead", days=last_day - job.problem.reach))
    forecast = draw_forecast(job, points, targets, job.random(Stream.FORECAST), pool=pool)
    marked = {
        fitted.label: replace(forecast.series[fitted.label], doubtful_days=tuple(fitted.times[doubts.is_doubtful]))
        for fitted, doubts in zip(job.problem.observations, doubts_of(job.problem, points), strict=True)
        if fitted.label in forecast.series
    }
    return _with_notes_on_data(restated(replace(forecast, series=marked), job, terms_by_label(job)), job, last_day)


def forecast_weeks(job: Job, points: Array, last_day: float, pool: RegionPool | None = None) -> Forecast:
    """Forecast the weeks that end by `last_day`: the totals of counts, and the means of levels.

    A series without such a week is left out. Only the rows that these weeks lack are drawn: a nowcast
    takes a solve of its own for each series.
    """
    origin = job.problem.reach
    future = _all_future_rows(job, last_day)
    all_weeks: list[Weeks] = [
        (level_weeks_of if fitted.is_level or trials_of(fitted) else epiweeks_of)(job, fitted, rows, last_day, doubts)
        for fitted, rows, doubts in zip(job.problem.observations, future, doubts_of(job.problem, points), strict=True)
    ]
    all_weeks = [weeks for weeks in all_weeks if len(weeks.ends)]
    if not all_weeks:
        raise InputError(Message("forecast.no-week-ahead", days=last_day - origin))
    targets = [weeks.unknown_rows for weeks in all_weeks]
    # As far as in `forecast_rows`, so that both have the same epidemics for a seed.
    until = max(rows.times.max(initial=origin) for rows in (*future, *targets))
    forecast = draw_forecast(job, points, targets, job.random(Stream.FORECAST), until=until, pool=pool)
    forecast = weekly_view(restated(forecast, job, terms_by_label(job)), all_weeks)
    return _with_notes_on_data(forecast, job, last_day)


def _all_future_rows(job: Job, last_day: float) -> Sequence[Observation]:
    return [future_rows(fitted, job.calendar, last_day, job.problem.reach) for fitted in job.problem.observations]


def _with_notes_on_data(forecast: Forecast, job: Job, last_day: float) -> Forecast:
    """Add how the rows are to be read, and what is assumed of the model's inputs."""
    on_rows = dict.fromkeys(note for series in forecast.series.values() for note in _notes_on_rows(job, series.rows))
    on_samples: dict[str, list[str]] = {}
    for fitted in job.problem.observations:
        if fitted.label in forecast.series:
            on_samples.setdefault(fitted.group, []).extend(SamplingTerms.of(fitted).notes(fitted))
    on_wholes = dict.fromkeys(note for series in forecast.series.values() for note in notes_on_whole(series))
    on_inputs = notes_on_inputs(job.model, job.calendar, last_day)
    return replace(
        forecast,
        notes=(*on_rows, *on_samples.pop("", ()), *by_group(on_samples), *on_wholes, *on_inputs, *forecast.notes),
    )


def _notes_on_rows(job: Job, rows: Observation) -> list[str]:
    notes = notes_on_future_tests(rows)
    if job.series_of(rows).meanings[rows.label].holds == "total" and rows.lengths.any():
        notes.append(Message("forecast.rise-of-total", series=rows.name))
    if (rolling := job.series_of(rows).meanings[rows.label].rolling) and rolling.is_mean and rows.lengths.any():
        notes.append(Message("rolling.forecast", series=rows.name, days=rows.lengths[0]))
    if rows.is_uneven:
        notes.append(Message("forecast.uneven-rows", series=rows.name))
    return notes
