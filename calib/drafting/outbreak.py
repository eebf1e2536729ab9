"""When a column's outbreak begins, and how large it is then."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.signals import SURVEYS
from calib.base.units import DAYS_IN
from calib.drafting.columns import MIN_ROWS, Column
from calib.jobs.calendar import Calendar, Window
from calib.jobs.observe.outliers import paused_rows
from calib.jobs.own_start import FIRST_ROWS
from calib.readers.meaning.steps import steps_before
from calib.readers.series import Meaning

# So long without a case, before one in a hundred has occurred, suggests that the first ones led to no others.
_LULL_DAYS, _LULL_SHARE = 10, 0.01
# Only to put first priors on the right scale.
_DAYS_POSITIVE, _DAYS_TO_FIRST_SURVEY = 8, 100
# No transmission stays the same for longer.
LONG_DAYS = 300
# Two years. A longer series is slow to solve, and births matter in it.
MULTI_YEAR_DAYS = 2 * DAYS_IN["year"]


@dataclass(frozen=True, kw_only=True)
class Outbreak:
    """A column's rows from its first case on, and their scale.

    `calendar` has day 0 where the period of the first case begins. `first_daily` and `daily` are people a day, at first
    and on average; of a prevalence, people. The arrays (rows,) are of the rows that are fitted, and `earlier` cases
    came before those.
    """

    calendar: Calendar
    last_day: float
    first_daily: float
    daily: float
    earlier: float
    days: Array
    counts: Array
    lengths: Array
    notes: list[str]
    head_start: int = 0

    def begun_earlier(self, days: int) -> "Outbreak":
        """The outbreak with day 0 a `head_start` of so many days before the period of the first case."""
        calendar = self.calendar.shifted(-days)
        return replace(self, calendar=calendar, last_day=self.last_day + days, days=self.days + days, head_start=days)


def outbreak_in(
    column: Column, index: pd.Index, window: Window, population: float, imports: Meaning | None = None
) -> Outbreak:
    """The outbreak that a column shows within the window.

    With `imports` it begins at the first of those, for the days on which they infected nobody tell of Re too.
    """
    if column.signal:
        return _of_signal(column, index, window, population)
    meaning, calendar = column.meaning, window.calendar
    people = population / column.per if column.per else 1
    rows = ~np.isnan(meaning.values) & ~meaning.unreported
    days, values = calendar.days(index)[rows], meaning.values[rows] * people
    inside = (days >= window.first) & (days <= window.last)
    counts = np.diff(values, prepend=0) if meaning.holds == "total" else values
    _check(column.name, values[inside], counts[inside], population)
    periods = meaning.lengths[rows][inside]
    lengths = np.where(np.isnan(periods), steps_before(index[rows][inside]), periods) * DAYS_IN[calendar.unit]
    earlier = counts[days < window.first].sum()
    days, counts = days[inside], counts[inside].clip(min=0)
    arrivals = np.nan_to_num(imports.counts[rows][inside]) if imports else 0
    first = int(np.argmax(counts + arrivals > 0))
    start = days[first] - lengths[first]
    early = slice(first, first + FIRST_ROWS)
    if (
        meaning.holds == "total"
        and inside[0]
        and counts[0] > 2 * counts[1:FIRST_ROWS].mean() * lengths[0] / lengths[1:FIRST_ROWS].mean()
    ):
        earlier, early = counts[0], slice(1, 1 + FIRST_ROWS)  # a total's first row has all the cases until then
    notes = [] if imports else _lull(days, counts, lengths, calendar)
    if meaning.holds == "current":
        lengths, earlier = np.ones(len(days)), 0
    elif earlier > counts[early].sum():
        notes.append(Message("draft.earlier-cases", count=earlier))
    return Outbreak(
        calendar=Calendar(calendar.moment(start), calendar.unit),
        last_day=days[-1] - start,
        first_daily=float(counts[early].sum() / lengths[early].sum()),
        daily=float(counts.sum() / lengths.sum()),
        earlier=float(earlier),
        days=days[first:] - start,
        counts=counts[first:],
        lengths=lengths[first:],
        notes=notes,
    )


def _of_signal(column: Column, index: pd.Index, window: Window, population: float) -> Outbreak:
    """The outbreak in a signal's rows. A survey's are in infections a day, roughly, and an index's in its own unit."""
    days, values, companions = window.calendar.days(index), column.measured, column.companions
    is_survey = column.signal in SURVEYS
    weights = column.trials if companions.of else np.ones(len(days))
    with np.errstate(all="ignore"):
        if companions.of:
            values = (values + 0.1) / weights
        elif is_survey:
            values = values / column.whole
        elif companions.flow:
            values = values * column.series.table[companions.flow].to_numpy(float)
    keep = np.isfinite(values) & (days >= window.first) & (days <= window.last)
    if (keep & (values < 0)).any():
        raise InputError(Message("draft.negative-signal", column=quoted(column.name), least=np.nanmin(column.measured)))
    # A survey that found nobody tells of the level too.
    keep &= is_survey or np.cumsum(keep & (values > 0)) > 0
    if keep.sum() < (1 if is_survey else MIN_ROWS) or not values[keep].any():
        raise InputError(Message("draft.too-few-values", column=quoted(column.name)))
    lengths = np.nan_to_num(column.meaning.lengths * DAYS_IN[window.calendar.unit], nan=1)[keep]
    days, values, weights = days[keep], values[keep], weights[keep]
    start, early = days[0] - lengths[0], days <= days[0] + FIRST_ROWS
    first, mean = np.average(values[early], weights=weights[early]), np.average(values, weights=weights)
    if column.signal == "antibodies":
        first, mean = population * first / _DAYS_TO_FIRST_SURVEY, population * values.max() / (days[-1] - start)
    elif is_survey:
        first, mean = population * first / _DAYS_POSITIVE, population * mean / _DAYS_POSITIVE
    return Outbreak(
        calendar=Calendar(window.calendar.moment(start), window.calendar.unit),
        last_day=days[-1] - start,
        first_daily=float(max(first, mean / 1000)),
        daily=float(mean),
        earlier=0.0,
        days=days - start,
        counts=values,
        lengths=lengths,
        notes=[],
    )


def _check(name: str, values: Array, counts: Array, population: float) -> None:
    """Raise InputError if a column has too few cases, or more than the population."""
    if len(values) < MIN_ROWS or not (counts > 0).any():
        raise InputError(Message("draft.too-few-cases", column=quoted(name)))
    if values.max() > population:
        raise InputError(
            Message("draft.above-population", column=quoted(name), highest=values.max(), population=population)
        )


def _lull(days: Array, counts: Array, lengths: Array, calendar: Calendar) -> list[str]:
    """A note if the first cases are followed by a long gap, and so may have led to no others."""
    with_cases = days[counts > 0]
    share_so_far = np.cumsum(counts[counts > 0]) / counts.sum()
    empty_days = np.diff(with_cases) - lengths[counts > 0][1:]
    is_pause = paused_rows(counts, lengths)[np.flatnonzero(counts > 0)[1:] - 1]
    lulls = np.flatnonzero((empty_days >= _LULL_DAYS) & (share_so_far[:-1] < _LULL_SHARE) & ~is_pause)
    if not len(lulls):
        return []
    again = calendar.moment(with_cases[lulls[-1] + 1])
    return [Message("draft.early-lull", days=empty_days[lulls[-1]], again=again)]
