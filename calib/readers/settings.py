"""All that one reading of a file is told: the user's options, and what its caller wants of it."""

from dataclasses import dataclass
from datetime import date

from calib.base import limits
from calib.base.arguments import texts
from calib.base.signals import Signal
from calib.base.units import Unit
from calib.readers.options import ReadOptions
from calib.readers.series import ASKED, Claim, Holds

COUNT, ROW = "count", "row"


@dataclass(frozen=True, kw_only=True)
class ReadSettings(ReadOptions):
    """The user's reader options, and what the caller wants read.

    Without `columns`, every column of numbers is read; `optional_columns` are read if the file has them.

    With `by`, each value of that column is a group with a series of its own. `claims` are what a job says of the
    columns; without any, all are said to hold `holds`, of this `signal`. What the user says `is_rate` per so many
    people is no signal, and may hold fractions. A line list is known to be complete up to the ends of its `window`, and
    it `wants_numbers` if those or its day 0 are no dates. Plain numbers count `usual_unit` unless their name says
    otherwise. A table that `is_clean` is a run's own, with nothing left to mend. `max_bytes` limits the unpacked file.
    """

    by: str | None = None
    columns: tuple[str, ...] = ()
    optional_columns: tuple[str, ...] = ()
    claims: tuple[Claim, ...] = ()
    holds: Holds | None = None
    signal: Signal | None = None
    is_rate: bool = False
    window: tuple[date | float | None, date | float | None] = (None, None)
    wants_numbers: bool = False
    usual_unit: Unit = "day"
    is_clean: bool = False
    max_bytes: int = limits.DATA_BYTES

    @property
    def span(self) -> list[date | float]:
        """The ends of the window that are set."""
        return [end for end in self.window if end is not None]

    @property
    def is_for_job(self) -> bool:
        """Whether the claims are a job's, and not a user's answers."""
        return any(claim.reason != ASKED for claim in self.claims)

    @property
    def time_names(self) -> tuple[str, ...]:
        return texts(self.time)
