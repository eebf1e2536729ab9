"""A job's data: which files, and how each is read."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from calib.base import run_files
from calib.base.errors import InputError, located
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.jobs.document import JobDocument
from calib.jobs.groups.files import GroupFiles, read_group_files
from calib.jobs.groups.observing import by_columns
from calib.jobs.imports.rows import local_requests, with_import_claims
from calib.jobs.job_data import JobData, title_of
from calib.jobs.job_data import window_of as window_of
from calib.jobs.observe.binding import Request, parse_request
from calib.jobs.observe.testing import tests_column
from calib.jobs.schema import MAIN
from calib.models.expressions.graph import Expr, leaves, postorder
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model
from calib.readers.history import History
from calib.readers.reader import read_series
from calib.readers.series import Claim, Holds, Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, Source, label_of, open_table, reading, source_of


def requests_of(document: JobDocument, files: GroupFiles | None, clock: DayNumber | None = None) -> list[Request]:
    """The job's [[observe]] tables, parsed. One that names a column for each group gives a request for each."""
    tables = enumerate(document.observe, 1)
    return [
        request
        for number, table in tables
        for request in by_columns(parse_request(table, number, document.file, clock), files)
    ]


def read_settings_of(
    document: JobDocument, model: Model, files: GroupFiles | None = None, key: int = MAIN
) -> ReadSettings:
    """How to read one of the job's series: its keys, the columns that the job needs, and what it says they hold."""
    settings = document.settings
    files = files or read_group_files(document)
    every = requests_of(document, files)
    requests = [request for request in every if (request.number if request.table.data else MAIN) == key]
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
    if settings.imports and local_requests(document, every)[0] in requests:
        claims = with_import_claims(document, files, requests, claims)
    columns = dict.fromkeys(column for claim in claims for column in claim.columns)
    columns |= dict.fromkeys(filter(None, map(tests_column, requests)))
    given = settings.data_of(key).read_settings(columns, [name for name in others if name not in columns])
    return replace(
        given,
        by=settings.groups.by if settings.groups else None,
        claims=tuple(claims),
        usual_unit=model.time_unit or "day",
        **{name: value for name, value in document.data_defaults.items() if getattr(given, name) is None},
    )


def keys_of(document: JobDocument) -> list[int]:
    """The keys of the series that the job reads."""
    settings = document.settings
    own = list(settings.own_data)
    return own if len(own) == len(settings.observe) else [MAIN, *own]


def read_job_data(
    document: JobDocument, model: Model, data: Data | Series | None, files: GroupFiles | None = None
) -> JobData:
    """Read the job's series, with `data` in place of the file of [data]. A `Series` is that of [data], as read."""
    found = {}
    for key in keys_of(document):
        if isinstance(data, Series):
            found[key] = data if key == MAIN else _read(document, model, None, files, key)
        else:
            found[key] = _read(document, model, data, files, key)
    return JobData(found)


def _read(document: JobDocument, model: Model, data: Data | None, files: GroupFiles | None, key: int) -> Series:
    table = document.settings.data_of(key).file or ""
    is_clean = document.is_stored and table in (run_files.DATA, run_files.data_of(key))
    is_clean &= data is None or key != MAIN
    settings = replace(read_settings_of(document, model, files, key), is_clean=is_clean)
    source = data_source(document, data, key)
    series = read_series(source, settings if key == MAIN else split_if_it_can_be(source, settings))
    if not is_clean:
        return series
    parts = {
        group: _with_versions(part, document.folder / run_files.versions_of(table, number))
        for number, (group, part) in enumerate(series.parts.items(), 1)
    }
    return _with_versions(replace(series, parts=parts), document.folder / run_files.versions_of(table))


def split_if_it_can_be(source: Source, settings: ReadSettings) -> ReadSettings:
    """The settings, without their `by` if the source has no such column."""
    return settings if settings.by is None or has_column(source, settings, settings.by) else replace(settings, by=None)


def has_column(source: Source, settings: ReadSettings, name: str) -> bool:
    with reading(label_of(source)):
        return open_table(source, replace(settings, by=None))[1].find(name) is not None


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


def data_source(document: JobDocument, data: Data | None, key: int = MAIN) -> Source:
    """Where a series comes from: its own file; else `data` if given; and else the job's file."""
    own = document.settings.own_data.get(key)
    key = key if own and own.file else MAIN
    if data is not None and key == MAIN:
        return source_of(data)
    file = document.settings.data_of(key).file
    if file is None:
        raise InputError(Message("job.no-data"), f"{document.file}: [data]")
    with located(place(document.file, title_of(key), "file", file)):
        return source_of(file, document.folder)
