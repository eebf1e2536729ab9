"""What a check of a fit looks at, and what it can report."""

from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from calib.base.arrays import Array
from calib.inference.least_squares import LeastSquares
from calib.inference.mcmc.posterior import Posterior
from calib.inference.problem import Problem
from calib.inference.profiles import Profile
from calib.jobs.calendar import Calendar
from calib.jobs.doubts import Doubt
from calib.jobs.job import Job
from calib.jobs.quantities import Quantities
from calib.models.model import Model

Severity: TypeAlias = Literal["note", "caution", "unreliable"]

# A posterior that keeps this share of its prior's width has not even halved the variance.
_MOSTLY_PRIOR = 0.72


@dataclass(frozen=True, kw_only=True)
class Fit:
    """`posterior` is None after least squares alone. A check may solve `draws` of it again.

    `totals` are the labels of the observations whose data are running totals.
    """

    problem: Problem
    model: Model
    quantities: Quantities
    calendar: Calendar
    totals: Collection[str]
    doubts: Sequence[Doubt]
    seed: int
    draws: int
    best: LeastSquares
    posterior: Posterior | None
    profiles: Sequence[Profile] = ()

    @classmethod
    def of(cls, job: Job, best: LeastSquares, posterior: Posterior | None, profiles: Sequence[Profile] = ()) -> "Fit":
        return cls(
            problem=job.problem,
            model=job.model,
            quantities=job.quantities,
            calendar=job.calendar,
            totals=[label for label, meaning in job.series.meanings.items() if meaning.holds == "total"],
            doubts=job.doubts,
            seed=job.seed,
            draws=job.effort.draws,
            best=best,
            posterior=posterior,
            profiles=profiles,
        )

    @cached_property
    def points(self) -> Array:
        """The draws of the free parameters, (draws, parameters); without a posterior, the best fit alone."""
        if self.posterior is None:
            return self.best.point[None]
        return self.posterior.points(self.problem.names)

    @cached_property
    def prior_scores(self) -> dict[str, Array]:
        """Each parameter's draws on the scale on which its prior is standard normal. Empty without a posterior."""
        pairs = zip(self.problem.parameters, self.points.T, strict=True) if self.posterior else ()
        return {one.name: one.prior.normal_score(draws) for one, draws in pairs}

    @cached_property
    def kept_width(self) -> dict[str, float]:
        """The share of its prior's width that each parameter's posterior has."""
        return {name: float(scores.std()) for name, scores in self.prior_scores.items()}

    @property
    def mostly_prior(self) -> tuple[str, ...]:
        """The parameters that the data have neither narrowed much, nor moved by a standard deviation."""
        wide = (name for name, width in self.kept_width.items() if width > _MOSTLY_PRIOR)
        return tuple(name for name in wide if abs(self.prior_scores[name].mean()) < 1)


@dataclass(frozen=True)
class Finding:
    """docs/troubleshooting.md explains each code. A note does not affect the verdict."""

    code: str
    severity: Severity
    _: KW_ONLY
    seen: str
    meaning: str
    advice: str
    parameters: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        return f"{self.seen} {self.meaning} {self.advice}"
