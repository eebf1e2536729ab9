"""Sources whose cells have types: workbooks, JSON and data frames."""

import io
import json
import math
import numbers
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import partial, reduce
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook

from calib import limits
from calib.errors import InputError
from calib.readers.cells import Cell, Grid, Row


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        value = value.end_time
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value  # the day on the clock, in any zone
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        if isinstance(value, int) and abs(value) > 1e300:
            return "a number that is too large"
        return "" if math.isnan(value) else float(value) if math.isfinite(value) else str(value)
    return str(value)


def _numbered(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    yield 0, [*map(_cell, header)]
    for number, row in enumerate(rows, 1):
        yield number, [*map(_cell, row)]


def frame_grid(frame: pd.DataFrame | pd.Series) -> Grid:
    table = frame.to_frame(frame.name or "count") if isinstance(frame, pd.Series) else frame
    if table.index.names != [None] or table.index.dtype.kind not in "iu" or isinstance(frame, pd.Series):
        table = table.reset_index(allow_duplicates=True)
    return Grid(lambda: _numbered(table.columns, table.itertuples(index=False, name=None)), has_header=True)


def json_grid(text: str, notes: tuple[str, ...]) -> Grid:
    """A list of records, alone, inside an object or one a line; or an object of columns."""
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid JSON ({error}). Download it again, or save it as CSV.") from None
    if isinstance(content, dict):
        lists = [value for value in content.values() if isinstance(value, list) and value]
        tables = [value for value in lists if isinstance(value[0], dict)]
        if len(tables) == 1:
            content = tables[0]
        elif not tables and len(lists) == len(content) and len(set(map(len, lists))) == 1:
            content = [dict(zip(content, row, strict=True)) for row in zip(*lists, strict=True)]
    if not isinstance(content, list) or not content or not all(isinstance(record, dict) for record in content):
        raise InputError('JSON must hold one list of records, such as [{"date": "2020-03-01", "cases": 6}].')
    names = list(dict.fromkeys(name for record in content for name in record))
    if len(names) * len(content) > limits.CELLS:
        raise InputError(f"The records make more than {limits.CELLS:,} cells. Keep only the fields that you need.")
    return Grid(
        lambda: _numbered(names, ([record.get(name) for name in names] for record in content)), notes, has_header=True
    )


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
        return ((number, [*map(_cell, row)]) for number, row in enumerate(sheet, 1))

    return {name: Grid(partial(rows, sheet), notes) for name, sheet in sheets.items() if sheet}


def _refuse_sprawl(content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner could exhaust the memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            width = height = 1
            for letters, digits in (
                match.groups() for match in re.finditer(rb'c [^>]*?r="([A-Z]{1,9})(\d{1,12})"', archive.read(name))
            ):
                width, height = (
                    max(width, reduce(lambda total, c: 26 * total + c - 64, letters, 0)),
                    max(height, int(digits)),
                )
            if width * height > limits.CELLS:
                raise InputError(
                    f"A sheet spans more than {limits.CELLS:,} cells. Delete stray cells, or save it as CSV."
                )
