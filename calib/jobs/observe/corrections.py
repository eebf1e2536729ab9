"""Corrections that go below zero: a negative count, or a running total that falls."""

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.jobs.calendar import Calendar

# Up to this many cases may be withdrawn, however few there were.
_ALWAYS_A_CORRECTION = 20


def without_negatives(counts: Array) -> Array:
    """Take each negative count off the counts before it, latest first. The total stays the same.

    What the earlier counts cannot cover comes off the later ones.
    """
    totals = np.cumsum(counts)
    return np.diff(np.maximum(np.minimum.accumulate(totals[::-1])[::-1], 0), prepend=0)


def corrected(counts: Array, days: Array, calendar: Calendar, notes: list[str], *, is_checked: bool) -> Array:
    """The counts `without_negatives`, which it tells of in `notes`. NaN stays.

    If `is_checked`, a fall that is too large for a correction raises InputError.
    """
    known = ~np.isnan(counts)
    before = np.cumsum(counts[known]) - counts[known]
    falls = -counts[known]
    # The first few cases of a large outbreak may be withdrawn for good. A total that bounces back was mistyped.
    is_early = (falls < 0.01 * counts[known].sum()) & (np.append(counts[known][1:], 0) < falls / 2)
    collapses = np.flatnonzero((falls > np.maximum(before / 2, _ALWAYS_A_CORRECTION)) & ~is_early)
    if is_checked and len(collapses):
        row = collapses[0]
        raise InputError(
            Message("observe.correction-too-large", date=calendar.label(days[known][row]), count=counts[known][row])
        )
    mended = counts.copy()
    mended[known] = without_negatives(counts[known])
    notes.append(
        Message(
            "observe.corrected",
            rows=listed_rows(days[counts < 0], calendar),
            total=counts[counts < 0].sum(),
            changed=(mended != counts)[known].sum(),
        )
    )
    return mended


def listed_rows(days: Array, calendar: Calendar) -> str:
    """The rows of these days in words: each of a few, else their number and range."""
    if len(days) <= 3:
        return Message("observe.rows.few", dates=map(calendar.label, days))
    return Message("observe.rows.many", count=len(days), first=calendar.label(days[0]), last=calendar.label(days[-1]))
