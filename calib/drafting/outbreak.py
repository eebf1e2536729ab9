"""When a column's outbreak begins, and how large it is then."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.units import DAYS_IN
from calib.drafting.columns import Column
from calib.jobs.calendar import Calendar, Window
from calib.jobs.own_start import FIRST_ROWS
from calib.readers.meaning.steps import steps_before

# So long without a case, before one in a hundred has occurred, suggests that the first ones led to no others.
_LULL_DAYS, _LULL_SHARE = 10, 0.01


@dataclass(frozen=True, kw_only=True)
class Outbreak:
    """`calendar` has day 0 where the period of the first case begins. `first_daily` and `daily` are people a day, at
    first and on average; of a current number, people. The arrays are of the rows that are fitted.
    """

    calendar: Calendar
    last_day: float
    first_daily: float
    daily: float
    days: Array
    counts: Array
    lengths: Array
    notes: list[str]


def outbreak_in(column: Column, index: pd.Index, window: Window, population: float) -> Outbreak:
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
    first = int(np.argmax(counts > 0))
    start, early = days[first] - lengths[first], slice(first, first + FIRST_ROWS)
    if (
        meaning.holds == "total"
        and inside[0]
        and counts[0] > 2 * counts[1:FIRST_ROWS].mean() * lengths[0] / lengths[1:FIRST_ROWS].mean()
    ):
        earlier, early = counts[0], slice(1, 1 + FIRST_ROWS)  # a total's first row has all the cases until then
    notes = _lull(days, counts, lengths, calendar)
    if meaning.holds == "current":
        lengths = np.ones(len(days))
    elif earlier > counts[early].sum():
        notes.append(
            f"{earlier:,.0f} cases come before the window. The job takes nobody as immune at its start, so its R0 is "
            "the reproduction number of those days, not that of the first outbreak."
        )
    return Outbreak(
        calendar=Calendar(calendar.moment(start), calendar.unit),
        last_day=days[-1] - start,
        first_daily=float(counts[early].sum() / lengths[early].sum()),
        daily=float(counts.sum() / lengths.sum()),
        days=days[first:] - start,
        counts=counts[first:],
        lengths=lengths[first:],
        notes=notes,
    )


def _check(name: str, values: Array, counts: Array, population: float) -> None:
    if len(values) < 3 or not (counts > 0).any():
        raise InputError(f"{quoted(name)} has too few cases to fit. Choose another column, or other rows.")
    if values.max() > population:
        raise InputError(
            f"{quoted(name)} reaches {values.max():,.0f}, more than the population of {population:,.0f}. "
            "Correct the population, or choose other rows."
        )


def _lull(days: Array, counts: Array, lengths: Array, calendar: Calendar) -> list[str]:
    with_cases, share_so_far = days[counts > 0], np.cumsum(counts[counts > 0]) / counts.sum()
    empty_days = np.diff(with_cases) - lengths[counts > 0][1:]
    lulls = np.flatnonzero((empty_days >= _LULL_DAYS) & (share_so_far[:-1] < _LULL_SHARE))
    if not len(lulls):
        return []
    again = calendar.moment(with_cases[lulls[-1] + 1])
    return [
        f"After the first cases come {empty_days[lulls[-1]]:g} days without any. If those were imported, a model "
        f"cannot fit them: add --from {again}."
    ]
