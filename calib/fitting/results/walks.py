"""What a fit learnt of each random walk: how much of it the data determine, and whether its sd suits them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array
from calib.inference.latent.eigenmodes import eigenmodes_of
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.optimise.linearisation import Linearisation, LogPosterior
from calib.inference.problem import Problem

_FACTORS = np.geomspace(1e-3, 1e3, 241)
# Twice the log likelihood that another sd must gain: noise alone gives that about once in 500 fits.
_CLEAR_GAIN = 10.0


@dataclass(frozen=True)
class FittedWalk:
    """A walk as it was fitted. `knots` are the names of its columns, and `steps` (steps, draws) are in units of its sd.

    `sd` is the geometric mean over its steps at the best fit. The data would clearly change that by `sd_factor`, if it
    is not 1. `degrees_of_freedom` is how many of its steps they determine.
    """

    prior: RandomWalk
    knots: list[str]
    steps: Array
    sd: float
    sd_factor: float
    degrees_of_freedom: float

    @property
    def name(self) -> str:
        return self.prior.walk.name

    def by_its_draws(self, gains: Mapping[float, float]) -> "FittedWalk":
        """The walk without its linearisation, by its `steps` and by the log Bayes factors of other sds, the `gains`.

        What the data determine of a step is what they take from its prior variance.
        """
        best, determined = max(gains, key=gains.__getitem__), float((1 - self.steps.var(axis=1)).sum())
        factor = best if 2 * gains[best] > _CLEAR_GAIN else 1.0
        return replace(self, sd_factor=factor, degrees_of_freedom=max(determined, 0.0))


def fitted_walks(problem: Problem, linear: Linearisation, steps: Sequence[Array]) -> list[FittedWalk]:
    """Each walk of a deterministic problem, by the eigenmodes of its posterior where that is `linear`."""
    static, walks = len(problem.static_prior), []
    for prior, modes, own in zip(problem.walks, eigenmodes_of(LogPosterior(problem), linear)[0], steps, strict=True):
        sd = float(np.exp(linear.terms.log_sds[modes.columns.start - static : modes.columns.stop - static].mean()))
        gains = modes.log_marginal_likelihoods(_FACTORS) - modes.log_marginal_likelihoods(np.ones(1))
        factor = float(_FACTORS[gains.argmax()]) if gains.max() > _CLEAR_GAIN else 1.0
        walks.append(FittedWalk(prior, problem.names[modes.columns], own, sd, factor, modes.degrees_of_freedom))
    return walks
