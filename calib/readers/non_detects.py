"""Cells that say that there was too little to measure, and the limits that they give."""

import re

import numpy as np

from calib.base.arrays import Array
from calib.readers.cells import Cell, fold
from calib.readers.names import as_symbol
from calib.readers.numbers import is_number

_LIMIT = r"(l?l\.?o\.?[dq]\.?|m?dl|[qr]l|l[dqc]|bg|nw?g|(the )?(detection|quantification|reporting) limit|limit of \w+)"
# Only a laboratory writes these.
_OF_LABORATORY = re.compile(
    rf"(<=?|≤|below|under|unter|inf\.?) ?{_LIMIT}|lo[dq]|b[dq]l|bl[dq]|blo[dq]|dnq|below detection"
    r"|no[nt]?[ -]?(detect(s|ed|able|e|ado|ectable)?|quantifi(able|ed|e))|undetect(ed|able)|nicht nachweisbar"
    r"|non rilevato|nao detectado|niet (aangetoond|gedetecteerd)"
)
_OTHERS = re.compile(r"n\.? ?[dnq]\.?|neg(ati(ve?|vo|f))?|undetermined|absent|trace|-inf(inity)?")
_BOUND = re.compile(r"\s*(<=|≤|<)\s*(.+?)\s*%?\s*")


def bound_of(cell: Cell) -> str | None:
    """The number in a cell such as <5, as it is written."""
    match = _BOUND.fullmatch(cell) if isinstance(cell, str) else None
    return match[2] if match and is_number(match[2]) else None


def is_strict(cell: Cell) -> bool:
    """Whether a bound leaves out its own number."""
    return not str(cell).lstrip().startswith(("<=", "≤"))


def is_of_laboratory(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_OF_LABORATORY.fullmatch(fold(cell)))


def is_non_detect(cell: Cell) -> bool:
    """Whether a cell of a concentration or a share says that it was too low to measure."""
    if isinstance(cell, str):
        return bool(is_of_laboratory(cell) or _OTHERS.fullmatch(fold(cell)) or bound_of(cell))
    return cell == -np.inf


def limit_name(column: str) -> str:
    """What a job calls the limits that a column's own cells give."""
    return f"{as_symbol(column)}_limit"


def limits_of(values: Array, stated: Array, *, is_logged: bool, are_counts: bool) -> Array:
    """A limit for every row, from those that are `stated`, which are NaN elsewhere. All arrays are (rows,).

    A measured row gets a limit that is under it. A non-detect that states none gets the lowest, but a count of 0 is 0.
    """
    nothing = -np.inf if is_logged else 0.0
    floor = np.floor(values[np.isfinite(values)].min(initial=0)) - 1 if is_logged else 0.0
    if np.isnan(stated).all():
        return np.full(len(values), floor)
    lowest = np.nanmin(stated)
    others = np.where((values > lowest) | ((values == nothing) & (not are_counts)), lowest, floor)
    return np.where(np.isnan(stated) | (values != nothing), others, stated)
