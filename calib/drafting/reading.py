"""Reads the files of a draft: which columns of each are fitted, and which others go with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message, in_option
from calib.base.signals import SURVEYS, Signal
from calib.drafting.columns import Column, choose_columns, claims_of, with_counts
from calib.drafting.companions import Companions, companions_of, with_companions
from calib.drafting.imports import imported_column
from calib.drafting.options import DraftOptions, column_and_value
from calib.drafting.testing import tests_column
from calib.jobs.schema import DataTable
from calib.readers.cells import fold
from calib.readers.pivot import label_columns
from calib.readers.reader import read_series
from calib.readers.samplers import samplers
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import label_of, open_table, reading


@dataclass(frozen=True)
class DataFile:
    """A file, with the keys of [data] that it is read by. `adapted` adds what the caller needs to the settings."""

    path: Path
    data: DataTable
    adapted: Callable[[ReadSettings], ReadSettings]

    def settings(self, columns: Sequence[str] = (), kinds: Sequence[str] = ()) -> ReadSettings:
        return self.adapted(with_counts(self.data.read_settings(columns), kinds))

    def read(self, columns: Sequence[str], kinds: Sequence[str], beside: Sequence[str] = ()) -> Series:
        """The series of these columns. Those `beside` them are in its table too, if the file has them."""
        settings = self.settings(columns, kinds)
        if beside:
            settings = replace(settings, optional_columns=tuple(beside), claims=claims_of(columns, kinds))
        return read_series(self.path, settings)

    def with_keys(self, **keys: Any) -> "DataFile":
        return replace(self, data=self.data.model_copy(update=keys))

    def where(self, values: dict[str, str]) -> "DataFile":
        return self.with_keys(where={**(self.data.where or {}), **{name: [value] for name, value in values.items()}})

    def split_by(self, column: str) -> "DataFile":
        return replace(self, adapted=lambda settings: replace(self.adapted(settings), by=column))

    def of_rates(self) -> "DataFile":
        return replace(self, adapted=lambda settings: replace(self.adapted(settings), is_rate=True))

    def has_column(self, name: str) -> bool:
        return fold(name) in map(fold, self.headings())

    def headings(self) -> list[str]:
        with reading(label_of(self.path)):
            return open_table(self.path, self.settings())[1].names


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The series of one file, or of one `site` in it, with the columns that were `asked` for.

    `data` says how the whole file is read. That of the first file is the job's [data].
    """

    series: Series
    data: DataTable
    asked: Sequence[str] = ()
    is_of_first_file: bool = True
    site: dict[str, str] = field(default_factory=dict)
    companions: dict[str, Companions] = field(default_factory=dict)

    def columns(self, options: DraftOptions, notes: list[str]) -> list[Column]:
        """The columns to fit. A choice is added to `notes`."""
        imported = options.imported if self.is_of_first_file else None
        return [
            replace(
                column,
                data=self.data,
                site=self.site,
                is_of_first_file=self.is_of_first_file,
                companions=self.companions.get(column.name, Companions()),
            )
            for column in choose_columns(self.series, self.asked, options.per, notes, imported)
        ]

    def of_group(self, name: str) -> "Reading":
        return replace(self, series=self.series.parts.get(name, self.series))


def read_files(
    files: Sequence[DataFile], counts: Sequence[str], options: DraftOptions
) -> tuple[list[Reading], DraftOptions]:
    """Read every file. Returns the options too, with the columns of imports and of tests that the first one has."""
    files = [file.of_rates() for file in files] if options.per else files
    first, *others = _shared_out(files, options.columns, counts)
    readings = _read_file(*first, options, is_first=True)
    readings += [own for other in others for own in _read_file(*other, options, is_first=False)]
    if all(chosen := [_likely(own, options) for own in readings]):
        options.require_all_used({column.name: column.signal for columns in chosen for column in columns})
    if chosen[0] and all(column.signal for column in chosen[0]):
        return readings, replace(options, imported=None, tests=None)
    file, _, kinds = first
    kinds = _kinds_of(chosen[0]) if readings[0].companions else kinds
    main, options = _with_imports_and_tests(replace(file, data=readings[0].data), readings[0], kinds, options)
    return [main, *readings[1:]], options


def tell_size(readings: Sequence[Reading], options: DraftOptions) -> bool:
    """Whether any column that is to be fitted bears on how many were infected."""
    return any(column.signal in (None, *SURVEYS) for own in readings for column in own.columns(options, []))


def _shared_out(
    files: Sequence[DataFile], columns: Sequence[str], counts: Sequence[str]
) -> list[tuple[DataFile, list[str], list[str]]]:
    """Each file with its columns and what they hold. A column goes to the first file that has it and lacks it."""
    if len(files) == 1:
        return [(files[0], [*columns], [*counts])]
    if len(counts) not in (0, 1, len(columns) or len(files)):
        raise InputError(Message("draft.counts-for-each"))
    headings = [file.headings() for file in files]
    shares: list[tuple[DataFile, list[str], list[str]]] = [
        (_with_keys_that_apply(file, files[0].data, own, headings), [], [])
        for file, own in zip(files, headings, strict=True)
    ]
    for number, name in enumerate(columns):
        having = [share for share, own in zip(shares, headings, strict=True) if fold(name) in map(fold, own)]
        if not (open_to_it := [share for share in having if name not in share[1]]):
            known = [heading for own in headings for heading in own]
            problem = Message("draft.in-no-file", guess=did_you_mean(name, known), known=listing(known))
            raise InputError(problem, in_option("column", quoted(name)))
        _, names, kinds = open_to_it[0]
        names.append(name)
        kinds += counts[number : number + 1] if len(counts) > 1 else counts
    for number, (_, _, kinds) in enumerate(shares if not columns else ()):
        kinds += counts[number : number + 1] if len(counts) > 1 else counts
    return shares


def _with_keys_that_apply(file: DataFile, given: DataTable, own: list[str], every: list[list[str]]) -> DataFile:
    """The file with those of the `given` keys that name its columns. One that names no file's is left for its error."""

    def applies(name: str) -> bool:
        return fold(name) in map(fold, own) or not any(fold(name) in map(fold, other) for other in every)

    where = {name: values for name, values in (given.where or {}).items() if applies(name)}
    time = given.time if all(map(applies, given.read_settings().time_names)) else None
    return file.with_keys(where=where or None, time=time)


def _read_file(
    file: DataFile, columns: Sequence[str], kinds: Sequence[str], options: DraftOptions, *, is_first: bool
) -> list[Reading]:
    """The readings of a file: one, or one for each site or laboratory that sampled wastewater."""
    if set(kinds) == {"variant"}:
        file, columns, kinds = *_of_sequences(file, columns, options), kinds[:1]
    try:
        whole = _read_series(file, columns, kinds, options, is_first=is_first)
    except InputError:
        sites = [] if file.settings().by else samplers(file.path, file.settings(columns))
        if not sites or not (readings := _by_site(file, sites, columns, kinds, options, is_first=is_first)):
            raise
        return readings
    if _signals(whole, options) != {"concentration"} or file.settings().by:
        return [whole]
    sites = samplers(file.path, file.settings(columns))
    return _by_site(file, sites, columns, kinds, options, is_first=is_first) or [whole]


def _of_sequences(file: DataFile, columns: Sequence[str], options: DraftOptions) -> tuple[DataFile, Sequence[str]]:
    """The file with a column for each variant, and those of them that are asked for."""
    if not file.data.pivot:
        with reading(label_of(file.path)):
            labels = label_columns(open_table(file.path, file.settings())[1])
        if len(labels) == 1 and not any(fold(name) == fold(labels[0]) for name in file.data.where or ()):
            counts = [name for name in columns if file.has_column(name)][:1]
            file = file.with_keys(pivot=[*labels, *counts] if counts else labels[0], layout=None)
            columns = [name for name in columns if name not in counts]
    # Without a total, a variant is out of the sum of all the columns.
    is_of_all = len(columns) == 1 and fold(options.for_column("of", columns[0]) or "") == "none"
    return file, [] if is_of_all else columns


def _by_site(
    file: DataFile,
    sites: Sequence[dict[str, str]],
    columns: Sequence[str],
    kinds: Sequence[str],
    options: DraftOptions,
    *,
    is_first: bool,
) -> list[Reading]:
    """A reading for each site. None if the file's columns are no concentrations, as its sites are then regions."""
    readings: list[Reading] = []
    for site in sites:
        own = _read_series(file.where(site), columns, kinds, options, is_first=is_first)
        if not readings:
            if _signals(own, options) != {"concentration"}:
                return []
            if len(sites) > limits.DRAFTED_SITES:
                raise InputError(
                    Message(
                        "draft.too-many-sites", count=len(sites), columns=map(quoted, site), most=limits.DRAFTED_SITES
                    )
                )
            columns = [column.name for column in _likely(own, options)]
            kinds = ["concentration"] * len(columns)
        notes = tuple(note for note in own.series.notes if getattr(note, "code", "") != "read.rows-kept")
        own = replace(own, series=replace(own.series, notes=notes))
        readings.append(replace(own, data=file.data, site=site, asked=columns))
    return readings


def _read_series(
    file: DataFile, columns: Sequence[str], kinds: Sequence[str], options: DraftOptions, *, is_first: bool
) -> Reading:
    """One series. If it has signals, it is read again with the columns that go with them."""
    series = file.read(columns, kinds)
    is_by_report = options.event == "report" and is_first and "time" in series.decided
    if is_by_report and (reports := series.decided.get("reported", file.data.reported)):
        file = file.with_keys(time=reports)
        series = file.read(columns, kinds)
    found = Reading(series=series, data=file.data, asked=columns, is_of_first_file=is_first)
    chosen = _likely(found, options)
    if not any(column.signal for column in chosen):
        return found
    names, kinds = [column.name for column in chosen], _kinds_of(chosen)
    wanted = {column.name: companions_of(column, series.headings, options) for column in chosen if column.signal}
    series = file.read(names, kinds, [name for own in wanted.values() for name in own.columns])
    reasons = {column.name: column.meaning.reason for column in chosen}
    meanings = {name: replace(meaning, reason=reasons[name]) for name, meaning in series.meanings.items()}
    series, parts = replace(series, meanings=meanings), [*series.parts.values()] or [series]
    companions = {name: with_companions(name, own, parts) for name, own in wanted.items()}
    return replace(found, series=series, asked=names, companions=companions)


def _likely(found: Reading, options: DraftOptions) -> list[Column]:
    """The columns that would be fitted, as the first group that is clear about them shows. None if that is open."""
    named = [column_and_value(text)[1] for key in ("of", "flow", "limit") for text in options.for_signals.get(key, ())]
    for part in [*found.series.parts.values()] or [found.series]:
        meanings = {name: meaning for name, meaning in part.meanings.items() if fold(name) not in map(fold, named)}
        try:
            return choose_columns(replace(part, meanings=meanings or part.meanings), found.asked, options.per, [])
        except InputError:
            continue
    return []


def _signals(found: Reading, options: DraftOptions) -> set[Signal | None]:
    return {column.signal for column in _likely(found, options)}


def _kinds_of(columns: Sequence[Column]) -> list[str]:
    return [column.signal or str(column.meaning.holds) for column in columns]


def _with_imports_and_tests(
    file: DataFile, main: Reading, kinds: Sequence[str], options: DraftOptions
) -> tuple[Reading, DraftOptions]:
    """The first reading with its column of imports, and the options with that and the column of tests."""
    series = main.series
    imported = imported_column(series, main.asked, options.imported)
    if imported and imported not in (so_far := next(iter(series.parts.values()), series).meanings):
        names = [*(main.asked or so_far), imported]
        beside = [name for own in main.companions.values() for name in own.columns]
        series = file.read(names, [*kinds, *kinds[:1]] if len(kinds) > 1 or beside else kinds, beside)
    taken = [*main.asked, *(name for own in main.companions.values() for name in own.columns)]
    tests = tests_column(series, taken, options.tests, lambda names: file.read(names, ["new"]))
    return replace(main, series=series), replace(options, imported=imported, tests=tests)
