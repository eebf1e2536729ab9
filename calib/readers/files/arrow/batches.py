"""Makes a grid of Arrow's record batches."""

import json
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pyarrow as pa

from calib.base.decoding import decode_strings
from calib.base.errors import quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row
from calib.readers.files.damage import damage_to
from calib.readers.files.typed import as_cell

Stored: TypeAlias = Path | bytes
_BATCH_CELLS = 100_000


def opened(source: Stored) -> pa.NativeFile:
    return pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(str(source))


def batch_rows(width: int) -> int:
    return max(_BATCH_CELLS // max(width, 1), 1)


def is_flat(field: pa.Field) -> bool:
    stored = getattr(field.type, "storage_type", field.type)
    return not pa.types.is_nested(stored.value_type if pa.types.is_dictionary(stored) else stored)


def batches_grid(
    what: str, schema: pa.Schema, batches: Callable[[], Iterator[pa.RecordBatch]], encoding: str | None
) -> Grid:
    """A grid that streams `batches`, which hold the flat columns of `schema`."""
    fields = [field for field in schema if is_flat(field)]
    of_pandas = schema.pandas_metadata or {}
    index, zones = of_pandas.get("index_columns", []), _zones(of_pandas)
    # pandas writes an index of evenly spaced whole numbers as a mere description, and any other as the last columns.
    ranges = [level for level in index if isinstance(level, dict) and level["name"] is not None]
    shown = [at for at, field in enumerate(fields) if not _numbers_rows(field, index)]
    shown.sort(key=lambda at: fields[at].name not in index)
    names = [str(level["name"]) for level in ranges]
    names += ["index" if _is_unnamed(fields[at], index) else fields[at].name for at in shown]

    def rows() -> Iterator[Row]:
        yield 0, names
        done, step = 0, batch_rows(len(fields))
        with damage_to(what):
            for batch in batches():
                batch.validate(full=True)
                for start in range(0, batch.num_rows, step):
                    part = batch.slice(start, step)
                    columns = [_range_cells(level, done, part.num_rows) for level in ranges]
                    columns += [
                        _cells(part.column(at), fields[at], zones.get(fields[at].name), encoding) for at in shown
                    ]
                    yield from zip(count(done + 1), zip(*columns, strict=True))
                    done += part.num_rows

    nested = [quoted(field.name) for field in schema if not is_flat(field)]
    notes = [Message("read.nested-columns.records", columns=nested)] if nested else []
    return Grid(rows, tuple(notes), has_header=True)


def _zones(of_pandas: dict[str, Any]) -> dict[str, str | None]:
    """Parquet itself knows only UTC, and fastparquet names a column's zone nowhere but here."""
    columns = of_pandas.get("columns", [])
    return {
        column.get("field_name", column["name"]): (column.get("metadata") or {}).get("timezone") for column in columns
    }


def _is_unnamed(field: pa.Field, index: Sequence[Any]) -> bool:
    return field.name in index and field.name.startswith("__index_level_")


def _numbers_rows(field: pa.Field, index: Sequence[Any]) -> bool:
    is_whole = pa.types.is_integer(field.type) and not _period_of(field)
    return is_whole and len(index) == 1 and _is_unnamed(field, index)


def _range_cells(level: dict[str, Any], done: int, length: int) -> list[Cell]:
    return [float(level["start"] + level["step"] * row) for row in range(done, done + length)]


def _period_of(field: pa.Field) -> str | None:
    """The frequency of a column of pandas periods. Arrow knows that type only once pandas has told it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _cells(column: pa.Array, field: pa.Field, zone: str | None, encoding: str | None) -> list[Cell]:
    if frequency := _period_of(field):
        ordinals = getattr(column, "storage", column).to_pylist()
        return ["" if at is None else as_cell(pd.Period(ordinal=at, freq=frequency)) for at in ordinals]
    if zone and getattr(column.type, "tz", None) == "UTC":
        column = column.view(pa.timestamp(column.type.unit, zone))
    if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        column = column.dictionary_encode()
    if not pa.types.is_dictionary(column.type):
        return _as_cells(_values(column), encoding)
    # Each value is made once, and only if this batch has it.
    used = column.indices.unique().drop_null()
    values = column.dictionary
    if "view" in str(values.type):  # take does not know the string views that Polars writes
        distinct = [_values(values.slice(at, 1))[0] for at in used.to_pylist()]
    else:
        distinct = _values(values.take(used))
    by_index = {None: "", **dict(zip(used.to_pylist(), _as_cells(distinct, encoding), strict=True))}
    return [by_index[at] for at in column.indices.to_pylist()]


def _values(column: pa.Array) -> list[Any]:
    try:
        return list(column.to_pylist())
    except OverflowError:
        if len(column) == 1:
            return ["a date out of range"]
        return [value for at in range(len(column)) for value in _values(column.slice(at, 1))]


def _as_cells(values: list[Any], encoding: str | None) -> list[Cell]:
    # Some writers do not mark their text as text.
    if strings := dict.fromkeys(value for value in values if isinstance(value, bytes)):
        values = [*map(decode_strings(strings, encoding).get, values)]
    return [*map(as_cell, values)]
