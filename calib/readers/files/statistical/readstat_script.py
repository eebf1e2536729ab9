"""Reads a Stata or SPSS file from standard input, and writes lines of JSON. It imports nothing of calib.

The first line describes the file, or holds an error. A line for each column follows, unless there are too many.
"""

import io
import json
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

_ROWS_IF_UNCOUNTED = 100_000  # pyreadstat makes room for these if the file does not say how many it has


def _answer(content: bytes, reader: str, encoding: str | None, most_cells: int, most_bytes: int) -> list[Any]:
    import pyreadstat

    options = {"encoding": encoding, "output_format": "dict", "disable_datetime_conversion": True}
    read = partial(getattr(pyreadstat, reader), **options)
    _, about = read(io.BytesIO(content), metadataonly=True)
    width, row_bytes = max(len(about.column_names), 1), max(sum(about.variable_storage_width.values()), 1)
    most_rows = min(most_cells // width, most_bytes // row_bytes)
    is_counted = about.number_rows is not None
    if not is_counted and width * _ROWS_IF_UNCOUNTED > 5 * most_cells:
        raise ValueError(f"it has {width:,} columns and no count of its rows")
    values = {}
    if not is_counted or about.number_rows <= most_rows:
        values, about = read(io.BytesIO(content), row_limit=0 if is_counted else most_rows + 1)
    columns = [
        {
            "name": name or "",
            "format": about.original_variable_types.get(name) or "",
            "labels": list(about.variable_value_labels.get(name, {}).items()),
            "lacks_labels": name in about.variable_to_label and name not in about.variable_value_labels,
        }
        for name in about.column_names
    ]
    rows = about.number_rows
    return [{"columns": columns, "cells": rows * width, "bytes": rows * row_bytes}, *values.values()]


def _lines(content: bytes, encodings: list[str | None], **request: Any) -> Iterator[str]:
    for encoding in encodings:
        try:
            return map(json.dumps, _answer(content, encoding=encoding, **request))
        except Exception as error:
            reason = str(error) or type(error).__name__
    return iter([json.dumps({"error": reason})])


if __name__ == "__main__":
    answer, sys.stdout = sys.stdout, sys.stderr  # so that nothing that a library prints gets into it
    for line in _lines(sys.stdin.buffer.read(), **json.loads(sys.argv[1])):
        print(line, file=answer, flush=True)
