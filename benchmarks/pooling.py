"""Regions whose rates are drawn from one law, with data from the model itself, for calibration of that law."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.inference.predictive import replicates
from calib.jobs.document import JobDocument
from calib.jobs.effort import EFFORTS
from calib.jobs.estimation import optimise, sample_posterior
from calib.jobs.job import Job, load_job

_JOB = """model = "sir"
[data]
start = 0
zeros = "real"
[groups]
by = "region"
[parameters]
N = 1e7
gamma = 0.2
I0 = {{ prior = "lognormal({seeds}, 0.5)", each = true }}
R_own = {{ prior = "lognormal(typical, spread)", each = true }}
typical = "lognormal(1.2, 0.2)"
spread = "halfnormal(0.15)"
size = "lognormal(20, 0.5)"
[define]
beta = "gamma * R_own"
[[observe]]
column = "cases"
model = "new(infection)"
noise = "negbin(size)"
cumulative = false
"""
# The cases on day 0 that give a group about five cases in all, and thousands.
SEEDS = {"few": 1, "many": 1000}


@dataclass(frozen=True)
class Regions:
    text: str
    rows: pd.DataFrame

    def load(self, seed: int = 1) -> Job:
        return load_job(JobDocument("pooled", self.text, "job.toml", Path(), seed), self.rows)

    def drawn(self, seed: int) -> tuple["Regions", Array]:
        """With data from a draw of the priors, and that draw."""
        rng, problem = np.random.default_rng([seed, 99]), self.load().solved_to(1e-10).problem
        truth = problem.prior.draw(rng, 1)
        return replace(self, rows=self.rows.assign(cases=np.concatenate(replicates(problem, truth, rng))[:, 0])), truth[
            0
        ]


def regions(count: int, seeds: float, days: int = 15) -> Regions:
    index = pd.MultiIndex.from_product(
        [[f"place {k}" for k in range(count)], range(1, days + 1)], names=["region", "day"]
    )
    return Regions(_JOB.format(seeds=seeds), index.to_frame(index=False).assign(cases=5))


def truth_ranks(cases: str, seed: int) -> dict[str, float]:
    """The share of draws below the truth, and whether the sampler converged with few divergent moves."""
    own, truth = regions(8, SEEDS[cases]).drawn(seed)
    job = replace(own.load(seed), effort=EFFORTS["light"])
    posterior, true = sample_posterior(optimise(job), cores=1), job.quantities(truth[None])
    ranks = {
        name: float((posterior.draws[name] < true[name]).mean())
        for name in ("typical", "spread", "R_own[place 0]", "rmse")
    }
    return ranks | {
        "is_sound": posterior.is_mixed and bool(posterior.trajectories and posterior.trajectories.is_smooth)
    }
