"""What a series says by itself: which column holds the cases, whether it is a total, and when the outbreak begins."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, choices, quoted
from calib.jobs.calendar import Calendar, Window
from calib.readers.cells import fold
from calib.readers.series import Series
from calib.readers.totals import looks_cumulative

_CASES = re.compile(r"cas[eo]?s?\b|confirm|positiv|infect|count|fall|falle|incidence")
_DEATHS = re.compile(r"death|dead|muert|fallec|deces|obito|morte|deced")
_TOTALS = re.compile(r"cum|tota|acum")
# So long without a case, before one in a hundred has occurred, suggests that the first ones led to no others.
_LULL_DAYS, _LULL_SHARE = 10, 0.01
# A few rows without a case, between rows with this many, are missed reports.
_STALL_ROWS, _STALL_NEIGHBOURS = 4, 50


@dataclass(frozen=True)
class Outbreak:
    """`calendar` has day 0 one reporting period before the first case. `first_daily` is the early count a day.

    `is_gappy` marks daily counts with empty cells, whose step a job cannot tell from the rows. `stalls` are the
    times at which a running total was evidently not brought up to date.
    """

    column: str
    is_total: bool
    is_whole: bool
    is_gappy: bool
    calendar: Calendar
    last_day: float
    first_daily: float
    stalls: list[date | float]
    notes: list[str]

    @property
    def is_deaths(self) -> bool:
        return bool(_DEATHS.search(fold(self.column)))


def likely_columns(series: Series) -> list[str]:
    """Whole numbers that are named like cases; new ones before running totals."""
    likely = [name for name in series.table.columns if _CASES.search(fold(name)) and not _DEATHS.search(fold(name))]
    likely = [name for name in likely if (series.table[name].dropna() % 1 == 0).all()]
    return [name for name in likely if not looks_cumulative(series.table[name].to_numpy())] or likely


def outbreak_in(series: Series, window: Window, population: float) -> Outbreak:
    column, notes = _column(series)
    values = series.table[column].dropna()
    is_named_total = bool(_TOTALS.search(fold(column))) and values.is_monotonic_increasing
    is_total = is_named_total or looks_cumulative(values.to_numpy())
    days = window.calendar.days(values.index)
    counts = np.diff(values, prepend=0) if is_total else values.to_numpy()
    inside = (days >= window.first) & (days <= window.last)
    earlier = counts[days < window.first].sum()
    values, days, counts = values[inside], days[inside], counts[inside].clip(min=0)
    _check(values, counts, population)

    gaps, first = np.diff(days), int(np.argmax(counts > 0))
    step = float(np.median(gaps))
    start = days[first] - (31 if 28 <= step <= 31 else gaps.min() if step > 1 else step)
    first_rows = counts[first : first + 7]
    if earlier > first_rows.sum():
        notes.append(
            f"{earlier:,.0f} cases come before the window. The job takes nobody as immune at its start, so its R0 is "
            "the reproduction number of those days, not that of the first outbreak."
        )
    return Outbreak(
        column=column,
        is_total=is_total,
        is_whole=bool((values % 1 == 0).all()),
        is_gappy=not is_total and step == gaps.min() == 1 and bool(series.table[column].isna().any()),
        calendar=Calendar(window.calendar.moment(start)),
        last_day=days[-1] - start,
        first_daily=float(first_rows.mean()) / step,
        stalls=[window.calendar.moment(day) for day in days[_stalled(counts)]] if is_total else [],
        notes=notes + _lull(days, counts, step, window.calendar),
    )


def _column(series: Series) -> tuple[str, list[str]]:
    names = [str(name) for name in series.table]
    if len(names) == 1:
        return names[0], []
    likely = likely_columns(series)
    if len(likely) != 1:
        raise InputError("Name the column to fit, with --column. " + choices("", names, "Columns of numbers"))
    return likely[0], [f"Of {len(names)} columns, {quoted(likely[0])} is fitted; choose another with --column."]


def _check(values: pd.Series, counts: Array, population: float) -> None:
    if len(values) < 3 or not counts.any():
        raise InputError(f"{quoted(values.name)} has too few cases to fit. Choose another column, or other rows.")
    if values.max() > population:
        raise InputError(
            f"{quoted(values.name)} reaches {values.max():,.0f}, more than the population of {population:,.0f}. "
            "Correct the population, or choose other rows."
        )


def _stalled(counts: Array) -> Mask:
    stalled = np.zeros(len(counts), dtype=bool)
    for before, after in pairwise(np.flatnonzero(counts)):
        if after - before - 1 <= _STALL_ROWS and min(counts[before], counts[after]) >= _STALL_NEIGHBOURS:
            stalled[before + 1 : after] = True
    return stalled


def _lull(days: Array, counts: Array, step: float, calendar: Calendar) -> list[str]:
    with_cases, share_so_far = days[counts > 0], np.cumsum(counts[counts > 0]) / counts.sum()
    empty_days = np.diff(with_cases) - step
    lulls = np.flatnonzero((empty_days >= _LULL_DAYS) & (share_so_far[:-1] < _LULL_SHARE))
    if not len(lulls):
        return []
    again = calendar.moment(with_cases[lulls[-1] + 1])
    return [
        f"After the first cases come {empty_days[lulls[-1]]:g} days without any. If those were imported, a model "
        f"cannot fit them: add --from {again}."
    ]
