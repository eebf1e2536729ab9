"""Opens the table in a file or a frame, and names that source in whatever goes wrong."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from calib.base import bundled
from calib.base.arguments import texts
from calib.base.errors import InputError, located, offered, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row, count_filled
from calib.readers.columns import column_roles
from calib.readers.files.containers import DAMAGE, open_grids
from calib.readers.files.typed import frame_grid
from calib.readers.header import Header, find_header
from calib.readers.pivot import pivoted
from calib.readers.settings import ROW, ReadSettings

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
Source: TypeAlias = Path | pd.DataFrame | pd.Series


def source_of(data: Data, folder: Path = Path()) -> Source:
    return data if isinstance(data, pd.DataFrame | pd.Series) else bundled.locate("dataset", data, folder)


def label_of(source: Source) -> str:
    return bundled.shown(source) if isinstance(source, Path) else Message("read.data-frame")


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Place errors in the source `label`, and turn those of a damaged file into InputError."""
    with located(label):
        try:
            yield
        except DAMAGE as error:
            raise InputError(Message("read.unreadable", reason=error)) from None


def grids_of(source: Source, settings: ReadSettings) -> dict[str, Grid]:
    """The source's grids, by the names of their sheets."""
    return open_grids(source, settings) if isinstance(source, Path) else {"": frame_grid(source)}


def open_table(source: Source, settings: ReadSettings, by: str | None = None) -> tuple[Grid, Header]:
    """The table and its header. Of several sheets: the one that is named, or the only one that fits."""
    return pivoted(*_chosen_table(source, settings, by), settings, by)


def _chosen_table(source: Source, settings: ReadSettings, by: str | None) -> tuple[Grid, Header]:
    # Rows that share a merged number are not added up if `by` parts them.
    grids = grids_of(source, replace(settings, aggregate=None) if by else settings)
    if len(grids) == 1:
        (grid,) = grids.values()
        return _with_row_numbers(grid, find_header(grid, settings), settings)
    fitting = {}
    for name, grid in grids.items():
        try:
            header = find_header(grid, settings)
            column_roles(header, replace(settings, columns=texts(settings.pivot)[:1] or settings.columns), by)
            fitting[name] = replace(grid, notes=(*grid.notes, Message("read.from-sheet", sheet=quoted(name)))), header
        except InputError:
            continue
    if len(fitting) != 1:
        raise InputError(Message("read.choose-sheet", answers=offered(fitting or grids)))
    return next(iter(fitting.values()))


def _with_row_numbers(grid: Grid, header: Header, settings: ReadSettings) -> tuple[Grid, Header]:
    """The table with a first column of row numbers, if time = "row" and it has no such column."""
    if settings.time != ROW or header.find(ROW) is not None:
        return grid, header

    def rows() -> Iterator[Row]:
        filled = ((line, cells) for line, cells in grid.rows() if line >= header.first_line and count_filled(cells))
        return ((line, [str(number), *cells]) for number, (line, cells) in enumerate(filled, 1))

    sample: list[Sequence[Cell]] = [[str(number), *cells] for number, cells in enumerate(header.sample, 1)]
    notes = (*header.notes, Message("read.rows-numbered"))
    header = replace(header, cells=[ROW, *header.cells], sample=sample, units=["", *header.units], notes=notes)
    return replace(grid, rows=rows), header
