"""Sets up the fit of a run's job to newer data."""

from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.base.labels import listed
from calib.base.messages import Message, in_option
from calib.base.units import Unit, units_name
from calib.jobs.data import read_one, read_settings_of
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.job_data import JobData
from calib.jobs.random_streams import Stream
from calib.jobs.schema import When, as_moment
from calib.readers.options import OPTIONS, parse_options
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, open_table
from calib.runs.migrations import table_unit
from calib.runs.newer_files import NewerData, as_first_read, entries_of, files_of, newer_sources
from calib.runs.refit_changes import changed_rows, estimate_moves, last_fitted, old_forecast, solves_spent
from calib.runs.reopening import job_of
from calib.runs.run import Run
from calib.runs.task import Task

_EARLIER_DRAWS = 2000
# The run's own job.toml would not do: it reads the clean table, whose columns may have other names.
_AFRESH = Message("run.fit-afresh")


def refit_task(
    run: Run,
    data: NewerData | JobData,
    to: When | None,
    cores: int,
    max_bytes: int = limits.DATA_BYTES,
    as_of: date | str | None = None,
) -> Task:
    """The task that fits a run's job to newer `data`, starting from the run's draws. Other series stay as they are.

    Raises InputError if the data lack most of the old rows, have other series, groups or time unit, or end earlier
    without a `to`.
    """
    old = job_of(run)
    document = refit_document(run, old, to, as_of)
    if not isinstance(data, JobData):
        sources = newer_sources(run, data)
        is_shared = {key: sum(other is source for other in sources.values()) > 1 for key, source in sources.items()}
        found = {}
        for key, source in sources.items():
            settings = replace(read_settings_of(document, old.source.model, key=key), max_bytes=max_bytes)
            found[key] = _read(document, key, source, settings, None if is_shared[key] else old.data.series.get(key))
        data = with_kept_series(run, old, found)
    for key, series in old.data.series.items():
        if key not in data.series or not _has_most_of(series, data.series[key]):
            raise _about(old, key, Message("run.rows-missing", afresh=_AFRESH))
    if data.first.unit != table_unit(old.document):  # or the job would ask for a key, and a run's job is not edited
        _require_unit(data.first.unit, old)
    job = load_job(document, data, cores)
    job = job.with_model_name(old.model.name)
    # A series that had no row to fit may have some now, and an earlier `to` may leave one none.
    both = {*old.numbers.values()} & {*job.numbers.values()}
    before, after = (
        {label for label, number in version.numbers.items() if number in both} | {*version.group_labels.names}
        for version in (old, job)
    )
    if differences := sorted(before ^ after):
        raise InputError(Message("run.other-groups", groups=listed(differences), afresh=_AFRESH))
    _require_unit(job.calendar.unit, old)
    for key in old.data.series if to is None else ():
        if last_fitted(job, key) < (last := last_fitted(old, key)):
            raise _about(old, key, Message("run.data-end-earlier", last=old.calendar.label(last)))

    def changes(summary: dict[str, Any]) -> dict[str, Any]:
        return {
            **changed_rows(old, job),
            "predicted": old_forecast(run, old, job.problem, old.effort.draws, old.random(Stream.FORECAST)),
            "moves": estimate_moves(run.summary, summary),
            "work": solves_spent(run.summary, summary),
        }

    return Task(
        job, run.manifest["method"], cores=cores, earlier_draws=_thinned_draws(run, old.problem.names), changes=changes
    )


def refit_document(run: Run, old: Job, to: When | None, as_of: date | str | None) -> JobDocument:
    """The run's job, with the keys by which each of its first files was read."""
    document = as_first_read(old.document, run.manifest["data"]["settings"], entries_of(run), keeps_as_of=False)
    document = document.with_data({"start": old.calendar.start} | parse_options({"as_of": as_of}))
    if to is not None:
        with located(in_option("to", quoted(to))):
            last = as_moment(to)
        document = document.ending(last)
    return replace(document, name=run.manifest["name"], data_defaults={})


def with_kept_series(run: Run, old: Job, newer: Mapping[int, Series], lacking: Container[int] = ()) -> JobData:
    """The run's series, with the newer ones in their place, and without those that newer files are `lacking`."""
    kept = {
        key: replace(
            series,
            notes=(Message("run.series-kept", name=quoted(old.names_of(key)[0])),),
            decided={},
            weeks=entries_of(run).get(key, {}).get("settings", {}).get("weeks"),
        )
        for key, series in old.data.series.items()
        if key not in newer and key not in lacking
    }
    series = dict(sorted({**kept, **newer}.items()))
    return JobData(series, files_of(entries_of(run)), tuple(key for key in old.data.keys if key not in series))


def _about(job: Job, key: int, problem: Message) -> InputError:
    """An error that says which series it is about, if there are several."""
    return InputError(problem, ", ".join(job.names_of(key))) if len(job.data.keys) > 1 else InputError(problem)


def _require_unit(unit: Unit, old: Job) -> None:
    if unit != old.calendar.unit:
        raise InputError(
            Message("run.other-unit", units=units_name(unit), former=units_name(old.calendar.unit), afresh=_AFRESH)
        )


def _thinned_draws(run: Run, names: list[str]) -> bytes | None:
    """The run's draws of `names` as CSV, evenly thinned. None without a posterior."""
    if run.draws.empty:
        return None
    thinned = run.draws[names].iloc[:: max(1, len(run.draws) // _EARLIER_DRAWS)]
    return thinned.to_csv(index=False, lineterminator="\n").encode()


def _has_most_of(old: Series, new: Series) -> bool:
    """Whether the new series has at least half of the old one's times."""
    return bool(old.table.index.isin(new.table.index).mean() >= 0.5)


def _read(document: JobDocument, key: int, source: Source, settings: ReadSettings, old: Series | None) -> Series:
    """Read newer data as the first file was read, or as they are if they have the columns of the `old` clean table."""

    def as_it_is() -> Series | None:
        unset: dict[str, Any] = {name: None for name, option in OPTIONS.items() if not option.lasts}
        plain = replace(settings, **unset)
        with suppress(InputError):
            if old and open_table(source, replace(plain, columns=()))[1].names == old.csv_columns:
                return read_one(document, key, source, plain)
        return None

    try:
        series = read_one(document, key, source, settings)
    except InputError:
        if clean_series := as_it_is():
            return clean_series
        raise
    return series if old is None or _has_most_of(old, series) else as_it_is() or series
