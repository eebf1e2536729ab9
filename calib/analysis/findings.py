"""What a check of a fit looks at, and what it can report."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from calib.inference.least_squares import LeastSquares
from calib.inference.mcmc.sampler import Posterior
from calib.jobs.job import Job

Severity: TypeAlias = Literal["note", "caution", "unreliable"]


@dataclass(frozen=True)
class Fit:
    """`posterior` is None after least squares alone."""

    job: Job
    best: LeastSquares
    posterior: Posterior | None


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
