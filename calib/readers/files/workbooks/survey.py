"""What is known of a workbook before its values are loaded. Rows and columns count from 0."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from calib.readers.times.numeric import EPOCH_1900

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class Area(NamedTuple):
    """The last row and column are within it."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{address(self.top, self.left)}:{address(self.bottom, self.right)}"


@dataclass
class Sheet:
    """`height` and `width` reach from A1 to the last cell with a value. `unsaved` are formulas without a result."""

    height: int = 0
    width: int = 0
    errors: list[tuple[Area, str]] = field(default_factory=list)
    merges: list[Area] = field(default_factory=list)
    unsaved: list[str] = field(default_factory=list)

    def reach(self, row: int, column: int) -> None:
        if row >= self.height:
            self.height = row + 1
        if column >= self.width:
            self.width = column + 1

    def add_error(self, row: int, column: int, error: str | int) -> None:
        """The binary formats give a code for the text."""
        text = error if isinstance(error, str) else _ERRORS.get(error, "#ERROR!")
        self.errors.append((Area(row, column, row, column), text))


@dataclass
class Survey:
    """`loads_all` if calamine loads every sheet as it opens the file."""

    loads_all: bool
    epoch: date = EPOCH_1900
    sheets: dict[str, Sheet] = field(default_factory=dict)

    def add(self, name: str, sheet: Sheet) -> None:
        if self.sheets.setdefault(name, sheet) is not sheet:
            raise ValueError(f"two sheets are called {name}")


def address(row: int, column: int) -> str:
    letters, rest = "", column + 1
    while rest:
        rest, last = divmod(rest - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{row + 1}"
