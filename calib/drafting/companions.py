"""The columns that go with a signal: the number tested, the flow, and the limit of detection."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message, in_option
from calib.base.signals import LOG_BASES, SURVEYS, LogBase
from calib.readers.cells import fold
from calib.readers.meaning.companions import flow_column, limit_column, log_base, trials_column
from calib.readers.meaning.signals import has_fractions
from calib.readers.names import words
from calib.readers.non_detects import limit_name
from calib.readers.numbers import is_number, time_number
from calib.readers.rows.derived import REPLICATES
from calib.readers.series import Series

if TYPE_CHECKING:
    from calib.drafting.columns import Column
    from calib.drafting.options import DraftOptions

_PER_VOLUME = re.compile(r"\b([mdu]?l|lit(er|re|ro)s?|conc\w*|konz\w*)\b")
_ALREADY_ADJUSTED = re.compile(r"norm|load|flow|fracht|pmmov|\b(day|capita|person)\b")
# A column that nobody asked for must not cost more than this share of the samples.
_MOST_LOST = 0.1
_BASES = {str(base): base for base in LOG_BASES}


@dataclass(frozen=True, kw_only=True)
class Companions:
    """The names of a signal's further columns; a `limit` may be a number. `asked` are those that the user named."""

    of: str | None = None
    flow: str | None = None
    limit: str | float | None = None
    hidden_below: str | None = None
    replicates: str | None = None
    logged: LogBase | None = None
    asked: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        names = (self.of, self.flow, self.limit, self.hidden_below, self.replicates)
        return [name for name in names if isinstance(name, str)]


def companions_of(column: Column, headings: Sequence[str], options: DraftOptions) -> Companions:
    """Those that the user names, and else those that are named so. Whether the file fills them is yet to be seen."""
    others = [heading for heading in headings if fold(heading) not in map(fold, (column.name, *options.columns))]
    asked: list[str] = []

    def named(option: str, found: str | None) -> str | None:
        if (given := options.for_column(option, column.name)) is None:
            return found
        if fold(given) == "none":
            return None
        if fold(given) == fold(column.name):
            raise InputError(Message("draft.own-companion"), in_option(option, quoted(given)))
        if (name := next((heading for heading in headings if fold(heading) == fold(given)), None)) is None:
            problem = Message("draft.no-such-companion", guess=did_you_mean(given, headings), known=listing(headings))
            raise InputError(problem, in_option(option, quoted(given)))
        asked.append(name)
        return name

    are_whole = not has_fractions(column.meaning.values)
    if column.signal in (*SURVEYS, "variant"):
        is_alone = column.signal != "variant" or len(options.columns) < 2
        return Companions(of=named("of", trials_column(others) if are_whole and is_alone else None), asked=(*asked,))
    if column.signal == "share" and (of := named("of", None)):
        return Companions(of=of, asked=(*asked,))
    given = options.for_column("limit", column.name) or ""
    is_sampled = column.signal == "concentration"
    is_per_volume = _PER_VOLUME.search(text := words(column.name)) and not _ALREADY_ADJUSTED.search(text)
    return Companions(
        flow=named("flow", flow_column(others) if is_per_volume else None) if is_sampled else None,
        limit=time_number(given) if is_number(given) else named("limit", limit_column(others) if is_sampled else None),
        hidden_below=limit_name(column.name),
        replicates=REPLICATES if is_sampled else None,
        logged=_base_of(column, options.for_column("logged", column.name)),
        asked=(*asked,),
    )


def _base_of(column: Column, given: str | None) -> LogBase | None:
    if given is None:
        return log_base(f"{column.name} {column.series.units.get(column.name, '')}".strip(), column.meaning.values)
    if fold(given) not in (*_BASES, "none"):
        raise InputError(Message("draft.unknown-base"), in_option("logged", quoted(given)))
    return _BASES.get(fold(given))


def with_companions(name: str, wanted: Companions, parts: Sequence[Series]) -> Companions:
    """Those of the `wanted` that the series has, in enough of the rows in which the column `name` has a value."""

    def kept(other: str | None) -> str | None:
        if other is None or any(other not in part.table for part in parts):
            return None
        lost = np.concatenate([part.table[other].isna()[part.table[name].notna()] for part in parts])
        return other if other in wanted.asked or lost.mean() <= _MOST_LOST else None

    def if_above(least: float, other: str | None) -> str | None:
        return other if kept(other) and any((part.table[other] > least).any() for part in parts) else None

    limit = kept(wanted.limit) if isinstance(wanted.limit, str) else wanted.limit
    return replace(
        wanted,
        of=kept(wanted.of),
        flow=kept(wanted.flow),
        limit=if_above(0, wanted.hidden_below) if limit is None else limit,
        hidden_below=None,
        replicates=if_above(1, wanted.replicates),
    )
