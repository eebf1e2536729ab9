"""What every engine does: find a start, sample, and say what its draws can be asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from calib.base.arrays import Array, Mask
from calib.inference.assess.predictive import spread_out
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.optimise.least_squares import LeastSquares
from calib.inference.priors.prior import JointPrior
from calib.inference.problem import Problem
from calib.inference.sampling.mixture.proposal import Mixture
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.inference.sampling.particles.tuning import LikelihoodNoise
from calib.inference.sampling.posterior import Posterior
from calib.inference.sampling.state import State
from calib.inference.work import metered
from calib.jobs.job import Job
from calib.native.cache import Kernel

_QUICK_FORECAST_DRAWS = 2000


@dataclass(frozen=True)
class Optimum:
    """The best fit, and normal approximations of the posterior's modes. `job` is solved as tightly as they need."""

    engine: Engine
    job: Job
    best: LeastSquares
    modes: list[Mixture]


@dataclass(frozen=True)
class Sampling:
    """How to run a sampler. None of this changes what it samples from.

    `earlier` are draws of a similar posterior to start from, (draws, parameters). `between_rounds` is given each state
    from which sampling can `resume`.
    """

    cores: int = 1
    earlier: Array | None = None
    resume: State | None = None
    between_rounds: Callable[[State], None] = lambda state: None


class Engine(ABC):
    """A way of fitting. It has no state: what it learns, such as a tolerance, is in the job that it gives back.

    The defaults are those of a deterministic model, whose parameters determine its trajectory.
    """

    # The best fit is a mode of the posterior, and not the likelihood's maximum.
    best_fit_uses_priors: ClassVar[bool] = False
    # The best fit is the maximum of a smooth likelihood, with profiles and a curvature, and is quick to find again.
    has_likelihood_surface: ClassVar[bool] = False
    # Given the parameters, the rows are independent, so each has a likelihood of its own.
    has_pointwise_likelihood: ClassVar[bool] = True
    # One parameter set has many trajectories, whose states are inferred from the data.
    has_latent_states: ClassVar[bool] = False

    @abstractmethod
    def optimise(self, job: Job, earlier: Array | None = None) -> Optimum:
        """Find the best fit. `earlier` are draws of a similar posterior, which suggest where to start."""

    @abstractmethod
    def sample(self, optimum: Optimum, sampling: Sampling) -> tuple[Job, Posterior]:
        """The job as it was sampled, and its posterior."""

    @abstractmethod
    def kernels(self, job: Job) -> list[Kernel]:
        """Those that sampling will most likely need whatever the model, so that they can be compiled meanwhile."""

    def sampled_prior(self, job: Job) -> JointPrior:
        """The prior of the columns that its walkers move in, which are the first of a point."""
        return job.problem.prior

    def require_samplable(self, job: Job) -> None:  # noqa: B027 (most jobs are)
        """Raise InputError if it is clear before any work that the job cannot be sampled."""

    def at_best_fit(self, optimum: Optimum) -> Job:
        """The job as it is reported when nothing is sampled."""
        return optimum.job

    def sampling_work(self, job: Job, posterior: Posterior) -> float:
        """The work of sampling on two cores. It is worked out afterwards, so that a resumed fit gets the same."""
        points = spread_out(posterior.points(job.problem.names), job.effort.draws // 8)
        with metered() as meter:
            job.problem.log_likelihood(points)
        gradients = posterior.trajectories.gradients if posterior.trajectories else 0
        return meter.spent / len(points) * (posterior.total.solved + 2 * gradients) / 2

    def settings(self, job: Job) -> dict[str, Any]:
        """What the fit settled, for a run's manifest."""
        return {"method": job.solver.method, "tolerance": job.solver.tolerance}

    def restored(self, job: Job, settings: Mapping[str, Any], *, has_posterior: bool) -> Job:
        """The job as it was fitted, from its `settings`."""
        return job.solved_to(settings["tolerance"])

    def trajectory_points(self, points: Array, count: int) -> Array:
        """Rows of `points` whose solutions are `count` different trajectories, or as many as there are."""
        return spread_out(points, min(count, len(points)))

    def curve_draws(self, job: Job) -> int:
        """How many trajectories a median curve is taken over."""
        return job.effort.draws // 4

    def series_draws(self, job: Job) -> int:
        """How many trajectories the quantiles of each day are taken over."""
        return self.curve_draws(job)

    def question_draws(self, job: Job, wanted: int) -> int:
        return min(wanted, job.effort.draws)

    def forecast_draws(self, job: Job, wanted: int) -> int:
        if job.effort.is_quick and not job.source.plugin:
            return _QUICK_FORECAST_DRAWS
        return wanted if job.effort.name == "full" and not job.model.group_names else job.effort.draws

    def latent_trajectories(self, job: Job) -> LatentTrajectories | None:
        """The simulator that follows each draw's inferred trajectory, if it `has_latent_states`."""
        return None

    def likelihood_noise(self, job: Job, points: Array) -> LikelihoodNoise | None:
        """How much the likelihood's estimates vary at these points. None if it is exact."""
        return None

    def gains_of_wider_walk(self, job: Job, walk: RandomWalk, points: Array) -> Mapping[float, float] | None:
        """Log Bayes factors, by a factor on the walk's sd. None if the posterior's linearisation tells them."""
        return None

    def caveats_on_scores(self, job: Job) -> list[str]:
        """What a reader of its information criteria must know."""
        return []

    def why_no_marginal_likelihood(self, job: Job) -> str | None:
        """What the job has that importance sampling cannot integrate over, if anything."""
        return None

    def prior_predictive(self, job: Job) -> Problem:
        """The problem whose solutions have not seen the data."""
        return job.problem

    def is_solved(self, prior_predictive: Problem, points: Array) -> Mask:
        return ~np.isnan(prior_predictive.log_likelihood(points))
