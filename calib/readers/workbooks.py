"""Workbooks: a grid for each sheet."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial, reduce
from typing import Any

from python_calamine import CalamineWorkbook

from calib.base import limits
from calib.base.errors import InputError
from calib.readers.cells import Grid, Row
from calib.readers.typed import as_cell


def workbook_grids(content: bytes, notes: tuple[str, ...]) -> dict[str, Grid]:
    _refuse_sprawl(content)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names
        }
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        if isinstance(error, KeyboardInterrupt):
            raise
        raise InputError(
            f"This workbook cannot be opened ({error}). Save it again without a password, or as CSV."
        ) from None

    def rows(sheet: list[list[Any]]) -> Iterator[Row]:
        return ((number, [*map(as_cell, row)]) for number, row in enumerate(sheet, 1))

    return {name: Grid(partial(rows, sheet), notes) for name, sheet in sheets.items() if sheet}


def _refuse_sprawl(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner could exhaust the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            width = height = 1
            for address in re.finditer(rb'c [^>]*?r="([A-Z]{1,9})(\d{1,12})"', archive.read(name)):
                column = reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, address[1], 0)
                width, height = max(width, column), max(height, int(address[2]))
            if width * height > limits.CELLS:
                raise InputError(
                    f"A sheet spans more than {limits.CELLS:,} cells. Delete stray cells, or save it as CSV."
                )
