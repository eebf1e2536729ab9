"""The clean series that the reader produces, and the settings that say what to read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from calib.base import formats, limits
from calib.base.errors import InputError, quoted

LAYOUTS = ("long", "wide", "line-list")
COUNT = "count"


@dataclass(frozen=True)
class ReadSettings:
    """What cannot be told from the file.

    Without `columns`, every column of numbers is read; `optional_columns` are read if the file has them.
    `span` holds dates up to which a line list is known to be complete. `most_bytes` limits the unpacked file.
    """

    time: str | None = None
    columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    layout: str | None = None
    aggregate: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    span: tuple[date | float, ...] = ()
    most_bytes: int = limits.DATA_BYTES

    def __post_init__(self) -> None:
        for key, allowed in (("layout", LAYOUTS), ("aggregate", ("sum",)), ("decimal", (".", ","))):
            if (value := getattr(self, key)) not in (None, *allowed):
                raise InputError(f"The {key} {quoted(value)} is unknown. Use {' or '.join(map(quoted, allowed))}.")


@dataclass(frozen=True)
class Series:
    """Numbers by time. The index holds increasing dates or day numbers; NaN is a missing value.

    `notes` are the decisions that the reader took.
    """

    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        return isinstance(self.table.index, pd.DatetimeIndex)

    def to_csv(self) -> str:
        """Text that reads back to exactly the same numbers."""
        return formats.to_csv(self.table.reset_index(), formats.exactly)
