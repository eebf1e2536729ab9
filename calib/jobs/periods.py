"""The reporting period of each row: the days whose cases it counts."""

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError


def differences(days: Array, totals: Array) -> tuple[Array, Array]:
    """For each row with a total, the day of the total before it and the rise since."""
    rows = np.flatnonzero(~np.isnan(totals))
    starts, rises = np.full(len(days), np.nan), np.full(len(days), np.nan)
    starts[rows[1:]], rises[rows[1:]] = days[rows[:-1]], np.diff(totals[rows])
    return starts, rises


def period_starts(index: pd.Index, days: Array, present: Mask, period: float | None, notes: list[str]) -> Array:
    """Where each row's reporting period begins, from the series' own step unless `period` gives it."""
    gaps = np.round(np.diff(days), 9)
    if period is not None:
        if (np.round(np.diff(days[present]), 9) < period).any():
            raise InputError(f"With period = {period:g}, rows overlap and count cases twice. Shorten it.")
        return np.round(days - period, 9)
    if isinstance(index, pd.DatetimeIndex) and len(gaps) and 28 <= gaps.min() <= 31 and (gaps % 28).any():
        month = pd.offsets.MonthEnd() if index.is_month_end.all() else pd.DateOffset(months=1)
        if index.is_month_end.all() or index.day.nunique() == 1:
            notes.append("each row counts the month that ends on its date")
            return days - (index - (index - month)).days.to_numpy(float)

    step = _step(gaps) if len(gaps) else None
    if step is None:
        raise InputError(
            "The rows are not evenly spaced, so it is unclear how many days each one counts. Add period = 1 "
            "(or 7, ...) to this [[observe]] table, or fit the running total with cumulative = true."
        )
    own_gaps = np.round(np.diff(days[present]), 9)
    if len(own_gaps) > 2 and own_gaps.min() > step:
        raise InputError(
            f"The table has a row every {step:g} days, but this column a value every {own_gaps.min():g} at "
            f"most. Say how many days a value counts: add period = {own_gaps.min():g} or period = {step:g}."
        )
    if step != 1:
        notes.append(f"each row counts the {step:g} days that end on its date")
    return np.round(days - step, 9)


def _step(gaps: Array) -> float | None:
    """The smallest gap, if it is also the commonest and the others are multiples of it."""
    lengths, counts = np.unique(gaps, return_counts=True)
    multiples = lengths / lengths[0]
    regular = np.allclose(multiples, np.round(multiples), rtol=0, atol=1e-6) and counts[0] == counts.max()
    return float(lengths[0]) if regular else None
