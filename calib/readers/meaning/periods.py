"""The period of each row of new cases: how long a time it counts.

A row counts the series' step at that place, and a gap before it is missing. It counts the whole gap where the reporting
schedule has changed, or where the numbers show that it holds the gap's cases.
"""

from collections import defaultdict
from itertools import groupby

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Indices, Mask
from calib.readers.meaning.carry_over import CarryOver
from calib.readers.meaning.steps import are_multiples, even_step, gaps_of, grid_step

# So many equal gaps in a row, or gaps that end on one weekday, are a pattern.
_MIN_REPEATS = 3
# The prior log odds that a row counts its whole gap.
_NEW_SCHEDULE, _LONG_UNEVEN, _WEEKLY_GAP, _LONE_GAP = 6.0, 1.0, -2.0, -5.0


def period_lengths(times: Array, counts: Array | None, step: float | None = None, excused: Mask | None = None) -> Array:
    """The length of time that each row counts, of shape (rows,), for two rows or more.

    Without `counts` only the dates decide. `step` is the shortest length, if that is known.

    A row that is `excused` holds nothing of the gap before it.
    """
    gaps = gaps_of(times)
    step = step or _shortest_regular_gap(gaps)
    if step is None:
        return with_first(times, _since_the_last(times, counts), counts)
    gaps = np.append(step, gaps)
    # A report that is a little late counts its extra days, and is no gap.
    lengths = np.where((gaps < 2 * step) & ~are_multiples(gaps, step), gaps, step)
    is_open = (gaps > lengths) & (True if excused is None else ~excused)
    carry_over = None if counts is None or not is_open.any() else CarryOver(times, counts, lengths, gaps == lengths)

    def log_odds(rows: Indices | list[int], long: Array) -> Array:
        return np.array([carry_over.log_odds(row, step, long[row]) if carry_over else 0.0 for row in rows])

    lone: list[int] = []
    for is_run, run in groupby(range(len(gaps)), key=lambda row: bool(is_open[row])):
        rows = list(run)
        if is_run and (len(rows) >= _MIN_REPEATS or gaps[rows].tolist() == [7, 7]):
            scheduled = gaps.copy()
            scheduled[rows] = _lengths_on_schedule(gaps[rows])
            if _log_odds_of_schedule(gaps[rows]) + log_odds([rows[0], rows[-1]], scheduled).sum() > 0:
                lengths[rows] = scheduled[rows]
        elif is_run:
            lone += rows
    by_weekday = defaultdict(list)
    for row in lone:
        by_weekday[(times[row] % 7, gaps[row]) if step == 1 else row].append(row)
    weekly_gaps = [rows for rows in by_weekday.values() if _is_weekly(times[rows])]
    carried = [row for rows in weekly_gaps if _WEEKLY_GAP + log_odds(rows, gaps).sum() > 0 for row in rows]
    others = np.setdiff1d(lone, [row for rows in weekly_gaps for row in rows]).astype(int)
    lone_odds = log_odds(others, gaps)
    # A source that carries over the cases of some gaps is likely to do so for holidays too.
    is_usual = bool(carried) or (len(others) >= _MIN_REPEATS and _LONE_GAP + lone_odds.sum() > 0 < np.median(lone_odds))
    carried += others[lone_odds + (-_WEEKLY_GAP if is_usual else _LONE_GAP) > 0].tolist()
    lengths[carried] = gaps[carried]
    if is_open[1] and lengths[1] == gaps[1] and is_open[2:3].all():  # it begins in its slower schedule
        lengths[0] = np.nan
    return with_first(times, lengths, counts)


def _since_the_last(times: Array, counts: Array | None) -> Array:
    """The lengths in a series without a step: the time since the row before.

    On set weekdays, a row after a lost one may count only its usual days.
    """
    gaps = np.append(np.nan, gaps_of(times))
    usual = pd.Series(gaps).groupby(times % 7).transform("median").to_numpy()
    if counts is None or np.mean(gaps == usual) < 0.7 or len(times) < 3 * _MIN_REPEATS:
        return gaps
    carry_over = CarryOver(times, counts, usual, gaps == usual)
    for row in np.flatnonzero(gaps > usual).tolist():
        gaps[row] = gaps[row] if carry_over.log_odds(row, usual[row], gaps[row]) > 0 else usual[row]
    return gaps


def with_first(times: Array, lengths: Array, counts: Array | None) -> Array:
    """The lengths with that of the first row, which has no gap before it.

    It counts what the row a week later counts, if its size allows.
    """
    if len(times) < 2:
        return lengths
    first = lengths[1] if np.isnan(lengths[0]) else lengths[0]
    later = lengths[np.isin(times, times[0] + np.array([7, 14]))]
    if len(later) and later[0] != first and (later == later[0]).all() and later[0] <= 7:
        options = np.array([later[0], first])
        if counts is not None and options.max() >= 2 * options.min():
            soon = slice(1, max(2, np.searchsorted(times, times[0] + 4)))
            level = (np.maximum(counts[soon], 0).sum() + 0.5) / lengths[soon].sum()
            if len(times) > 2 and lengths[1] == lengths[2] == 7:  # in a week, growth may hide most of a factor of 7
                level *= np.clip((max(counts[1], 0) + 0.5) / (max(counts[2], 0) + 0.5), 1 / 2, 2)
            first = options[np.argmin(np.abs(np.log((max(counts[0], 0) + 0.5) / (options * level))))]
        elif np.isnan(lengths[0]):
            first = later[0]
    return np.append(first, lengths[1:])


def lacks_zeros(times: Array, counts: Array) -> bool:
    """Whether the rows without cases were left out: there is no zero, though the counts beside the gaps are small."""
    gaps = gaps_of(times)
    step = grid_step(gaps)
    if (
        step is None
        or counts.min() <= 0
        or (counts % 1).any()
        or (gaps > step).sum() < _MIN_REPEATS
        or not (gaps == step).any()
    ):
        return False
    beside = np.minimum(counts[:-1], counts[1:])[gaps > step]
    is_by_weekday = step == 1 and len(np.unique(times % 7)) < min(7, len(times) / 4)
    around = np.convolve(counts, np.ones(5), "same")[: len(counts)] / 5
    return bool(np.median(beside) <= 3 and not is_by_weekday and np.exp(-around).sum() >= 2)


def _shortest_regular_gap(gaps: Array) -> float | None:
    """The series' even step, or else the shortest gap that comes several times in a row."""
    repeated = [gap for gap, run in groupby(gaps.tolist()) if len(list(run)) >= _MIN_REPEATS]
    return even_step(gaps, 0.25) or min(repeated, default=None)


def _lengths_on_schedule(gaps: Array) -> Array:
    """The lengths within a stretch of slower reports. If most are one gap apart, a multiple of that has a hole."""
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = lengths[counts.argmax()]
    is_regular = counts.max() >= max(_MIN_REPEATS, 0.7 * len(gaps))
    return np.where(are_multiples(gaps, usual) & is_regular, usual, gaps)


def _log_odds_of_schedule(gaps: Array) -> float:
    """The prior log odds that a run of gaps is a new reporting schedule.

    A few uneven gaps in a row happen by chance where rows are lost.
    """
    repeats = any(
        np.mean(gaps[cycle:] == gaps[:-cycle]) >= 0.7 for cycle in (1, 2, 3) if len(gaps) >= 2 * cycle + (cycle == 1)
    )
    if (gaps == 7).all() or (repeats and (len(gaps) >= 2 * _MIN_REPEATS or gaps.max() > 3)):
        return _NEW_SCHEDULE
    return _LONG_UNEVEN if len(gaps) >= 3 * _MIN_REPEATS else _LONE_GAP


def _is_weekly(times: Array) -> bool:
    return len(times) >= _MIN_REPEATS and bool(np.median(np.diff(times)) == 7)
