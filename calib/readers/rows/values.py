"""Turns a column's cells into numbers, and the codes for a missing value into NaN."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.labels import listed
from calib.base.messages import Message, about
from calib.readers.cells import Cell, Grid, fold, is_blank, is_missing, text_of
from calib.readers.header import Header
from calib.readers.kinds import kind_of
from calib.readers.meaning.names import names_bare_value
from calib.readers.meaning.signal_names import signal_named
from calib.readers.meaning.signals import Measure, is_percentage
from calib.readers.non_detects import bound_of, is_non_detect, is_strict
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
        return self.measured(name, cells, lines, Measure(), notes)[0]

    def measured(
        self, name: str, cells: Sequence[Cell], lines: Sequence[int], measure: Measure, notes: list[str]
    ) -> tuple[Array, Array]:
        """As `numbers`, with non-detects as nothing; and the limits that those state, which are NaN elsewhere."""
        declared = _codes(self.settings.missing)
        distinct = dict.fromkeys(cells)
        codes = [cell for cell in distinct if not is_number(cell) and fold(cell) in declared]
        for cell in codes:
            del distinct[cell]
        is_low = is_non_detect if measure.is_index else bound_of if measure.is_censored else lambda cell: False
        low = dict.fromkeys(filter(is_low, distinct))
        # A lone percent sign among counts is a slip.
        signed = [cell for cell in distinct if is_percentage(cell)]
        in_percent = measure.signal == "share" or 2 * len(signed) > sum(not is_missing(cell) for cell in distinct)
        written = {
            cell: (bound_of(cell) or "") if cell in low else _without_percent(cell) if in_percent else cell
            for cell in distinct
        }
        sign = self.settings.decimal or self._decimal_sign(name, list(written.values()), measure, in_percent, notes)
        values = {cell: read_number(text, sign) for cell, text in written.items()}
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
        # A workbook keeps 3.4% as 0.034, and <0.1% as text.
        if signed and 0 < max((cell for cell in distinct if isinstance(cell, float)), default=0) <= 1:
            values |= {cell: (values[cell] or 0) / 100 for cell in signed}
        limits = {cell: value for cell in low if (value := values[cell]) is not None}
        if not measure.is_index:
            limits = {cell: limit - is_strict(cell) for cell, limit in limits.items()}
        numeric = {read_number(code, ".") for code in declared}
        codes += [cell for cell, value in values.items() if value in numeric and cell not in low]
        values |= dict.fromkeys(codes, math.nan) | dict.fromkeys(low, -math.inf if measure.is_logged else 0.0)
        numbers = np.array([values[cell] for cell in cells], dtype=float)
        if low and not self.settings.is_clean:
            notes.append(_low_note(name, [*low], sum(cell in low for cell in cells), measure))
        absent = [cell for cell in distinct if is_missing(cell) and cell not in low]
        if marks := [text_of(cell) for cell in (*codes, *absent) if not is_blank(cell)]:
            notes.append(Message("read.marks-for-missing", column=name, marks=map(quoted, dict.fromkeys(marks))))
        if any(text_of(cell).startswith(("<", "≤")) for cell in codes):
            notes.append(Message("read.small-counts-hidden", "warning", column=name))
        if _finds_codes(self.settings.missing) and not self.settings.is_clean:
            for code in _codes_among_levels(numbers, measure) if measure.is_index else usual_codes(numbers):
                notes.append(Message("read.code-for-missing", column=name, code=code, count=(numbers == code).sum()))
                numbers[numbers == code] = np.nan
        return numbers, np.array([limits.get(cell, math.nan) for cell in cells] if low else np.full(len(cells), np.nan))

    def _decimal_sign(
        self, name: str, cells: Sequence[Cell], measure: Measure, in_percent: bool, notes: list[str]
    ) -> str:
        signs = {sign for cell in cells if isinstance(cell, str) for sign in ".," if sign in cell}
        if (in_percent or measure.is_logged) and len(signs) == 1:  # neither reaches a thousand
            notes += [about(name, Message("read.decimal-comma"))] if "," in signs else []
            return signs.pop()
        if measure.is_index:  # a non-detect is written 0, whatever the decimals of the others
            cells = [cell for cell in cells if cell != "0"]
        try:
            sign, note = self.header.decimal_sign(cells, self.grid.delimiter)
        except InputError as error:
            raise InputError(Message("read.in-column", column=quoted(name), problem=error.message)) from None
        notes += [about(name, note)] if note else []
        return sign


def _without_percent(cell: Cell) -> Cell:
    return str(cell).rstrip().removesuffix("%") if is_percentage(cell) else cell


def _low_note(name: str, marks: Sequence[Cell], count: int, measure: Measure) -> Message:
    shown = listed([quoted(text_of(mark)) for mark in marks], 3)
    if not measure.is_index:
        return Message("read.hidden-counts", column=name, marks=shown, count=count)
    doubtful = next(filter(is_missing, marks), None)
    otherwise = "" if doubtful is None else Message("read.or-missing", code=quoted(text_of(doubtful)))
    return Message("read.non-detects", column=name, marks=shown, count=count, otherwise=otherwise)


def _finds_codes(declared: Sequence[str] | None) -> bool:
    """Whether the usual codes for a missing value are looked for. An empty list or "none" turns that off."""
    return declared is None or list(declared) not in ([], ["none"])


def _codes(declared: Sequence[str] | None) -> set[str]:
    return {fold(code) for code in declared or ()} | ({"x"} if _finds_codes(declared) else set())


def holds_numbers(name: str, cells: Sequence[Cell], missing: Sequence[str] | None, *, if_empty: bool = False) -> bool:
    """Whether most cells that are not missing are numbers. One such as <5, <LOD or 3% stands where a number would."""
    codes, kinds = _codes(missing), Counter[str]()
    for cell, count in Counter(cells).items():
        if fold(cell) in codes:
            kinds["missing"] += count
        elif bound_of(cell) or (is_percentage(cell) and is_number(_without_percent(cell))):
            kinds["number"] += count
        else:
            kinds["low" if kind_of(cell) == "text" and is_non_detect(cell) else kind_of(cell)] += count
    # Elsewhere, "not detected" is the result of a person's test.
    is_measured = kinds["low"] and kinds["number"] and (signal_named(name) or names_bare_value(name))
    kinds["number" if is_measured else "text"] += kinds.pop("low", 0)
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


def _codes_among_levels(numbers: Array, measure: Measure) -> list[float]:
    """As `usual_codes`, for a share or a concentration in any unit. It has no corrections, and may have spikes."""
    known = numbers[np.isfinite(numbers)]
    negatives = set(known[known < 0].tolist())
    codes = negatives & {-float(nines) for nines in _NINES}
    if not measure.is_logged and negatives - codes <= {-1, -9, -88}:
        codes = negatives
    top = known.max(initial=0)
    below = known[known < top]
    is_bounded = measure.signal == "share" or measure.is_logged
    is_apart = top in _NINES[1:] and len(below) >= 3 and (is_bounded or top > 10 * below.max())
    return [*sorted(codes), *([top] if is_apart else [])]
