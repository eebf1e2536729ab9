"""A job with its best fit and its posterior, and what can be asked of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.fitting.engines.choice import engine_for
from calib.fitting.engines.engine import Engine
from calib.fitting.results.early_growth import growth_windows
from calib.fitting.results.walks import FittedWalk, fitted_walks
from calib.inference.assess.doubts import DOUBT_DRAWS, Doubts, doubts_of
from calib.inference.assess.predictive import spread_out
from calib.inference.optimise.least_squares import LeastSquares
from calib.inference.optimise.linearisation import Linearisation, LogPosterior
from calib.inference.problem import Problem
from calib.inference.sampling.diagnostics import Convergence, convergence, varies
from calib.inference.sampling.particles.tuning import LikelihoodNoise
from calib.inference.sampling.posterior import Posterior
from calib.inference.work import SECOND
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job
from calib.jobs.quantities import Quantities
from calib.models.model import Model
from calib.models.time_varying import Walk, time_varying_in

# A posterior that keeps this share of its prior's width has not even halved the variance.
_MOSTLY_PRIOR = 0.72
# Only data that pull two ways make it much wider than the prior.
_TORN = 1.5
# The smallest fit takes some four seconds, with its start and its report.
LEAST_ALLOWANCE = 0.9 * SECOND


@dataclass(frozen=True)
class Fit:
    """A fitted job.

    `posterior` is None after least squares alone; `allowance` is the work that checks and profiles may take.

    `restated` has the precision of the quantities that were worked out after sampling. The sampler is still judged by
    those that it saw, since it could not go on for the others.
    """

    job: Job
    best: LeastSquares
    posterior: Posterior | None
    allowance: float = LEAST_ALLOWANCE
    restated: Mapping[str, Convergence] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job, best: LeastSquares, posterior: Posterior | None, work: float = 0.0) -> "Fit":
        """The fit, with R0 taken over the early growth where transmission walks.

        `work` is what the fit took. A third of it is a quarter of the whole.
        """
        allowance, restated = max(work / 3, LEAST_ALLOWANCE), dict[str, Convergence]()
        if job.model.walks and (windows := growth_windows(job, best.point)):
            job = replace(job, quantities=job.quantities.over(windows))
            if posterior:
                found, shape = (
                    job.quantities.of_parameters(posterior.points(job.problem.names)),
                    posterior.draws["rmse"].shape,
                )
                draws = {name: found[name].reshape(shape) for name in job.quantities.dependent_on_r0}
                restated = {name: _precision(own, are_chains=bool(posterior.shape)) for name, own in draws.items()}
                posterior = replace(posterior, draws=posterior.draws | draws)
        return cls(job, best, posterior, allowance, restated)

    @cached_property
    def engine(self) -> Engine:
        return engine_for(self.job)

    @property
    def problem(self) -> Problem:
        return self.job.problem

    @property
    def model(self) -> Model:
        return self.job.model

    @property
    def quantities(self) -> Quantities:
        return self.job.quantities

    @property
    def calendar(self) -> Calendar:
        return self.job.calendar

    def few_points(self, count: int) -> Array:
        """So many of `points`, or fewer where the job's effort or the points themselves are less."""
        return spread_out(self.points, min(count, self.job.effort.draws, len(self.points)))

    def trajectory_points(self, count: int) -> Array:
        """As `few_points`; but without a posterior, the best fit as often as it has different trajectories."""
        return self.few_points(count) if self.posterior else self.engine.trajectory_points(self.points, count)

    @cached_property
    def scatter(self) -> LikelihoodNoise | None:
        """How much the likelihood's estimates vary. None if it is exact."""
        return self.engine.likelihood_noise(self.job, self.few_points(16))

    @cached_property
    def has_walk_in_rates(self) -> bool:
        """Whether a walk moves the model itself, and not only how it is observed."""
        if self.job.source.trial:
            return any(walk.name in self.job.source.trial.reads for walk in self.model.walks)
        return any(
            isinstance(course, Walk) for course in time_varying_in(self.model.without_imports.rates.values()).values()
        )

    @property
    def may_try_remedies(self) -> bool:
        """Whether variants of the job can be fitted in a moment, and compared by their likelihood."""
        return bool(self.problem.names) and self.engine.has_likelihood_surface and not self.groups

    @cached_property
    def central_point(self) -> Array:
        """The likeliest of some draws. The parameters' medians need not fit together."""
        points = self.few_points(200)
        if self.engine.best_fit_uses_priors:
            return self.best.point
        prior = self.problem.static_prior
        scores = prior.normal_scores(points[:, : len(prior)]).reshape(-1, len(points))
        density = 2 * self.problem.log_likelihood(points) - (scores**2).sum(axis=0)
        return np.array(points[np.nan_to_num(density, nan=-np.inf).argmax()])

    @cached_property
    def linear(self) -> Linearisation:
        """The posterior's linearisation at the best fit, by the model's equations."""
        return LogPosterior(self.job.without_filter.problem).at(
            self.problem.prior.unbounded(self.best.point[None])[0][0]
        )

    @cached_property
    def walks(self) -> list[FittedWalk]:
        """What it learnt of each random walk."""
        problem = self.problem
        if not problem.walks:
            return []
        steps = problem.predict(self.few_points(200), with_steps=True)[len(problem.observations) :]
        walks = fitted_walks(self.job.without_filter.problem, self.linear, [own.residuals() for own in steps])
        for index, prior in enumerate(problem.walks if self.posterior else ()):
            if gains := self.engine.gains_of_wider_walk(self.job, prior, self.few_points(64)):
                walks[index] = walks[index].by_its_draws(gains)
        return walks

    @cached_property
    def doubts(self) -> list[Doubts]:
        """For each observation, how likely each row is to be a fault of reporting."""
        return doubts_of(self.problem, self.trajectory_points(DOUBT_DRAWS))

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups that it has results for."""
        return self.model.group_names

    @cached_property
    def r0_interval(self) -> Array | None:
        """R0's 2.5%, 50% and 97.5% points; after least squares alone, three times the best fit's."""
        found = self.posterior.draws if self.posterior else self.quantities.reproduction(self.points)
        is_known = "R0" in found and np.isfinite(found["R0"]).all()
        return np.percentile(found["R0"], [2.5, 50, 97.5]) if is_known else None

    @cached_property
    def points(self) -> Array:
        """The draws of the free parameters, (draws, parameters); without a posterior, the best fit alone."""
        if self.posterior is None:
            return self.best.point[None]
        return self.posterior.points(self.problem.names)

    @cached_property
    def prior_scores(self) -> dict[str, Array]:
        """Each parameter's draws on the scale on which its prior is standard normal. Empty without a posterior."""
        pairs = zip(self.problem.scalars, self.points.T, strict=False) if self.posterior else ()
        return {parameter.name: parameter.prior.normal_score(draws) for parameter, draws in pairs}

    @cached_property
    def kept_width(self) -> dict[str, float]:
        """The share of its prior's width that each parameter's posterior has."""
        return {name: float(scores.std()) for name, scores in self.prior_scores.items()}

    @property
    def mostly_prior(self) -> tuple[str, ...]:
        """The parameters that the data have neither narrowed much, nor moved by a standard deviation."""
        wide = (name for name, width in self.kept_width.items() if _MOSTLY_PRIOR < width < _TORN)
        return tuple(name for name in wide if abs(self.prior_scores[name].mean()) < 1)


def _precision(draws: Array, *, are_chains: bool) -> Convergence:
    """The precision of draws. Those that were resampled by weight have Kish's (1965) effective size."""
    if are_chains or not varies(draws):
        return convergence(draws)
    repeats = np.unique(draws, return_counts=True)[1]
    size = float(repeats.sum() ** 2 / (repeats @ repeats))
    return Convergence(mcse_mean=float(draws.std()) / size**0.5, ess_bulk=size, ess_tail=size)
