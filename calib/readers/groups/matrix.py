"""A matrix between groups, as people publish one: a square with or without labels, or a row for each pair."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.base import formats
from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import Labels, ages_of, label_key
from calib.base.messages import Message
from calib.readers.cells import Cell, Row, fold, labels_total
from calib.readers.groups.pairs import of_pairs, pair_columns
from calib.readers.groups.sheet import Sheet, name_in
from calib.readers.kinds import kind_of
from calib.readers.source import Source, label_of, reading

# What R and pandas call rows and columns that have no name.
_COUNTED = re.compile(r"(?:[xv] ?|\.\.\.|\[,?)?(\d+),?\]?")


@dataclass(frozen=True)
class Matrix:
    """A square matrix of contacts or moves, with `values` of shape (groups, groups).

    `names` are those of its rows and of its columns, in one order; None if the file has none.

    In one that `is_listed` by pairs, a group that has no pair at all may be left out.
    """

    label: str
    values: Array
    names: tuple[str, ...] | None
    is_listed: bool = False

    @property
    def is_numbered(self) -> bool:
        """Whether its names count from 0 or 1. They may be the groups' codes, or just what a program counted."""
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
    """Read a matrix from a square, or from a row for each pair.

    `where` chooses among the rows of pairs; several values are added up. If it `is_sparse`, pairs left out are 0.
    """
    with reading(label := label_of(source)):
        contents = Sheet.read(source, sheet)
        if (ends := pair_columns(contents.rows)) is not None and not _has_matching_labels(contents.rows):
            return Matrix(label, *of_pairs(contents, ends, where or {}, is_sparse), is_listed=is_sparse)
        if where:
            raise InputError(Message("read.where-on-square"))
        return Matrix(label, *_of_square(contents))


def _is_counted(cells: Sequence[Cell]) -> bool:
    """Whether the cells just count from 0 or 1, as in V1, V2, V3."""
    numbers = [int(match[1]) for cell in cells if (match := _COUNTED.fullmatch(fold(cell)))]
    return numbers in ([*range(len(cells))], [*range(1, len(cells) + 1)])


def _are_names(cells: Sequence[Cell]) -> bool:
    """Whether the cells are labels of groups, and not entries of the matrix."""
    if any(kind_of(cell) not in ("number", "missing") for cell in cells):
        return (
            sum(kind_of(cell) == "number" for cell in cells) < len(cells) / 2
            or ages_of([*map(name_in, cells)]) is not None
        )
    return len(cells) > 2 and (_is_counted(cells) or ages_of([*map(name_in, cells)]) is not None)


def _has_matching_labels(rows: Sequence[Row]) -> bool:
    """Whether the first row and the first column have the same labels."""
    return sorted(map(fold, rows[0][1][1:])) == sorted(fold(cells[0]) for _, cells in rows[1:])


def _has_corner(rows: Sequence[Row]) -> bool:
    """Whether the first row and the first column of a square are labels."""
    corner, *header = rows[0][1]
    return kind_of(corner) != "number" and (_has_matching_labels(rows) or _are_names(header))


def _labelled_square(sheet: Sheet) -> list[Row] | None:
    """The rows without totals, if there are words both above and beside them."""
    (first, header), *body = sheet.rows
    sides = header[1:], [cells[0] for _, cells in body]
    if not all(side and all(kind_of(cell) not in ("number", "missing") for cell in side) for side in sides):
        return None
    kept = [index for index, cell in enumerate(header) if not (index and labels_total(cell))]
    rows: list[Row] = [
        (line, [cells[index] for index in kept])
        for line, cells in sheet.rows
        if line == first or not labels_total(cells[0])
    ]
    if len(rows) != len(kept):
        of_columns, of_rows = [name_in(cell) for cell in rows[0][1][1:]], [name_in(cells[0]) for _, cells in rows[1:]]
        height, width = len(of_rows), len(of_columns)
        more, fewer = (of_rows, of_columns) if height > width else (of_columns, of_rows)
        spare = quoted(next((label for label in more if label_key(label) not in map(label_key, fewer)), more[-1]))
        if height > width:
            raise InputError(Message("read.spare.row", rows=height, columns=width, label=spare))
        raise InputError(Message("read.spare.column", rows=height, columns=width, label=spare))
    return rows


def _of_square(sheet: Sheet) -> tuple[Array, tuple[str, ...] | None]:
    """The values of a square, with its columns in the order of its rows, and the groups' names if it has any."""
    rows = _labelled_square(sheet) or sheet.rows
    width = len(rows[0][1])
    has_corner = len(rows) == width > 1 and _has_corner(rows)
    has_header = has_corner or len(rows) == width + 1
    has_labels = has_corner or len(rows) == width - 1
    body = [(line, cells[has_labels:]) for line, cells in rows[has_header:]]
    names: list[Sequence[Cell]] = []
    if has_header:
        names.append(rows[0][1][has_labels:])
    if has_labels:
        names.append([cells[0] for _, cells in rows[has_header:]])
    # A square that has lost a row or a column must not pass for one with names.
    if len(body) != width - has_labels or not (has_corner or all(map(_are_names, names))):
        raise InputError(Message("read.not-square", rows=len(rows), columns=width))
    decimal = sheet.decimal([cell for _, cells in body for cell in cells])
    entries = [Message("read.entry", number=number) for number in range(1, len(body) + 1)]
    values = np.array(
        [
            [sheet.entry(cell, decimal, line, entry) for cell, entry in zip(cells, entries, strict=True)]
            for line, cells in body
        ]
    )
    named = [
        tuple(map(name_in, side))
        for side in names
        if not _is_counted(side) or (has_corner and _has_matching_labels(rows))
    ]
    for side in named:
        if twice := next(
            (label for label in side if sum(label_key(label) == label_key(other) for other in side) > 1), None
        ):
            raise InputError(Message("read.repeated-label", label=quoted(twice)))
    if len(named) < 2:
        return values, named[0] if named else None
    of_columns, of_rows = named
    labels = Labels(of_rows)
    places = labels.matched([_unmangled(column) for column in of_columns]) | labels.matched(of_columns)
    if lacking := [row for row in of_rows if row not in places]:
        raise InputError(
            Message(
                "read.row-without-column",
                row=quoted(lacking[0]),
                guess=did_you_mean(lacking[0], of_columns),
                known=listing(of_columns),
            )
        )
    return values[:, [places[row] for row in of_rows]], of_rows


def _unmangled(name: str) -> str:
    """A label as it was before R changed it. R's data frames turn "[0,5)" into "X.0.5.", and "75+" into "X75."."""
    name = re.sub(r"^(?:contact\.age\.group\.|matrix\.|X)(?=[.\d\[])", "", name)
    return re.sub(r"^(\d+)\.$", r"\1+", re.sub(r"^\.(\d+)\.(\d+|Inf)\.$", r"[\1,\2)", name))
