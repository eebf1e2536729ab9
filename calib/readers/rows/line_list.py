"""Counts the cases of a line list by day."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import Unit
from calib.readers.cells import text_of
from calib.readers.columns import ColumnRoles
from calib.readers.history import History
from calib.readers.numbers import is_number
from calib.readers.rows import strays
from calib.readers.rows.selection import Group
from calib.readers.rows.table import index_of
from calib.readers.rows.timing import Timing
from calib.readers.rows.values import ValueReader
from calib.readers.rows.versions import known_by, report_days
from calib.readers.series import positions, shown
from calib.readers.settings import ReadSettings
from calib.readers.times.forms import meanings
from calib.readers.times.reading import TimeReading


@dataclass(frozen=True, kw_only=True)
class CaseCounter:
    """Turns a group of a line list into incidence by time. Its methods add their decisions to `notes`."""

    roles: ColumnRoles
    timing: Timing
    values: ValueReader
    settings: ReadSettings

    def table(self, group: Group, notes: list[str]) -> tuple[pd.DataFrame, TimeReading, History | None]:
        """The counts, how their times were read, and the history of the reports if they are dated."""
        cells, time = self.timing.of(group.times, None, notes)
        rows = np.fromiter(group.cases.values(), float)
        is_dated = np.array([cell in time.times for cell in cells])
        undated = np.flatnonzero(~is_dated).tolist()
        bad = [row for row in undated if meanings(cells[row]) is not None or is_number(cells[row])]
        listed = [(group.lines[row], cells[row]) for row in bad]
        self.timing.refuse_or_warn(listed, time, are_few=rows[bad].sum() <= strays.few(rows.sum()), notes=notes)
        if len(undated):
            examples = islice(dict.fromkeys(quoted(text_of(cells[row]), 30) for row in undated), 3)
            notes.append(Message("read.undated-cases", count=rows[undated].sum(), examples=examples))
        reported = self._reported(group)
        keep = is_dated & self._known(group, reported, notes)
        index = index_of([time.times[cell] for cell, is_kept in zip(cells, keep, strict=True) if is_kept])
        cases = pd.Series((rows * self._weights(group, notes))[keep], index)
        is_far = strays.far_off(index, rows[keep]) & ~strays.asked_for(index, self.settings.span)
        for row in np.flatnonzero(is_far)[:5]:
            notes.append(
                Message(
                    "read.case-far-off",
                    "warning",
                    date=shown(index[row]),
                    place=self.timing.grid.place(np.array(group.lines)[keep][row]),
                )
            )
        cases = cases[~is_far]
        counts = cases.groupby(level=0).sum().mask(cases.isna().groupby(level=0).any())
        name, history = self.roles.names[0], None
        if reported is not None:
            changes = pd.DataFrame({name: cases.to_numpy()})
            history = History.of(positions(cases.index), reported[keep][~is_far], changes, starts_at_zero=True)
        return self._with_zeros(counts, time, notes).to_frame(name), time, history

    def _reported(self, group: Group) -> Array | None:
        """The day on which each case was reported, if known. Without as_of, a column of other things does no harm."""
        if self.roles.version is None:
            return None
        clues = replace(self.timing.clues, name=self.values.header.names[self.roles.version])
        with nullcontext() if self.settings.as_of else suppress(InputError):
            return report_days([version for _, _, version in group.cases], clues, self.settings.as_of)
        return None

    def _known(self, group: Group, days: Array | None, notes: list[str]) -> np.ndarray:
        """Which of the group's cases had been reported by `as_of`."""
        if self.roles.version is None:
            return np.ones(len(group.cases), dtype=bool)
        if self.settings.as_of is None or days is None:
            notes.append(Message("read.all-reports-count"))
            return np.ones(len(group.cases), dtype=bool)
        name = self.values.header.names[self.roles.version]
        if unknown := sum(count for count, day in zip(group.cases.values(), days, strict=True) if np.isnan(day)):
            notes.append(Message("read.undated-reports", count=unknown, column=quoted(name)))
        return known_by(days, self.settings.as_of, notes)

    def _weights(self, group: Group, notes: list[str]) -> Array:
        if self.roles.weight is None:
            return np.ones(len(group.cases))
        name = self.values.header.names[self.roles.weight]
        weights = self.values.numbers(name, [weight for _, weight, _ in group.cases], group.lines, notes)
        if np.isnan(weights).any():
            notes.append(Message("read.weight-missing", column=name))
        return weights

    def _with_zeros(self, counts: pd.Series, time: TimeReading, notes: list[str]) -> pd.Series:
        """The counts with a zero for each time without a case, unless `absent` says otherwise."""
        all_times, unit = self._every_time(counts.index, time)
        counted = Message("read.counting.rows")
        if self.roles.weight is not None:
            column = quoted(self.values.header.names[self.roles.weight])
            counted = (
                Message("read.counting.given-weight", column=column)
                if self.settings.weight
                else Message("read.counting.found-weight", column=column)
            )
        if self.settings.absent in ("missing", "next"):
            notes.append(Message("read.counted", how=counted))
            return counts
        notes.append(_zeros_note(counted, len(all_times.difference(counts.index)), unit))
        rows = all_times.union(counts.index)
        in_file = index_of(list(time.times.values()))
        latest = max(in_file[~strays.far_off(in_file)].max(), counts.index[-1])
        if self.settings.as_of and isinstance(latest, pd.Timestamp):
            latest = min(latest, pd.Timestamp(self.settings.as_of))
        if isinstance(latest, pd.Timestamp) and latest > rows[-1]:
            notes.append(Message("read.other-rows-later", date=latest.date()))
        if isinstance(latest, pd.Timestamp) and latest < all_times.max():
            notes.append(
                Message("read.zeros-after-last-row", "warning", latest=latest.date(), last=all_times.max().date())
            )
        return counts.reindex(rows, fill_value=0.0)

    def _every_time(self, with_cases: pd.Index, time: TimeReading) -> tuple[pd.Index, Unit]:
        """The days, weeks or months from the first case to the last, or as far as `span` reaches; and which."""
        is_dated = isinstance(with_cases, pd.DatetimeIndex)
        span = [end for end in self.settings.span if isinstance(end, date) == is_dated]
        ends = with_cases.append(index_of(span)) if span else with_cases
        first, last = ends.min(), ends.max()
        if np.ptp(positions(ends)) > limits.DAYS or not (is_dated or (with_cases % 1 == 0).all()):
            raise InputError(Message("read.line-list-span", most=limits.DAYS, first=first, last=last))
        if not isinstance(with_cases, pd.DatetimeIndex):
            return pd.Index(np.arange(np.ceil(first), last + 0.5)), time.unit or "day"
        # Cases that fall on one weekday only, or on one day of the month, were dated by their week or month.
        is_enough = len(with_cases) >= 4
        if time.unit in ("month", "year") or (is_enough and with_cases.is_month_end.all()):
            return pd.date_range(
                first, last, freq="YE" if time.unit == "year" else "ME", unit="s"
            ), time.unit or "month"
        if is_enough and with_cases.is_month_start.all():
            return pd.date_range(first, last, freq="MS", unit="s"), "month"
        if time.unit == "week" or (is_enough and with_cases.day_of_week.nunique() == 1):
            return pd.date_range(first, last, freq=pd.offsets.Week(weekday=with_cases[0].day_of_week), unit="s"), "week"
        return pd.date_range(first, last, unit="s"), "day"


def _zeros_note(how: str, count: int, unit: Unit) -> Message:
    return {
        "day": Message("read.counted-with-zeros.day", how=how, count=count),
        "week": Message("read.counted-with-zeros.week", how=how, count=count),
        "month": Message("read.counted-with-zeros.month", how=how, count=count),
        "year": Message("read.counted-with-zeros.year", how=how, count=count),
    }[unit]
