"""Sets up the fit of a run's job to newer data."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.jobs.job import load_job
from calib.jobs.job_data import read_settings_of
from calib.jobs.schema import When, as_moment
from calib.jobs.streams import Stream
from calib.readers.reader import read_series
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, Source, open_table, source_of
from calib.runs.refit_changes import estimate_moves, old_forecast, row_changes, sampling_work
from calib.runs.reopening import job_of
from calib.runs.run import Run
from calib.runs.task import Task

_EARLIER_DRAWS = 2000


def refit_task(run: Run, data: Data | Series, to: When | None, cores: int, most_bytes: int = limits.DATA_BYTES) -> Task:
    old = job_of(run)
    with located(f"--to {quoted(to)}"):
        window = {"start": old.calendar.start} | ({} if to is None else {"to": as_moment(to)})
    reading = run.manifest["data"]["settings"]
    document = replace(old.document.with_data(window | reading, fresh=True), name=run.manifest["name"])
    settings = replace(read_settings_of(document, old.source.model), most_bytes=most_bytes)
    series = data if isinstance(data, Series) else _read(source_of(data), settings, old.series)
    if old.series.table.index.isin(series.table.index).mean() < 0.5:
        raise InputError(
            "Most of the run's rows are missing from these data. Give the whole series, not only the new days."
        )
    job = load_job(document, series, cores)
    job = job.with_model_name(old.model.name)
    if job.problem.times[-1] < old.problem.times[-1] and to is None:
        raise InputError(
            f"These data end before the run's own ({old.calendar.label(old.problem.times[-1])}). Give the newer "
            "file, or set --to."
        )

    def changes(summary: dict[str, Any]) -> dict[str, Any]:
        return {
            "rows": row_changes(old.series, job.series, old.calendar, job.problem.times[-1]),
            "predicted": old_forecast(run, old.problem, job.problem, old.effort.draws, old.random(Stream.FORECAST)),
            "moves": estimate_moves(run.summary, summary),
            "work": sampling_work(run.summary, summary),
        }

    return Task(
        job, run.manifest["method"], cores=cores, earlier_draws=_thinned_draws(run, old.problem.names), changes=changes
    )


def _thinned_draws(run: Run, names: list[str]) -> bytes | None:
    if run.draws.empty:
        return None
    thinned = run.draws[names].iloc[:: max(1, len(run.draws) // _EARLIER_DRAWS)]
    return thinned.to_csv(index=False, lineterminator="\n").encode()


def _read(source: Source, settings: ReadSettings, old: Series) -> Series:
    """As the first file was read; or as it is, if it has the very columns of the run's own data.csv."""
    try:
        return read_series(source, settings)
    except InputError:
        plain = ReadSettings(most_bytes=settings.most_bytes)
        with suppress(InputError):
            if open_table(source, plain)[1].names == [old.table.index.name, *old.table]:
                return read_series(source, replace(plain, columns=tuple(old.table.columns)))
        raise
