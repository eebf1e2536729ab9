"""Turns a column's cells into numbers, and the codes for a missing value into NaN."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message, about
from calib.readers.cells import Cell, Grid, fold, is_blank, is_missing, text_of
from calib.readers.header import Header
from calib.readers.kinds import kind_of
from calib.readers.numbers import is_number, read_number
from calib.readers.settings import ReadSettings

_NINES = (99, 999, 9999, 99_999, 999_999)


@dataclass(frozen=True)
class ValueReader:
    """Reads the cells of value columns as numbers."""

    grid: Grid
    header: Header
    settings: ReadSettings

    def numbers(self, name: str, cells: Sequence[Cell], lines: Sequence[int], notes: list[str]) -> Array:
        """The cells' numbers, with NaN where missing. `lines` are theirs, for messages."""
        declared = _codes(self.settings.missing)
        distinct = dict.fromkeys(cells)
        codes = [cell for cell in distinct if not is_number(cell) and fold(cell) in declared]
        for cell in codes:
            del distinct[cell]
        sign = self.settings.decimal or self._decimal_sign(name, list(distinct), notes)
        values = {cell: read_number(cell, sign) for cell in distinct}
        if unreadable := [cell for cell, value in values.items() if value is None]:
            text = text_of(unreadable[0])
            raise InputError(
                Message(
                    "read.not-a-number",
                    place=self.grid.place(lines[cells.index(unreadable[0])]),
                    cell=quoted(text),
                    column=quoted(name),
                    code=quoted(text, 30),
                )
            )
        numeric = {read_number(code, ".") for code in declared}
        codes += [cell for cell, value in values.items() if value in numeric]
        values |= dict.fromkeys(codes, math.nan)
        numbers = np.array([values[cell] for cell in cells], dtype=float)
        if marks := [text_of(cell) for cell in (*codes, *filter(is_missing, distinct)) if not is_blank(cell)]:
            notes.append(Message("read.marks-for-missing", column=name, marks=map(quoted, dict.fromkeys(marks))))
        if any(text_of(cell).startswith(("<", "≤")) for cell in codes):
            notes.append(Message("read.small-counts-hidden", "warning", column=name))
        if _finds_codes(self.settings.missing) and not self.settings.is_clean:
            for code in usual_codes(numbers):
                notes.append(Message("read.code-for-missing", column=name, code=code, count=(numbers == code).sum()))
                numbers[numbers == code] = np.nan
        return numbers

    def _decimal_sign(self, name: str, cells: Sequence[Cell], notes: list[str]) -> str:
        try:
            sign, note = self.header.decimal_sign(cells, self.grid.delimiter)
        except InputError as error:
            raise InputError(Message("read.in-column", column=quoted(name), problem=error.message)) from None
        notes += [about(name, note)] if note else []
        return sign


def _finds_codes(declared: Sequence[str] | None) -> bool:
    """Whether the usual codes for a missing value are looked for. An empty list or "none" turns that off."""
    return declared is None or list(declared) not in ([], ["none"])


def _codes(declared: Sequence[str] | None) -> set[str]:
    return {fold(code) for code in declared or ()} | ({"x"} if _finds_codes(declared) else set())


def holds_numbers(cells: Sequence[Cell], missing: Sequence[str] | None, *, if_empty: bool = False) -> bool:
    """Whether most cells that are not missing are numbers. One such as <5 stands where a number would."""
    codes, kinds = _codes(missing), Counter[str]()
    for cell, count in Counter(cells).items():
        is_bound = isinstance(cell, str) and cell.lstrip()[:1] in ("<", "≤") and is_number(cell.lstrip(" <≤="))
        kinds["missing" if fold(cell) in codes else "number" if is_bound else kind_of(cell)] += count
    return kinds["number"] > kinds["text"] + kinds["date"] if kinds.total() > kinds["missing"] else if_empty


def usual_codes(numbers: Array) -> list[float]:
    """The values, such as -99 and 9999, that are far likelier to be codes than corrections or counts."""
    known = numbers[~np.isnan(numbers)]
    negatives = Counter(known[known < 0].tolist())
    codes = [-nines for nines in _NINES if -nines in negatives]
    if negatives.total() - sum(negatives[code] for code in codes) > 0:  # there are true corrections too
        codes = [code for code in codes if negatives[code] > 2 + negatives.total() / 100]
    # A correction of one case, again and again and never another, does not happen among large counts.
    if len(negatives) == 1 and negatives.keys() <= {-1, -9, -88} and negatives.total() >= 3 and np.median(known) > 50:
        return list(negatives)
    top = known.max(initial=0)
    below = known[known < top]
    is_apart = top in _NINES[1:] and len(below) >= 3 and top > 10 * max(below.max(), 1)
    return [*map(float, codes), *([top] if is_apart else [])]
