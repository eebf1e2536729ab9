"""What the fitted model says about the data and about Re(t), with the posterior's uncertainty."""

from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.inference.mcmc.diagnostics import QUANTILES
from calib.inference.problem import Problem
from calib.models.reproduction import NextGeneration


@dataclass(frozen=True)
class Band:
    """The 2.5%, 25%, 50%, 75% and 97.5% points, (5, days), at `days`."""

    days: Array
    quantiles: Array


def spread_out(points: Array, count: int) -> Array:
    """`count` rows from all through the draws; rows repeat if there are fewer."""
    return points[np.arange(count) * len(points) // count]


def replicates(problem: Problem, points: Array, rng: np.random.Generator) -> list[Array]:
    """For each observation, data as the model would produce them, noise included: (fitted points, sets)."""
    return problem.by_observation(points, lambda prediction: prediction.draw(rng))


def predictive_bands(problem: Problem, points: Array, rng: np.random.Generator) -> list[Band]:
    return [
        Band(observation.times, np.percentile(drawn, QUANTILES, axis=1))
        for observation, drawn in zip(problem.observations, replicates(problem, points, rng), strict=True)
    ]


def effective_band(problem: Problem, generation: NextGeneration | None, points: Array) -> Band | None:
    """Re(t) from day 0 to the last observation. Without `generation`, the simulator must supply it."""
    last = problem.times[-1]
    days = np.unique(np.append(np.arange(0, last, max(1, round(last / 150))), last))
    values = problem.values(points)
    series = problem.simulator.simulate(values, days).series
    effective = generation.effective(values, series, days) if generation else series["Re"]
    return Band(days, np.percentile(effective, QUANTILES, axis=0)) if np.isfinite(effective).all() else None
