"""The period of each row of new cases: how long a time it counts.

A row counts the series' step at that place, and a gap before it is missing. It counts the whole gap where the rhythm of
the reports has changed, or where the numbers show that it holds the gap's cases.
"""

from collections import defaultdict
from itertools import groupby

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Indices, Mask
from calib.readers.meaning.carry_over import CarryOver
from calib.readers.meaning.steps import are_multiples, even_step, gaps_of, grid_step

# So many equal gaps in a row, or gaps that end on one weekday, are a habit.
_HABIT = 3
# The log odds, before the numbers are heard, that a row counts its whole gap.
_NEW_RHYTHM, _LONG_UNEVEN, _WEEKLY_GAP, _LONE_GAP = 6.0, 1.0, -2.0, -5.0


def period_lengths(times: Array, counts: Array | None, step: float | None = None, excused: Mask | None = None) -> Array:
    """For two rows or more. Without `counts` only the dates are heard. `step` is the shortest, if that is known.

    A row that is `excused` holds nothing of the gap before it.
    """
    gaps = gaps_of(times)
    step = step or _shortest_habit(gaps)
    if step is None:
        return with_first(times, _since_the_last(times, counts), counts)
    gaps = np.append(step, gaps)
    # A report that is a little late counts its extra days, and is no gap.
    lengths = np.where((gaps < 2 * step) & ~are_multiples(gaps, step), gaps, step)
    is_open = (gaps > lengths) & (True if excused is None else ~excused)
    evidence = None if counts is None or not is_open.any() else CarryOver(times, counts, lengths, gaps == lengths)

    def odds(rows: Indices | list[int], long: Array) -> Array:
        return np.array([evidence.odds(row, step, long[row]) if evidence else 0.0 for row in rows])

    lone: list[int] = []
    for is_run, run in groupby(range(len(gaps)), key=lambda row: bool(is_open[row])):
        rows = list(run)
        if is_run and (len(rows) >= _HABIT or gaps[rows].tolist() == [7, 7]):
            own = gaps.copy()
            own[rows] = _own_rhythm(gaps[rows])
            if _odds_of_rhythm(gaps[rows]) + odds([rows[0], rows[-1]], own).sum() > 0:
                lengths[rows] = own[rows]
        elif is_run:
            lone += rows
    by_weekday = defaultdict(list)
    for row in lone:
        by_weekday[(times[row] % 7, gaps[row]) if step == 1 else row].append(row)
    habits = [rows for rows in by_weekday.values() if _is_weekly(times[rows])]
    carried = [row for rows in habits if _WEEKLY_GAP + odds(rows, gaps).sum() > 0 for row in rows]
    others = np.setdiff1d(lone, [row for rows in habits for row in rows]).astype(int)
    each = odds(others, gaps)
    # A source that hands on the cases of some gaps is likely to do so for holidays too.
    is_usual = bool(carried) or (len(others) >= _HABIT and _LONE_GAP + each.sum() > 0 < np.median(each))
    carried += others[each + (-_WEEKLY_GAP if is_usual else _LONE_GAP) > 0].tolist()
    lengths[carried] = gaps[carried]
    if is_open[1] and lengths[1] == gaps[1] and is_open[2:3].all():  # it begins in its slower rhythm
        lengths[0] = np.nan
    return with_first(times, lengths, counts)


def _since_the_last(times: Array, counts: Array | None) -> Array:
    """For a series without a step. On set weekdays, a row after a lost one may count only its usual days."""
    gaps = np.append(np.nan, gaps_of(times))
    usual = pd.Series(gaps).groupby(times % 7).transform("median").to_numpy()
    if counts is None or np.mean(gaps == usual) < 0.7 or len(times) < 3 * _HABIT:
        return gaps
    evidence = CarryOver(times, counts, usual, gaps == usual)
    for row in np.flatnonzero(gaps > usual).tolist():
        gaps[row] = gaps[row] if evidence.odds(row, usual[row], gaps[row]) > 0 else usual[row]
    return gaps


def with_first(times: Array, lengths: Array, counts: Array | None) -> Array:
    """The first row has no gap before it. It counts what the row a week later counts, if its size allows."""
    if len(times) < 2:
        return lengths
    first = lengths[1] if np.isnan(lengths[0]) else lengths[0]
    later = lengths[np.isin(times, times[0] + np.array([7, 14]))]
    if len(later) and later[0] != first and (later == later[0]).all() and later[0] <= 7:
        options = np.array([later[0], first])
        if counts is not None and options.max() >= 2 * options.min():
            soon = slice(1, max(2, np.searchsorted(times, times[0] + 4)))
            level = (np.maximum(counts[soon], 0).sum() + 0.5) / lengths[soon].sum()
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
        or (gaps > step).sum() < _HABIT
        or not (gaps == step).any()
    ):
        return False
    beside = np.minimum(counts[:-1], counts[1:])[gaps > step]
    is_by_weekday = step == 1 and len(np.unique(times % 7)) < min(7, len(times) / 4)
    around = np.convolve(counts, np.ones(5), "same")[: len(counts)] / 5
    return bool(np.median(beside) <= 3 and not is_by_weekday and np.exp(-around).sum() >= 2)


def _shortest_habit(gaps: Array) -> float | None:
    habits = [gap for gap, run in groupby(gaps.tolist()) if len(list(run)) >= _HABIT]
    return even_step(gaps, 0.25) or min(habits, default=None)


def _own_rhythm(gaps: Array) -> Array:
    """The lengths within a stretch of slower reports. If most are one gap apart, a multiple of that has a hole."""
    lengths, counts = np.unique(gaps, return_counts=True)
    usual = lengths[counts.argmax()]
    has_rhythm = counts.max() >= max(_HABIT, 0.7 * len(gaps))
    return np.where(are_multiples(gaps, usual) & has_rhythm, usual, gaps)


def _odds_of_rhythm(gaps: Array) -> float:
    """A few uneven gaps in a row happen by chance where rows are lost."""
    repeats = any(
        np.mean(gaps[cycle:] == gaps[:-cycle]) >= 0.7 for cycle in (1, 2, 3) if len(gaps) >= 2 * cycle + (cycle == 1)
    )
    if (gaps == 7).all() or (repeats and (len(gaps) >= 2 * _HABIT or gaps.max() > 3)):
        return _NEW_RHYTHM
    return _LONG_UNEVEN if len(gaps) >= 3 * _HABIT else _LONE_GAP


def _is_weekly(times: Array) -> bool:
    return len(times) >= _HABIT and bool(np.median(np.diff(times)) == 7)
