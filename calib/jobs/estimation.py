"""Estimates a job's parameters: least squares, then the posterior."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.inference.least_squares import LeastSquares, least_squares
from calib.inference.mcmc.mixture import Mixture
from calib.inference.mcmc.posterior import Posterior
from calib.inference.mcmc.sampler import sample
from calib.inference.mcmc.state import SamplerState
from calib.inference.peaks import posterior_peaks
from calib.jobs.job import Job

# How far the solver's error may move the log likelihood across the posterior.
_HARMLESS_ERROR = 0.02


@dataclass(frozen=True)
class Optimum:
    """The best fit and the posterior's peaks. `job` has a tolerance tight enough for its likelihood."""

    job: Job
    best: LeastSquares
    peaks: list[Mixture]


def optimise(job: Job, earlier: Array | None = None) -> Optimum:
    """`earlier` are draws of a similar posterior, a few of which join the starts."""
    rng = np.random.default_rng([job.document.settings.seed, 0])
    precise = job.solved_to(job.solver.tolerance / 1000).problem
    best = least_squares(job.problem, rng, job.effort.search, precise, None if earlier is None else earlier[:4])
    peaks = posterior_peaks(job.problem, best.optima)
    if job.source.plugin:
        return Optimum(job, best, peaks)
    nearby = peaks[0].draw(rng, 64) if peaks else best.point[None]
    exact = precise.log_likelihood(nearby)
    plausible = exact > np.nanmax(exact, initial=-np.inf) - 10 - len(best.point)
    for _ in range(3):
        error = job.problem.log_likelihood(nearby)[plausible] - exact[plausible]
        if not len(error) or np.ptp(error) < _HARMLESS_ERROR:
            break
        job = job.solved_to(job.solver.tolerance / 10)
    return Optimum(job, best, peaks)


def sample_posterior(
    optimum: Optimum,
    cores: int,
    *,
    earlier: Array | None = None,
    resume: SamplerState | None = None,
    between_rounds: Callable[[SamplerState], None] = lambda state: None,
) -> Posterior:
    job = optimum.job
    return sample(
        job.problem.prior,
        job.problem.log_likelihood,
        job.quantities,
        seed=job.document.settings.seed,
        plan=job.effort.sampling,
        peaks=optimum.peaks,
        earlier=earlier,
        jobs=cores,
        resume=resume,
        between_rounds=between_rounds,
    )


def core_count(jobs: int | None) -> int:
    if jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Give the number of cores to use, 1 or more, or leave it out for all.")
    return jobs
