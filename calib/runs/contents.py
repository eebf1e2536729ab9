"""Turns a fit into the files of a run folder."""

import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from calib.base import formats, run_files
from calib.base.arrays import Array
from calib.inference.mcmc.posterior import Posterior
from calib.jobs.job import Job
from calib.readers.meaning.wording import understood
from calib.reports.page import Report
from calib.runs.environment import environment
from calib.runs.run import summary_table


def result_files(posterior: Posterior | None, summary: dict[str, Any], series: pd.DataFrame) -> dict[str, bytes]:
    files = {
        run_files.SUMMARY: formats.to_json(summary).encode(),
        run_files.TABLE: summary_table(summary).to_csv(lineterminator="\n").encode(),
        **series_file(series),
    }
    if posterior is not None:
        buffer = io.BytesIO()
        buffer.write(pd.DataFrame(columns=list(posterior.draws)).to_csv(index=False, lineterminator="\n").encode())
        np.savetxt(buffer, posterior.points(list(posterior.draws)), fmt="%.12g", delimiter=",")
        files[run_files.DRAWS] = buffer.getvalue()
    return files


def series_file(series: pd.DataFrame) -> dict[str, bytes]:
    return {run_files.SERIES: formats.to_csv(series, "%.7g").encode()}


def read_draws(content: bytes | None) -> pd.DataFrame:
    """Draws as a reader of the folder gets them, so that what is made from them later is the same."""
    return pd.read_csv(io.BytesIO(content)) if content else pd.DataFrame()


def earlier_points(content: bytes, names: Sequence[str]) -> Array:
    return with_new_knots(read_draws(content), names)


def with_new_knots(draws: pd.DataFrame, names: Sequence[str]) -> Array:
    """Earlier draws as points of a longer fit. Knots that are new start where the one before them was."""
    return draws.reindex(columns=list(names)).ffill(axis=1).to_numpy(float)


def report_files(report: Report) -> dict[str, bytes]:
    figures = {f"{run_files.FIGURES}/{name}.png": image for name, image in report.figures.items()}
    return {run_files.REPORT: report.html.encode(), **figures}


def describe_run(job: Job, method: str, inputs: Mapping[str, bytes]) -> dict[str, Any]:
    """The manifest, but for the timings and the hashes of the results."""
    filter_ = job.particle_filter if job.solver.is_stochastic else None
    of_filter = {"particles": filter_.particles, "allotment": list(filter_.allotment)} if filter_ else {}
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
            "understood": understood(job.series),
            "notes": [*job.series.notes, *job.notes],
        },
        "solver": {"method": job.solver.method, "tolerance": job.solver.tolerance, **of_filter},
        **environment(),
    }
