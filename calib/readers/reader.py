"""Reads a comma-separated table with ISO dates or day numbers."""

from pathlib import Path

import numpy as np
import pandas as pd

from calib.errors import InputError, choices, located, quoted
from calib.readers.series import ReadSettings, Series


def read_series(source: Path | pd.DataFrame, settings: ReadSettings, label: str) -> Series:
    with located(label):
        try:
            text = source.astype(str) if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)
        except (OSError, ValueError) as error:
            raise InputError(f"This cannot be read as CSV: {error}. Save it as UTF-8 with commas.") from None
        time = settings.time or str(text.columns[0])
        for name in (time, *settings.columns, *settings.where):
            if name not in text:
                raise InputError(f"There is no column {quoted(name)}. " + choices(name, text.columns, "Columns"))
        for name, wanted in settings.where.items():
            text = text[text[name].isin(wanted)]
        columns = [*settings.columns, *(name for name in settings.optional_columns if name in text)]
        try:
            table = text[columns].astype(float)
            numeric = text[time].str.fullmatch(r"-?[\d.]+").all()
            index = text[time].astype(float) if numeric else pd.to_datetime(text[time], format="%Y-%m-%d")
        except ValueError as error:
            raise InputError(f"{error}. Use plain numbers, and dates such as 2020-03-22.") from None
        table.index = pd.Index(index, name=time)
        if table.empty or table.index.hasnans or np.isinf(table).any(axis=None):
            raise InputError("The selection is empty, or has a row without a date. Check the file.")
        if table.index.has_duplicates and settings.aggregate != "sum":
            raise InputError('Some rows share a date. Choose rows with where, or set aggregate = "sum".')
        return Series(table.groupby(level=0).sum(min_count=1))
