"""Running totals and daily counts: telling one from the other, and corrections that go below zero."""

from collections.abc import Iterator

import numpy as np

from calib.base.arrays import Array
from calib.readers.series import Series


def looks_cumulative(values: Array) -> bool:
    """Counts with noise fall about as often as they rise, even while an epidemic grows. A total hardly ever does."""
    changes = np.diff(values[~np.isnan(values)])
    return bool((changes > 0).sum() >= 7 and (changes < 0).sum() <= 0.05 * (changes > 0).sum())


def looks_daily(values: Array) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    return bool((changes < 0).sum() >= max(3, 0.2 * (changes != 0).sum()))


def without_negatives(counts: Array) -> Array:
    """Take each negative count off the counts before it, latest first. The total stays the same.

    What the earlier counts cannot cover comes off the later ones.
    """
    totals = np.cumsum(counts)
    return np.diff(np.maximum(np.minimum.accumulate(totals[::-1])[::-1], 0), prepend=0)


def shape_notes(series: Series) -> Iterator[str]:
    """What `calib data` points out about columns that a fit would have to correct or warn about."""
    for name, column in series.table.items():
        values = column.dropna()
        is_total = looks_cumulative(values.to_numpy(float))
        below = values.index[(values.diff() if is_total else values) < 0]
        if len(below) and values.median() >= 0:
            what = "this running total falls" if is_total else "the value is negative"
            yield (
                f"{name}: {what} on {len(below)} row(s), first on {str(below[0])[:10]}. "
                "It is shown as given; a fit of counts takes the correction off the days before."
            )
