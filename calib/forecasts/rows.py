"""A series' future rows: its recent reporting schedule, continued."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.signals import POOLED
from calib.forecasts.sampling_terms import SamplingTerms, check_future_columns, recent_rows
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar
from calib.readers.meaning.steps import month_step

_WEEKS_SEARCHED = 3
_WEEKS_OF_SAMPLES = 4
# A level that has had no row for so many days before the forecast origin is not forecast for the days between.
_LAPSED_DAYS = 28


def future_rows(fitted: Observation, calendar: Calendar, last_day: float, origin: float | None = None) -> Observation:
    """The rows after the fitted ones up to `last_day`, as they will be once complete. Their values are 0.

    `origin` is the last fitted day of any series; by default, of this one.
    """
    check_future_columns(fitted)
    are_samples = fitted.is_level and not _follow_each_other(recent_rows(fitted))
    times = _next_months(fitted.times, calendar, last_day)
    if times is None:
        times = _next_samples(fitted, last_day) if are_samples else _next_reports(fitted, last_day)
    if are_samples:
        starts = times - usual_length(fitted)
    else:
        starts = np.append(fitted.times[-1], times)[:-1] if fitted.lengths.any() else times
    is_wanted = times > wanted_after(fitted, origin)
    if are_samples and not is_wanted.any():  # a sample can be taken on any day
        return usual_rows(fitted, np.array([last_day]), np.array([max(last_day - usual_length(fitted), 0)]))
    return usual_rows(fitted, times[is_wanted], starts[is_wanted])


def usual_rows(fitted: Observation, times: Array, starts: Array) -> Observation:
    """Rows of the series with these periods, sampled on its usual terms."""
    columns = SamplingTerms.of(fitted).columns(len(times))
    return replace(
        fitted.once_complete(), times=times, period_starts=starts, values=np.zeros(len(times)), columns=columns
    )


def usual_length(fitted: Observation) -> float:
    """The days that a recent row covers."""
    return float(np.quantile(recent_rows(fitted).lengths, 0.5, method="lower"))


def wanted_after(fitted: Observation, origin: float | None) -> float:
    """The day after which a series is forecast. A survey of last year is not continued up to today."""
    last = float(fitted.times[-1])
    return origin if origin is not None and fitted.is_level and origin - last > _LAPSED_DAYS else last


def _follow_each_other(rows: Observation) -> bool:
    """Whether each row's period begins where that of the row before ends. One day's sample alone does not say so."""
    if len(rows.times) == 1:
        return bool(rows.signal in POOLED and rows.lengths[0] > 1)
    return bool(np.allclose(rows.period_starts[1:], rows.times[:-1], rtol=0, atol=1e-6))


def _next_samples(fitted: Observation, last_day: float) -> Array:
    """The days of the next samples: the weekdays that have one in most weeks, or else by the median step."""
    last = fitted.times[-1]
    steps = np.diff(recent_rows(fitted).times)
    if not len(steps):
        return np.empty(0)
    step = max(float(np.quantile(steps, 0.5, method="lower")), usual_length(fitted))
    if step <= 7 and usual_length(fitted) <= 1 and not (fitted.times % 1).any():
        ages = last - fitted.times[fitted.times > last - 7 * _WEEKS_OF_SAMPLES]
        weeks = len(np.unique(ages // 7))
        is_usual = np.bincount((-ages % 7).astype(int), minlength=7) > weeks / 2
        # Samples on every third day, or on days by chance, have no weekdays of their own.
        if weeks > 1 and is_usual[(-ages % 7).astype(int)].mean() > 0.5:
            ahead = np.arange(1, int(last_day - last) + 1)
            return np.asarray(last + ahead[is_usual[ahead % 7]])
    return np.round(last + step * np.arange(1, int((last_day - last) / step + 1e-6) + 1), 9)


def _next_months(times: Array, calendar: Calendar, last_day: float) -> Array | None:
    """The days of the next rows if the rows are calendar months, and else None."""
    dates = pd.Index(calendar.moments(times))
    step = month_step(dates)
    if step is None:
        return None
    most_rows = int(last_day - times[-1]) // 28 + 1
    days = calendar.days(pd.Index([dates[-1] + step * count for count in range(1, most_rows + 1)]))
    return days[days <= last_day]


def _next_reports(fitted: Observation, last_day: float) -> Array:
    """The days of the next rows, by the last reporting cycle, or else by the median step."""
    last_report = fitted.times[-1]
    if fitted.lengths.any():
        steps, cycle = fitted.lengths, _reporting_cycle(fitted.lengths)
    else:
        steps, cycle = np.diff(fitted.times), None
    if cycle is None or last_report + cycle[0] > last_day:
        cycle = np.quantile(steps, [0.5], method="lower") if len(steps) else np.ones(1)
    repeats = int((last_day - last_report) / cycle.sum()) + 1
    times = last_report + np.cumsum(np.tile(cycle, repeats))
    return np.round(times[times <= last_day + 1e-6], 9)


def _reporting_cycle(lengths: Array) -> Array | None:
    """The periods of the last week, if they are those of an earlier week too; or the last period, if it repeats."""
    rows_in_last_week = np.flatnonzero(np.cumsum(lengths[::-1]) == 7) + 1
    for size in (*rows_in_last_week, 1):
        cycle = lengths[-size:]
        cycles_searched = _WEEKS_SEARCHED if size > 1 else 1
        for back in range(1, cycles_searched + 1):
            if np.array_equal(cycle, lengths[-size * (back + 1) : -size * back]):
                return cycle
    return None
