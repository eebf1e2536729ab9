"""A job's [data]: which file, how it is read, and which days of it are fitted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

from calib.base import run_files
from calib.base.errors import InputError, located
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.jobs.calendar import Calendar, Window
from calib.jobs.document import JobDocument
from calib.jobs.groups.files import GroupFiles, read_group_files
from calib.jobs.groups.observing import by_columns
from calib.jobs.imports.rows import with_import_claims
from calib.jobs.observe.binding import Request, parse_request
from calib.jobs.observe.testing import tests_column
from calib.jobs.schema import DataTable
from calib.models.expressions.graph import Expr, leaves, postorder
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model
from calib.readers.history import History
from calib.readers.reader import read_series
from calib.readers.series import Claim, Holds, Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, Source, source_of


def requests_of(document: JobDocument, files: GroupFiles | None, clock: DayNumber | None = None) -> list[Request]:
    """The job's [[observe]] tables, parsed. One that names a column for each group gives a request for each."""
    tables = enumerate(document.observe, 1)
    return [
        request
        for number, table in tables
        for request in by_columns(parse_request(table, number, document.file, clock), files)
    ]


def read_settings_of(document: JobDocument, model: Model, files: GroupFiles | None = None) -> ReadSettings:
    """How to read the job's data: its [data] keys, the columns that it needs, and what it says they hold."""
    settings = document.settings
    files = files or read_group_files(document)
    requests = requests_of(document, files)
    columns = dict.fromkeys(column for request in requests for column in request.table.column)
    known = {*document.parameters, *settings.define, *columns, *(files.table.columns if files and files.table else ())}
    known |= {split_name(name)[0] for name in (*document.parameters, *settings.define)}
    names = leaves(formula.expr for request in requests for formula in request.formulas)
    defined = {
        name: definition.expr for name, definition in model.definitions.items() if name not in document.parameters
    }
    for name, text in settings.define.items():
        defined[name] = formula(text, place(document.file, "[define]", name, text), lambda when: 0.0).expr
    names += leaves(defined[name] for name in settings.define)
    others = dict.fromkeys(name for name in names if name not in known and not model.knows(name) and "[" not in name)
    claims = [_claim(request, defined) for request in requests]
    claims = with_import_claims(document, files, requests, claims)
    columns = dict.fromkeys(column for claim in claims for column in claim.columns)
    columns |= dict.fromkeys(filter(None, map(tests_column, requests)))
    reading = settings.data.read_settings(columns, [name for name in others if name not in columns])
    return replace(
        reading,
        by=settings.groups.by if settings.groups else None,
        claims=tuple(claims),
        usual_unit=model.time_unit or "day",
        **{key: value for key, value in document.data_defaults.items() if getattr(reading, key) is None},
    )


def read_job_series(document: JobDocument, model: Model, data: Data | None, files: GroupFiles | None = None) -> Series:
    """Read the job's data, or `data` in their place."""
    is_clean = document.is_stored and data is None and document.settings.data.file == run_files.DATA
    series = read_series(
        data_source(document, data), replace(read_settings_of(document, model, files), is_clean=is_clean)
    )
    if not is_clean:
        return series
    parts = {
        group: _with_versions(part, document.folder / run_files.versions_of(number))
        for number, (group, part) in enumerate(series.parts.items(), 1)
    }
    return _with_versions(replace(series, parts=parts), document.folder / run_files.VERSIONS)


def _with_versions(series: Series, versions: Path) -> Series:
    """The series with its earlier versions, if a run has stored them in this file."""
    if versions.is_file():
        try:
            return replace(series, history=History.from_csv(versions.read_bytes(), is_dated=series.is_dated))
        except (OSError, ValueError, KeyError) as error:
            raise InputError(Message("job.damaged-versions", reason=error), str(versions)) from None
    return series


def _claim(request: Request, defined: Mapping[str, Expr]) -> Claim:
    """What the job says that a column holds: by `cumulative`, or else by what the column is compared with."""

    def counts(kind: str, formulas: Iterable[Formula]) -> bool:
        exprs = [formula.expr for formula in formulas]
        for _ in defined:
            exprs = list(dict.fromkeys([*exprs, *(defined[name] for name in leaves(exprs) if name in defined)]))
        return bool(leaves(exprs, kind))

    table = request.table
    holds: Holds = "current"
    if request.is_level:
        return Claim(
            columns=tuple(table.column),
            holds=holds,
            signal=request.signal,
            reason=Message("job.as-the-job-says"),
            period=table.period,
            skip=tuple(table.skip),
            place=request.place,
            is_ratio=True,
        )
    if counts("new", [request.mean]):
        holds = "total" if table.cumulative else "new"
    elif counts("new", request.noise_arguments):
        holds = "new"
    elif table.cumulative or counts("total", [request.mean]):
        holds = "total"
    return Claim(
        columns=tuple(table.column),
        holds=holds,
        reason=Message("job.as-the-job-says"),
        period=table.period,
        skip=tuple(table.skip),
        place=request.place,
        is_ratio=any(part.op == "/" and leaves(part.args[1:], "new") for part in postorder([request.mean.expr]))
        or not counts("new", [request.mean]),
    )


def data_source(document: JobDocument, data: Data | None) -> Source:
    """Where the data come from: `data` if given, and else the job's file."""
    if data is not None:
        return source_of(data)
    file = document.settings.data.file
    if file is None:
        raise InputError(Message("job.no-data"), f"{document.file}: [data]")
    with located(place(document.file, "[data]", "file", file)):
        return source_of(file, document.folder)


def window_of(table: DataTable, series: Series, file: str) -> Window:
    """Day 0 and the days to fit. Day 0 defaults to the first date that is fitted."""
    for key, value in (("start", table.start), ("from", table.from_), ("to", table.to)):
        if value is not None and isinstance(value, date) != series.is_dated:
            problem = Message("job.times-are.dates") if series.is_dated else Message("job.times-are.numbers")
            raise InputError(problem, place(file, "[data]", key, value))
    index = series.table.index
    calendar = Calendar(index[0].date() if series.is_dated else 0.0, series.unit)
    days = calendar.days(index)
    first = days[0] if table.from_ is None else calendar.day(table.from_)
    last = days[-1] if table.to is None else calendar.day(table.to)
    inside = (days >= first) & (days <= last)
    if not inside.any():
        raise InputError(
            Message("job.empty-window", first=calendar.label(days[0]), last=calendar.label(days[-1])), f"{file}: [data]"
        )
    default_start = index[inside][0].date() if series.is_dated else 0.0
    calendar = Calendar(default_start if table.start is None else table.start, series.unit)
    return Window(calendar, *calendar.days(index[inside])[[0, -1]])
