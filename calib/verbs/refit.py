"""The verb `refit`: a run's job on newer data, and what changed."""

import os
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from calib.base import extras
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.processes import core_count
from calib.base.suffixes import require_folder_name
from calib.jobs.schema import When
from calib.runs.batch_folder import is_batch
from calib.runs.newer_files import NewerData
from calib.runs.refit_task import refit_task
from calib.runs.run import Run, as_run
from calib.runs.task import Progress
from calib.workers.regions import refit_regions


def refit(
    run: Run | str | os.PathLike[str],
    data: NewerData,
    *,
    out: str | os.PathLike[str] | None = None,
    to: When | None = None,
    as_of: date | str | None = None,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
    by: str | None = None,
    scheduler: str | None = None,
    run_code: bool = False,
) -> Any:
    """Fit a run's job to `data`, which hold the whole series, old rows included. Returns the new `Run`.

    The old posterior is only where sampling starts. The priors stay the job's, so no row counts twice.
    `to` moves the end of the job's window. Of data with versions, the latest count, or those known on `as_of`.

    For a job with several files, `data` may be a list of files that have the old names, but for that of [data]; or
    a dict by the name of a series or of its old file. A series that gets no file stays as the run has it.

    A batch's folder has every region refitted, and returns the table that `batch` does. Without `out` it is brought
    up to date in place, and the runs that are replaced go to its folder earlier.runs. `by` and `scheduler` are as in
    `batch`; the first is needed only where the folder has no batch.json.
    run_code: allows the plug-in of a run folder to be executed.
    """
    require_folder_name(out)
    if not isinstance(run, Run) and is_batch(run):
        if scheduler is not None:
            extras.require("cluster")
        place = None if out is None else Path(out)
        return refit_regions(
            Path(run),
            data,
            by=by,
            out=place,
            to=to,
            as_of=as_of,
            jobs=jobs,
            scheduler=scheduler,
            force=force,
            run_code=run_code,
        )
    if by is not None or scheduler is not None:
        raise InputError(Message("run.not-a-batch"))
    task = refit_task(as_run(run, run_code=run_code), data, to, core_count(jobs), as_of=as_of)
    newer = replace(task, progress=progress).run(out, force=force)
    return as_run(newer, run_code=task.job.source.plugin is not None)
