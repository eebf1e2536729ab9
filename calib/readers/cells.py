"""A table as rows of cells, and how names and labels in it are matched."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import TypeAlias

from calib.base.labels import folded
from calib.base.messages import Message

# Text stays text until a column's role is known. Workbooks, JSON and frames also bring numbers and dates.
Cell: TypeAlias = str | float | date
Row: TypeAlias = tuple[int, Sequence[Cell]]

_MISSING = {"", "na", "n/a", "#n/a", "#na", "nan", "nat", "null", "none", "nd", "n.d.", "n/d", "s/d", "?", "\\n"}
_TOTAL_LABELS = {"total", "totals", "totale", "totales", "totalt", "grand total", "total general", "sum", "gesamt"}


@dataclass(frozen=True)
class Grid:
    """A table's raw rows of cells, from any kind of file.

    `rows` starts a new pass over the rows, each with its line's number; nothing need fit in memory.

    `epoch` is day 0 of a workbook's serial numbers. Other files do not say.
    """

    rows: Callable[[], Iterator[Row]]
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    has_header: bool = False
    epoch: date | None = None

    def place(self, line: int) -> str:
        """What messages call a line: "line 3" in a text file, and "row 3" elsewhere."""
        return Message("read.row", number=line) if self.delimiter is None else Message("read.line", number=line)


def text_of(cell: Cell) -> str:
    """The cell as text, with single spaces, ISO dates and no ".0" after a whole number."""
    if isinstance(cell, str):
        return " ".join(cell.split())
    return cell.isoformat() if isinstance(cell, date) else repr(cell).removesuffix(".0")


@lru_cache(maxsize=20_000)
def fold(cell: Cell) -> str:
    """The cell's text in the form in which names are compared: without case, accents or stray spaces."""
    return folded(text_of(cell))


def count_filled(cells: Iterable[Cell]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def has_digit(text: str) -> bool:
    return any(character.isdigit() for character in text)


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_missing(cell: Cell) -> bool:
    """Whether a cell marks a missing value. For numbers and dates only: as a label, NA is Namibia."""
    return isinstance(cell, str) and (cell.strip().lower() in _MISSING or not cell.strip(" .-–—…:\xa0"))


def is_total(cell: Cell) -> bool:
    """Whether a cell begins with a word for a total."""
    return bool(re.match(r"(grand |sub ?)?(tota(l|ls|le|les|is|ux|lt)|sum|suma|soma|somme|summe|gesamt)\b", fold(cell)))


def labels_total(cell: Cell | bool) -> bool:
    """Whether a label is the word for a total, and nothing more: a place may be called "Sum Hills"."""
    return isinstance(cell, str) and cell.lstrip(" '")[:1].isalpha() and fold(cell) in _TOTAL_LABELS
