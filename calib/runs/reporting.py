"""The verb `report`: the page and figures of a finished run, made again from its folder alone."""

import os
from dataclasses import replace
from pathlib import Path

from calib import formats
from calib.jobs.document import read_job
from calib.jobs.job import Job, load_job
from calib.reports.page import build_report
from calib.runs import contents
from calib.runs.destination import replace_file
from calib.runs.run import Run


def as_run(run: Run | str | os.PathLike[str]) -> Run:
    return run if isinstance(run, Run) else Run(run)


def job_of(run: Run) -> Job:
    """The run's job, solved as it was in the fit."""
    job = load_job(read_job(run.folder / formats.JOB))
    job = replace(job, model=replace(job.model, name=run.manifest["model"]))
    return job.solved_to(run.manifest["solver"]["tolerance"])


def report(run: Run | str | os.PathLike[str], *, out: str | os.PathLike[str] | None = None) -> Path:
    """Make a run's report again, in its folder or as the file `out`. Returns the page's path."""
    run = as_run(run)
    files = contents.report_files(build_report(job_of(run), run.summary, run.draws, run.manifest))
    if out is not None:
        replace_file(Path(out), files[formats.REPORT])
        return Path(out)
    for name, content in files.items():
        replace_file(run.folder / name, content)
    return run.report
