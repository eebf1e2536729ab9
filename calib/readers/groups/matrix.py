"""A matrix between groups, as people publish one: a square with or without labels, or a row for each pair."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.base import formats
from calib.base.arrays import Array
from calib.base.errors import InputError, choices, quoted
from calib.base.labels import Labels, ages_of, label_key
from calib.readers.cells import Cell, Row, fold, labels_total
from calib.readers.groups.pairs import of_pairs, pair_columns
from calib.readers.groups.sheet import Sheet, name_in
from calib.readers.kinds import kind_of
from calib.readers.source import Source, label_of, reading

# What R and pandas call rows and columns that have no name.
_COUNTED = re.compile(r"(?:[xv] ?|\.\.\.|\[,?)?(\d+),?\]?")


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
        if (ends := pair_columns(read.rows)) is not None and not _has_like_sides(read.rows):
            return Matrix(label, *of_pairs(read, ends, where or {}, is_sparse), is_listed=is_sparse)
        if where:
            raise InputError("where is for a file with a row for each pair of groups, and this is a square. Remove it.")
        return Matrix(label, *_of_square(read))


def _is_counted(cells: Sequence[Cell]) -> bool:
    numbers = [int(found[1]) for cell in cells if (found := _COUNTED.fullmatch(fold(cell)))]
    return numbers in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def _are_names(cells: Sequence[Cell]) -> bool:
    if any(kind_of(cell) not in ("number", "missing") for cell in cells):
        return (
            sum(kind_of(cell) == "number" for cell in cells) < len(cells) / 2
            or ages_of([*map(name_in, cells)]) is not None
        )
    return len(cells) > 2 and (_is_counted(cells) or ages_of([*map(name_in, cells)]) is not None)


def _has_like_sides(rows: Sequence[Row]) -> bool:
    return sorted(map(fold, rows[0][1][1:])) == sorted(fold(cells[0]) for _, cells in rows[1:])


def _has_corner(rows: Sequence[Row]) -> bool:
    """Whether the first row and the first column of a square are labels."""
    corner, *header = rows[0][1]
    return kind_of(corner) != "number" and (_has_like_sides(rows) or _are_names(header))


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
        of_columns, of_rows = [name_in(cell) for cell in rows[0][1][1:]], [name_in(cells[0]) for _, cells in rows[1:]]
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
            [read.entry(cell, decimal, line, f"entry {index}") for index, cell in enumerate(cells, 1)]
            for line, cells in body
        ]
    )
    named = [
        tuple(map(name_in, own)) for own in names if not _is_counted(own) or (has_corner and _has_like_sides(rows))
    ]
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
