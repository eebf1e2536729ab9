"""The engine for latent processes and hierarchical priors: the marginal mode, then Hamiltonian Monte Carlo."""

import logging
import math
from dataclasses import replace

import numpy as np

from calib.base import limits
from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.fitting.engines.engine import Engine, Optimum, Sampling
from calib.fitting.engines.samplers import MIXTURE_KERNELS, by_hmc, by_mixture, may_use_hmc
from calib.fitting.engines.tolerance import solved_precisely, tightened
from calib.inference.assess.predictive import spread_out
from calib.inference.gradient import Gradient, gradient_near
from calib.inference.optimise.marginal_mode import guided_starts, marginal_mode, rates_beside_moving_ones
from calib.inference.optimise.modes import laplace_approximation_at
from calib.inference.problem import Problem
from calib.inference.sampling.hmc.importance import sample_by_importance
from calib.inference.sampling.posterior import Posterior, SamplingPlan
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream
from calib.native.cache import Kernel
from calib.simulators.adjoint.kernels import backward, forward

logger = logging.getLogger(__name__)

_NO_ERRORS_WITH_NOISE = Message("fit.no-error.linear-noise")
_GUIDED_STARTS = 8
# So much of the posterior beyond all of a sampler's draws would move the end of a 95% interval.
_MISSED = 0.025


class HamiltonianEngine(Engine):
    """Such a model could follow any data, so its best fit includes the priors.

    A quick fit of one mode tries importance sampling first. The mixture sampler takes over where there is no gradient,
    and from a short walk on which the trajectories keep diverging, as they can where the susceptible may have run out.
    """

    best_fit_uses_priors = True

    def optimise(self, job: Job, earlier: Array | None = None) -> Optimum:
        problem, rng = job.problem, job.random(Stream.SEARCH)
        hint = None if earlier is None else problem.prior.natural(problem.prior.unbounded(earlier)[0].mean(axis=0))
        if hint is None and _has_only_noise(problem):
            # Noise cannot carry a steady model from one local optimum to another, as a walk can.
            hint = next(iter(guided_starts(problem, rng, _GUIDED_STARTS)), None)
        best = marginal_mode(problem, rates_beside_moving_ones(problem, job.model), rng, hint)
        if _has_only_noise(problem):
            best = replace(best, no_stderr_because=[_NO_ERRORS_WITH_NOISE] * len(best.point))
        mode = laplace_approximation_at(problem, best.point)
        if job.source.plugin is None:
            job = tightened(job, solved_precisely(job).problem, mode.widened(0.3).draw(rng, 32))
        return Optimum(self, job, best, [mode])

    def sample(self, optimum: Optimum, sampling: Sampling) -> tuple[Job, Posterior]:
        job, problem, mode, plan = optimum.job, optimum.job.problem, optimum.best.point, _plan_for(optimum.job)
        gradient = gradient_near(problem, mode[None])
        if gradient is None:
            _require_short_walks(job)
            if problem.walks and sampling.earlier is None:
                # The knots' independent priors are only a reference, and no place to anneal from.
                sampling = replace(sampling, earlier=optimum.modes[0].draw(job.random(Stream.SEARCH), 2000))
            return job, by_mixture(optimum, sampling, plan)
        if job.effort.is_quick and sampling.resume is None and len(optimum.best.optima) == 1:
            weighted = sample_by_importance(gradient, mode, job.quantities, seed=job.seed, plan=job.effort.sampling)
            if weighted:
                return job, weighted
        if problem.walks and len(problem.names) <= limits.WITHOUT_GRADIENT:
            return job, _by_either_sampler(optimum, gradient, sampling, plan)
        return job, by_hmc(job, gradient, mode, sampling, plan)

    def kernels(self, job: Job) -> list[Kernel]:
        return MIXTURE_KERNELS if job.source.plugin else [forward, backward]

    def require_samplable(self, job: Job) -> None:
        if job.source.plugin:
            _require_short_walks(job)

    def series_draws(self, job: Job) -> int:
        """A walk's headline is read off the daily series."""
        return job.effort.draws if job.problem.walks and not job.source.plugin else super().series_draws(job)

    def caveats_on_scores(self, job: Job) -> list[str]:
        caveats: list[str] = []
        if job.problem.walks:
            caveats.append(Message("fit.scores-of-walk"))
        if job.problem.static_prior.pools:
            caveats.append(Message("fit.scores-of-pool"))
        return caveats

    def why_no_marginal_likelihood(self, job: Job) -> str | None:
        return Message("fit.too-many-knots") if job.problem.walks else None


def _by_either_sampler(optimum: Optimum, gradient: Gradient, sampling: Sampling, plan: SamplingPlan) -> Posterior:
    """A short walk's posterior by HMC or, if that keeps diverging, by the mixture.

    Where only HMC converges, and the mixture finds nothing that it missed, its draws stand, with their divergences.
    """
    job = optimum.job
    # Resumed from the mixture's state, a fit makes the same Hamiltonian moves again, and leaves that checkpoint alone.
    first = sampling if may_use_hmc(sampling) else Sampling(sampling.cores, sampling.earlier)
    hamiltonian = by_hmc(job, gradient, optimum.best.point, first, plan, insists=False)
    if hamiltonian.trajectories and hamiltonian.trajectories.is_smooth:
        return hamiltonian
    logger.info(Message("fit.mixture-takes-over"))
    visited = hamiltonian.points(job.problem.names)
    resume = None if may_use_hmc(sampling) else sampling.resume
    mixture = by_mixture(optimum, replace(sampling, earlier=spread_out(visited, 4000), resume=resume), plan)
    low, high = np.quantile(mixture.points(job.problem.names), [_MISSED, 1 - _MISSED], axis=0)
    finds_more = (low < visited.min(axis=0)).any() or (high > visited.max(axis=0)).any()
    if mixture.is_mixed or finds_more or not hamiltonian.is_mixed:
        return mixture
    logger.info(Message("fit.hamiltonian-draws-stand"))
    return hamiltonian


def _has_only_noise(problem: Problem) -> bool:
    return bool(problem.latent) and not problem.walks


def _plan_for(job: Job) -> SamplingPlan:
    """Linear noise is drafted unasked, so unless the job sets its own goal, it has that of a particle filter."""
    plan = job.effort.sampling
    if job.document.settings.mcmc.ess or not _has_only_noise(job.problem):
        return plan
    return replace(plan, ess=min(plan.ess, job.effort.for_particles().sampling.ess))


def _require_short_walks(job: Job) -> None:
    """Raise InputError if the job has more knots than the gradient-free sampler can handle."""
    problem, most = job.problem, limits.WITHOUT_GRADIENT
    if not problem.walks or len(problem.names) <= most:
        return
    static = len(problem.static_prior)
    room = (most - static) // len(problem.walks)
    knots = len(problem.names) - static
    remedy = (
        Message("fit.raise-every", days=math.ceil(problem.reach / room)) if room > 0 else Message("fit.fix-parameters")
    )
    raise InputError(
        Message("fit.walk-too-long.plugin", most=most, knots=knots, count=static, remedy=remedy)
        if job.source.plugin
        else Message("fit.walk-too-long.stiff", most=most, knots=knots, count=static, remedy=remedy),
        f"{job.document.file}: [walk.{problem.walks[0].walk.name}]",
    )
