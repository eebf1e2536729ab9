"""The verb `report`: the page and figures of a finished run, made again from its folder alone."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np

from calib.base import formats, run_files
from calib.base.errors import refuse_to_overwrite
from calib.base.estimates import best_point
from calib.base.files import replace_file
from calib.base.messages import Message
from calib.base.suffixes import require_suffix
from calib.fitting.results.daily import daily_series
from calib.jobs.document import CodeNotAllowed
from calib.reports.page import report_page
from calib.reports.painter import Painter
from calib.reports.sketches import Sketches
from calib.runs import contents
from calib.runs.reopening import document_of, job_of, points_of
from calib.runs.run import Run, as_run

logger = logging.getLogger(__name__)


def report(
    run: Run | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    run_code: bool = False,
    force: bool = False,
) -> Path:
    """Make a run's report again, in its folder or as the file `out`. Returns the page's path.

    Figures need the simulator. A plug-in is executed only with `run_code`; otherwise the stored page serves.
    """
    run = as_run(run, run_code=run_code)
    if out is not None:
        require_suffix(out, Message("command.web-page"), ".html", ".htm")
        refuse_to_overwrite(Path(out), force)
    try:
        document_of(run)
    except CodeNotAllowed:
        if run_files.REPORT in run.altered_files():
            raise
        logger.info(Message("run.stored-page"))
        files = {run_files.REPORT: run.report.read_bytes()}
    else:
        files = _rebuilt_files(run)
    if out is not None:
        replace_file(Path(out), files[run_files.REPORT])
        return Path(out)
    for name, content in files.items():
        replace_file(run.folder / name, content)
    # Other libraries draw other bytes, which `verify` must not take for tampering.
    run.manifest["files"] |= formats.hashes(files)
    replace_file(run.folder / run_files.MANIFEST, formats.to_json(run.manifest).encode())
    return run.report


def _rebuilt_files(run: Run) -> dict[str, bytes]:
    """The report's page and figures, and the daily series if the run has none, by file name."""
    job = job_of(run)
    files = {}
    if run_files.SERIES in run.manifest["files"]:
        series = run.series
    else:
        points = points_of(run, job.problem.names, max(len(run.draws), 1))[0]
        series = daily_series(job, points, has_posterior=len(run.draws) > 0).table
        files = contents.series_file(series)
    sketches = Sketches(job, np.array(best_point(run.summary), dtype=float), run.draws, _chain_shape(run.summary))
    figures = Painter().finish(sketches.for_report(run.summary, series))
    return files | contents.report_files(report_page(job, run.summary, run.draws, run.manifest)(figures))


def _chain_shape(summary: dict[str, Any]) -> tuple[int, ...] | None:
    """The shape of the chains (ensembles, steps, walkers). None if the draws come from no chains."""
    sampler = (summary.get("posterior") or {}).get("sampler")
    return (
        (sampler["ensembles"], sampler["steps"], sampler["walkers"]) if sampler and "pareto_k" not in sampler else None
    )
