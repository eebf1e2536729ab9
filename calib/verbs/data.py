"""The verb `data`."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from calib.readers.reader import read_series
from calib.readers.series import ReadSettings
from calib.readers.source import Data, source_of
from calib.readers.totals import shape_notes

logger = logging.getLogger(__name__)

Where: TypeAlias = Mapping[str, Any]


def texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value)) if isinstance(value, list | tuple | set) else () if value is None else (str(value),)


def data(
    file: Data,
    *,
    time: str | None = None,
    column: str | Sequence[str] | None = None,
    where: Where | None = None,
    layout: str | None = None,
    aggregate: str | None = None,
    sheet: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a file, a bundled dataset or a frame as a fit would, and return the clean series.

    The first column is `date` (or `day`). The reader's decisions are logged, and kept in `.attrs["notes"]`.
    """
    filters = {name: texts(value) for name, value in (where or {}).items()}
    settings = ReadSettings(
        time=time, columns=texts(column), where=filters, layout=layout, aggregate=aggregate, sheet=sheet,
        date_format=date_format, decimal=decimal, encoding=encoding,
    )  # fmt: skip
    series = read_series(source_of(file), settings)
    table = series.table.reset_index()
    table.attrs["notes"] = [*series.notes, *shape_notes(series)]
    for note in table.attrs["notes"]:
        logger.info(f"Note: {note}")
    return table
