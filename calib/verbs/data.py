"""The verb `data`."""

import logging
from collections.abc import Sequence
from typing import Any

import pandas as pd

from calib.base.arguments import texts
from calib.readers.options import parse_options, takes_read_options
from calib.readers.reader import read_series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, source_of
from calib.readers.totals import shape_notes

logger = logging.getLogger(__name__)


@takes_read_options
def data(file: Data, *, column: str | Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Read a file, a bundled dataset or a frame as a fit would, and return the clean series.

    The first column is `date` (or `day`). The reader's decisions are logged, and kept in `.attrs["notes"]`.
    """
    settings = ReadSettings(columns=texts(column), **parse_options(options))
    series = read_series(source_of(file), settings)
    table = series.table.reset_index()
    table.attrs["notes"] = [*series.notes, *shape_notes(series)]
    for note in table.attrs["notes"]:
        logger.info(f"Note: {note}")
    return table
