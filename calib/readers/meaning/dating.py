"""Brings a table's times into their one form: each row is dated by the last day of its period."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.meaning.periods import period_lengths
from calib.readers.meaning.steps import gaps_of, month_step
from calib.readers.names import names_end, names_start, unit_named
from calib.readers.rows.strays import off_the_week
from calib.readers.series import ASKED, Holds, positions, shown


def dated_by_end(
    index: pd.Index,
    name: str,
    dated: str | None,
    held: Collection[Holds | None],
    notes: list[str],
    decided: dict[str, Any],
) -> pd.Index:
    """The index with each row dated by the last day of its period. Adds to `notes` and `decided`.

    `name` is the time column's, `dated` what the user said, and `held` what the columns hold.
    """
    says_start = names_start(name) and not names_end(name)
    if says_start or dated == "start" or unit_named(name) == "week":
        index = _on_the_week(index, 1, notes)
    elif set(held) == {"new"}:  # a report may well come a day or two late
        index = _on_the_week(index, 3, notes)
    gaps = gaps_of(positions(index))
    if not len(gaps) or np.median(gaps) <= 1 or (gaps % 1).any():
        if dated == "start" and not isinstance(index, pd.DatetimeIndex):
            raise InputError(Message("read.dated-start-on-days"))
        return index
    why: str | None = ASKED if dated == "start" else None
    if isinstance(index, pd.DatetimeIndex) and dated != "start":
        why = why_first_days(index, name, held)
        if why and dated:
            notes.append(Message("read.seems-dated-by-start", "warning", why=why))
            return index
        if why:
            decided["dated"] = "start"
        elif not (dated or names_end(name)) and "new" in held and _weekday(index) in ("Sunday", "Monday"):
            notes.append(Message("read.dated-by-end"))
    if not why:
        return index
    ends = _last_days(index)
    notes.append(Message("read.dated-by-start", why=why, first=shown(index[0]), last=shown(ends[0])))
    return ends


def why_first_days(index: pd.DatetimeIndex, name: str, held: Collection[Holds | None]) -> str | None:
    """Why the dates seem to be the first days of their periods; None if nothing says so.

    A total or a current number may well be that of a month's first day.
    """
    if names_end(name):
        return None
    if names_start(name):
        return Message("read.reason.column-name", column=quoted(name))
    are_counts = "new" in held or not {"total", "current"} & set(held)
    if index.is_month_start.all() and (are_counts or unit_named(name) == "month"):
        return Message("read.reason.firsts-of-months")
    if unit_named(name) == "week" and _weekday(index) == "Monday":
        return Message("read.reason.mondays", column=quoted(name))
    return None


def _weekday(index: pd.DatetimeIndex) -> str | None:
    """The day of the week that all dates fall on, if there is one."""
    return index[0].day_name() if index.day_of_week.nunique() == 1 else None


def _on_the_week(index: pd.Index, least_shift: int, notes: list[str]) -> pd.Index:
    """A weekly index with lone dates moved to the usual weekday, if they are off by `least_shift` days or more."""
    days = np.zeros(len(index))
    for row, shift in off_the_week(index).items():
        if abs(shift) < least_shift:
            continue
        days[row] = shift
        notes.append(
            Message(
                "read.off-weekday",
                "warning",
                date=shown(index[row]),
                taken=shown(index[row] + pd.Timedelta(days=shift)),
            )
        )
    return later(index, days)


def _last_days(firsts: pd.Index) -> pd.Index:
    """The last days of the periods that begin on `firsts`."""
    if months := month_step(firsts):
        return pd.DatetimeIndex(pd.DatetimeIndex(firsts) + months - pd.Timedelta(days=1)).as_unit("s")
    # Seen backwards in time, a period that begins on its date ends on it.
    return later(firsts, period_lengths(-positions(firsts)[::-1], None)[::-1] - 1)


def later(index: pd.Index, days: np.ndarray) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        return (index + pd.to_timedelta(days, "D")).as_unit("s")
    return index + days
