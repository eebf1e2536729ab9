"""A date that was mistyped: far from all the others, out of its place, or off the week's usual day."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Mask
from calib.readers.series import position_of, positions

_FAR_DAYS = 180
_RECENT_GAPS = 14
# After so many rows in some days, as many days without one are no chance.
_MANY_ROWS = 20


def few(rows: float) -> float:
    """How many of so many rows may be strays. More are no slip, and must be explained."""
    return 0 if rows < 10 else max(1, rows // 200)


def far_off(index: pd.Index, weights: Array | None = None) -> Mask:
    """The rows whose dates lie beyond a gap much longer than any among the rest."""
    days = positions(index)
    distinct, rows = np.unique(days, return_inverse=True)
    if not isinstance(index, pd.DatetimeIndex) or len(distinct) < 5:
        return np.zeros(len(days), dtype=bool)
    shares, gaps = np.bincount(rows, weights), np.diff(distinct)
    # In a table, a whole date may be mistyped with all its rows.
    most = max(1, few(shares.sum()), np.median(shares) if weights is None else 0)
    # The ends are cut at each wide gap that leaves only a few rows beyond it.
    before, after = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[::-1][1:]
    inner = gaps[(before > most) & (after > most)].max(initial=1)
    is_wide = gaps > max(_FAR_DAYS, 5 * inner)
    first = distinct[1:][is_wide & (before <= most)].max(initial=-np.inf)
    last = distinct[:-1][is_wide & (after <= most)].min(initial=np.inf)
    return (days < first) | (days > last)


def usual_gap(distinct: Array) -> float:
    """The longest time that lately passed between these sorted days."""
    return float(np.diff(distinct)[-_RECENT_GAPS:].max(initial=0))


def lone_late(days: Array, weights: Array) -> Mask:
    """The few last rows, if a silence precedes them that the rows before it make unlikely. Both arrays are (rows,)."""
    distinct, rows = np.unique(np.floor(days), return_inverse=True)
    shares = np.bincount(rows, weights)
    after = np.cumsum(shares[::-1])[::-1][1:]
    for last in np.flatnonzero(after <= few(shares.sum())).tolist():
        before, gap = distinct[: last + 1], distinct[last + 1] - distinct[last]
        is_busy = shares[: last + 1][before > before[-1] - gap].sum() >= _MANY_ROWS
        if last >= 4 and gap > 3 * usual_gap(before) and (is_busy or gap > _FAR_DAYS):
            return np.asarray(rows > last)
    return np.zeros(len(days), dtype=bool)


def asked_for(index: pd.Index, span: Sequence[date | float]) -> Mask:
    """The rows that lie exactly on an end of the window."""
    return np.isin(positions(index), [position_of(end) for end in span])


def mistyped(index: pd.Index, is_far: Mask, *, by_order_alone: bool = False) -> Mask:
    """In a table in order of time: the rows whose date is far off or taken, and fits their place but for a slip."""
    days = positions(index)
    if np.median(np.diff(days)[:10_000] if len(days) > 1 else 0) < 0:
        days = -days
    is_stray = np.zeros(len(days), dtype=bool)
    if len(days) >= 5:
        before, middle, after = days[:-2], days[1:-1], days[2:]
        is_stray[1:-1] = (before <= after) & ((middle < before) | (middle > after))
        # Where a file starts again with the next region, the step back is the next row's too.
        is_stray[2:-2] &= (days[:-4] <= days[1:-3]) & (days[3:-1] <= days[4:]) | is_far[2:-2]
        is_stray &= is_far | _is_alone_taken(days)
    near = index[~is_far]
    for row in [] if by_order_alone else np.flatnonzero(is_far).tolist():
        is_stray[row] |= _fits_in_another_year(index[row], near)
    return is_stray if len(np.unique(days[is_stray])) <= max(1, few(len(days))) else np.zeros(len(days), dtype=bool)


def _is_alone_taken(days: Array) -> Mask:
    """The rows whose date another row has too, where most dates have one row."""
    _, rows, counts = np.unique(days, return_inverse=True, return_counts=True)
    return np.asarray((counts[rows] > 1) & (np.median(counts) == 1))


def _fits_in_another_year(day: pd.Timestamp, others: pd.Index) -> bool:
    distinct = others.unique().sort_values()
    step = pd.Timedelta(days=float(np.median(np.diff(positions(distinct)))))
    moved = [day + pd.DateOffset(years=year - day.year) for year in range(distinct[0].year - 1, distinct[-1].year + 2)]
    rows_by_date = others.value_counts()
    is_sparse = (rows_by_date.reindex(moved, fill_value=0) < rows_by_date.median()).to_numpy()
    return any(
        free and distinct[0] - step <= candidate <= distinct[-1] + step
        for candidate, free in zip(moved, is_sparse, strict=True)
    )


def off_the_week(index: pd.Index) -> dict[int, int]:
    """In a weekly series: each lone row on another weekday, and the days from it to the free week beside it."""
    days = positions(index)
    lone = np.flatnonzero((days[2:] - days[:-2] == 14) & (np.diff(days)[1:] != 7)) + 1
    is_weekly = isinstance(index, pd.DatetimeIndex) and len(days) > 4 and np.median(np.diff(days)) == 7
    return {
        int(row): int(days[row - 1] + 7 - days[row])
        for row in lone
        if is_weekly and len(lone) <= max(1, few(len(days)))
    }
