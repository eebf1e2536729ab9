"""What a check of a fit looks at, and what it can report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from calib.arrays import Array
from calib.inference.least_squares import LeastSquares
from calib.inference.mcmc.posterior import Posterior
from calib.inference.profiles import Profile
from calib.jobs.job import Job

Severity: TypeAlias = Literal["note", "caution", "unreliable"]


@dataclass(frozen=True)
class Fit:
    """`posterior` is None after least squares alone."""

    job: Job
    best: LeastSquares
    posterior: Posterior | None
    profiles: Sequence[Profile] = ()

    @cached_property
    def points(self) -> Array:
        """The draws of the free parameters, (draws, parameters); without a posterior, the best fit alone."""
        if self.posterior is None:
            return self.best.point[None]
        return np.column_stack([self.posterior.draws[name].ravel() for name in self.job.problem.names])


@dataclass(frozen=True)
class Finding:
    """docs/troubleshooting.md explains each code. A note does not affect the verdict."""

    code: str
    severity: Severity
    seen: str
    meaning: str
    advice: str
    parameters: tuple[str, ...] = ()

    @property
    def message(self) -> str:
        return f"{self.seen} {self.meaning} {self.advice}"
