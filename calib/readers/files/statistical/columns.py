"""What the three programs have in common: columns of numbers that stand for dates or for labels."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, timedelta
from itertools import chain
from typing import Any

from calib.base.errors import quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, fold, text_of
from calib.readers.files.typed import as_cell
from calib.readers.settings import ReadSettings
from calib.readers.times import forms

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def columns_grid(names: Sequence[str], columns: Sequence[Sequence[Cell]], notes: Iterable[str]) -> Grid:
    if len(set(map(len, columns))) > 1:
        raise ValueError(Message("read.damage.uneven-columns"))
    return Grid(lambda: enumerate(chain([names], zip(*columns, strict=True))), tuple(notes), has_header=True)


def plain_cells(values: Iterable[Any]) -> list[Cell]:
    return [*map(as_cell, values)]


def converted(cells: Sequence[Cell], convert: Callable[[float], Cell]) -> list[Cell]:
    """The column with each of its numbers converted. One that is no date spoils only its own cell."""

    def attempt(number: float) -> Cell:
        try:
            return convert(number)
        except (OverflowError, ValueError, OSError):
            return "a date out of range"

    results: dict[Cell, Cell] = {cell: attempt(cell) for cell in set(cells) if isinstance(cell, float)}
    return [results.get(cell, cell) for cell in cells]


def labelled(
    name: str, cells: list[Cell], labels: Mapping[Cell, str], settings: ReadSettings, notes: list[str]
) -> list[Cell]:
    """The labels if every number has one. Otherwise these are counts with a few special codes, and stay numbers."""
    present = set(cells) - {""}
    if all(isinstance(cell, str) or cell in labels for cell in present):
        return ["" if cell == "" else labels.get(cell, cell) for cell in cells]
    codes = [code for code in labels if code in present][:5]
    if codes and _may_be_read(name, settings):
        shown = [Message("read.code-and-label", code=text_of(code), label=quoted(labels[code], 40)) for code in codes]
        notes.append(Message("read.labelled-numbers", "warning", column=quoted(name), labels=shown))
    return cells


def _may_be_read(name: str, settings: ReadSettings) -> bool:
    """A survey has hundreds of labelled columns, and notes on all of them would hide the one that matters."""
    named = (*settings.columns, *settings.optional_columns, *(settings.where or ()), *settings.time_names)
    return fold(name) in map(fold, named) or not (settings.columns or settings.layout == "line-list")


def day_after(epoch: date, days: float) -> date:
    return epoch + timedelta(math.floor(days))


def month_name(year: int, month: int) -> str:
    """As text, so that the reader knows it for a whole month and not for a day. `month` counts from 0."""
    years, month = divmod(month, 12)
    return f"{_MONTHS[month]} {date(year + years, 1, 1).year}"


def month_end(year: int, month: int) -> date:
    """`month` counts from 0."""
    years, month = divmod(month, 12)
    return forms.month_end(year + years, month + 1)
