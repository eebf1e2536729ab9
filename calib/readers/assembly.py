"""Turns the selected cells into a series: numbers by time, added up where that was asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.readers.cells import Cell, Grid, has_digit, is_blank, is_missing, is_total, text_of
from calib.readers.columns import Wanted
from calib.readers.date_forms import meanings
from calib.readers.dates import TimeReading
from calib.readers.header import Header
from calib.readers.kinds import kind_of
from calib.readers.numbers import is_number, read_number
from calib.readers.selection import Group, Record
from calib.readers.settings import COUNT, ReadSettings


@dataclass(frozen=True)
class Assembler:
    """Its methods add their decisions to `notes`."""

    grid: Grid
    header: Header
    wanted: Wanted
    time: TimeReading
    settings: ReadSettings

    def table(self, group: Group, notes: list[str]) -> pd.DataFrame:
        if self.wanted.counts_rows:
            table = self._counted(group, notes)
        else:
            records = self._without_totals(self._dated(group.records, notes), notes)
            table = self._one_row_a_time(*self._numbers(records, notes), notes)
        if table.isna().all(axis=None):
            raise InputError(f"The selected rows have no value under {', '.join(map(quoted, table))}. Choose others.")
        name = "date" if isinstance(table.index, pd.DatetimeIndex) else "day"
        while name in table:
            name += "_"
        return table.rename_axis(name)

    def _index(self, times: Sequence[date | float]) -> pd.Index:
        if not times:
            raise InputError("No selected row has a date. Check time and date_format.")
        if len(set(times)) > limits.DAYS:
            raise InputError(f"There are more than {limits.DAYS:,} different times. Choose fewer rows.")
        if isinstance(times[0], date):
            return pd.DatetimeIndex(np.array(times, dtype="datetime64[s]"))
        return pd.Index(times, dtype=float)

    def _bad_time(self, line: int, cell: Cell) -> InputError:
        name = self.header.names[self.wanted.time or 0]
        how = "" if self.time.reading == "plain" else f" like the others ({self.time.reading})"
        what = "day number" if self.time.reading == "number" else "whole date"
        return InputError(
            f"On {self.grid.place(line)}, {quoted(text_of(cell))} under {quoted(name)} is not a {what}{how}. "
            "Correct it, delete the row, or set date_format."
        )

    def _counted(self, group: Group, notes: list[str]) -> pd.DataFrame:
        undated = {cell: count for cell, count in group.cases.items() if cell not in self.time.times}
        for cell in undated:
            if meanings(cell) is not None or is_number(cell):
                raise self._bad_time(group.first_lines[cell], cell)
        if undated:
            examples = ", ".join(quoted(text_of(cell), 30) for cell in islice(undated, 3))
            notes.append(f"Left out {sum(undated.values()):,} row(s) without a date ({examples}).")
        dated = [cell for cell in group.cases if cell not in undated]
        counts = pd.Series(
            [float(group.cases[cell]) for cell in dated], self._index([self.time.times[cell] for cell in dated])
        )
        counts = counts.groupby(level=0).sum()
        every = self._every_day(counts.index)
        notes.append(f"Counted one case a row; the {len(every.difference(counts.index))} day(s) with none are zeros.")
        rows = every.union(counts.index)
        latest = max(self._index(list(self.time.times.values())))
        if isinstance(latest, pd.Timestamp) and latest > rows[-1]:
            notes.append(f"Other rows run to {latest.date()}. To count the days until then as zero, set to.")
        if isinstance(latest, pd.Timestamp) and latest < every.max():
            notes.append(
                f"Warning: no row of the file is later than {latest.date()}, yet the days up to {every.max().date()} "
                "count as zeros. If the file does not cover them, set an earlier to."
            )
        return counts.reindex(rows, fill_value=0.0).to_frame(self.wanted.names[0])

    def _every_day(self, with_cases: pd.Index) -> pd.Index:
        """A line list's days (or weeks, or months), from its first case to its last, or as far as `span` reaches."""
        is_dated = isinstance(with_cases, pd.DatetimeIndex)
        span = [end for end in self.settings.span if isinstance(end, date) == is_dated]
        ends = with_cases.append(self._index(span)) if span else with_cases
        first, last = ends.min(), ends.max()
        length = (last - first).days if is_dated else last - first
        if length > limits.DAYS or not (is_dated or (with_cases % 1 == 0).all()):
            raise InputError(
                f"A line list needs whole days, {limits.DAYS:,} at most; this runs from {first} to {last}."
            )
        if not is_dated:
            return pd.Index(np.arange(np.ceil(first), last + 0.5))
        step = {"weeks": "W-SUN", "yyyyww": "W-SUN", "months": "ME"}.get(self.time.reading, "D")
        return pd.date_range(first, last, freq=step, unit="s")

    def _dated(self, records: list[Record], notes: list[str]) -> list[Record]:
        """Rows without a time are notes or totals, unless they hold numbers among the data."""
        if self.wanted.time is None:
            return [record for record in records if record.has_numbers] or records
        dated = [record for record in records if record.time in self.time.times]
        others = [record for record in records if record.time not in self.time.times]
        for record in others:
            is_below = bool(dated) and record.line > dated[-1].line
            is_footnote = is_below and not has_digit(text_of(record.time)[:3]) and meanings(record.time) is None
            if record.has_numbers and not (is_footnote or record.is_total or is_total(record.time)):
                raise self._bad_time(record.line, record.time)
        if others:
            shown = max(others, key=lambda record: record.has_numbers)
            content = " ".join(filter(None, map(text_of, (shown.time, *shown.values))))
            notes.append(
                f"Left out {len(others)} undated row(s), such as {self.grid.place(shown.line)}: {quoted(content, 50)}."
            )
        return dated

    def _without_totals(self, records: list[Record], notes: list[str]) -> list[Record]:
        times_of_parts = {record.time for record in records if not record.is_total}
        kept = [record for record in records if not (record.is_total and record.time in times_of_parts)]
        if len(kept) == len(records) or self.settings.aggregate is None:
            return records
        notes.append(f"Left out {len(records) - len(kept)} row(s) labelled as a total, which would count twice.")
        return kept

    def _numbers(self, records: list[Record], notes: list[str]) -> tuple[pd.DataFrame, list[int]]:
        """A row for each record and time, and the line that each came from."""
        if self.wanted.time is None:
            heads = [self.header.cells[index] for index in self.wanted.values]
            cells = {self.wanted.names[0]: [cell for record in records for cell in record.values]}
            lines, times = [record.line for record in records for _ in heads], heads * len(records)
        else:
            cells = {name: [record.values[index] for record in records] for index, name in enumerate(self.wanted.names)}
            lines, times = [record.line for record in records], [record.time for record in records]
        if not self.settings.columns and len(cells) > 1:  # nobody asked for these, so those without numbers just go
            cells = {name: one for name, one in cells.items() if _mostly_numbers(one)} or cells
        index = self._index([self.time.times[cell] for cell in times])
        return pd.DataFrame({name: self._column(name, one, lines, notes) for name, one in cells.items()}, index), lines

    def _column(self, name: str, cells: list[Cell], lines: list[int], notes: list[str]) -> list[float | None]:
        distinct, sign = dict.fromkeys(cells), self.settings.decimal
        if sign is None:
            try:
                sign, note = self.header.decimal_sign(distinct, self.grid.delimiter)
            except InputError as error:
                raise InputError(f"In the column {quoted(name)}: {error.problem}") from None
            notes += [f"{name}: {note}"] if note else []
        values = {cell: read_number(cell, sign) for cell in distinct}
        if unreadable := [cell for cell, value in values.items() if value is None]:
            cell = unreadable[0]
            raise InputError(
                f"On {self.grid.place(lines[cells.index(cell)])}, {quoted(text_of(cell))} under {quoted(name)} is "
                "not a number. Correct it, or empty the cell if the value is unknown."
            )
        if marks := [text_of(cell) for cell in distinct if is_missing(cell) and not is_blank(cell)]:
            notes.append(f"{name}: {', '.join(map(quoted, marks))} is read as missing, not as zero.")
        return [values[cell] for cell in cells]

    def _one_row_a_time(self, table: pd.DataFrame, lines: list[int], notes: list[str]) -> pd.DataFrame:
        table = table.astype(float)
        if not table.index.has_duplicates:
            return table.sort_index()
        if self.settings.aggregate is None or len(set(lines)) == 1:
            when = table.index[table.index.duplicated()][0]
            raise self._repeated(str(when).removesuffix(" 00:00:00"), *np.array(lines)[table.index == when][:2])
        groups = table.groupby(level=0)
        sizes, sums, incomplete = groups.size(), groups.sum(min_count=1), table.isna().groupby(level=0).any()
        same = sizes.min() == sizes.max()
        notes.append(
            f"Added up {sizes.max()} rows a date."
            if same
            else f"Added up {sizes.min()} to {sizes.max()} rows a date; a row that is absent adds nothing."
        )
        for name in table:
            if partial := int((incomplete[name] & sums[name].notna()).sum()):
                notes.append(f"{name}: on {partial} date(s) a part is missing, so the sum is missing too.")
            doubled = (np.isclose(2 * groups.max()[name], sums[name], rtol=0.005))[(sizes > 2) & (sums[name] > 20)]
            if len(doubled) > 3 and doubled.mean() > 0.8:
                notes.append(f"Warning: under {name}, one row is the total of the others, so the sum is double.")
        return sums.mask(incomplete)

    def _repeated(self, when: str, first: int, second: int) -> InputError:
        if first == second:
            return InputError(f"Two columns stand for {when}. Delete one.")
        one, other = islice((cells for line, cells in self.grid.rows() if line in (first, second)), 2)
        differing = [
            (is_number(cell), f"{name}={text_of(cell)}")
            for index, (name, cell, rival) in enumerate(zip(self.header.names, one, other, strict=False))
            if cell != rival and index not in (*self.wanted.values, self.wanted.time)
        ]
        example = f" (such as {quoted(min(differing)[1])})" if differing else ""  # a label before a number
        line_list = f', or, if each row is one case, set layout = "line-list" for the column "{COUNT}"'
        cases = "" if self.wanted.time is None else line_list
        return InputError(
            f"Both {self.grid.place(first)} and {self.grid.place(second)} are for {when}. "
            f"Choose rows with where{example}, "
            f'add them up with aggregate = "sum"{cases}.'
        )


def _mostly_numbers(cells: Sequence[Cell]) -> bool:
    kinds = [kind_of(cell) for cell in cells]
    return kinds.count("number") > kinds.count("text") + kinds.count("date")
