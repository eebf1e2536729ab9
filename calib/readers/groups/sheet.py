"""A small table as it stands in its file: every filled row, and the numbers in its cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from calib.base import formats, limits
from calib.base.caching import cached_property
from calib.base.errors import InputError, offered, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row, count_filled, text_of
from calib.readers.numbers import decimal_sign, read_number
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, grids_of

_SAMPLE_ROWS = 500
_NOTE = re.compile(r"^[*#(]|:|( \S+){4}")


def name_in(cell: Cell) -> str:
    return formats.from_text_cell(text_of(cell))


@dataclass(frozen=True)
class Sheet:
    """The filled rows of a small table, padded to one width.

    Titles above the table and notes under it are left out, and so are columns that are empty throughout.
    """

    grid: Grid
    rows: list[Row]

    @classmethod
    def read(cls, source: Source, sheet: str | None = None) -> "Sheet":
        grids = grids_of(source, ReadSettings(sheet=sheet, layout="long", max_bytes=limits.IN_MEMORY_BYTES))
        if len(grids) > 1:
            raise InputError(Message("read.choose-sheet-of-table", answers=offered(grids)))
        (grid,) = grids.values()
        rows = list(
            islice(((line, cells) for line, cells in grid.rows() if count_filled(cells)), limits.MATRIX_ROWS + 1)
        )
        if len(rows) > limits.MATRIX_ROWS:
            raise InputError(Message("read.table-too-long", limit=limits.MATRIX_ROWS))
        if not rows:
            raise InputError(Message("read.empty"))
        if inside := [index for index, (_, cells) in enumerate(rows) if count_filled(cells) > 1]:
            # A last row with one cell may be a group that lacks its numbers.
            rest = [row for row in rows[inside[-1] + 1 :] if not _NOTE.search(" ".join(map(text_of, row[1])).strip())]
            rows = rows[inside[0] : inside[-1] + 1] + rest
        width = max(len(cells) for _, cells in rows)
        # R writes no name above its row labels.
        if len(rows) > 1 and len(rows[0][1]) + 1 == len(rows[1][1]) == width:
            rows = [(line, ["", *cells] if line == rows[0][0] else cells) for line, cells in rows]
        rows = [(line, [*cells, *[""] * width][:width]) for line, cells in rows]
        used = [index for index in range(width) if any(text_of(cells[index]) for _, cells in rows)]
        return cls(
            grid, [(line, [cells[index] for index in used]) for line, cells in rows] if len(used) < width else rows
        )

    def decimal(self, cells: Sequence[Cell]) -> str:
        """The decimal sign of these cells."""
        return decimal_sign(cells, self._sample, self.grid.delimiter)[0]

    def number(self, cell: Cell, decimal: str, line: int, what: str) -> float:
        if (value := read_number(cell, decimal)) is None or value != value:
            place = self.grid.place(line)
            if text := text_of(cell):
                raise InputError(Message("read.needs-number.other", place=place, what=what, cell=quoted(text)))
            raise InputError(Message("read.needs-number.empty", place=place, what=what))
        return value

    def entry(self, cell: Cell, decimal: str, line: int, what: str) -> float:
        """A cell's number as an entry of a matrix, which cannot be negative."""
        if (value := self.number(cell, decimal, line, what)) < 0:
            raise InputError(Message("read.negative-entry", place=self.grid.place(line), what=what, value=value))
        return value

    @cached_property
    def _sample(self) -> list[Cell]:
        return [cell for _, cells in self.rows[:_SAMPLE_ROWS] for cell in cells]
