"""Sets up the fit of a run's job to newer data."""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.base.labels import listed
from calib.base.messages import Message, in_option
from calib.base.units import Unit, units_name
from calib.jobs.data import read_settings_of
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.random_streams import Stream
from calib.jobs.schema import When, as_moment
from calib.readers.options import OPTIONS, parse_options
from calib.readers.reader import read_series
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, Source, open_table, source_of
from calib.runs.migrations import table_unit
from calib.runs.refit_changes import estimate_moves, old_forecast, row_changes, solves_spent
from calib.runs.reopening import job_of
from calib.runs.run import Run
from calib.runs.task import Task

_EARLIER_DRAWS = 2000
# The run's own job.toml would not do: it reads the clean table, whose columns may have other names.
_AFRESH = Message("run.fit-afresh")


def refit_task(
    run: Run,
    data: Data | Series,
    to: When | None,
    cores: int,
    max_bytes: int = limits.DATA_BYTES,
    as_of: date | str | None = None,
) -> Task:
    """The task that fits a run's job to newer `data`, starting from the run's draws.

    Raises InputError if the data lack most of the old rows, have other series, groups or time unit, or end earlier
    without a `to`.
    """
    old = job_of(run)
    document = refit_document(run, old, to, as_of)
    settings = replace(read_settings_of(document, old.source.model), max_bytes=max_bytes)
    series = data if isinstance(data, Series) else _read(source_of(data), settings, old.series)
    if not _has_most_of(old.series, series):
        raise InputError(Message("run.rows-missing", afresh=_AFRESH))
    if series.unit != table_unit(old.document):  # or the job would ask for a key, and a run's job is not to be edited
        _require_unit(series.unit, old)
    job = load_job(document, series, cores)
    job = job.with_model_name(old.model.name)
    before, after = (
        {observation.label for observation in version.problem.observations} | {*version.group_labels.names}
        for version in (old, job)
    )
    if differences := sorted(before ^ after):
        raise InputError(Message("run.other-groups", groups=listed(differences), afresh=_AFRESH))
    _require_unit(job.calendar.unit, old)
    if job.problem.times[-1] < old.problem.times[-1] and to is None:
        raise InputError(Message("run.data-end-earlier", last=old.calendar.label(old.problem.times[-1])))

    def changes(summary: dict[str, Any]) -> dict[str, Any]:
        return {
            "rows": row_changes(old.series, job.series, old.calendar, job.problem.times[-1]),
            "predicted": old_forecast(run, old, job.problem, old.effort.draws, old.random(Stream.FORECAST)),
            "moves": estimate_moves(run.summary, summary),
            "work": solves_spent(run.summary, summary),
        }

    return Task(
        job, run.manifest["method"], cores=cores, earlier_draws=_thinned_draws(run, old.problem.names), changes=changes
    )


def refit_document(run: Run, old: Job, to: When | None, as_of: date | str | None) -> JobDocument:
    """The run's job, with the keys by which its first file was read."""
    with located(in_option("to", quoted(to))):
        window = {"start": old.calendar.start} | ({} if to is None else {"to": as_moment(to)})
    reading = {key: value for key, value in run.manifest["data"]["settings"].items() if key != "as_of"}
    reading |= parse_options({"as_of": as_of})
    return replace(old.document.with_data(window | reading, fresh=True), name=run.manifest["name"], data_defaults={})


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


def _read(source: Source, settings: ReadSettings, old: Series) -> Series:
    """Read newer data as the first file was read, or as they are if they have the columns of the run's data.csv."""

    def as_it_is() -> Series | None:
        unset: dict[str, Any] = {name: None for name, option in OPTIONS.items() if not option.lasts}
        plain = replace(settings, **unset)
        with suppress(InputError):
            if open_table(source, replace(plain, columns=()))[1].names == old.csv_columns:
                return read_series(source, plain)
        return None

    try:
        series = read_series(source, settings)
    except InputError:
        if clean_series := as_it_is():
            return clean_series
        raise
    return series if _has_most_of(old, series) else as_it_is() or series
