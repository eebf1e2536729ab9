"""Sources whose cells have types: JSON and data frames."""

import json
import math
import numbers
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import pandas as pd

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row
from calib.readers.files.sizes import refuse_json_cells

_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if type(value) is float and math.isfinite(value):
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


def numbered(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    yield 0, [*map(as_cell, header)]
    for number, row in enumerate(rows, 1):
        yield number, [*map(as_cell, row)]


def frame_grid(frame: pd.DataFrame | pd.Series) -> Grid:
    table = frame.to_frame(frame.name or "count") if isinstance(frame, pd.Series) else frame
    if table.index.names != [None] or table.index.dtype.kind not in "iu" or isinstance(frame, pd.Series):
        table = table.reset_index(allow_duplicates=True)
    return Grid(lambda: numbered(table.columns, table.itertuples(index=False, name=None)), has_header=True)


def _count_values(text: str) -> int:
    """Each value of a list or an object follows a comma or the opening bracket."""
    return sum(map(text.count, ",{["))


def json_grid(text: str, notes: tuple[str, ...]) -> Grid:
    """A list of records, alone, inside an object or one a line; or an object of columns."""
    if _count_values(text) > limits.CELLS:  # this counts the commas within strings too
        refuse_json_cells(_count_values(_JSON_STRING.sub("", text)))
    try:
        try:
            content = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(Message("read.invalid-json", reason=error)) from None
    if isinstance(content, dict):
        lists = [value for value in content.values() if isinstance(value, list) and value]
        tables = [value for value in lists if isinstance(value[0], dict)]
        if len(tables) == 1:
            content = tables[0]
        elif not tables and len(lists) == len(content) and len(set(map(len, lists))) == 1:
            return Grid(lambda: numbered(content, zip(*lists, strict=True)), notes, has_header=True)
    if not isinstance(content, list) or not content or not all(isinstance(record, dict) for record in content):
        raise InputError(Message("read.json-without-records"))
    names = list(dict.fromkeys(name for record in content for name in record))
    refuse_json_cells(len(names) * len(content))
    return Grid(
        lambda: numbered(names, ([record.get(name) for name in names] for record in content)), notes, has_header=True
    )
