"""The clean series that every reader produces, and the settings that say what to read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class ReadSettings:
    """What cannot be told from the file. `optional_columns` are read if the file has them."""

    time: str | None = None
    columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    aggregate: str | None = None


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
        return self.table.to_csv(
            date_format="%Y-%m-%d", float_format=lambda x: str(x).removesuffix(".0"), lineterminator="\n"
        )
