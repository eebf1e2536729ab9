"""The engine for a stochastic model: particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010)."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.engines.engine import Engine, Optimum, Sampling
from calib.fitting.engines.samplers import MIXTURE_KERNELS
from calib.inference.assess.predictive import spread_out
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.priors.prior import JointPrior
from calib.inference.problem import Problem
from calib.inference.sampling.mixture.rounds import sample_by_mixture
from calib.inference.sampling.mixture.state import MixtureState
from calib.inference.sampling.particles.initialisation import HOPELESS, initialise
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.inference.sampling.particles.tuning import LikelihoodNoise, likelihood_noise_of, retuned
from calib.inference.sampling.particles.wider_walks import log_bayes_factors
from calib.inference.sampling.posterior import Posterior
from calib.inference.sampling.threads import threads
from calib.inference.work import SECOND
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream
from calib.native.cache import Kernel

logger = logging.getLogger(__name__)

NO_ERRORS_WITH_CHANCE = Message("fit.no-error.chance")
# Without a chain, nothing corrects a filter's trajectories, so it must be good by itself.
_VARIANCE_AT_ONE_POINT = 0.1
_MOST_WORK, _HOPELESS_PROPOSALS = 1800 * SECOND, 2500


@dataclass(frozen=True)
class ParticleEngine(Engine):
    """The mixture sampler on a particle filter's likelihood. It starts from the `deterministic` model's best fit.

    Walks are part of a particle's state. A draw's knots are those of the particle that it was accepted with.
    """

    deterministic: Engine

    has_pointwise_likelihood = False
    has_latent_states = True

    def optimise(self, job: Job, earlier: Array | None = None) -> Optimum:
        start, count = self.deterministic.optimise(job.without_filter, earlier), len(job.problem.names)
        best = replace(start.best, stderr=[None] * count, no_stderr_because=[NO_ERRORS_WITH_CHANCE] * count)
        return Optimum(self, job, best, start.modes)

    def sample(self, optimum: Optimum, sampling: Sampling) -> tuple[Job, Posterior]:
        """The job learns how many particles it needs. That is repeated on resuming, as least squares is."""
        job = optimum.job
        rng, plan, may_tune = job.random(Stream.INITIALISATION), job.effort.sampling, job.solver.particles is None
        with threads(sampling.cores) as (pool, _):
            found = initialise(job.particle_filter, optimum.modes, sampling.earlier, rng, pool, may_tune=may_tune)
        job = job.filtered_by(found.filter)
        if not found.has_found:
            likeliest = found.points[found.filter.prior.log_density(found.points).argmax()]
            example = job.problem.failure(found.filter.with_knots(likeliest[None])[0])
            raise InputError(Message("chance.nothing-fits", example=example, advice=_advice(job, found.scatter)))
        if job.document.settings.mcmc.budget is None:
            is_hopeless = found.scatter.variance > HOPELESS
            affordable = _HOPELESS_PROPOSALS if is_hopeless else int(_MOST_WORK / found.scatter.work)
            plan = replace(plan, budget=min(plan.budget, found.total.proposed + affordable))
        state = sampling.resume if isinstance(sampling.resume, MixtureState) else found.walkers(plan, rng)
        work = state.length.proposals * state.log_prob.size * found.scatter.work
        if (seconds := work / SECOND / min(sampling.cores, plan.ensembles)) > 20:
            logger.info(Message("chance.long-round", count=found.filter.particles, minutes=rounded(seconds / 60, 1)))
        return job, sample_by_mixture(
            found.filter.prior,
            found.filter.log_likelihood,
            lambda points: job.quantities(found.filter.with_knots(points)),
            seed=job.seed,
            plan=plan,
            jobs=sampling.cores,
            resume=state,
            between_rounds=sampling.between_rounds,
        )

    def kernels(self, job: Job) -> list[Kernel]:
        return MIXTURE_KERNELS

    def sampled_prior(self, job: Job) -> JointPrior:
        return job.particle_filter.prior

    def at_best_fit(self, optimum: Optimum) -> Job:
        """With enough particles at this one point."""
        job, point = optimum.job, optimum.best.point
        particle_filter = job.particle_filter.given_knots()
        for _ in range(0 if job.solver.particles else 6):
            tuned = retuned(particle_filter, likelihood_noise_of(particle_filter, point[None]), _VARIANCE_AT_ONE_POINT)
            if tuned.particles <= particle_filter.particles:
                break
            particle_filter = tuned
        job = job.filtered_by(particle_filter, of_chain=False)
        if job.problem.simulator.simulate(job.problem.values(point[None]), job.problem.times).status[0]:
            advice = _advice(job, likelihood_noise_of(particle_filter, point[None]))
            raise InputError(Message("base.sentences", sentences=[job.problem.failure(point), advice]))
        return job

    def sampling_work(self, job: Job, posterior: Posterior) -> float:
        return 0.0  # nothing that is given a share of the work is done for it

    def settings(self, job: Job) -> dict[str, Any]:
        tuned = job.particle_filter
        return super().settings(job) | {"particles": tuned.particles, "allotment": list(tuned.allocation)}

    def restored(self, job: Job, settings: Mapping[str, Any], *, has_posterior: bool) -> Job:
        job = super().restored(job, settings, has_posterior=has_posterior)
        tuned = replace(job.particle_filter, particles=settings["particles"], allocation=tuple(settings["allotment"]))
        return job.filtered_by(tuned if has_posterior else tuned.given_knots(), of_chain=has_posterior)

    def trajectory_points(self, points: Array, count: int) -> Array:
        return spread_out(points, count)

    def curve_draws(self, job: Job) -> int:
        return job.effort.draws

    def question_draws(self, job: Job, wanted: int) -> int:
        return wanted

    def forecast_draws(self, job: Job, wanted: int) -> int:
        return min(wanted, 4 * job.effort.draws) if job.trajectories.of_chain else job.effort.draws

    def latent_trajectories(self, job: Job) -> LatentTrajectories:
        return job.trajectories

    def likelihood_noise(self, job: Job, points: Array) -> LikelihoodNoise:
        return likelihood_noise_of(job.particle_filter, points)

    def gains_of_wider_walk(self, job: Job, walk: RandomWalk, points: Array) -> Mapping[float, float]:
        """The equations would put an outbreak's own chance down to the walk."""
        return log_bayes_factors(job.particle_filter, walk, points)

    def prior_predictive(self, job: Job) -> Problem:
        return replace(job.problem, simulator=replace(job.trajectories, until=0), estimator=None)

    def is_solved(self, prior_predictive: Problem, points: Array) -> Mask:
        """An outbreak that is drawn blindly may well rule the data out."""
        return ~np.isnan(prior_predictive.rmse(points))


def row_of(job: Job, leg: int) -> str:
    """The rows that end this leg of the filter, as "2020-03-05 (cases: 12)"."""
    plan = job.particle_filter.plan
    values = zip(job.problem.observations, plan.observed[leg], strict=True)
    listed = ", ".join(f"{observation.label}: {value:,.6g}" for observation, value in values if not math.isnan(value))
    when = job.calendar.label(plan.ends[leg])
    return Message("chance.row", when=when, values=listed) if listed else when


def _advice(job: Job, scatter: LikelihoodNoise) -> str:
    return Message("chance.filter-stops", row=row_of(job, scatter.worst))
