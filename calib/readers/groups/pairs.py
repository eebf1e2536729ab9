"""A matrix that is listed with a row for each pair of groups."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from calib.base import limits
from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import label_key
from calib.base.messages import Message
from calib.readers.cells import Row, fold, text_of
from calib.readers.groups.sheet import Sheet, name_in
from calib.readers.kinds import kind_of

# Prem et al. (2021) spell it "cotactee".
_SECOND = re.compile(r"\b(con?tactee|contact age|cnt|to|destination|var2|column|j)\b")
_FIRST = re.compile(r"\b(contactor|participant|part|age group|from|origin|var1|row|i)\b")


def pair_columns(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The columns of a pair's first and second group, if the header names them."""
    names = [fold(cell).replace(".", " ") for cell in rows[0][1]]
    second = [
        index
        for index, name in enumerate(names)
        if _SECOND.search(name) and not any(map(str.isdigit, name.removesuffix("var2")))
    ]
    first = [index for index, name in enumerate(names) if _FIRST.search(name) and index not in second]
    return (first[0], second[0]) if len(first) == len(second) == 1 and len(names) > 2 else None


def of_pairs(
    sheet: Sheet, ends: tuple[int, int], where: Mapping[str, Sequence[str]], is_sparse: bool
) -> tuple[Array, tuple[str, ...]]:
    """The matrix, of shape (groups, groups), and the groups' names. `ends` are the columns of the pair."""
    header = sheet.rows[0][1]
    rows, added = _chosen_rows(sheet, where)
    others = [index for index in range(len(header)) if index not in (*ends, *added) and text_of(header[index])]
    if not rows or not others:
        raise InputError(Message("read.no-pairs"))
    # Remarks may stand after the numbers.
    held = {index: {kind_of(cells[index]) for _, cells in rows} for index in others}
    last = next((index for index in others[::-1] if "number" in held[index] or held[index] == {"missing"}), others[-1])
    for line, cells in rows:
        if not all(text_of(cells[end]) for end in ends):
            raise InputError(Message("read.unnamed-in-pair", place=sheet.grid.place(line)))
    names = {label_key(name_in(cells[end])): name_in(cells[end]) for end in ends for _, cells in rows}
    places = {key: place for place, key in enumerate(names)}
    decimal = sheet.decimal([cells[last] for _, cells in rows])
    if len(names) > limits.GROUPS:
        raise InputError(Message("read.too-many-groups", count=len(names), most=limits.GROUPS))
    values = np.full((len(names),) * 2, np.nan)
    lines: dict[tuple[object, ...], int] = {}
    for line, cells in rows:
        first, second = (places[label_key(name_in(cells[end]))] for end in ends)
        if (twin := lines.setdefault((first, second, *(fold(cells[index]) for index in added)), line)) != line:
            apart = [index for index in others if index != last and len({fold(row[index]) for _, row in rows}) > 1]
            example = [f"{text_of(header[index])} = {quoted(text_of(cells[index]))}" for index in apart]
            remedy = Message("read.choose-matrix", example=example) if apart else Message("read.keep-one")
            raise InputError(
                Message(
                    "read.repeated-pair", first=sheet.grid.place(twin), second=sheet.grid.place(line), remedy=remedy
                )
            )
        entry = sheet.entry(cells[last], decimal, line, quoted(text_of(header[last])))
        values[first, second] = np.nan_to_num(values[first, second]) + entry
    if np.isnan(values).any() and not is_sparse:
        origin, destination = (quoted([*names.values()][place]) for place in np.argwhere(np.isnan(values))[0])
        raise InputError(Message("read.pair-lacking", origin=origin, destination=destination))
    return np.nan_to_num(values), tuple(names.values())


def _chosen_rows(sheet: Sheet, where: Mapping[str, Sequence[str]]) -> tuple[list[Row], list[int]]:
    """The rows that `where` chooses, and the columns that chose them."""
    (_, header), *rows = sheet.rows
    columns = {fold(cell): index for index, cell in enumerate(header)}
    added: list[int] = []
    for name, wanted in where.items():
        if (index := columns.get(fold(name))) is None:
            names = [*map(text_of, header)]
            guess, known = did_you_mean(name, names), listing(names)
            raise InputError(Message("read.unknown-column", column=quoted(name), hint="", guess=guess, known=known))
        present = {fold(cells[index]): text_of(cells[index]) for _, cells in rows}
        if absent := [value for value in wanted if fold(value) not in present]:
            value = absent[0]
            raise InputError(
                Message(
                    "read.no-pair-with-value",
                    value=quoted(value),
                    column=quoted(name),
                    guess=did_you_mean(value, present.values()),
                    known=listing(present.values(), 12),
                )
            )
        kept = set(map(fold, wanted))
        rows = [row for row in rows if fold(row[1][index]) in kept]
        added.append(index)
    return rows, added
