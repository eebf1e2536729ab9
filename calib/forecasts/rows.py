"""A series' future rows: its recent reporting schedule, continued."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar
from calib.readers.meaning.steps import month_step

_WEEKS_SEARCHED = 3


def future_rows(fitted: Observation, calendar: Calendar, last_day: float) -> Observation:
    """The rows after the fitted ones up to `last_day`, as they will be once complete. Their values are 0."""
    if fitted.columns:
        raise InputError(
            Message("forecast.future-column-unknown", series=fitted.label, column=quoted(next(iter(fitted.columns))))
        )
    times = _next_months(fitted.times, calendar, last_day)
    if times is None:
        times = _next_reports(fitted, last_day)
    is_incidence = fitted.lengths.any()
    starts = np.append(fitted.times[-1], times)[:-1] if is_incidence else times
    return replace(fitted.once_complete(), times=times, period_starts=starts, values=np.zeros(len(times)))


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
