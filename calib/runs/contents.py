"""Turns a fit into the files of a run folder."""

import io
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from calib import __version__, formats
from calib.analysis.findings import Fit
from calib.jobs.job import Job
from calib.reports.page import Report
from calib.runs.run import summary_table

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "llvmlite", "lmfit", "emcee", "arviz-stats")


def result_files(fit: Fit, summary: dict[str, Any]) -> dict[str, bytes]:
    files = {
        formats.SUMMARY: formats.to_json(summary).encode(),
        formats.TABLE: summary_table(summary).to_csv(lineterminator="\n").encode(),
    }
    if fit.posterior is not None:
        buffer = io.BytesIO()
        buffer.write(f"{','.join(fit.posterior.draws)}\n".encode())
        columns = np.column_stack([draws.ravel() for draws in fit.posterior.draws.values()])
        np.savetxt(buffer, columns, fmt="%.12g", delimiter=",")
        files[formats.DRAWS] = buffer.getvalue()
    return files


def stored_draws(files: Mapping[str, bytes]) -> pd.DataFrame:
    """The draws as a reader of the folder gets them, so that a report made again later is the same."""
    if formats.DRAWS not in files:
        return pd.DataFrame()
    return pd.read_csv(io.BytesIO(files[formats.DRAWS]))


def report_files(report: Report) -> dict[str, bytes]:
    figures = {f"{formats.FIGURES}/{name}.png": image for name, image in report.figures.items()}
    return {formats.REPORT: report.html.encode(), **figures}


def describe_run(job: Job, method: str, inputs: Mapping[str, bytes]) -> dict[str, Any]:
    """The manifest, but for the timings and the hashes of the results."""
    return {
        "format": formats.FORMAT,
        "name": job.document.name,
        "model": job.model.name,
        "plugin": job.source.plugin is not None,
        "method": method,
        "seed": job.document.settings.seed,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": {name: formats.sha256(content) for name, content in inputs.items()},
        "data": {"dated": job.series.is_dated, "notes": [*job.series.notes, *job.notes]},
        "solver": {"method": job.solver.method, "tolerance": job.solver.tolerance},
        "versions": versions(),
        "machine": {"system": platform.system(), "processor": platform.machine()},
    }


def versions() -> dict[str, str]:
    return {"calib": __version__, "python": platform.python_version()} | {
        library: metadata.version(library) for library in _LIBRARIES
    }
