"""The verb `data`: a file's series, as a fit would read it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from calib.base.arguments import texts
from calib.readers.meaning.wording import correction_notes, period_notes, tell, understood
from calib.readers.options import parse_options, takes_read_options
from calib.readers.reader import read_series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, source_of


@takes_read_options
def data(file: Data, *, column: str | Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Read a file, a bundled dataset or a frame as a fit would, and return the clean series.

    The first column is `date`, the last day of each row's period, or else `day`, `week`, `month` or `year`.
    The decisions are logged, and kept in `.attrs`: "understood", "notes", and by column "holds" and "signal".
    """
    settings = ReadSettings(columns=texts(column), **parse_options(options))
    series = read_series(source_of(file), settings)
    table = series.table.reset_index()
    lines = understood(series)
    table.attrs["understood"] = [str(line) for line in lines]
    table.attrs["holds"] = {label: meaning.holds for label, meaning in series.meanings.items()}
    table.attrs["signal"] = {label: meaning.signal for label, meaning in series.meanings.items()}
    notes = [*series.notes, *period_notes(series, series.meanings), *correction_notes(series)]
    table.attrs["notes"] = [str(note) for note in notes]
    tell(lines, notes)
    return table
