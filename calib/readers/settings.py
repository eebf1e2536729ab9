"""All that one reading of a file is told: the user's options, and what its caller wants of it."""

from dataclasses import dataclass
from datetime import date

from calib.base import limits
from calib.readers.options import ReadOptions

COUNT = "count"


@dataclass(frozen=True, kw_only=True)
class ReadSettings(ReadOptions):
    """Without `columns`, every column of numbers is read; `optional_columns` are read if the file has them.

    `span` holds dates up to which a line list is known to be complete. `most_bytes` limits the unpacked file.
    """

    columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()
    span: tuple[date | float, ...] = ()
    most_bytes: int = limits.DATA_BYTES
