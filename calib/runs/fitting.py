"""The verb `fit`: least squares, MCMC, the verdict and the run folder."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from calib import formats
from calib.analysis.findings import Fit
from calib.analysis.verdict import judge
from calib.errors import InputError, choices, located, quoted
from calib.inference.least_squares import LeastSquares, least_squares
from calib.inference.mcmc.mixture import Mixture
from calib.inference.mcmc.sampler import Posterior, SamplingPlan, sample
from calib.inference.peaks import posterior_peaks
from calib.jobs.document import read_job
from calib.jobs.job import Data, Job, load_job
from calib.reports.page import build_report
from calib.runs import contents
from calib.runs.destination import choose_folder, publish
from calib.runs.run import Run
from calib.runs.summary import summarise

# Called with the stage's name and the share of the whole fit that is done.
Progress: TypeAlias = Callable[[str, float], None]

_METHODS = ("lsq", "mcmc")
# How far the solver's error may move the log likelihood across the posterior.
_HARMLESS_ERROR = 0.02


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

    loaded = load_job(read_job(job, seed, set), data)
    inputs = contents.input_files(loaded)
    folder = choose_folder(out, loaded.document.name, force=force)
    # Our matrices are small: BLAS threads would only compete with the ensembles, and could change roundings.
    with threadpool_limits(1), located(loaded.document.file):
        with stage("compile", "Compiling the model", 0.0):
            loaded.problem.log_likelihood(loaded.problem.start[None])
        with stage("least_squares", "Least squares", 0.05):
            loaded, best, peaks = _optimise(loaded)
        posterior = None
        if method == "mcmc":
            with stage("mcmc", "MCMC", 0.2):
                posterior = _sample(loaded, peaks, cores, lambda share: tell("MCMC", 0.2 + 0.6 * share))
        with stage("report", "Writing the report", 0.8):
            result = Fit(loaded, best, posterior)
            summary = summarise(result, judge(result))
            manifest = contents.describe_run(loaded, method, inputs)
            files = inputs | contents.result_files(result, summary)
            files |= contents.report_files(build_report(loaded, summary, contents.stored_draws(files), manifest))
    manifest |= {"seconds": seconds, "files": {name: contents.sha256(content) for name, content in files.items()}}
    publish(folder, files | {formats.MANIFEST: formats.to_json(manifest).encode()}, force=force)
    tell("Done", 1.0)
    return Run(folder)


def core_count(jobs: int | None) -> int:
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give the number of cores to use, 1 or more, or leave it out for all.")
    return jobs


def _optimise(job: Job) -> tuple[Job, LeastSquares, list[Mixture]]:
    """The best fit and the posterior's peaks, and the job with a tolerance tight enough for its likelihood."""
    rng = np.random.default_rng([job.document.settings.seed, 0])
    precise = job.solved_to(job.solver.tolerance / 1000)
    best = least_squares(job.problem, rng, precise=precise.problem)
    peaks = posterior_peaks(precise.problem, best.optima)
    nearby = peaks[0].draw(rng, 64) if peaks else best.point[None]
    exact = precise.problem.log_likelihood(nearby)
    plausible = exact > np.nanmax(exact, initial=-np.inf) - 10 - len(best.point)
    for _ in range(3):
        error = job.problem.log_likelihood(nearby)[plausible] - exact[plausible]
        if not len(error) or np.ptp(error) < _HARMLESS_ERROR:
            break
        job = job.solved_to(job.solver.tolerance / 10)
    return job, best, peaks


def _sample(job: Job, peaks: list[Mixture], cores: int, progress: Callable[[float], None]) -> Posterior:
    settings = job.document.settings
    plan = SamplingPlan(ess=settings.mcmc.ess, budget=settings.mcmc.budget or SamplingPlan.budget)
    problem = job.problem
    return sample(
        problem.prior,
        problem.log_likelihood,
        job.quantities,
        seed=settings.seed,
        plan=plan,
        peaks=peaks,
        jobs=cores,
        progress=progress,
    )
