"""Rows with their times and numbers, on the way to one row a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.arrays import Array, Indices, Mask
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.readers.cells import Cell, fold
from calib.readers.meaning.signals import Measure


@dataclass(frozen=True)
class Axis:
    """A column that may tell apart the rows of one time. `cells` has its cell in each label."""

    name: str
    cells: Sequence[Cell]
    is_text: bool

    def only_label(self, labels: Indices) -> Cell | None:
        """The text that all these labels have here, but for those that have none."""
        cells = {self.cells[label] for label in np.unique(labels)} - {"", "NA"} if self.is_text else set()
        return cells.pop() if len(cells) == 1 else None


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Rows with their times and numbers, of which several may share a time.

    `table` is in the file's order, and the arrays have an entry for each of its rows. `limits` are those that a
    column's non-detects state, and NaN in its other rows.
    """

    table: pd.DataFrame
    lines: Indices
    labels: Indices
    axes: Sequence[Axis]
    measures: Mapping[str, Measure] = field(default_factory=dict)
    limits: Mapping[str, Array] = field(default_factory=dict)

    def only(self, keep: Mask) -> "Rows":
        if keep.all():
            return self
        limits = {name: stated[keep] for name, stated in self.limits.items()}
        return replace(self, table=self.table[keep], lines=self.lines[keep], labels=self.labels[keep], limits=limits)

    def stated(self, name: str) -> pd.Series:
        """A column's `limits`, by time."""
        return pd.Series(self.limits.get(name, np.nan), self.table.index)

    def levels(self, axis: Axis) -> Indices:
        """A number for each row's value on the axis."""
        return pd.factorize(np.array([fold(cell) for cell in axis.cells], dtype=object))[0][self.labels]

    def groups(self, axes: Sequence[Axis]) -> Indices:
        """A number that the rows share which have one time, and one value on each of these axes."""
        numbers = pd.factorize(self.table.index)[0]
        for axis in axes:
            numbers = pd.factorize(numbers * len(axis.cells) + self.levels(axis))[0]
        return numbers


def moment_at(position: float, *, is_dated: bool) -> date | float:
    """The inverse of `position_of`."""
    return date(1970, 1, 5) + timedelta(math.floor(position)) if is_dated else float(position)


def index_of(times: Sequence[date | float]) -> pd.Index:
    """The times as an index of dates, or of numbers."""
    if not times:
        raise InputError(Message("read.no-dated-row"))
    numbers: dict[date | float, int] = {}
    rows = np.fromiter((numbers.setdefault(time, len(numbers)) for time in times), int, len(times))
    if len(numbers) > limits.DAYS:
        raise InputError(Message("read.too-many.selected-times", limit=limits.DAYS))
    if isinstance(times[0], date):
        return pd.DatetimeIndex(np.array(list(numbers), dtype="datetime64[s]")[rows])
    return pd.Index(np.array(list(numbers), dtype=float)[rows])
