"""Turns a table with a row for each variant, or for each sequence, into one with a column for each variant."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from calib.base import limits
from calib.base.arguments import texts
from calib.base.errors import InputError, listing, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row, fold, is_missing, labels_total, text_of
from calib.readers.header import Header
from calib.readers.meaning.companions import trials_column
from calib.readers.names import names_identifier, names_trait, words
from calib.readers.rows.selection import data_rows
from calib.readers.rows.values import ValueReader
from calib.readers.settings import ReadSettings
from calib.readers.times.columns import time_columns
from calib.readers.times.events import day_of

SUM = "sequenced"
_LABEL = re.compile(r"\b(variant\w*|lineages?|linaje|linhagem|lignee|clades?|strains?|pango\w*|subtypes?|serotypes?)\b")
_COUNT = re.compile(r"\b(n|counts?|sequences|seqs?|genomes|detections|samples|anzahl|secuencias)\b")
_SAMPLED_ROWS = 200

# The first line and the kept cells of a new row, and its count of each label.
_Pivoted: TypeAlias = tuple[int, Sequence[Cell], dict[str, float]]


def label_columns(header: Header) -> list[str]:
    """The columns of text that are named as if they said which variant a row is of."""
    named = [index for index, name in enumerate(header.names) if _LABEL.search(words(name))]
    return [header.names[index] for index in named if header.share(index, "number") < 0.5 and not header.is_wide]


def pivoted(grid: Grid, header: Header, settings: ReadSettings, by: str | None) -> tuple[Grid, Header]:
    """The table as `settings.pivot` asks. It gets a column of their sum, unless it has one of the number sequenced."""
    if not (asked := texts(settings.pivot)):
        return grid, header
    label = header.require(asked[0])
    parting = [header.require(name) for name in (*(settings.where or ()), *filter(None, [by or settings.by]))]
    times = time_columns(header, settings, [label, *parting]).indices
    others = [index for index in range(len(header.cells)) if index not in (label, *parting, *times)]
    numbers = [index for index in others if header.share(index, "number") > 0.5]
    count = _count_column(header, asked, numbers)
    total = trials_column(header.names[index] for index in numbers if index != count) if count is not None else None
    # In a table of counts, any other text may be a region or an age; of a single sequence it says nothing of use.
    beside = [index for index in others if index not in numbers or header.names[index] == total]
    kept = sorted({*times, *parting, *(beside if count is not None else ())} - {label, count})
    rows = (row for row in data_rows(grid, header) if not (is_missing(row[1][label]) or labels_total(row[1][label])))
    if count is None:
        found, note = _counted(rows, label, kept), Message("read.pivot.of-rows", label=quoted(header.names[label]))
    else:
        found = _gathered(list(rows), label, kept, count, ValueReader(grid, header, settings))
        note = Message("read.pivot.of-counts", label=quoted(header.names[label]), count=quoted(header.names[count]))
    if not (labels := list({fold(name): name for *_, counts in found for name in counts}.values())):
        raise InputError(Message("read.pivot.no-label", label=quoted(header.names[label])))
    if len(found) * len(labels) > limits.CELLS:
        raise InputError(Message("read.too-many.cells", limit=limits.CELLS))

    def cells_of(counts: dict[str, float]) -> list[Cell]:
        alike = defaultdict[str, float](float)
        for name, number in counts.items():
            alike[fold(name)] += number
        return [*(float(alike[fold(name)]) for name in labels), *([] if total else [float(sum(alike.values()))])]

    table = [(line, [*cells, *cells_of(counts)]) for line, cells, counts in found]
    names = [*(header.cells[index] for index in kept), *labels, *([] if total else [SUM])]
    sample: list[Sequence[Cell]] = [cells for _, cells in table[:_SAMPLED_ROWS]]
    header = Header(names, first_line=table[0][0], sample=sample, is_wide=False, notes=(*header.notes, note))
    return replace(grid, rows=lambda: iter(table)), header


def _count_column(header: Header, asked: Sequence[str], numbers: Sequence[int]) -> int | None:
    """The column of a row's count, or None if each row is one."""
    if len(asked) > 1:
        return header.unless_none(asked[1])
    names = [header.names[index] for index in numbers]
    names = [name for name in names if not (names_trait(name) or names_identifier(name))]
    named = [name for name in names if _COUNT.search(words(name))]
    named = [name for name in named if len(named) == 1 or name != trials_column(named)]
    if names and len(named) != 1:
        raise InputError(Message("read.pivot.choose-count", label=asked[0], known=listing(names)))
    return header.require(named[0]) if named else None


def _counted(rows: Iterator[Row], label: int, kept: Sequence[int]) -> list[_Pivoted]:
    found: dict[tuple[Cell, ...], _Pivoted] = {}
    for line, cells in rows:
        key, name = tuple(day_of(cells[index]) for index in kept), text_of(cells[label])
        counts = found.setdefault(key, (line, key, {}))[2]
        counts[name] = counts.get(name, 0) + 1
    return list(found.values())


def _gathered(rows: list[Row], label: int, kept: Sequence[int], count: int, reader: ValueReader) -> list[_Pivoted]:
    """A label that comes again with the same other cells begins a second row, so that nothing is added unseen."""
    name, found, seen = reader.header.names[count], dict[tuple[Cell, ...], _Pivoted](), Counter[tuple[Cell, ...]]()
    numbers = reader.numbers(name, [cells[count] for _, cells in rows], [line for line, _ in rows], [])
    for (line, cells), number in zip(rows, numbers, strict=True):
        key = tuple(cells[index] for index in kept)
        seen[pair := (*key, fold(cells[label]))] += 1
        found.setdefault((*key, seen[pair]), (line, key, {}))[2][text_of(cells[label])] = number
    return list(found.values())
