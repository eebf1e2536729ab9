"""Merged cells. A workbook keeps the value in the first cell only, yet it is meant for all of them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

from calib.base.messages import Message
from calib.readers.cells import Cell, count_filled, fold, is_blank, text_of
from calib.readers.files.workbooks.survey import Area
from calib.readers.kinds import is_data, kind_of
from calib.readers.settings import ReadSettings

# Headings under which a number is a label. Any other may be a count, which must not be repeated.
_LABEL_HEADING = re.compile(
    r"((epi|iso|mmwr|calendar|report|reporting|onset) ?)?"
    r"(year|yr|ano|anio|annee|anno|jahr|month|mes|mois|mese|monat|week|wk|semana|semaine|settimana|woche|kw"
    r"|day|dia|jour|giorno|tag|date|fecha|data|datum|time|t|age|edad|idade|region|district|zone|ward|group)"
    r"( (no\.?|number|epidemiologic[ao]))?|(\w+ )?(code|codigo|id|fips)"
)
_HEADER_ROWS = 50


def spread_merged(rows: list[list[Cell]], merges: Sequence[Area], settings: ReadSettings) -> list[str]:
    """Repeats labels, dates and headings over their cells, but neither titles nor counts. Returns notes."""
    areas = sorted(_with_values(rows, merges))
    if not areas:
        return []
    _empty_covered(rows, areas)
    table = _Table(rows)
    counts = [area for area in areas if table.is_count(area)]
    labels = sorted(set(areas) - set(counts))
    spread = [area for area in labels if table.spread(area)]
    table.qualify_subheadings(spread)
    shared = [area for area in counts if table.is_shared(area)]
    for area in shared if settings.aggregate else ():
        table.count_once(area, [fold(value) for values in (settings.where or {}).values() for value in values])
    notes: list[str] = []
    if spread:
        notes.append(Message("read.merged-cells", count=len(spread), example=str(spread[0])))
    if shared:
        notes.append(Message("read.merged-numbers", count=len(shared), example=str(shared[0])))
    return notes


def _with_values(rows: list[list[Cell]], merges: Sequence[Area]) -> Iterator[Area]:
    for top, left, bottom, right in merges:
        if top <= bottom and left <= right and top < len(rows) and left < len(rows[0]):
            area = Area(top, left, min(bottom, len(rows) - 1), min(right, len(rows[0]) - 1))
            if not is_blank(rows[top][left]):
                yield area


def _covered(area: Area) -> Iterator[tuple[int, int]]:
    cells = product(range(area.top, area.bottom + 1), range(area.left, area.right + 1))
    next(cells)
    return cells


def _empty_covered(rows: list[list[Cell]], areas: Sequence[Area]) -> None:
    """A covered cell may keep an old value, which nobody sees."""
    for area in set(areas):
        for row, column in _covered(area):
            rows[row][column] = ""


class _Table:
    """A sheet's rows, with where they held something before any cell was repeated."""

    def __init__(self, rows: list[list[Cell]]) -> None:
        self._rows = rows
        self._filled = [count_filled(row) for row in rows]
        self._last_rows = {column: at for at, row in enumerate(rows) for column, cell in enumerate(row) if cell != ""}
        self._first_column = min(self._last_rows, default=0)
        self._headings: dict[int, Cell] = {}

    def is_count(self, area: Area) -> bool:
        if kind_of(self._rows[area.top][area.left]) != "number" or self._has_subheadings(area):
            return False
        return area.top == area.bottom or not _LABEL_HEADING.fullmatch(fold(self._heading(area.left)))

    def is_shared(self, area: Area) -> bool:
        """Whether it covers a row or column that is in use, and is not merely a large cell."""
        return len(self._rows_in_use(area)) * len(self._columns_in_use(area)) > 1

    def spread(self, area: Area) -> bool:
        value = self._rows[area.top][area.left]
        columns = [area.left] if self._is_title(area) else self._columns_in_use(area)
        cells = list(product(self._rows_in_use(area), columns))
        for row, column in cells:
            self._rows[row][column] = value
        return len(cells) > 1

    def qualify_subheadings(self, areas: Sequence[Area]) -> None:
        """With "cases" under both "North" and "South", the columns become "North cases" and "South cases"."""
        groups = [area for area in areas if self._has_subheadings(area)]
        repeats = {area.bottom + 1: Counter(map(fold, self._rows[area.bottom + 1])) for area in groups}
        for area in groups:
            heading, below = self._rows[area.top][area.left], self._rows[area.bottom + 1]
            columns = [column for column in range(area.left, area.right + 1) if not is_blank(below[column])]
            is_ambiguous = any(repeats[area.bottom + 1][fold(below[column])] > 1 for column in columns)
            if is_ambiguous and kind_of(heading) != "date":
                for column in columns:
                    below[column] = f"{text_of(heading)} {text_of(below[column])}"

    def count_once(self, area: Area, wanted: Sequence[str]) -> None:
        """A row that is sure to be added to the first adds 0. Left empty, it would make the sum unknown."""

        def key(row: list[Cell]) -> tuple[list[Cell], ...]:
            dates = [cell for cell in row if kind_of(cell) == "date"]
            chosen = [cell if fold(cell) in wanted else "" for cell in row]
            return dates, [*filter(is_data, row[: area.left])], chosen[: area.left], chosen[area.right + 1 :]

        first = key(self._rows[area.top])
        for row in self._rows_in_use(area)[1:]:
            if first[0] and key(self._rows[row]) == first:
                self._rows[row][area.left] = 0.0

    def _rows_in_use(self, area: Area) -> list[int]:
        return [row for row in range(area.top, area.bottom + 1) if self._filled[row]]

    def _columns_in_use(self, area: Area) -> list[int]:
        others = range(area.left + 1, area.right + 1)
        return [area.left, *(column for column in others if self._last_rows.get(column, -1) > area.bottom)]

    def _is_title(self, area: Area) -> bool:
        """Alone in its row, and not a heading over some of the columns."""
        if self._filled[area.top] > 1:
            return False
        if area.left == self._first_column or not self._has_subheadings(area):
            return True
        return fold(self._rows[area.top][area.left]) in map(fold, self._rows[area.bottom + 1])

    def _has_subheadings(self, area: Area) -> bool:
        if area.bottom + 1 >= min(len(self._rows), _HEADER_ROWS):
            return False
        below = self._rows[area.bottom + 1]
        is_among_data = any(is_data(row[area.left]) for row in self._rows[max(area.top - 1, 0) : area.top])
        return count_filled(below[area.left : area.right + 1]) > 1 and not (is_among_data or any(map(is_data, below)))

    def _heading(self, column: int) -> Cell:
        """The last words above the column's first number."""
        if column not in self._headings:
            self._headings[column] = ""
            for row in self._rows:
                kind = kind_of(row[column])
                if kind == "text":
                    self._headings[column] = row[column]
                elif kind == "number" and self._headings[column]:
                    break
        return self._headings[column]
