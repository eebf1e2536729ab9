"""Turns a fit into the files of a run folder."""

import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from calib.base import formats, run_files
from calib.base.arrays import Array
from calib.fitting.engines.choice import engine_for
from calib.inference.sampling.posterior import Posterior
from calib.jobs.job import Job
from calib.reports.page import Report
from calib.runs.environment import environment
from calib.runs.run import summary_table


def result_files(posterior: Posterior | None, summary: dict[str, Any], series: pd.DataFrame) -> dict[str, bytes]:
    """The files of numerical results, by name: summary, table, daily series and any draws."""
    return summary_files(summary, series) | draws_file(posterior)


def summary_files(summary: dict[str, Any], series: pd.DataFrame) -> dict[str, bytes]:
    return {
        run_files.SUMMARY: formats.to_json(summary).encode(),
        run_files.TABLE: summary_table(summary).to_csv(lineterminator="\n").encode(),
        **series_file(series),
    }


def draws_file(posterior: Posterior | None) -> dict[str, bytes]:
    """The posterior draws as a CSV file, by its name. Empty without a posterior."""
    if posterior is None:
        return {}
    names = list(posterior.draws)
    points = posterior.points(names)
    header = pd.DataFrame(columns=names).to_csv(index=False, lineterminator="\n")
    row = b",".join([b"%.12g"] * len(names)) + b"\n"
    # A hundred rows at a time take half as long as one by one.
    parts = (points[first : first + 100] for first in range(0, len(points), 100))
    return {
        run_files.DRAWS: b"".join(
            [header.encode(), *(row * len(part) % tuple(part.ravel().tolist()) for part in parts)]
        )
    }


def series_file(series: pd.DataFrame) -> dict[str, bytes]:
    return {run_files.SERIES: formats.to_csv(series, "%.7g").encode()}


def read_draws(content: bytes | None) -> pd.DataFrame:
    """Parse the draws' CSV as a reader of the folder does, so that what is made from them later is the same."""
    return pd.read_csv(io.BytesIO(content)) if content else pd.DataFrame()


def earlier_points(content: bytes, names: Sequence[str]) -> Array:
    """An earlier run's draws, given as CSV, as starting points (draws, names) of a refit."""
    return with_new_knots(read_draws(content), names)


def with_new_knots(draws: pd.DataFrame, names: Sequence[str]) -> Array:
    """Earlier draws as points (draws, names) of a longer fit. New knots start where the one before them was."""
    return draws.reindex(columns=list(names)).ffill(axis=1).to_numpy(float)


def report_files(report: Report) -> dict[str, bytes]:
    figures = {f"{run_files.FIGURES}/{name}.png": image for name, image in report.figures.items()}
    return {run_files.REPORT: report.html.encode(), **figures}


def series_entries(job: Job) -> list[dict[str, Any]]:
    """For each of the job's series: who observes it, its clean table, any file of its own, and how that was read."""
    return [
        {
            "observe": key,
            "names": job.names_of(key),
            "table": job.data.file_of(key),
            "file": job.data.files.get(key),
            "settings": job.reading_of(key),
        }
        for key in job.data.keys
    ]


def describe_run(job: Job, method: str, inputs: Mapping[str, bytes]) -> dict[str, Any]:
    """The manifest, but for the timings and the hashes of the results."""
    return {
        "format": run_files.FORMAT,
        "name": job.document.name,
        "model": job.model.name,
        "plugin": job.source.plugin is not None,
        "method": method,
        "seed": job.seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": formats.hashes(inputs),
        "data": {
            "dated": job.series.is_dated,
            "settings": job.reading,
            "understood": job.understood,
            "notes": job.all_notes,
            **({"series": series_entries(job)} if job.document.settings.own_data else {}),
        },
        "solver": engine_for(job).settings(job),
        **environment(),
    }
