"""A matrix between groups, as people publish one: a square with or without labels, or a row for each pair."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.base import formats, limits
from calib.base.arrays import Array
from calib.base.errors import InputError, choices, quoted
from calib.base.labels import Labels, ages_of, label_key
from calib.readers.cells import Cell, Row, fold, labels_total, text_of
from calib.readers.groups.sheet import Sheet
from calib.readers.kinds import kind_of
from calib.readers.source import Source, label_of, reading

# What R and pandas call rows and columns that have no name.
_COUNTED = re.compile(r"(?:[xv] ?|\.\.\.|\[,?)?(\d+),?\]?")
# Prem et al. (2021) spell it "cotactee".
_SECOND = re.compile(r"\b(con?tactee|contact age|cnt|to|destination|var2|column|j)\b")
_FIRST = re.compile(r"\b(contactor|participant|part|age group|from|origin|var1|row|i)\b")


@dataclass(frozen=True)
class Matrix:
    """`names` are those of its rows and of its columns, in one order; None if the file has none.

    In one that `is_listed` by pairs, a group that has no pair at all may be left out.
    """

    label: str
    values: Array
    names: tuple[str, ...] | None
    is_listed: bool = False

    @property
    def is_numbered(self) -> bool:
        """Its names may then be the groups' codes, or just what a program counted."""
        return self.names is not None and _is_counted(self.names) and not self.is_listed


def to_csv(values: Array, names: Sequence[str]) -> str:
    table = pd.DataFrame(values, columns=list(names))
    table.insert(0, "", names, allow_duplicates=True)
    return formats.to_csv(table, "%.17e")


def read_matrix(
    source: Source,
    sheet: str | None = None,
    where: Mapping[str, Sequence[str]] | None = None,
    *,
    is_sparse: bool = False,
) -> Matrix:
    """`where` chooses among the rows of pairs; several values are added up. If it `is_sparse`, pairs left out are 0."""
    with reading(label := label_of(source)):
        read = Sheet.read(source, sheet)
        if (ends := _pair_columns(read.rows)) is not None and not _has_like_sides(read.rows):
            return Matrix(label, *_of_pairs(read, ends, where or {}, is_sparse), is_listed=is_sparse)
        if where:
            raise InputError("where is for a file with a row for each pair of groups, and this is a square. Remove it.")
        return Matrix(label, *_of_square(read))


def _name(cell: Cell) -> str:
    return formats.from_text_cell(text_of(cell))


def _is_counted(cells: Sequence[Cell]) -> bool:
    numbers = [int(found[1]) for cell in cells if (found := _COUNTED.fullmatch(fold(cell)))]
    return numbers in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def _are_names(cells: Sequence[Cell]) -> bool:
    if any(kind_of(cell) not in ("number", "missing") for cell in cells):
        return (
            sum(kind_of(cell) == "number" for cell in cells) < len(cells) / 2
            or ages_of([*map(_name, cells)]) is not None
        )
    return len(cells) > 2 and (_is_counted(cells) or ages_of([*map(_name, cells)]) is not None)


def _has_like_sides(rows: Sequence[Row]) -> bool:
    return sorted(map(fold, rows[0][1][1:])) == sorted(fold(cells[0]) for _, cells in rows[1:])


def _has_corner(rows: Sequence[Row]) -> bool:
    """Whether the first row and the first column of a square are labels."""
    corner, *header = rows[0][1]
    return kind_of(corner) != "number" and (_has_like_sides(rows) or _are_names(header))


def _entry(read: Sheet, cell: Cell, decimal: str, line: int, what: str) -> float:
    if (value := read.number(cell, decimal, line, what)) < 0:
        raise InputError(f"In {read.grid.place(line)}, {what} is {value:g}. It cannot be below 0.")
    return value


def _labelled_square(read: Sheet) -> list[Row] | None:
    """The rows without totals, if there are words both above and beside them."""
    (first, header), *body = read.rows
    sides = header[1:], [cells[0] for _, cells in body]
    if not all(own and all(kind_of(cell) not in ("number", "missing") for cell in own) for own in sides):
        return None
    kept = [index for index, cell in enumerate(header) if not (index and labels_total(cell))]
    rows: list[Row] = [
        (line, [cells[one] for one in kept]) for line, cells in read.rows if line == first or not labels_total(cells[0])
    ]
    if len(rows) != len(kept):
        of_columns, of_rows = [_name(cell) for cell in rows[0][1][1:]], [_name(cells[0]) for _, cells in rows[1:]]
        more, fewer, kind = (of_rows, of_columns, "row") if len(rows) > len(kept) else (of_columns, of_rows, "column")
        spare = next((one for one in more if label_key(one) not in map(label_key, fewer)), more[-1])
        raise InputError(
            f"This has {len(of_rows)} rows and {len(of_columns)} columns under its labels, but needs one of each for "
            f"every group. Remove the {kind} {quoted(spare)}, or add its match."
        )
    return rows


def _of_square(read: Sheet) -> tuple[Array, tuple[str, ...] | None]:
    rows = _labelled_square(read) or read.rows
    width = len(rows[0][1])
    has_corner = len(rows) == width > 1 and _has_corner(rows)
    has_header, has_labels = has_corner or len(rows) == width + 1, has_corner or len(rows) == width - 1
    body = [(line, cells[has_labels:]) for line, cells in rows[has_header:]]
    names = [rows[0][1][has_labels:]] * has_header + [[cells[0] for _, cells in rows[has_header:]]] * has_labels
    # A square that has lost a row or a column must not pass for one with names.
    if len(body) != width - has_labels or not (has_corner or all(map(_are_names, names))):
        raise InputError(
            f"This has {len(rows)} rows and {width} columns. A matrix has a row and a column for each group, with or "
            "without labels; or a row for each pair, under a header such as from,to,value."
        )
    decimal = read.decimal([cell for _, cells in body for cell in cells])
    values = np.array(
        [
            [_entry(read, cell, decimal, line, f"entry {index}") for index, cell in enumerate(cells, 1)]
            for line, cells in body
        ]
    )
    named = [tuple(map(_name, own)) for own in names if not _is_counted(own) or (has_corner and _has_like_sides(rows))]
    for own in named:
        if twice := next((one for one in own if sum(label_key(one) == label_key(other) for other in own) > 1), None):
            raise InputError(f"Two rows or columns are called {quoted(twice)}. Rename one.")
    if len(named) < 2:
        return values, named[0] if named else None
    of_columns, of_rows = named
    places = Labels(of_rows).matched([_unmangled(one) for one in of_columns]) | Labels(of_rows).matched(of_columns)
    if lacking := [one for one in of_rows if one not in places]:
        raise InputError(f"The row {quoted(lacking[0])} has no column. " + choices(lacking[0], of_columns, "Columns"))
    return values[:, [places[one] for one in of_rows]], of_rows


def _unmangled(name: str) -> str:
    """R's data frames turn "[0,5)" into "X.0.5.", and "75+" into "X75."."""
    name = re.sub(r"^(?:contact\.age\.group\.|matrix\.|X)(?=[.\d\[])", "", name)
    return re.sub(r"^(\d+)\.$", r"\1+", re.sub(r"^\.(\d+)\.(\d+|Inf)\.$", r"[\1,\2)", name))


def _pair_columns(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The columns of a pair's first and second group, if the header names them."""
    names = [fold(cell).replace(".", " ") for cell in rows[0][1]]
    second = [
        index
        for index, name in enumerate(names)
        if _SECOND.search(name) and not any(map(str.isdigit, name.removesuffix("var2")))
    ]
    first = [index for index, name in enumerate(names) if _FIRST.search(name) and index not in second]
    return (first[0], second[0]) if len(first) == len(second) == 1 and len(names) > 2 else None


def _of_pairs(
    read: Sheet, ends: tuple[int, int], where: Mapping[str, Sequence[str]], is_sparse: bool
) -> tuple[Array, tuple[str, ...]]:
    (_, header), *rows = read.rows
    columns, added = {fold(cell): index for index, cell in enumerate(header)}, list[int]()
    for name, wanted in where.items():
        if (index := columns.get(fold(name))) is None:
            raise InputError(f"There is no column {quoted(name)}. " + choices(name, map(text_of, header), "Columns"))
        there = {fold(cells[index]): text_of(cells[index]) for _, cells in rows}
        for value in (one for one in wanted if fold(one) not in there):
            raise InputError(
                f"No row has {quoted(value)} under {quoted(name)}. " + choices(value, there.values(), "It has", 12)
            )
        kept = set(map(fold, wanted))
        rows, added = [row for row in rows if fold(row[1][index]) in kept], [*added, index]
    others = [index for index in range(len(header)) if index not in (*ends, *added) and text_of(header[index])]
    if not rows or not others:
        raise InputError("This needs a row for each pair of groups, with a number in its last column.")
    # Remarks may stand after the numbers.
    held = {index: {kind_of(cells[index]) for _, cells in rows} for index in others}
    last = next((index for index in others[::-1] if "number" in held[index] or held[index] == {"missing"}), others[-1])
    kinds = [index for index in others if index != last]
    for line, cells in rows:
        if not all(text_of(cells[end]) for end in ends):
            raise InputError(f"In {read.grid.place(line)}, a group of the pair has no name. Give it one.")
    names = {label_key(_name(cells[end])): _name(cells[end]) for end in ends for _, cells in rows}
    places, decimal = {key: place for place, key in enumerate(names)}, read.decimal([cells[last] for _, cells in rows])
    if len(names) > limits.GROUPS:
        raise InputError(f"This has {len(names):,} groups; {limits.GROUPS} is the most. Choose rows with where.")
    values, seen = np.full((len(names),) * 2, np.nan), dict[tuple[object, ...], Row]()
    for line, cells in rows:
        first, second = (places[label_key(_name(cells[end]))] for end in ends)
        if (twin := seen.setdefault((first, second, *(fold(cells[index]) for index in added)), (line, cells)))[
            0
        ] != line:
            apart = [index for index in kinds if len({fold(own[index]) for _, own in rows}) > 1]
            example = ", ".join(f"{text_of(header[index])} = {quoted(text_of(cells[index]))}" for index in apart)
            remedy = f"Choose one matrix, as in where = {{ {example} }}." if apart else "Keep one."
            raise InputError(f"The same pair is in {read.grid.place(twin[0])} and in {read.grid.place(line)}. {remedy}")
        entry = _entry(read, cells[last], decimal, line, quoted(text_of(header[last])))
        values[first, second] = np.nan_to_num(values[first, second]) + entry
    if np.isnan(values).any() and not is_sparse:
        one, other = (quoted([*names.values()][one]) for one in np.argwhere(np.isnan(values))[0])
        raise InputError(f"No row has the pair of {one} and {other}. Add it, with 0 if they do not meet.")
    return np.nan_to_num(values), tuple(names.values())
