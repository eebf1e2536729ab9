"""Finds the table in a grid: its header, its columns, and which of them holds the time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, pairwise
from typing import Literal

from calib.errors import InputError, choices, quoted
from calib.readers.cells import Cell, Grid, Row, fold, is_blank, is_missing, text_of
from calib.readers.date_forms import meanings
from calib.readers.dates import WEEK_WORDS, numeric_date_form
from calib.readers.numbers import is_number, read_number
from calib.readers.series import ReadSettings

Kind = Literal["missing", "date", "number", "text"]

_SAMPLE_ROWS, _SAMPLE_CELLS = 500, 40_000
_TIME_WORDS = re.compile(
    rf"t|x|((\w+ )?(time|days?|dates?|dias?|fecha|data|datum|jours?|tag|tiempo|{WEEK_WORDS.pattern})( \w+)?)"
)


@lru_cache(maxsize=20_000)
def kind_of(cell: Cell) -> Kind:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "date" if meanings(cell) is not None else "text"


@dataclass(frozen=True)
class Header:
    """`sample` holds the first rows of data, each as long as `cells`."""

    cells: Sequence[Cell]
    first_line: int
    sample: list[Sequence[Cell]]
    is_wide: bool
    notes: tuple[str, ...]

    @cached_property
    def names(self) -> list[str]:
        return [text_of(cell) or f"column {index}" for index, cell in enumerate(self.cells, 1)]

    def find(self, name: str) -> int | None:
        matches = [index for index, own in enumerate(self.names) if own == name]
        matches = matches or [
            index for index, own in enumerate(self.names) if fold(own) in (fold(name), f"column {name}")
        ]
        if len(matches) > 1:
            raise InputError(
                f"Columns {matches[0] + 1} and {matches[1] + 1} are both called {quoted(name)}. Rename one."
            )
        return matches[0] if matches else None

    def require(self, name: str, hint: str = "") -> int:
        if (index := self.find(name)) is None:
            raise InputError(f"There is no column {quoted(name)}. {hint}" + choices(name, self.names, "Columns"))
        return index

    def share(self, index: int, kind: Kind) -> float:
        """The share of a column's sampled values that are of this kind."""
        kinds = Counter(kind_of(row[index]) for row in self.sample)
        return kinds[kind] / max(kinds.total() - kinds["missing"], 1)

    def time_column(self, taken: Sequence[int]) -> int:
        """The one column that fits: of dates; else of numbers named as a time; else of evenly spaced numbers."""
        others = [index for index in range(len(self.cells)) if index not in taken]
        numbers = {
            index: [
                read_number(row[index], ".") or read_number(row[index], ",") or 0.0
                for row in self.sample
                if kind_of(row[index]) == "number"
            ]
            for index in others
            if self.share(index, "number") > 0.5
        }
        even = [
            i
            for i, xs in numbers.items()
            if len({round(b - a, 9) for a, b in pairwise(sorted(xs))} ^ {0}) == 2 and len(set(xs)) == len(xs)
        ]
        named = [index for index in numbers if _TIME_WORDS.fullmatch(fold(self.names[index]))]
        unnamed = all(map(is_blank, self.cells))
        for candidates in (
            [index for index in others if self.share(index, "date") > 0.3],
            [index for index in named if numeric_date_form(numbers[index], self.names[index])],
            named,
            [index for index in numbers if index == 0 and unnamed and len(self.cells) > 1],
            even,
        ):
            if len(candidates) == 1:
                return candidates[0]
            if candidates:
                break
        listed = choices("", [self.names[index] for index in candidates or others], "It could be")
        raise InputError(f"Name the column of dates or day numbers, with time under [data] or --time. {listed}")


def find_header(grid: Grid, settings: ReadSettings) -> Header:
    rows: list[Row] = []
    for line, cells in islice(
        ((line, cells) for line, cells in grid.rows() if not all(map(is_blank, cells))), _SAMPLE_ROWS
    ):
        rows.append((line, _without_comment_sign(cells) if grid.delimiter else cells))
        if len(rows) * len(cells) > _SAMPLE_CELLS and len(rows) > 30:
            break
    if not rows:
        raise InputError("This is empty. Check that the download finished.")
    wide = _wide_header(rows, settings, grid.has_header)
    position = wide if wide is not None else 0 if grid.has_header else _named_header(rows, settings)
    first = _first_data_row(rows) if position is None else position + 1
    if position is None and first and _could_be_header(rows[first - 1][1], rows[first][1], grid.delimiter):
        position = first - 1
    if first == len(rows):
        raise InputError("There is a header but no row below it. Check that the download finished.")

    usual_width = Counter(len(cells) for _, cells in rows[first:]).most_common(1)[0][0]
    cells = [""] * max(usual_width, len(rows[first][1])) if position is None else list(rows[position][1])
    notes = []
    if position is None:
        notes.append("There is no header, so the columns are called column 1, column 2 and so on.")
    elif grid.delimiter == " " and usual_width == len(cells) + 1:
        cells.insert(0, "")  # R writes no name above its row labels
    if skipped := (first if position is None else position):
        notes.append(f"Left out {skipped} row(s) above the table.")
    sample: list[Sequence[Cell]] = [[*row, *[""] * len(cells)][: len(cells)] for _, row in rows[first:]]
    return Header(cells, rows[first][0], sample, wide is not None, tuple(notes))


def _without_comment_sign(cells: Sequence[Cell]) -> Sequence[Cell]:
    """NumPy and gnuplot write "# " before a header."""
    first = str(cells[0])
    return [first[2:], *cells[1:]] if first.startswith("# ") else cells


def _wide_header(rows: list[Row], settings: ReadSettings, is_first: bool) -> int | None:
    if settings.layout not in (None, "wide") or (settings.layout is None and settings.time):
        return None
    for position, ((_, cells), (_, below)) in enumerate(islice(pairwise(rows), 1 if is_first else 30)):
        pairs = [(kind_of(cell), kind_of(under)) for cell, under in zip(cells, below, strict=False)]
        dated = [under for kind, under in pairs if kind == "date"]
        if (
            len(dated) >= max(2, len([kind for kind, _ in pairs if kind != "missing"]) / 3)
            and "number" in dated
            and "date" not in dated
        ):
            return position
    if settings.layout == "wide":  # headed by day numbers
        filled = [sum(not is_blank(cell) for cell in cells) for _, cells in rows]
        return next(position for position, count in enumerate(filled) if count > max(filled) / 2)
    return None


def _named_header(rows: list[Row], settings: ReadSettings) -> int | None:
    """The row that has every name that was asked for."""
    wanted = {*settings.where, *filter(None, [settings.time])} | set(
        () if settings.layout == "line-list" else settings.columns
    )
    folded = {fold(name) for name in wanted}
    if all(name.isdigit() for name in folded):
        return None
    matches = [position for position, (_, cells) in enumerate(rows[:50]) if folded <= {fold(cell) for cell in cells}]
    # A title may repeat a column's name, but it stands alone in its row.
    return next(
        (one for one in matches if sum(not is_blank(cell) for cell in rows[one][1]) > 1), next(iter(matches), None)
    )


def _first_data_row(rows: list[Row]) -> int:
    """The first row whose leading date or number stands where most rows have theirs."""
    typed = Counter(
        (index, kind)
        for _, cells in rows
        for index, kind in enumerate(map(kind_of, cells[:200]))
        if kind in ("date", "number")
    )
    if not typed:
        raise InputError("No column holds dates or numbers. Check that this is the right file, and its encoding.")
    usual = [key for key, count in typed.items() if count >= max(typed.values()) / 2]
    index, kind = min(usual, key=lambda key: (key[1] != "date", key[0]))
    matching = [p for p, (_, cells) in enumerate(rows) if index < len(cells) and kind_of(cells[index]) == kind]
    position = next((p for p in matching if _has_company(rows, p)), matching[0])
    # A row without its date is still data if it has numbers and no words where the others have numbers.
    while position and _is_like(rows[position - 1][1], usual, (index, kind)):
        position -= 1
    return position


def _has_company(rows: list[Row], position: int) -> bool:
    """A date in a title is followed by the header, which holds only words."""
    below = [{*map(kind_of, cells)} & {"date", "number"} for _, cells in rows[position + 1 : position + 3]]
    later = [cells for _, cells in rows[position + 1 :] if {*map(kind_of, cells)} & {"date", "number"}]
    is_short = later and 2 * sum(not is_blank(c) for c in rows[position][1]) <= sum(
        not is_blank(c) for c in later[len(later) // 2]
    )
    return all(below) or not is_short


def _is_like(cells: Sequence[Cell], usual: Sequence[tuple[int, str]], time: tuple[int, str]) -> bool:
    kinds = [(kind_of(cells[index]), kind) for index, kind in usual if index < len(cells) and (index, kind) != time]
    named_time = (
        time[0] < len(cells) and kind_of(cells[time[0]]) == "text" and not any(c.isdigit() for c in str(cells[time[0]]))
    )
    return not named_time and any(own == kind for own, kind in kinds) and all(own != "text" for own, _ in kinds)


def _could_be_header(cells: Sequence[Cell], below: Sequence[Cell], delimiter: str | None) -> bool:
    filled = [index for index, cell in enumerate(cells) if not is_blank(cell)]
    if delimiter == " ":
        return len(below) - len(cells) in (0, 1)
    return (
        len(filled) > 1
        or sum(not is_blank(cell) for cell in below) == 1
        or (filled != [0] and len(cells) == len(below))
    )
