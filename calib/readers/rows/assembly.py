"""Turns the selected cells of a long or a wide table into one row a time, added up where that was asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.base.arrays import Indices, Mask
from calib.base.errors import InputError, quoted
from calib.base.labels import listed
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, has_digit, is_total, labels_total, text_of
from calib.readers.columns import ColumnRoles
from calib.readers.header import Header
from calib.readers.history import History
from calib.readers.meaning.names import names_people, rate_base
from calib.readers.meaning.signal_names import names_companion, names_sampler
from calib.readers.meaning.signals import Measure, borne_out, measures_of
from calib.readers.names import names_onset, names_season, names_version, unit_named
from calib.readers.numbers import is_number
from calib.readers.rows import strays, versions
from calib.readers.rows.derived import with_derived
from calib.readers.rows.replicates import are_replicates, averaged, mixed_samplers
from calib.readers.rows.selection import Group
from calib.readers.rows.table import Axis, Rows, index_of
from calib.readers.rows.timing import Timing
from calib.readers.rows.totals import without_totals
from calib.readers.rows.values import ValueReader, holds_numbers
from calib.readers.series import position_of, positions, shown
from calib.readers.settings import COUNT, ReadSettings
from calib.readers.times.forms import meanings
from calib.readers.times.reading import TimeReading


class Assembled(NamedTuple):
    """A table with one row a time, how its times were read, and the history of its reports if they are dated.

    `measures` are of the file's own columns. Replicates that nobody spoke of `were_averaged`.
    """

    table: pd.DataFrame
    time: TimeReading
    history: History | None
    measures: Mapping[str, Measure]
    were_averaged: bool


@dataclass(frozen=True, kw_only=True)
class Assembler:
    """Builds one row a time from a group of a long or a wide table. Its methods add their decisions to `notes`."""

    roles: ColumnRoles
    timing: Timing
    values: ValueReader
    settings: ReadSettings

    @property
    def grid(self) -> Grid:
        return self.values.grid

    @property
    def header(self) -> Header:
        return self.values.header

    def table(self, group: Group, notes: list[str]) -> Assembled:
        """The group's table, with all that was learnt of it on the way."""
        rows, version_cells, time = self._long(group, notes) if self.roles.time else self._wide(group, notes)
        rows, history = self._latest(rows, version_cells, notes)
        if not self.settings.is_clean:
            rows = self._without_strays(rows, notes)
        aggregate = self.settings.aggregate
        notes += mixed_samplers(rows) if aggregate != "sum" else []
        has_repeats = rows.table.index.has_duplicates and not (rows.lines == rows.lines[0]).all()
        claimed = {name for claim in self.settings.claims for name in claim.columns}
        is_unasked = has_repeats and aggregate is None and are_replicates(rows, claimed)
        if has_repeats and (is_unasked or aggregate == "mean"):
            # The earlier versions are those of single rows.
            table, history = averaged(rows, notes, is_asked=not is_unasked), None
        elif has_repeats and aggregate == "sum":
            rows = without_totals(_without_shares(rows, notes, is_asked=bool(self.settings.columns)), notes)
            table = _added_up(rows, notes)
        else:
            table = self._without_repeats(rows, notes) if rows.table.index.has_duplicates else rows.table.sort_index()
        table = with_derived(table, rows, self.settings, is_mean=is_unasked or aggregate == "mean")
        return Assembled(table, time, history, rows.measures, is_unasked)

    def _rows(
        self,
        columns: Mapping[str, Sequence[Cell]],
        index: pd.Index,
        lines: Indices,
        labels: Indices,
        group: Group,
        notes: list[str],
    ) -> Rows:
        """The rows with the numbers in these columns' cells."""
        units = dict(zip(self.header.names, self.header.units, strict=False))
        axes, numbers, limits = self._axes(group), {}, {}
        said = {axis.name: [text_of(only)] for axis in axes if (only := axis.only_label(labels))}
        measures = measures_of(columns, units, {**said, **(self.settings.where or {})}, self.settings)
        for name, cells in columns.items():
            numbers[name], stated = self.values.measured(name, cells, lines.tolist(), measures[name], notes)
            measures[name] = borne_out(measures[name], numbers[name], self.settings)
            if not np.isnan(stated).all():
                limits[name] = stated
        table = pd.DataFrame(numbers, index)
        return Rows(table=table, lines=lines, labels=labels, axes=axes, measures=measures, limits=limits)

    def _long(self, group: Group, notes: list[str]) -> tuple[Rows, list[Cell], TimeReading]:
        """A long table's dated rows, their cells of report dates, and how their times were read."""
        cells, time = self.timing.of(group.times, self._blocks(group), notes)
        is_dated = np.fromiter((cell in time.times for cell in cells), bool, len(cells))
        self._explain_undated(group, cells, is_dated, time, notes)
        width = len(self.roles.names)
        lines = np.array(group.lines)[is_dated]
        columns = {
            name: list(compress(group.values[index::width], is_dated)) for index, name in enumerate(self.roles.names)
        }
        if not self.settings.columns and width > 1:  # nobody asked for these, so those without numbers just go
            columns = {
                name: column for name, column in columns.items() if holds_numbers(name, column, self.settings.missing)
            } or columns
        index = index_of([time.times[cell] for cell in compress(cells, is_dated)])
        rows = self._rows(columns, index, lines, np.array(group.label_numbers)[is_dated], group, notes)
        return rows, list(compress(group.versions, is_dated)), time

    def _wide(self, group: Group, notes: list[str]) -> tuple[Rows, list[Cell], TimeReading]:
        """As `_long`, with a row for each cell under a dated heading."""
        headings = [self.header.cells[index] for index in self.roles.values]
        cells, time = self.timing.of(headings, [0] * len(headings), notes)
        for heading, cell in zip(headings, cells, strict=True):
            if cell not in time.times:
                raise InputError(Message("read.heading-not-a-date", heading=quoted(heading)))
        width, name = len(headings), self.roles.names[0]
        has_numbers = np.array([any(map(is_number, self._values_of(group, row))) for row in range(len(group.lines))])
        keep = np.repeat(has_numbers | ~has_numbers.any(), width)
        lines, labels = (np.repeat(by_row, width)[keep] for by_row in (group.lines, group.label_numbers))
        index = index_of([time.times[cell] for cell in cells])[np.tile(np.arange(width), len(group.lines))[keep]]
        rows = self._rows({name: list(compress(group.values, keep))}, index, lines, labels, group, notes)
        reported = list(compress((cell for cell in group.versions for _ in headings), keep))
        return rows, reported, time

    def _values_of(self, group: Group, row: int) -> Sequence[Cell]:
        width = len(self.roles.values)
        return group.values[row * width : (row + 1) * width]

    def _axes(self, group: Group) -> list[Axis]:
        *cells, flags = zip(*group.labels, strict=True)
        axes = [
            Axis(self.header.names[index], axis_cells, self.header.share(index, "number") <= 0.5)
            for index, axis_cells in zip(self.roles.axes, cells, strict=True)
        ]
        return axes + ([Axis("", ["total" if flag else "" for flag in flags], False)] if any(flags) else [])

    def _blocks(self, group: Group) -> Sequence[int]:
        """A number for each row's region or group. A season is none: it goes on in time."""
        names = [self.header.names[index] for index in self.roles.axes]
        kept = [not names_season(name) and unit_named(name) is None and name not in self.roles.names for name in names]
        if all(kept) or isinstance(self.timing.column, TimeReading):
            return group.label_numbers
        numbers: dict[tuple[Cell | bool, ...], int] = {}
        block_of_label = [numbers.setdefault(tuple(compress(label, kept)), len(numbers)) for label in group.labels]
        return [block_of_label[number] for number in group.label_numbers]

    def _explain_undated(
        self, group: Group, cells: Sequence[Cell], is_dated: Mask, time: TimeReading, notes: list[str]
    ) -> None:
        """Note the rows without a time, or raise InputError if too many hold data.

        Rows without a time are notes or totals, unless they hold numbers among the data.
        """
        last_dated = np.flatnonzero(is_dated).max(initial=-1)
        labels = list(group.labels)
        bad, harmless = [], []
        for row in np.flatnonzero(~is_dated).tolist():
            cell, label = cells[row], labels[group.label_numbers[row]]
            is_footnote = row > last_dated >= 0 and not has_digit(text_of(cell)[:3]) and meanings(cell) is None
            is_sum = label[-1] or any(map(labels_total, label)) or is_total(cell)
            has_numbers = any(map(is_number, self._values_of(group, row)))
            if has_numbers and not (is_footnote or is_sum):
                bad.append((group.lines[row], cell))
            else:
                harmless.append((not has_numbers, row))
        self.timing.refuse_or_warn(bad, time, are_few=len(bad) <= strays.few(is_dated.sum()), notes=notes)
        if harmless:
            row = min(harmless)[1]
            content = " ".join(filter(None, map(text_of, (cells[row], *self._values_of(group, row)))))
            notes.append(
                Message(
                    "read.undated-rows",
                    count=len(harmless),
                    place=self.grid.place(group.lines[row]),
                    content=quoted(content, 50),
                )
            )

    def _latest(self, rows: Rows, cells: Sequence[Cell], notes: list[str]) -> tuple[Rows, History | None]:
        """The latest version of each row as of `as_of`, and the history of the reports.

        Unless `reported` or the column's name says that it dates versions, the numbers must bear that out.
        """
        as_of, adds_up = self.settings.as_of, self.settings.aggregate is not None
        is_stated = bool(self.settings.reported or as_of)
        if self.roles.version is None:
            if as_of and rows.table.index.has_duplicates and not adds_up:
                raise InputError(Message("read.as-of-needs-reported"))
            return rows, None
        name = self.header.names[self.roles.version]
        # One region may never have been revised, where the job counts on the versions that others have.
        if not (is_stated or rows.table.index.has_duplicates or (self.roles.by is not None and names_version(name))):
            return rows, None
        try:
            days = versions.report_days(cells, replace(self.timing.clues, name=name), as_of)
        except InputError:
            if is_stated:
                raise
            return rows, None
        is_sure = self.settings.reported or names_version(name) or (as_of and not adds_up)
        are_versions = is_sure or versions.are_revisions(rows, days, adds_up=adds_up)
        if adds_up and not are_versions and pd.Series(days).groupby(rows.groups([])).nunique().max() > 1:
            notes.append(Message("read.later-reports-added", column=quoted(name)))
        if as_of:
            known = versions.known_by(days, as_of, notes)
            rows, days = rows.only(known), days[known]
        is_ahead = versions.ahead_of_reports(
            rows, days, of_own=not are_versions and names_onset(self.timing.clues.name)
        )
        if is_ahead.any():
            row = int(np.argmax(is_ahead))
            notes.append(
                Message(
                    "linelist.rows-ahead",
                    "warning",
                    count=is_ahead.sum(),
                    column=quoted(name),
                    date=shown(rows.table.index[row]),
                    place=self.grid.place(rows.lines[row]),
                )
            )
            rows, days = rows.only(~is_ahead), days[~is_ahead]
        # The logarithm of a non-detect has no changes to add up.
        is_finite = not np.isinf(rows.table.to_numpy()).any()
        history = versions.history(rows, days, are_versions=bool(are_versions), adds_up=adds_up) if is_finite else None
        return versions.latest(rows, days, name, notes, adds_up=adds_up) if are_versions else rows, history

    def _without_strays(self, rows: Rows, notes: list[str]) -> Rows:
        """The rows without those whose date was mistyped, with warnings of these and of far-off dates."""
        index = rows.table.index
        is_far = strays.far_off(index)
        # A survey may well have had one round a year before the others.
        are_samples = any(measure.signal for measure in rows.measures.values())
        is_stray = strays.mistyped(index, is_far, by_order_alone=are_samples) & ~strays.asked_for(
            index, self.settings.span
        )
        for row in np.flatnonzero(is_stray)[:5]:
            notes.append(
                Message(
                    "read.date-out-of-order", "warning", date=shown(index[row]), place=self.grid.place(rows.lines[row])
                )
            )
        for row in np.flatnonzero(is_far & ~is_stray)[:1]:
            notes.append(
                Message("read.date-far-off", "warning", date=shown(index[row]), place=self.grid.place(rows.lines[row]))
            )
        return rows.only(~is_stray)

    def _without_repeats(self, rows: Rows, notes: list[str]) -> pd.DataFrame:
        """The table with each date once.

        A date that stands twice is an error, unless it is outside the job's window.
        """
        index = rows.table.index
        first, last = self.settings.window
        days, is_repeat = positions(index), index.duplicated()
        is_inside = (days >= (-np.inf if first is None else position_of(first))) & (
            days <= (np.inf if last is None else position_of(last))
        )
        when = index[is_repeat & (is_inside | ~(is_repeat & is_inside).any())][0]
        lines = rows.lines[index == when]
        if (is_repeat & is_inside).any():
            raise self._repeated(shown(when), lines[0], lines[1], rows)
        notes.append(
            Message(
                "read.repeat-outside-window",
                "warning",
                first=self.grid.place(lines[0]),
                second=self.grid.place(lines[1]),
                date=shown(when),
            )
        )
        if more := index[is_repeat].nunique() - 1:
            notes.append(Message("linelist.more-repeats", count=more))
        table = rows.table.copy()
        table.loc[index.duplicated(keep=False)] = np.nan
        return table[~is_repeat].sort_index()

    def _repeated(self, when: str, first: int, second: int, rows: Rows) -> InputError:
        """The error for a date that stands on two lines, with what tells those lines apart."""
        if first == second:
            return InputError(Message("read.repeated-heading", date=when))
        first_row, second_row = islice((cells for line, cells in self.grid.rows() if line in (first, second)), 2)
        read = [index for index in self.roles.values if not names_sampler(self.header.names[index])]
        used = {*read, *(self.roles.time.indices if self.roles.time else ())}
        differing = [
            (is_number(cell), name, cell)
            for index, (name, cell, rival) in enumerate(zip(self.header.names, first_row, second_row, strict=False))
            if cell != rival and index not in used
        ]
        labels = sorted((numeric, f"{name}={text_of(cell)}") for numeric, name, cell in differing if not meanings(cell))
        example = Message("read.such-as", example=quoted(labels[0][1])) if labels else ""  # a label before a number
        levels = [name for name, measure in rows.measures.items() if measure.is_index]
        if levels and not any(
            names_people(name) for name in rows.measures if name not in levels and not names_companion(name)
        ):
            parting = [f"{name}={text_of(cell)}" for _, name, cell in differing if names_sampler(name)]
            example = Message("read.such-as", example=quoted(parting[0])) if parting else example
            one, other = self.grid.place(first), self.grid.place(second)
            return InputError(Message("read.repeated-sample", date=when, example=example, first=one, second=other))
        dates = [name for _, name, cell in differing if meanings(cell)]
        revised = Message("read.may-be-revised", column=quoted(dates[0])) if dates else ""
        line_list = Message("read.or-line-list", column=COUNT)
        return InputError(
            Message(
                "read.repeated-date",
                first=self.grid.place(first),
                second=self.grid.place(second),
                date=when,
                revised=revised,
                example=example,
                line_list=line_list if self.roles.time else "",
            )
        )


def _without_shares(rows: Rows, notes: list[str], *, is_asked: bool) -> Rows:
    """The rows without the columns that have no sum. Raises InputError if one `is_asked` for, or no other is left."""
    shares = [name for name, measure in rows.measures.items() if measure.signal == "share" or measure.is_logged]
    if not shares:
        return rows
    if is_asked or len(shares) == len(rows.measures):
        raise InputError(Message("read.sum-of-shares", column=quoted(shares[0])))
    notes.append(Message("read.shares-left-out", columns=listed([*map(quoted, shares)], 4)))
    measures = {name: measure for name, measure in rows.measures.items() if name not in shares}
    return replace(rows, table=rows.table[list(measures)], measures=measures)


def _added_up(rows: Rows, notes: list[str]) -> pd.DataFrame:
    """The sum of the rows of each time. It is missing where a part is."""
    table = rows.table
    groups = table.groupby(level=0)
    sizes, sums = groups.size(), groups.sum(min_count=1)
    incomplete = table.isna().groupby(level=0).any()
    for name in rows.limits.keys() & rows.measures.keys():
        # Of a sum with a hidden part, an upper limit is known only if it has nothing else.
        incomplete[name] |= rows.stated(name).notna().groupby(level=0).any() & (sums[name] > 0)
    if sizes.max() == 1:
        return sums
    varied = [quoted(axis.name) for axis in rows.axes if axis.is_text and len(np.unique(rows.levels(axis))) > 1]
    over = Message("read.over-columns", columns=varied[:3]) if varied else ""
    notes.append(
        Message("read.added-up.even", count=sizes.max(), over=over)
        if sizes.min() == sizes.max()
        else Message("read.added-up.uneven", fewest=sizes.min(), most=sizes.max(), over=over)
    )
    for name in map(str, table):
        if partial := int((incomplete[name] & sums[name].notna()).sum()):
            notes.append(Message("read.part-of-sum-missing", column=name, count=partial))
        if rows.measures[name].signal == "concentration":
            notes.append(Message("read.sum-of-concentrations", "warning", column=name))
        elif rate_base(name) is not None:
            notes.append(Message("read.sum-of-rates", "warning", column=name))
    return sums.mask(incomplete)
