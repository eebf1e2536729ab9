"""The clean series that the reader produces."""

from dataclasses import dataclass

import pandas as pd

from calib.base import formats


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
