"""The verb `fit`: least squares, MCMC, the verdict and the run folder."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeAlias

from threadpoolctl import threadpool_limits

from calib import formats
from calib.analysis.findings import Fit
from calib.analysis.verdict import judge
from calib.errors import InputError, choices, located, quoted
from calib.jobs.document import read_job
from calib.jobs.estimation import optimise, sample_posterior
from calib.jobs.job import Job, load_job
from calib.readers.reader import Data
from calib.reports.page import build_report
from calib.rounding import rounded
from calib.runs import contents
from calib.runs.destination import choose_folder, publish
from calib.runs.run import Run
from calib.runs.summary import summarise

logger = logging.getLogger(__name__)

# Called with the stage's name and the share of the whole fit that is done.
Progress: TypeAlias = Callable[[str, float], None]

_METHODS = ("lsq", "mcmc")


def fit(
    job: str | os.PathLike[str],
    *,
    data: Data | None = None,
    out: str | os.PathLike[str] | None = None,
    method: Literal["lsq", "mcmc"] = "mcmc",
    seed: int | None = None,
    set: Mapping[str, float | str] | None = None,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Fit a job and write its run folder.

    job: a bundled name, a job file, or a run folder whose job is to be repeated.
    data: a file or DataFrame to use in place of the job's own.
    out: the run folder; by default a new one under runs/. A finished run is replaced only with `force`.
    method: "lsq" stops after least squares.
    set: numbers that fix parameters, or priors that free them, over what the job says.
    jobs: how many cores to use; by default all. The result does not depend on it.
    """
    if method not in _METHODS:
        raise InputError(f"There is no method {quoted(method)}. " + choices(method, _METHODS, "Methods"))
    cores = core_count(jobs)
    tell = progress or (lambda stage, share: None)
    seconds: dict[str, float] = {}

    @contextmanager
    def stage(key: str, name: str, share: float) -> Iterator[None]:
        tell(name, share)
        started = time.perf_counter()
        yield
        seconds[key] = round(time.perf_counter() - started, 3)

    loaded = load_job(read_job(job, seed, set), data, cores)
    inputs = loaded.stored_files()
    folder = choose_folder(out, loaded.document.name, force=force)
    _state_plan(loaded, cores)
    # Our matrices are small: BLAS threads would only compete with the ensembles, and could change roundings.
    with threadpool_limits(1), located(loaded.document.file):
        with stage("compile", "Compiling the model", 0.0):
            loaded.problem.log_likelihood(loaded.problem.start[None])
        with stage("least_squares", "Least squares", 0.05):
            optimum = optimise(loaded)
            loaded = optimum.job
        posterior = None
        if method == "mcmc":
            with stage("mcmc", "MCMC", 0.2):
                posterior = sample_posterior(optimum, cores, lambda share: tell("MCMC", 0.2 + 0.6 * share))
        with stage("report", "Writing the report", 0.8):
            result = Fit(loaded, optimum.best, posterior)
            summary = summarise(result, judge(result))
            manifest = contents.describe_run(loaded, method, inputs)
            files = inputs | contents.result_files(result, summary)
            files |= contents.report_files(build_report(loaded, summary, contents.stored_draws(files), manifest))
    manifest |= {"seconds": seconds, "files": {name: formats.sha256(content) for name, content in files.items()}}
    publish(folder, files | {formats.MANIFEST: formats.to_json(manifest).encode()}, force=force)
    tell("Done", 1.0)
    return Run(folder)


def core_count(jobs: int | None) -> int:
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give the number of cores to use, 1 or more, or leave it out for all.")
    return jobs


def _state_plan(job: Job, cores: int) -> None:
    """What the user should hear before waiting."""
    for note in (*job.series.notes, *job.notes):
        logger.info(f"Note: {note}")
    for doubt in job.doubts:
        logger.warning(f"Warning: {doubt.seen} {doubt.advice}")
    if job.source.trial is not None:
        effort, seconds = job.effort, job.source.trial.seconds
        logger.info(
            f'One solve of {job.model.name} takes {rounded(1000 * seconds, 2)} ms. Plan: effort "{effort.name}", '
            f"{effort.search.starts} starts, {effort.sampling.ensembles} ensembles of {effort.sampling.walkers} "
            f"walkers, to an ESS of {effort.sampling.ess:,}. Expect some {effort.usual_solves:,} solves, or "
            f"{rounded(effort.usual_solves * seconds / cores / 60, 2)} minutes on {cores} core(s); the budget is "
            f"{effort.sampling.budget:,}. To change it, set effort, ess or budget under [mcmc]."
        )
