"""Finds the columns that may part a file's rows into regions, so that a user can be offered a list."""

import re
from collections import Counter
from dataclasses import dataclass, field

from calib.readers.cells import Cell, fold, is_blank, text_of
from calib.readers.columns import Wanted, identifiers_of, wanted_columns
from calib.readers.header import Header
from calib.readers.rows.selection import data_rows
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading

_MOST_VALUES, _COMPARED_ROWS = 5000, 50_000
_PLACE = re.compile(
    r"region|countr|count[yi]|state|provin|district|city|ciudad|municip|depart|^dep$|location|place|area|territor"
    r"|land|kreis|[ck]anton|pais|ccaa|geo|fips"
)


@dataclass(frozen=True)
class RegionColumns:
    """`values` has each column's own, the likeliest column first. Without one, a file that `needs_one` is no series.

    Those that are `enough` leave each region one row a time. One that `may_list_cases` has an identifier in
    each row, but numbers too, so it was not taken for a line list.
    """

    values: dict[str, list[str]]
    needs_one: bool
    enough: list[str]
    names: list[str]
    may_list_cases: bool


@dataclass
class _Column:
    index: int
    cells: Counter[Cell] = field(default_factory=Counter)
    with_times: set[int] = field(default_factory=set)


def region_columns(source: Source, settings: ReadSettings) -> RegionColumns:
    """Of all rows, whatever `settings` select."""
    with reading(label_of(source)):
        grid, header = open_table(source, settings)
        wanted = wanted_columns(header, settings)
        columns, times, rows = [*map(_Column, _candidates(header, wanted))], set[int](), 0
        for rows, (_, cells) in enumerate(data_rows(grid, header) if columns else (), 1):
            time = wanted.time and wanted.time.cell_of(cells), wanted.version is None or cells[wanted.version]
            if is_compared := rows <= _COMPARED_ROWS:
                times.add(hash(time))
            for one in columns:
                if len(one.cells) <= _MOST_VALUES:
                    one.cells[cells[one.index]] += 1
                if is_compared:
                    one.with_times.add(hash((time, fold(cells[one.index]))))
    compared = min(rows, _COMPARED_ROWS)
    # A long file that is sorted by region may have only one in its first rows.
    parting = [one for one in columns if len(one.with_times) > 1.2 * len(times) or rows > compared]
    least = 2 if wanted.time and not wanted.counts_rows else 1  # a footnote stands in one row
    values = {one.index: _labels(one.cells, least) for one in parting if len(one.cells) <= _MOST_VALUES}
    parting = [one for one in parting if 1 < len(values.get(one.index, ())) <= (rows / 3 if wanted.time else rows)]

    def likeness(one: _Column) -> tuple[bool, bool, float, float]:
        is_place = bool(_PLACE.search(fold(header.names[one.index])))
        is_text = header.share(one.index, "number") <= 0.5
        parted = 0 if wanted.counts_rows else round(len(one.with_times) / compared, 1)
        # Names before their codes.
        return is_place, is_text, parted, min(sum(map(len, values[one.index])) / len(values[one.index]), 6)

    ranked = sorted(parting, key=likeness, reverse=True)
    needs_one = bool(ranked) and not wanted.counts_rows and len(times) < compared
    enough = [header.names[one.index] for one in ranked if wanted.counts_rows or len(one.with_times) == compared]
    may_list = needs_one and not enough and settings.layout is None and bool(identifiers_of(header))
    names = [name for index, name in enumerate(header.names) if wanted.time or index not in wanted.values]
    return RegionColumns(
        {header.names[one.index]: values[one.index] for one in ranked}, needs_one, enough, names, may_list
    )


def _candidates(header: Header, wanted: Wanted) -> list[int]:
    """Texts, and codes: whole numbers that the reader takes for labels, or that are named like places."""
    taken = {*(wanted.time.indices if wanted.time else wanted.values), wanted.version, wanted.weight}
    return [
        index
        for index, name in enumerate(header.names)
        if index not in taken
        and header.share(index, "date") < 0.5
        and (
            (header.share(index, "number") <= 0.5 and (header.share(index, "text") > 0 or index not in wanted.values))
            or (index in wanted.axes and len({row[index] for row in header.sample}) <= 5 and _is_filled(header, index))
            or (_PLACE.search(fold(name)) and not re.search("counts?$", fold(name)))
        )
    ]


def _is_filled(header: Header, index: int) -> bool:
    return not any(is_blank(row[index]) for row in header.sample)


def _labels(cells: Counter[Cell], least_rows: int) -> list[str]:
    """One spelling of each."""
    spellings = {
        fold(text): text
        for text in sorted((text_of(cell) for cell in cells if cells[cell] >= least_rows), reverse=True)
        if text
    }
    return [spellings[key] for key in sorted(spellings)]
