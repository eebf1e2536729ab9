"""Brings a table's times into their one form: each row is dated by the last day of its period."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from calib.base.errors import InputError, quoted
from calib.readers.meaning.periods import period_lengths
from calib.readers.meaning.steps import gaps_of, month_step
from calib.readers.names import names_end, names_start, unit_named
from calib.readers.rows.strays import off_the_week
from calib.readers.series import Holds, positions, shown


def dated_by_end(
    index: pd.Index,
    name: str,
    dated: str | None,
    held: Collection[Holds | None],
    notes: list[str],
    decided: dict[str, Any],
) -> pd.Index:
    """`name` is the time column's, `dated` what the user said, and `held` what the columns hold."""
    is_dated = isinstance(index, pd.DatetimeIndex)
    says_start = names_start(name) and not names_end(name)
    if says_start or dated == "start" or unit_named(name) == "week":
        index = _on_the_week(index, notes)
    if len(index) < 2 or np.median(gaps_of(positions(index))) <= 1 or (gaps_of(positions(index)) % 1).any():
        if dated == "start" and not is_dated:
            raise InputError('dated = "start" is for dates, or for day numbers more than a day apart. Leave it out.')
        return index
    is_monthly = isinstance(index, pd.DatetimeIndex) and bool(index.is_month_start.all())
    why = (
        "as was asked" if dated else f"by the name {quoted(name)}" if says_start else "as each is the first of a month"
    )
    is_start = says_start or (
        is_monthly and (unit_named(name) == "month" or "new" in held or not {"total", "current"} & set(held))
    )
    if (dated or ("start" if is_start and is_dated else "end")) == "end":
        if says_start and is_dated:
            notes.append(f'Warning: {quoted(name)} is named like the start of a period, but dated is "end".')
        elif (
            isinstance(index, pd.DatetimeIndex)
            and not dated
            and not names_end(name)
            and "new" in held
            and _could_begin_weeks(index)
        ):
            notes.append(
                'A date is taken as the last day of its week. If it is the first, set dated = "start" (--dated).'
            )
        return index
    ends = _last_days(index)
    if not dated:
        decided["dated"] = "start"
    notes.append(
        f"Each date is the first day of its period, {why}: the first row counts {shown(index[0])} to {shown(ends[0])}."
    )
    return ends


def _could_begin_weeks(index: pd.DatetimeIndex) -> bool:
    return not (gaps_of(positions(index)) % 7).any() and index[0].day_name() in ("Sunday", "Monday")


def _on_the_week(index: pd.Index, notes: list[str]) -> pd.Index:
    days = np.zeros(len(index))
    for row, shift in off_the_week(index).items():
        days[row] = shift
        notes.append(
            f"Warning: {shown(index[row])} is not on the weekday of the other rows. It is taken as "
            f"{shown(index[row] + pd.Timedelta(days=shift))}, the only week that is free between its neighbours."
        )
    return _later(index, days)


def _last_days(firsts: pd.Index) -> pd.Index:
    if months := month_step(firsts):
        return pd.DatetimeIndex(pd.DatetimeIndex(firsts) + months - pd.Timedelta(days=1)).as_unit("s")
    # Seen backwards in time, a period that begins on its date ends on it.
    return _later(firsts, period_lengths(-positions(firsts)[::-1], None)[::-1] - 1)


def _later(index: pd.Index, days: np.ndarray) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        return (index + pd.to_timedelta(days, "D")).as_unit("s")
    return index + days
