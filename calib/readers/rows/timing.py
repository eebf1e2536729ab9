"""Gives each row of a group its time, and deals with the rows that have none."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import unit_name
from calib.readers.cells import Cell, Grid, text_of
from calib.readers.times.reading import TimeClues, TimeReading, read_times
from calib.readers.times.yearless import Yearless


@dataclass(frozen=True)
class Timing:
    """Gives rows their times. `column` is how the file's whole time column was read."""

    grid: Grid
    clues: TimeClues
    column: TimeReading | Yearless

    def knows(self, cell: Cell) -> bool:
        """Whether the cell was read as a time."""
        return cell in (self.column.places if isinstance(self.column, Yearless) else self.column.times)

    def of(
        self, cells: Sequence[Cell], labels: Sequence[Hashable] | None, notes: list[str]
    ) -> tuple[Sequence[Cell], TimeReading]:
        """The rows' cells, with their years where they had none, and how those are read."""
        time = self.column
        if isinstance(time, Yearless):
            known = {cell for cell in cells if cell in time.places}
            completed = time.completed(cells, labels, notes)
            distinct = dict.fromkeys(full for cell, full in zip(cells, completed, strict=True) if cell in known)
            cells, time = completed, read_times(distinct, replace(self.clues, date_format=None, unit=time.unit))
        notes += [time.note] if time.note else []
        return cells, time

    def refuse_or_warn(
        self, bad: Sequence[tuple[int, Cell]], time: TimeReading, *, are_few: bool, notes: list[str]
    ) -> None:
        """Warn of rows without a time if they `are_few`, and else raise InputError.

        `bad` are the lines and cells of rows that hold data but no time.
        """
        if not bad:
            return
        line, first = bad[0]
        place, cell, column = self.grid.place(line), quoted(text_of(first)), quoted(self.clues.name)
        seen = Message("read.not-a-time", place=place, cell=cell, column=column, expected=_expected(time))
        if not are_few:
            raise InputError(Message("read.many-without-time", seen=seen))
        others = Message("read.nor-are-more", count=len(bad) - 1) if len(bad) > 1 else ""
        notes.append(Message("read.row-without-time", "warning", seen=seen, others=others))


def _expected(time: TimeReading) -> Message:
    """What a cell of this time column should be."""
    if time.reading == "plain":
        return Message("read.expected.date")
    if time.reading == "number":
        return Message("read.expected.number", unit=unit_name(time.unit or "day"))
    return Message("read.expected.date-in-format", format=time.reading)
