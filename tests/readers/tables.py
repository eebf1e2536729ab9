"""Small tables for the reader's tests."""

from pathlib import Path

import numpy as np
import pandas as pd

import calib
from calib.readers.reader import read_series
from calib.readers.settings import ReadSettings


def read(content, name="data.csv", **settings):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return calib.data(name, **settings)


def as_dict(table):
    return {str(time)[:10]: value for time, value in table.iloc[:, :2].to_numpy(object)}


def said(table):
    return " ".join([*table.attrs["understood"], *table.attrs["notes"]])


def wave(days=70, level=60, first="2022-01-03", seed=0):
    """Daily counts from a Monday on, which grow by 4% a day."""
    mean = level * np.exp(0.04 * np.arange(days))
    counts = np.random.default_rng(seed).negative_binomial(50, 50 / (50 + mean))
    return pd.Series(counts, pd.date_range(first, periods=days, name="date"), name="cases")


def periods(rows, **settings):
    """The days that each row counts, by date, for the rows that count any."""
    series = read_series(rows, ReadSettings(**settings))
    return pd.Series(series.meanings[rows.name].lengths, series.table.index).dropna()
