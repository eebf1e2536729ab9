"""The one way in which data come in: from a file or a frame, through a selection, to a `Series`."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from calib import bundled
from calib.errors import InputError, choices, located, quoted
from calib.readers.assembly import Assembler
from calib.readers.cells import Grid, fold, is_blank, is_total
from calib.readers.containers import DAMAGE, open_grids
from calib.readers.dates import read_times
from calib.readers.header import Header, find_header, kind_of
from calib.readers.numbers import decimal_sign, read_number
from calib.readers.selection import Group, Wanted, select
from calib.readers.series import COUNT, LAYOUTS, ReadSettings, Series
from calib.readers.typed import frame_grid

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
Source: TypeAlias = Path | pd.DataFrame | pd.Series


def source_of(data: Data, folder: Path = Path()) -> Source:
    return data if isinstance(data, pd.DataFrame | pd.Series) else bundled.locate("dataset", data, folder)


@dataclass(frozen=True)
class Constants:
    """Columns that have one value for a whole region, such as its population."""

    label: str
    grid: Grid
    header: Header
    columns: Sequence[int]
    group: Group
    decimal: str | None

    def number(self, position: int) -> float:
        name = self.header.names[self.columns[position]]
        cells = {row[position] for row in self.group.constants if kind_of(row[position]) != "missing"}
        with _reading(self.label):
            elsewhere = (cell for row in self.header.sample for cell in row)
            sign = self.decimal or decimal_sign(cells, elsewhere, self.grid.delimiter)[0]
            values = {read_number(cell, sign) for cell in cells}
            if len(values) != 1 or (value := values.pop()) is None:
                found = ", ".join(sorted(map(quoted, cells))[:3]) or "nothing"
                raise InputError(f"{quoted(name)} must hold one number for {quoted(self.group.name)}, but has {found}.")
        return value


@dataclass(frozen=True)
class Region:
    """One group of rows. Each is assembled by itself, so that a bad one spoils no other."""

    label: str
    assembler: Assembler
    group: Group
    notes: tuple[str, ...]

    def series(self) -> Series:
        notes = list(self.notes)
        with _reading(self.label):
            return Series(self.assembler.table(self.group, notes), tuple(dict.fromkeys(notes)))

    @property
    def name(self) -> str:
        return self.group.name

    @property
    def constants(self) -> Constants:
        own = self.assembler
        return Constants(self.label, own.grid, own.header, own.wanted.constants, self.group, own.settings.decimal)


def read_constants(source: Source, by: str, columns: Sequence[str]) -> dict[str, Constants]:
    """A table by region, keyed by folded name. The regions are in the column `by`, or else in the first."""
    with _reading(label := _label(source)):
        settings = ReadSettings(columns=tuple(columns), layout="long")
        grid = next(iter(open_grids(source, settings).values())) if isinstance(source, Path) else frame_grid(source)
        header = find_header(grid, settings)
        wanted = Wanted(None, [], {}, False, header.find(by) or 0, [*map(header.require, columns)])
        groups = select(grid, header, wanted).groups
    return {fold(group.name): Constants(label, grid, header, wanted.constants, group, None) for group in groups}


def _label(source: Source) -> str:
    return bundled.shown(source) if isinstance(source, Path) else "the data frame"


def read_series(source: Source, settings: ReadSettings) -> Series:
    return read_regions(source, settings)[0].series()


def read_regions(
    source: Source, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> list[Region]:
    """The selected rows, split by the values of the column `by`, in one pass."""
    label = _label(source)
    with _reading(label):
        grid, header = open_table(source, settings, [*filter(None, [by])])
        wanted, names = _wanted(header, settings, [header.require(name) for name in filter(None, [by, *constants])])
        wanted = replace(wanted, by=header.require(by) if by else None, constants=[*map(header.require, constants)])
        selection = select(grid, header, wanted)
        if wanted.time is None:
            time = read_times([header.cells[index] for index in wanted.values], "", settings.date_format)
            for cell in (header.cells[index] for index in wanted.values if header.cells[index] not in time.times):
                raise InputError(
                    f"The heading {quoted(cell)} is not a date like the others. Correct it, or set date_format."
                )
        else:
            time = read_times(selection.time_cells, header.names[wanted.time], settings.date_format)
    notes = [*grid.notes, *header.notes, *selection.notes, *filter(None, [time.note])]
    if wanted.time is None:
        notes.append("The table has a column for each date.")
    elif settings.time is None and fold(header.names[wanted.time]) not in ("date", "day"):
        notes.append(f"The time is in {quoted(header.names[wanted.time])}.")
    assembler = Assembler(grid, header, wanted, names, time, settings)
    # A footnote in the column of regions is no region.
    groups = [
        one
        for one in selection.groups
        if not by or wanted.time is None or any(c in time.times for c in (*one.cases, *(r.time for r in one.records)))
    ]
    return [Region(label, assembler, group, tuple(notes)) for group in groups or selection.groups]


def open_table(source: Source, settings: ReadSettings, also_needs: Sequence[str] = ()) -> tuple[Grid, Header]:
    """The table and its header. Of several sheets: the one that is named, or the only one that fits."""
    _check(settings)
    grids = open_grids(source, settings) if isinstance(source, Path) else {"": frame_grid(source)}
    if settings.sheet and "" not in grids:
        chosen = [name for name in grids if fold(name) == fold(settings.sheet)]
        if not chosen:
            raise InputError(f"There is no sheet {quoted(settings.sheet)}. " + choices(settings.sheet, grids, "Sheets"))
        grids = {chosen[0]: grids[chosen[0]]}
    if len(grids) == 1:
        (grid,) = grids.values()
        return grid, find_header(grid, settings)
    fitting = {}
    for name, grid in grids.items():
        try:
            header = find_header(grid, settings)
            _wanted(header, settings, [*map(header.require, also_needs)])
            fitting[name] = replace(grid, notes=(*grid.notes, f"Read the sheet {quoted(name)}.")), header
        except InputError:
            continue
    if len(fitting) != 1:
        raise InputError(
            "Choose a sheet, with sheet under [data] or --sheet. " + choices("", fitting or grids, "Sheets")
        )
    return next(iter(fitting.values()))


@contextmanager
def _reading(label: str) -> Iterator[None]:
    with located(label):
        try:
            yield
        except DAMAGE as error:
            raise InputError(f"This cannot be read ({error}). Check that it is complete and has no password.") from None


def _check(settings: ReadSettings) -> None:
    for key, allowed in (("layout", LAYOUTS), ("aggregate", ("sum",)), ("decimal", (".", ","))):
        if (value := getattr(settings, key)) not in (None, *allowed):
            raise InputError(f"The {key} {quoted(value)} is unknown. Use {' or '.join(map(quoted, allowed))}.")


def _wanted(header: Header, settings: ReadSettings, labels: Sequence[int]) -> tuple[Wanted, list[str]]:
    """Which columns play which part, and the names of the series that come out."""
    filters = {header.require(name): values for name, values in settings.where.items()}
    taken = [*filters, *labels]
    if header.is_wide or settings.layout == "line-list":
        if [fold(name) for name in settings.columns] not in ([], [COUNT]):
            layout = "column for each date" if header.is_wide else "row for each case"
            raise InputError(
                f'A table with a {layout} gives one column, "{COUNT}". Use that name, and choose rows with where.'
            )
        names = list(settings.columns or [COUNT])
        if not header.is_wide:
            return Wanted(
                header.require(settings.time) if settings.time else header.time_column(taken), [], filters, True
            ), names
        kinds = [kind_of(cell) for cell in header.cells]
        dated = [index for index, kind in enumerate(kinds) if kind == ("date" if "date" in kinds else "number")]
        for index in range(min(dated, default=0), max(dated, default=0)):
            cell = header.cells[index]
            dated += [index] if index not in (*dated, *taken) and not is_blank(cell) and not is_total(cell) else []
        return Wanted(None, dated, filters, False), names

    hint = 'For a row a case, set layout = "line-list". ' if COUNT in settings.columns else ""
    columns = {name: header.require(name, hint) for name in settings.columns}
    columns |= {name: header.require(name) for name in settings.optional_columns if header.find(name) is not None}
    time = header.require(settings.time) if settings.time else header.time_column([*taken, *columns.values()])
    if len(set(columns.values())) < len(columns):
        raise InputError(f"Two of {', '.join(map(quoted, columns))} are the same column. Spell it one way.")
    if not settings.columns:
        numeric = [
            i
            for i in range(len(header.cells))
            if i not in (time, *taken) and header.share(i, "text") + header.share(i, "date") < 0.5
        ]
        columns = {
            header.names[index]: header.require(header.names[index]) for index in numeric if not _is_code(header, index)
        }
    if not columns:
        raise InputError('No column holds numbers. If each row is one case, set layout = "line-list" (--layout).')
    return Wanted(time, list(columns.values()), filters, False), list(columns)


def _is_code(header: Header, index: int) -> bool:
    """Codes such as 01 are labels, and a column without a name beside named ones holds row numbers or nothing."""
    padded = any(
        isinstance(cell := row[index], str) and cell[:1] == "0" and cell[1:2].isdigit() for row in header.sample
    )
    return padded or (is_blank(header.cells[index]) and not all(map(is_blank, header.cells)))
