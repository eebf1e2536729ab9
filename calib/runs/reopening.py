"""A finished run's job and draws, for the verbs that go on from it."""

import numpy as np

from calib.base import run_files
from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.estimates import best_point
from calib.base.messages import Message
from calib.fitting.engines.choice import engine_for
from calib.inference.assess.predictive import spread_out
from calib.jobs.document import JobDocument, read_job
from calib.jobs.job import Job, load_job
from calib.runs.migrations import migrated
from calib.runs.run import Run


def points_of(run: Run, names: list[str], count: int, *, repeat: bool = False) -> tuple[Array, list[str]]:
    """`count` of the run's draws as points (draws, names), and what their user must be told.

    There are fewer if the run has fewer, unless `repeat`. Without a posterior, the best fit is the only draw.
    """
    notes: list[str] = [] if run.verdict == "ok" else [Message("run.verdict-holds", verdict=run.verdict)]
    if len(run.draws):
        points = run.draws[names].to_numpy()
    else:
        points = np.array([best_point(run.summary)], dtype=float)
        notes.append(Message("run.best-fit-only"))
    return spread_out(points, count if repeat else min(count, len(points))), notes


def document_of(run: Run) -> JobDocument:
    """The run's job, which reads its table as the fit did."""
    document = read_job(run.folder / run_files.JOB, run_code=run.run_code)
    document.require_own_files()
    return migrated(document, run.manifest)


def job_of(run: Run) -> Job:
    """The run's job, solved as it was in the fit. A plug-in is executed if the run has `run_code`, and else refused."""
    if altered := [name for name in run.altered_files() if name in run.manifest["inputs"]]:
        raise InputError(Message("run.input-altered"), str(run.folder / altered[0]))
    job = load_job(document_of(run))
    job = job.with_model_name(run.manifest["model"])
    job = job.quickened() if run.manifest["method"] == "quick" else job
    return engine_for(job).restored(job, run.manifest["solver"], has_posterior=run.summary["posterior"] is not None)
