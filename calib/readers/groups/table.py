"""A table with a row for each group, and a column for each parameter."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from calib.base import formats
from calib.base.errors import InputError, quoted
from calib.base.labels import label_key
from calib.base.messages import Message
from calib.readers.cells import Cell, Row, fold, labels_total, text_of
from calib.readers.groups.sheet import Sheet, name_in
from calib.readers.kinds import is_data, kind_of
from calib.readers.numbers import read_number
from calib.readers.second_row import holds_units, joined, subheaded
from calib.readers.source import Source, label_of, reading

# What heads a column of groups, and is no group's name.
_HEADING = re.compile(r"[#(].*|group|name|age( group| band)?|region|area|district|country|county|state|province")


@dataclass(frozen=True)
class GroupTable:
    """A file's table of values by group.

    `label` is what messages call its file. `columns` and `rows` are by name, and lack the groups' own column.
    """

    label: str
    sheet: Sheet
    columns: dict[str, int]
    rows: dict[str, Row]

    def numbers(self, column: str, groups: Iterable[str]) -> list[float]:
        place, decimal = self.columns[column], self._decimal(column)
        with reading(self.label):
            return [
                self.sheet.number(
                    self.rows[group][1][place],
                    decimal,
                    self.rows[group][0],
                    Message("read.column-of-group", column=quoted(column), group=quoted(group)),
                )
                for group in groups
            ]

    def to_csv(self) -> str:
        """The groups and the columns of numbers, as CSV."""
        table = {}
        for name, place in self.columns.items():
            try:
                values = [read_number(cells[place], self._decimal(name)) for _, cells in self.rows.values()]
            except InputError:
                continue
            if any(value is not None for value in values):
                table[name] = [math.nan if value is None else value for value in values]
        first = "group" + "_" * sum(fold(name).startswith("group") for name in table)
        return formats.to_csv(pd.DataFrame({first: list(self.rows), **table}), _unambiguous_text)

    def _decimal(self, column: str) -> str:
        with reading(self.label):
            return self.sheet.decimal([cells[self.columns[column]] for _, cells in self.rows.values()])


def _unambiguous_text(number: float) -> str:
    """The number as exact text, with 1.234 as 1.2340 so that it cannot be taken for a thousand and more."""
    text = formats.exactly(number)
    return text + "0" if len(text.partition(".")[2]) == 3 and "e" not in text else text


def read_table(source: Source, by: str | None = None, sheet: str | None = None) -> GroupTable:
    """Read a table with a row for each group.

    The groups are in the column `by`, if there is one of that name, and else in the first.
    """
    with reading(label := label_of(source)):
        contents = Sheet.read(source, sheet)
        header, body = _header_and_body(contents, by)
        names = [name_in(cell) for cell in header]
        if not body or any(kind_of(cell) == "number" for cell in header[1:]):
            raise InputError(Message("read.groups-need-header"))
        # R numbers the rows in a first column without a name.
        is_numbered = (
            not names[0]
            and len(names) > 2
            and [fold(cells[0]) for _, cells in body] == [str(row + 1) for row in range(len(body))]
        )
        group_column = next(iter(_columns_called(by, names)), int(is_numbered))
        columns = {name: index for index, name in enumerate(names) if name and index != group_column}
        if twice := next((name for name in columns if names.count(name) > 1), None):
            raise InputError(Message("read.repeated-column", column=quoted(twice)))
        rows, lines = dict[str, Row](), dict[str, int]()
        for line, cells in body:
            group = name_in(cells[group_column])
            if not group:
                raise InputError(Message("read.unnamed-group", place=contents.grid.place(line)))
            if (first := lines.setdefault(label_key(group), line)) != line:
                raise InputError(
                    Message(
                        "read.repeated-group",
                        group=quoted(group),
                        first=contents.grid.place(first),
                        second=contents.grid.place(line),
                    )
                )
            if not labels_total(group):
                rows[group] = (line, cells)
        if not rows:
            raise InputError(Message("read.only-a-total"))
    return GroupTable(label, contents, columns, rows)


def _columns_called(name: str | None, cells: Sequence[Cell]) -> list[int]:
    return [index for index, cell in enumerate(cells) if name and fold(cell) == fold(name)]


def _header_and_body(sheet: Sheet, by: str | None) -> tuple[Sequence[Cell], list[Row]]:
    """Split the sheet into its column names and its rows of groups.

    A second row without numbers belongs to the header, unless it may be a group that lacks them.
    """
    (first, upper), *body = sheet.rows
    if len(body) < 2 or any(map(is_data, body[0][1])):
        return upper, body
    (second, lower), *rest = body
    above, below = _columns_called(by, upper), _columns_called(by, lower)
    group_column = next(iter(above + below), 0)
    shared, key = subheaded(upper, lower, rest[0][1]), fold(lower[group_column])
    if not (shared or below or key in ("", fold(upper[group_column])) or _HEADING.fullmatch(key)):
        return upper, body
    names, others = joined(upper, lower, shared), joined(lower, upper, shared)
    if bool(above) != bool(below):  # the row that has `by` has the names
        return names if above else others, rest
    if holds_units(lower, upper, rest[0][1]):
        return names, rest
    for index, (name, other) in enumerate(zip(names, others, strict=True)):
        if index != group_column and fold(name) != fold(other):
            raise InputError(
                Message(
                    "read.two-rows-of-names",
                    first=sheet.grid.place(first),
                    second=sheet.grid.place(second),
                    name=quoted(text_of(name)),
                    other=quoted(text_of(other)),
                )
            )
    return names, rest
