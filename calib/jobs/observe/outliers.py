"""Outliers, or rows that no epidemic explains: a correction, a backlog, or a time in which nobody reported."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calib.base.arrays import Array, Mask

_REACH, _MIN_ROWS = 7, 6
# A backlog is so many times the highest rate nearby, plus so many cases for the noise of small counts.
_BACKLOG, _NOISE_MARGIN = 3.0, 15
# A day with under this share of the usual count had no real report, unless counts are small.
_EMPTY, _LARGE = 0.1, 30
_PAUSE_DAYS = 7
# Scatter has other causes too, so it understates the cases. Of so many, a row has none once in 3,000 times.
_LARGE_BY_SCATTER, _MEDIAN_CHI_SQUARE = 8, 0.455


def outlier_rows(days: Array, counts: Array, lengths: Array, may_be_low: Mask | None = None) -> Mask:
    """Which rows are outliers: negative, a backlog, or nearly empty among large counts. All arrays are (rows,).

    Each row's daily rate is held against those around it. A row without a count is no outlier, nor is a low one that
    `may_be_low`.
    """
    is_outlier = counts < 0
    rows = np.flatnonzero((counts >= 0) & (lengths > 0))
    if len(rows) <= _MIN_ROWS:
        return is_outlier
    days, counts, lengths = days[rows], counts[rows], lengths[rows]
    rates, is_daily = counts / lengths, np.median(lengths) < 4
    reach = _REACH if is_daily else 1
    around = np.delete(sliding_window_view(np.pad(rates, reach, constant_values=-1), 2 * reach + 1), reach, axis=1)
    # Among days the highest may be a backlog too. A last week may be the start of a steep wave.
    high = np.sort(around, axis=1)[:, -2 if is_daily else -1]
    if is_daily:  # a Monday that holds the weekend has only one like it at either end
        high = np.maximum(high, around[:, [0, -1]].max(axis=1))
    is_high = counts > _BACKLOG * high * lengths + _NOISE_MARGIN
    is_high[[0, -1]] &= is_daily
    is_low = _are_empty(days, rates, around) if is_daily else False
    is_outlier[rows] = is_high | (is_low if may_be_low is None else is_low & ~may_be_low[rows])
    return is_outlier


def paused_shares(shares: Array, lengths: Array) -> Mask:
    """As `paused_rows`, for shares whose counts are unknown.

    What one case adds to a share is no less than the last digit. It also shows in the scatter of the low values,
    whose variance is at least that times the value.
    """
    known = shares[shares >= 0]
    rows = sliding_window_view(known, 3) if len(known) >= 3 else np.empty((0, 3))
    if len(rows := rows[(rows > 0).all(axis=1)]) < _MIN_ROWS or not np.ptp(known):
        return np.zeros(len(shares), dtype=bool)
    levels = rows.mean(axis=1)
    scatter = (rows @ [1, -2, 1]) ** 2 / (6 * levels * _MEDIAN_CHI_SQUARE)
    one_case = max(np.median(scatter[levels <= np.median(levels)]), np.diff(np.unique(known)).min())
    return paused_rows(shares / one_case, lengths, _LARGE_BY_SCATTER)


def paused_rows(counts: Array, lengths: Array, least: float = _LARGE) -> Mask:
    """Which rows are zeros of a pause in surveillance, as over a summer.

    No epidemic stops dead for a week or more and then goes on as large.
    """
    paused = np.zeros(len(counts), dtype=bool)
    for before, after in pairwise(np.flatnonzero(counts > 0)):
        between = slice(before + 1, after)
        paused[between] = min(counts[[before, after]]) >= least and np.nansum(lengths[between]) >= _PAUSE_DAYS
    return paused & (counts == 0)


def _are_empty(days: Array, rates: Array, around: Array) -> Mask:
    """Which days had no real report. A weekday that is usually empty is left to the day-of-week effect."""
    padded = np.where(around < 0, np.nan, around)
    # The lower of the two sides, so that a steep rise or fall is not taken for it.
    padded[0, :_REACH], padded[-1, _REACH:] = padded[0, _REACH:], padded[-1, :_REACH]
    usual = np.minimum(*(np.nanmedian(side, axis=1) for side in np.split(padded, 2, axis=1)))
    is_large = usual >= _LARGE
    is_low = is_large & (rates < _EMPTY * usual)
    for weekday in np.unique(days[is_low] % 7):
        on_weekday = is_large & (days % 7 == weekday)
        is_low[on_weekday] &= is_low[on_weekday].mean() < 0.5 or on_weekday.sum() < 3
    return np.asarray(is_low)
