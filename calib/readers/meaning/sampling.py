"""The time that a signal's rows cover. Samples come when they come: no date is moved, and no gap is filled."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Indices
from calib.base.messages import Message
from calib.base.signals import POOLED
from calib.base.units import Unit
from calib.readers.meaning.dating import later, why_first_days
from calib.readers.meaning.steps import gaps_of, grid_step, month_lengths, month_step
from calib.readers.names import names_end, unit_named
from calib.readers.series import ASKED, Claim, positions, shown

_WEEK, _SHORTEST_MONTH = 7, 28
# The share of the gaps that make a step, though a few rows are off it.
_USUAL = 0.6


def period_named(index: pd.Index, name: str, unit: Unit | None) -> Unit | None:
    """The week or month that each row is for, by the time column's `name` or the `unit` of its cells."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    unit, gaps = unit or unit_named(name), gaps_of(positions(index))
    gap = np.median(gaps) if len(gaps) else np.inf
    return unit if (unit == "week" and gap >= _WEEK) or (unit == "month" and gap >= _SHORTEST_MONTH) else None


def samples_dated_by_end(
    index: pd.Index, name: str, dated: str | None, claims: Sequence[Claim], notes: list[str], decided: dict[str, Any]
) -> tuple[pd.Index, Unit | None]:
    """A table of signals' index, with each row dated by its last day; and the week or month that each covers.

    `name` is the time column's, and `dated` what the user said. Adds to `notes` and `decided`.
    """
    covers = period_named(index, name, None)
    periods = {claim.period for claim in claims if claim.period and not claim.rolling}
    why: str | None = ASKED if dated == "start" else None
    # The start of a composite sample is its day, and a sample on the first of each month is no month's mean.
    are_days = all(claim.signal == "concentration" for claim in claims) and not (covers or periods)
    if isinstance(index, pd.DatetimeIndex) and not why and not are_days:
        why = why_first_days(index, name, {"new"})
        if why and dated:
            notes.append(Message("read.seems-dated-by-start", "warning", why=why))
            return index, covers
        is_weekly = covers == "week" or (step_of(positions(index)) == _WEEK and _are_pooled(claims))
        if not (why or dated or names_end(name)) and is_weekly and set(index.day_of_week) in ({0}, {6}):
            notes.append(Message("read.dated-by-end"))
    if not why:
        return index, covers
    months = month_step(index)
    if covers == "month" or (months and not covers and min(periods, default=_SHORTEST_MONTH) >= _SHORTEST_MONTH):
        months = pd.DateOffset(months=1) if covers or not months else months
        ends: pd.Index = pd.DatetimeIndex(pd.DatetimeIndex(index) + months - pd.Timedelta(days=1)).as_unit("s")
        covers = "month" if (positions(ends) - positions(index) < 31).all() else None
    else:
        days = min(periods) if periods else _WEEK if covers else step_of(positions(index))
        if not days > 1:
            return index, covers
        ends, covers = later(index, np.full(len(index), days - 1)), "week" if days == _WEEK else None
    if not dated:
        decided["dated"] = "start"
    notes.append(Message("read.dated-by-start", why=why, first=shown(index[0]), last=shown(ends[0])))
    return ends, covers if isinstance(index, pd.DatetimeIndex) else None


def _are_pooled(claims: Collection[Claim]) -> bool:
    return any(claim.signal in POOLED for claim in claims)


def step_of(times: Array) -> float:
    """The step of rows among which some are absent, and a few may be off it. NaN if they have none."""
    gaps = gaps_of(times)
    if not len(gaps):
        return np.nan
    lengths, counts = np.unique(gaps, return_counts=True)
    step = grid_step(gaps)
    if step in (None, 1) and counts.max() >= _USUAL * len(gaps) and np.mean(gaps < lengths[counts.argmax()]) < 0.15:
        return float(lengths[counts.argmax()])
    return np.nan if step is None else _WEEK if step % _WEEK == 0 and step not in lengths else step


def lengths_covered(index: pd.Index, rows: Indices, claim: Claim, unit: Unit, covers: Unit | None) -> Array:
    """The time that each of a signal's `rows` is the mean over, in the index's `unit`. NaN for one day's sample."""
    if claim.period:
        length = claim.period
    elif covers == "month":
        return month_lengths(index[rows], pd.offsets.MonthEnd() if _are_month_ends(index) else pd.DateOffset(months=1))
    elif covers == "week" or unit != "day":
        length = _WEEK if covers else min(1.0, gaps_of(positions(index)).min(initial=1))
    elif claim.signal not in POOLED:
        length = np.nan
    elif months := month_step(index[rows]):
        return month_lengths(index[rows], months)
    else:
        length = step_of(positions(index)[rows]) if len(rows) > 1 else 1.0
    return np.full(len(rows), length)


def _are_month_ends(index: pd.Index) -> bool:
    return bool(pd.DatetimeIndex(index).is_month_end.all())
