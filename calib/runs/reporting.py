"""The verb `report`: the page and figures of a finished run, made again from its folder alone."""

import logging
import os
from dataclasses import replace
from pathlib import Path

from calib import formats
from calib.analysis.predictive import spread_out
from calib.arrays import Array
from calib.errors import InputError
from calib.jobs.document import read_job
from calib.jobs.job import Job, load_job
from calib.reports.page import build_report
from calib.runs import contents
from calib.runs.destination import replace_file
from calib.runs.run import Run, as_run

logger = logging.getLogger(__name__)


def points_of(run: Run, job: Job, count: int, *, repeat: bool = False) -> tuple[Array, list[str]]:
    """`count` of the run's draws (fewer if it has fewer, unless `repeat`), and what their user must be told."""
    notes = [] if run.verdict == "ok" else [f"The run's verdict is {run.verdict}; that holds for this answer too."]
    if len(run.draws):
        points = run.draws[job.problem.names].to_numpy()
    else:
        points = run.table["least_squares"][job.problem.names].to_numpy()[None]
        notes.append("The run has no posterior, so this is for its best fit and omits the parameters' uncertainty.")
    return spread_out(points, count if repeat else min(count, len(points))), notes


def job_of(run: Run, cores: int = 1) -> Job:
    """The run's job, solved as it was in the fit. This executes a plug-in, if the run has one."""
    for name in run.manifest["inputs"].keys() & run.altered_files():
        raise InputError(
            "This file is missing, or was changed after the fit. Restore it, or fit the job again.",
            str(run.folder / name),
        )
    job = load_job(read_job(run.folder / formats.JOB), cores=cores)
    job = replace(job, model=replace(job.model, name=run.manifest["model"]))
    return job.solved_to(run.manifest["solver"]["tolerance"])


def report(
    run: Run | str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None, run_code: bool = False
) -> Path:
    """Make a run's report again, in its folder or as the file `out`. Returns the page's path.

    Figures need the simulator. A plug-in is executed only with `run_code`; otherwise the stored page serves.
    """
    run = as_run(run)
    # Judged from the job itself: a manifest could deny that there is a plug-in.
    if read_job(run.folder / formats.JOB).settings.model != formats.MODEL and not run_code:
        if formats.REPORT in run.altered_files():
            raise InputError(
                f"Making this report again executes {run.manifest['model']}. If you trust it, add --run-code.",
                str(run.folder),
            )
        logger.info("This is the stored page. Making it again executes the run's plug-in: add --run-code for that.")
        files = {formats.REPORT: run.report.read_bytes()}
    else:
        files = contents.report_files(build_report(job_of(run), run.summary, run.draws, run.manifest))
    if out is not None:
        replace_file(Path(out), files[formats.REPORT])
        return Path(out)
    for name, content in files.items():
        replace_file(run.folder / name, content)
    # Other libraries draw other bytes, which `verify` must not take for tampering.
    run.manifest["files"] |= {name: formats.sha256(content) for name, content in files.items()}
    replace_file(run.folder / formats.MANIFEST, formats.to_json(run.manifest).encode())
    return run.report
