"""The one way in which data come in: from a file or a frame, through a selection, to a `Series`."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib.base.errors import InputError, quoted
from calib.readers.assembly import Assembler
from calib.readers.cells import fold
from calib.readers.columns import Wanted, wanted_columns
from calib.readers.constants import Constants
from calib.readers.dates import TimeReading, read_times
from calib.readers.header import Header
from calib.readers.selection import Group, Selection, select
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading


@dataclass(frozen=True)
class Region:
    """One group of rows. Each is assembled by itself, so that a bad one spoils no other."""

    label: str
    assembler: Assembler
    group: Group
    notes: tuple[str, ...]

    def series(self) -> Series:
        notes = list(self.notes)
        with reading(self.label):
            return Series(self.assembler.table(self.group, notes), tuple(dict.fromkeys(notes)))

    @property
    def name(self) -> str:
        return self.group.name

    @property
    def constants(self) -> Constants:
        own = self.assembler
        return Constants(
            label=self.label,
            grid=own.grid,
            header=own.header,
            columns=own.wanted.constants,
            group=self.group,
            decimal=own.settings.decimal,
        )


def read_series(source: Source, settings: ReadSettings) -> Series:
    return read_regions(source, settings)[0].series()


def read_regions(
    source: Source, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> list[Region]:
    """The selected rows, split by the values of the column `by`, in one pass."""
    label = label_of(source)
    with reading(label):
        grid, header = open_table(source, settings, by)
        wanted = wanted_columns(header, settings, by, constants)
        selection = select(grid, header, wanted)
        time = _times(header, wanted, selection, settings.date_format)
    notes = [*grid.notes, *header.notes, *selection.notes, *filter(None, [time.note])]
    if wanted.time is None:
        notes.append("The table has a column for each date.")
    elif settings.time is None and fold(header.names[wanted.time]) not in ("date", "day"):
        notes.append(f"The time is in {quoted(header.names[wanted.time])}.")
    assembler = Assembler(grid=grid, header=header, wanted=wanted, time=time, settings=settings)
    # A footnote in the column of regions has no dated row, and is no region.
    dated = [group for group in selection.groups if not time.times.keys().isdisjoint(group.time_cells)]
    return [Region(label, assembler, group, tuple(notes)) for group in dated or selection.groups]


def _times(header: Header, wanted: Wanted, selection: Selection, date_format: str | None) -> TimeReading:
    if wanted.time is not None:
        return read_times(selection.time_cells, header.names[wanted.time], date_format)
    headings = [header.cells[index] for index in wanted.values]
    time = read_times(headings, "", date_format)
    for cell in headings:
        if cell not in time.times:
            raise InputError(
                f"The heading {quoted(cell)} is not a date like the others. Correct it, or set date_format."
            )
    return time
