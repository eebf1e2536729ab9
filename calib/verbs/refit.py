"""The verb `refit`: a run's job on newer data, and what changed."""

import os
from dataclasses import replace
from datetime import date

from calib.base.processes import core_count
from calib.jobs.schema import When
from calib.readers.source import Data
from calib.runs.refit_task import refit_task
from calib.runs.run import Run, as_run
from calib.runs.task import Progress


def refit(
    run: Run | str | os.PathLike[str],
    data: Data,
    *,
    out: str | os.PathLike[str] | None = None,
    to: When | None = None,
    as_of: date | str | None = None,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Fit a run's job to `data`, which hold the whole series, old rows included.

    The old posterior is only where sampling starts. The priors stay the job's, so no row counts twice.
    `to` moves the end of the job's window. Of data with versions, the latest count, or those known on `as_of`.
    """
    task = refit_task(as_run(run), data, to, core_count(jobs), as_of=as_of)
    return replace(task, progress=progress).run(out, force=force)
