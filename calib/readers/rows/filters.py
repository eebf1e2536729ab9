"""Keeps the rows with the wanted labels, and notices a label that is spelt in more than one way."""

import re
from collections.abc import Container, Iterator, Sequence
from difflib import SequenceMatcher

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, fold, text_of

_REMEMBERED_LABELS = 5000


class Filter:
    """One condition of `where`: the labels to keep in the column `index`. It remembers the labels that it sees."""

    def __init__(self, index: int, values: Sequence[str]) -> None:
        self.index = index
        self._wanted = {fold(value): value for value in values}
        self._verdicts: dict[Cell, bool] = {}
        self._first_times: dict[Cell, Cell] = {}
        self._matched: set[str] = set()

    def passes(self, cells: Sequence[Cell], time: Cell) -> bool:
        cell = cells[self.index]
        if cell in self._verdicts:
            return self._verdicts[cell]
        label = fold(cell)
        if isinstance(cell, float):  # a workbook keeps the code 01 as the number 1
            label = next((code for code in self._wanted if code.isdigit() and code.lstrip("0") == label), label)
        if label in self._wanted:
            self._matched.add(label)
        if len(self._verdicts) < _REMEMBERED_LABELS:
            self._verdicts[cell], self._first_times[cell] = label in self._wanted, time
        return label in self._wanted

    def require_matches(self, name: str) -> None:
        """Raise InputError if a wanted label was in no row."""
        for label, value in self._wanted.items():
            if label not in self._matched:
                seen = dict.fromkeys(filter(None, map(text_of, self._verdicts)))
                raise InputError(
                    Message(
                        "read.no-row-with-value",
                        value=quoted(value),
                        column=quoted(name),
                        guess=did_you_mean(value, seen),
                        known=listing(seen, 12),
                    )
                )

    def other_spellings(self, name: str, kept_times: Container[Cell]) -> Iterator[str]:
        """Warnings of labels that were left out, but look like a wanted one.

        `kept_times` are those of the kept rows. A label that begins on one must match but for its signs.
        """
        for value in self._wanted.values():
            alike = [
                text_of(cell)
                for cell, time in self._first_times.items()
                if not self._verdicts[cell] and spelt_alike(value, cell, loosely=time not in kept_times)
            ]
            if alike:
                yield (
                    Message(
                        "read.other-spellings",
                        "warning",
                        column=quoted(name),
                        others=map(quoted, alike[:3]),
                        value=quoted(value),
                    )
                )


def spelt_alike(label: Cell, other: Cell, *, loosely: bool) -> bool:
    """Whether two labels may be spellings of one name.

    The same letters but for signs and the order of words; `loosely`, also but for a slip, or an added word.
    """
    words, rival = (re.findall(r"[^\W_]+", fold(cell)) for cell in (label, other))
    letters, rivals = "".join(words), "".join(rival)
    if min(len(letters), len(rivals)) < 3 or re.findall(r"\d+|[<>+]", fold(label)) != re.findall(
        r"\d+|[<>+]", fold(other)
    ):
        return False
    if letters == rivals or sorted(words) == sorted(rival):
        return not letters.isdigit()
    if not loosely:
        return False
    short, long = sorted((words, rival), key=len)
    is_shortened = len(short) == len(long) > 1 and all(
        (a.startswith(b) or b.startswith(a) or {a, b} in ({"st", "saint"}, {"sta", "santa"}))
        for a, b in zip(short, long, strict=True)
    )
    is_extended = len(short) < len(long) and short in (long[: len(short)], long[-len(short) :])
    return is_shortened or is_extended or SequenceMatcher(None, letters, rivals).ratio() >= 0.83
