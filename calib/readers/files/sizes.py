"""Refuses what would not fit in memory."""

from calib.base import limits
from calib.base.errors import InputError


def refuse_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} may have {limit / 1e6:,.0f} MB at most. Cut it down to the rows that you need.")


def refuse_unpacked(size: int, most_bytes: int, what: str) -> None:
    """For what is held in memory all at once."""
    refuse_bytes(size, min(most_bytes, limits.UNPACKED_IN_MEMORY_BYTES), f"Unpacked, {what}")


def refuse_cells(count: int, what: str) -> None:
    if count > limits.CELLS:
        raise InputError(
            f"{what} has more than {limits.CELLS:,} cells. Keep only the columns that you need, or save it as CSV."
        )
