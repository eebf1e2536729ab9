"""The column of a job's [imports]: which it is, and its checked rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.base.units import DAYS_IN
from calib.inference.observations.back_projection import Rows
from calib.jobs.calendar import Window
from calib.jobs.document import JobDocument
from calib.jobs.groups.files import GroupFiles
from calib.jobs.groups.observing import GROUP
from calib.jobs.observe.binding import Request
from calib.jobs.observe.corrections import corrected, listed_rows
from calib.readers.meaning.names import names_deaths
from calib.readers.series import Claim, Meaning, Series

_MOST_BLANK = 0.2
_LEAST_ALIKE = 20


def column_place(document: JobDocument) -> str:
    """Where the job names its column of imports, for messages."""
    table = document.settings.imports
    return place(document.file, "[imports]", "column", " + ".join(table.column if table else ()))


def local_requests(document: JobDocument, requests: Sequence[Request]) -> list[Request]:
    """The requests of the series that the imports are dated and reported like; with groups there may be several."""
    table = document.settings.imports
    names = list(dict.fromkeys(request.name for request in requests))
    name = (table and table.series) or next((name for name in names if not names_deaths(name)), names[0])
    if name not in names:
        raise InputError(
            Message(
                "imports.unknown-series", series=quoted(name), guess=did_you_mean(name, names), known=listing(names)
            ),
            place(document.file, "[imports]", "series", name),
        )
    return [request for request in requests if request.name == name]


def import_columns(document: JobDocument, files: GroupFiles | None) -> dict[str, tuple[str, ...]]:
    """The columns to add up; by group where each has its own, and else under ""."""
    table = document.settings.imports
    if not (table and table.column):
        return {}
    if not any(GROUP in name for name in table.column):
        return {"": tuple(table.column)}
    if files is None or files.settings.by:
        raise InputError(Message("imports.pattern-without-columns", pattern=GROUP), column_place(document))
    return {group: tuple(name.replace(GROUP, group) for name in table.column) for group in files.names}


def with_import_claims(
    document: JobDocument, files: GroupFiles | None, requests: Sequence[Request], claims: Sequence[Claim]
) -> list[Claim]:
    """The `claims` of the `requests`, and those of the import columns, which are counted as the local cases are."""
    table, where = document.settings.imports, column_place(document)
    if not (table and (by_group := import_columns(document, files))):
        return list(claims)
    fitted = {name for request in requests for name in request.table.column}
    for columns in by_group.values():
        if len(set(columns)) < len(columns):
            raise InputError(Message("observe.column-listed-twice"), where)
        if both := fitted.intersection(columns):
            raise InputError(Message("imports.also-fitted", column=quoted(min(both))), where)
    local = claims[requests.index(local_requests(document, requests)[0])]
    is_total = local.holds == "total" if table.cumulative is None else table.cumulative
    alike = replace(local, holds="total" if is_total else "new", skip=(), place=where)
    if table.included:
        if "" not in by_group or (local.holds == "total") != is_total:
            raise InputError(Message("imports.cannot-be-taken-off"), where)
        claims = [replace(claim, less=by_group[""]) if claim is local else claim for claim in claims]
    return [*claims, *(replace(alike, columns=columns) for columns in by_group.values())]


def rows_of(series: Series, label: str, local: Request, window: Window, notes: list[str]) -> Rows:
    """The rows of imports that are known by the window's last day, with an exposure of 1.

    Those before its first day count too. Remarks are added to `notes`.
    """
    meaning, calendar = series.meanings[label], window.calendar
    days = calendar.days(series.table.index)
    counts = np.where(days <= window.last, meaning.counts, np.nan)
    if not (known := np.isfinite(counts * meaning.lengths)).any():
        raise InputError(Message("imports.no-count", column=quoted(label), date=calendar.label(window.last)))
    _check_kind(label, meaning, series.meanings[local.source])
    if meaning.holds == "total" and (counts < 0).any():
        mended: list[str] = []
        counts = corrected(counts, days, calendar, mended, is_checked=True)
        notes += [Message("observe.about.series", series=label, note=note) for note in mended]
    if (counts < 0).any():
        row = np.argmax(counts < 0)
        raise InputError(
            Message("imports.negative", date=calendar.label(days[row]), column=quoted(label), count=counts[row])
        )
    ends = days[known]
    rows = Rows(ends - meaning.lengths[known] * DAYS_IN[series.unit], ends, counts[known], np.ones(len(ends)))
    is_due = (days <= window.last) & np.isfinite(series.meanings[local.source].counts)
    if len(blank := _uncounted(days[is_due & np.isnan(meaning.values)], rows)):
        if len(blank) > _MOST_BLANK * is_due.sum() and rows.counts.all():
            raise InputError(
                Message("imports.empty-and-never-zero", column=quoted(label), rows=listed_rows(blank, calendar))
            )
        notes.append(Message("imports.filled-in", column=label, rows=listed_rows(blank, calendar)))
    return rows


def _uncounted(days: Array, rows: Rows) -> Array:
    """The days that no row's period covers."""
    following = np.searchsorted(rows.ends, days).clip(max=len(rows.ends) - 1)
    return np.asarray(days[(days <= rows.starts[following]) | (days > rows.ends[following])])


def _check_kind(label: str, meaning: Meaning, local: Meaning) -> None:
    """Raise InputError if the imports repeat the local cases, or are wrongly read as a running total."""
    if np.nansum(meaning.counts) >= _LEAST_ALIKE and np.array_equal(meaning.values, local.values, equal_nan=True):
        raise InputError(Message("imports.same-as-local", column=quoted(label)))
    if meaning.holds == "total" and meaning.clues.falls_often:
        raise InputError(Message("imports.total-falls", column=quoted(label)))
