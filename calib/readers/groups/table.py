"""A table with a row for each group, and a column for each parameter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from calib.base import formats
from calib.base.errors import InputError, quoted
from calib.base.labels import label_key
from calib.readers.cells import Row, fold, labels_total, text_of
from calib.readers.groups.sheet import Sheet
from calib.readers.kinds import kind_of
from calib.readers.numbers import read_number
from calib.readers.source import Source, label_of, reading


@dataclass(frozen=True)
class GroupTable:
    """`label` is what messages call its file. `columns` and `rows` are by name, and lack the groups' own column."""

    label: str
    sheet: Sheet
    columns: dict[str, int]
    rows: dict[str, Row]

    def numbers(self, column: str, groups: Iterable[str]) -> list[float]:
        place, decimal = self.columns[column], self._decimal(column)
        with reading(self.label):
            return [
                self.sheet.number(
                    self.rows[one][1][place], decimal, self.rows[one][0], f"{quoted(column)} of {quoted(one)}"
                )
                for one in groups
            ]

    def to_csv(self) -> str:
        """Its numbers alone."""
        table = {}
        for name, place in self.columns.items():
            try:
                values = [read_number(cells[place], self._decimal(name)) for _, cells in self.rows.values()]
            except InputError:
                continue
            if any(value is not None for value in values):
                table[name] = [math.nan if value is None else value for value in values]
        first = "group" + "_" * sum(fold(name).startswith("group") for name in table)
        return formats.to_csv(pd.DataFrame({first: list(self.rows), **table}), _plainly)

    def _decimal(self, column: str) -> str:
        with reading(self.label):
            return self.sheet.decimal([cells[self.columns[column]] for _, cells in self.rows.values()])


def _plainly(number: float) -> str:
    """So that 1.234 cannot be taken for a thousand and more."""
    text = formats.exactly(number)
    return text + "0" * (len(text.partition(".")[2]) == 3 and "e" not in text)


def read_table(source: Source, by: str | None = None, sheet: str | None = None) -> GroupTable:
    """The groups are in the column `by`, if there is one of that name, and else in the first."""
    with reading(label := label_of(source)):
        read = Sheet.read(source, sheet)
        (_, header), *body = read.rows
        names = [formats.from_text_cell(text_of(cell)) for cell in header]
        if not body or any(kind_of(cell) == "number" for cell in header[1:]):
            raise InputError('This needs a header, such as "group,N", and under it a row for each group.')
        # R numbers the rows in a first column without a name.
        is_numbered = (
            not names[0]
            and len(names) > 2
            and [fold(cells[0]) for _, cells in body] == [str(one + 1) for one in range(len(body))]
        )
        own = next((index for index, name in enumerate(names) if by and fold(name) == fold(by)), int(is_numbered))
        columns = {name: index for index, name in enumerate(names) if name and index != own}
        if twice := next((name for name in columns if names.count(name) > 1), None):
            raise InputError(f"Two columns are called {quoted(twice)}. Rename one.")
        rows, lines = dict[str, Row](), dict[str, int]()
        for line, cells in body:
            group = formats.from_text_cell(text_of(cells[own]))
            if not group:
                raise InputError(f"In {read.grid.place(line)}, the group has no name. Give it one, or remove the row.")
            if (first := lines.setdefault(label_key(group), line)) != line:
                raise InputError(
                    f"{quoted(group)} is in {read.grid.place(first)} and in {read.grid.place(line)}. Keep one."
                )
            if not labels_total(group):
                rows[group] = (line, cells)
        if not rows:
            raise InputError("This has only a total. Give a row for each group.")
    return GroupTable(label, read, columns, rows)
