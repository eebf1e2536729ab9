"""The clean series that the reader produces, with what each column holds and the period that each row covers."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from calib.base import formats
from calib.base.arrays import Array, Mask
from calib.base.labels import by_group, element_name
from calib.base.messages import Message
from calib.base.signals import Signal
from calib.base.units import Unit
from calib.readers.history import History
from calib.readers.onsets import Onsets

Holds: TypeAlias = Literal["new", "total", "current"]
# "rising" could be a total or counts that grow; "smooth" is too even for daily counts.
Shape: TypeAlias = Literal["total", "rising", "smooth", "uneven"]


ASKED = Message("read.reason.asked")


@dataclass(frozen=True, kw_only=True)
class Rolling:
    """A moving mean or sum of so many `days`. A mean is of the cases `per` so many days: a day, or a week."""

    days: int
    reason: str
    is_mean: bool = True
    is_centred: bool = False
    per: int = 1

    @property
    def span(self) -> int | str:
        """Its length, as the options give it."""
        return self.days if self.per == 1 else f"{self.days // self.per} weeks"


@dataclass(frozen=True, kw_only=True)
class Claim:
    """What a job or a flag says of a column, or of a sum of columns. `place` is where it says so.

    The columns `less` are a part of it that is taken off. One that `is_ratio` does not grow with its period. One that
    `is_censored` has a limit, under which a cell such as <5 may hide its value; one that `is_logged` holds logarithms.
    """

    columns: tuple[str, ...]
    less: tuple[str, ...] = ()
    holds: Holds | None = None
    signal: Signal | None = None
    reason: str = ""
    period: float | None = None
    skip: tuple[date | float, ...] = ()
    place: str = ""
    is_ratio: bool = False
    rolling: Rolling | None = None
    resets: bool = False
    is_censored: bool = False
    is_logged: bool = False

    @property
    def label(self) -> str:
        return " + ".join(self.columns)


@dataclass(frozen=True, kw_only=True)
class ColumnClues:
    """What a column's name and its numbers say that it holds. `holds` is None where they are weak or at odds.

    A rate is for `per` people, which is NaN if its name does not say, or if it is a share of something else.

    `is_rolling` is said by the name alone, and `rolling` by the numbers too. The `signal` is that which the name is of.
    `has_fractions` says that some values are not whole, and that nothing explains it.
    """

    holds: Holds | None
    reason: str
    named: Holds | None
    shape: Shape
    falls_often: bool
    rises_steadily: bool
    per: float | None
    is_rolling: bool
    rolling: Rolling | None = None
    signal: Signal | None = None
    has_fractions: bool = False


@dataclass(frozen=True, kw_only=True)
class Meaning:
    """What one column, or a sum of columns, holds. Its arrays have the shape (rows of the table,).

    Of new cases and of a total, `counts` are those of the `lengths` of time that end with each row, in the index's
    unit. Both are NaN where a row counts nothing, as when it is `unreported` and the next row has its cases.
    `lacks_zeros` says that rows without cases seem to have been left out.

    A `signal` counts no cases. It holds a "current" level, which is the mean over its `lengths`, or where those are
    NaN a sample of its day.

    The `values` of a total are carried on over its `restarts`, which are rows. Those of a `rolling` column are of the
    rows that share no day, and the others are `passed_over`.
    """

    holds: Holds | None
    reason: str
    clues: ColumnClues
    values: Array
    counts: Array
    lengths: Array
    skipped: Mask
    unreported: Mask
    passed_over: Mask
    lacks_zeros: bool = False
    rolling: Rolling | None = None
    restarts: tuple[int, ...] = ()
    signal: Signal | None = None


@dataclass(frozen=True)
class Series:
    """Numbers by time. The index increases: the last dates of the periods, or numbers that count `unit`.

    NaN is a missing value. `notes` are the reader's decisions in words, and `decided` those that it took for an option
    that was not set, so that a newer file can be read alike. A file that dates its reports has a `history`.

    `time_name` is what the file calls its times, and `headings` are those of all its columns, read or not. A signal's
    rows each cover the week or month that the times name, if it `covers` one. Beside the columns that have meanings,
    the table may have the number of `replicates` behind each row, and the limits that a column's own cells gave.
    `units` are those that the file gives beside its columns' names.

    Data that are split `by` a column have their meanings in `parts`, and in `table` a column "cases[Lazio]" for each.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    _: KW_ONLY
    unit: Unit = "day"
    meanings: Mapping[str, Meaning] = field(default_factory=dict)
    decided: Mapping[str, Any] = field(default_factory=dict)
    weeks: str | None = None
    history: History | None = None
    onsets: Onsets | None = None
    time_name: str = ""
    headings: tuple[str, ...] = ()
    covers: Unit | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    by: str = ""
    parts: Mapping[str, "Series"] = field(default_factory=dict)

    @classmethod
    def joined(cls, by: str, parts: Mapping[str, "Series"], notes: Iterable[str] = ()) -> "Series":
        """One series from those of the groups. It keeps the decisions on which all agree."""
        first = next(iter(parts.values()))
        tables = [part.table.rename(columns=partial(element_name, label=group)) for group, part in parts.items()]
        agreed = {
            key: value
            for key, value in first.decided.items()
            if all(part.decided.get(key) == value for part in parts.values())
        }
        notes = (*notes, *by_group({group: part.notes for group, part in parts.items()}))
        table = pd.concat(tables, axis=1).sort_index()
        return replace(first, table=table, notes=notes, meanings={}, decided=agreed, history=None, by=by, parts=parts)

    def under(self, label: str, source: str) -> "Series":
        """The series with the meaning of the column `source` under this label too."""
        return self if label == source else replace(self, meanings={**self.meanings, label: self.meanings[source]})

    @property
    def is_dated(self) -> bool:
        return isinstance(self.table.index, pd.DatetimeIndex)

    @property
    def csv_columns(self) -> list[Any]:
        return [
            self.table.index.name,
            *([self.by, *next(iter(self.parts.values())).table] if self.parts else self.table),
        ]

    def to_csv(self) -> str:
        """Text that reads back to exactly the same numbers."""
        table = (
            pd.concat({group: part.table for group, part in self.parts.items()}, names=[self.by]).swaplevel()
            if self.parts
            else self.table
        )
        return formats.to_csv(table.reset_index(), formats.exactly)


def positions(index: pd.Index) -> Array:
    """Times as numbers: dates in days since Monday 1970-01-05, so that the remainder by 7 is the weekday."""
    if isinstance(index, pd.DatetimeIndex):
        return (index.to_numpy("datetime64[D]") - np.datetime64("1970-01-05")).astype(float)
    return index.to_numpy(float)


def position_of(when: date | float) -> float:
    """One time as a number, as `positions` gives it."""
    return float((when - date(1970, 1, 5)).days) if isinstance(when, date) else when


def shown(time: Any) -> str:
    """An entry of an index, as messages give it."""
    return str(time)[:10] if isinstance(time, date) else f"{time:g}"
