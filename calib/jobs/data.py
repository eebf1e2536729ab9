"""A job's data: which files, and how each is read."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from calib.base import limits, run_files
from calib.base.errors import InputError, located, quoted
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


def own_files(document: JobDocument) -> dict[int, str]:
    """The files that [[observe]] tables name for their data, by the tables' numbers."""
    return {key: own.file for key, own in document.settings.own_data.items() if own.file}


def notes_on_unread_file(document: JobDocument) -> list[str]:
    """A warning if [data] names a file from which no series is read."""
    file, named = document.settings.data.file, own_files(document)
    is_unread = file and file not in named.values() and len(named) == len(document.settings.observe)
    return [Message("job.file-unread", "warning", file=quoted(file))] if is_unread else []


def sources_of(document: JobDocument, data: Data | None) -> dict[int, Source]:
    """Where each of the job's series comes from, with `data` in place of the file of [data]."""
    keys = keys_of(document)
    if data is not None and len(own_files(document)) == len(keys):
        raise InputError(Message("job.data-unused"), f"{document.file}: [data]")
    return {key: data_source(document, data, key) for key in keys}


def read_job_data(
    document: JobDocument,
    model: Model,
    data: Data | Series | None,
    files: GroupFiles | None = None,
    max_bytes: int = limits.DATA_BYTES,
) -> JobData:
    """Read the job's series, with `data` in place of the file of [data]. A `Series` is that of [data], as read."""
    keys, named = keys_of(document), own_files(document)
    if isinstance(data, Series):
        found = {MAIN: data} if MAIN in keys else {}
        sources = {key: data_source(document, None, key) for key in keys if key != MAIN}
    else:
        found, sources = {}, sources_of(document, data)
    for key, source in sources.items():
        table = document.settings.data_of(key).file or ""
        is_clean = document.is_stored and table in (run_files.DATA, run_files.data_of(key))
        is_clean &= data is None or key in named
        if is_clean and table != run_files.DATA and not (document.folder / table).stat().st_size:
            continue
        settings = replace(read_settings_of(document, model, files, key), is_clean=is_clean, max_bytes=max_bytes)
        series = read_one(document, key, source, settings)
        found[key] = _with_stored_versions(series, document.folder, table) if is_clean else series
    if not found:
        raise InputError(Message("job.no-data"), f"{document.file}: [data]")
    return JobData(found, named, tuple(key for key in keys if key not in found))


def read_one(document: JobDocument, key: int, source: Source, settings: ReadSettings) -> Series:
    """Read the series of this key. A table's own is split into groups only if it has their column."""
    if key == MAIN:
        return read_series(source, settings)
    with about_series(document, key):
        if settings.by and not has_column(source, settings, settings.by):
            settings = replace(settings, by=None)
        return as_known(document, settings, lambda wanted: read_series(source, wanted))


def as_known(document: JobDocument, settings: ReadSettings, read: Callable[[ReadSettings], Series]) -> Series:
    """A series from a file of its own. If that has versions, the job's `as_of` holds for it too."""
    series, as_of = read(settings), document.settings.data.as_of
    has_versions = any(part.history for part in (series, *series.parts.values()))
    return read(replace(settings, as_of=as_of)) if as_of and has_versions and not settings.as_of else series


@contextmanager
def about_series(document: JobDocument, key: int) -> Iterator[None]:
    """Add to the place of an error which table's `data` was being read, as its remedy is a key there."""
    try:
        yield
    except InputError as error:
        if key == MAIN or error.place.startswith(document.file):
            raise
        where = Message("job.read-for", place=error.place, table=f"[[observe]] {key}")
        raise InputError(error.message, where if error.place else f"{document.file}: {title_of(key)}") from None


def has_column(source: Source, settings: ReadSettings, name: str) -> bool:
    with reading(label_of(source)):
        return open_table(source, replace(settings, by=None))[1].find(name) is not None


def _with_stored_versions(series: Series, folder: Path, table: str) -> Series:
    parts = {
        group: _with_versions(part, folder / run_files.versions_of(table, number))
        for number, (group, part) in enumerate(series.parts.items(), 1)
    }
    return _with_versions(replace(series, parts=parts), folder / run_files.versions_of(table))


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
            is_logged=table.logged is not None,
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
        is_censored=table.below is not None and holds != "total",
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
