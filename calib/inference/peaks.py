"""Turns the optima of least squares into rough shapes of the posterior's modes, for the sampler."""

import numpy as np

from calib.base.arrays import Array
from calib.inference.descent import Objective, likelihood_terms
from calib.inference.mcmc.mixture import Mixture
from calib.inference.problem import Problem

# A mode this much lower in -2 log density holds no mass unless it is vastly wider.
_NEGLIGIBLE_COST = 50.0


def posterior_peaks(problem: Problem, optima: Array) -> list[Mixture]:
    """A Laplace approximation at each distinct mode that the optima (valleys, parameters) lead to.

    The priors enter as residuals, their normal scores, which bound every direction that the data leave flat.
    """
    prior = problem.prior
    edges = np.array([one.quantile(np.array([1e-9, 0.25, 0.75, 1 - 1e-9])) for one in prior.marginals])
    lower, upper = prior.unbounded(edges[:, 1:3].T)[0]
    unit = np.where(np.isfinite(prior.low) | np.isfinite(prior.high), np.minimum(upper - lower, 1), upper - lower)

    def terms(scaled: Array) -> Array:
        points = prior.natural(scaled * unit)
        with np.errstate(all="ignore"):
            scores = np.array([one.normal_score(x) for one, x in zip(prior.marginals, points.T, strict=True)])
        return np.concatenate([likelihood_terms(problem, points), np.stack([scores, 0 * scores])], axis=1)

    starts = prior.unbounded(np.clip(optima, edges[:, 0], edges[:, 3]))[0] / unit
    starts = starts[np.isfinite(starts).all(axis=1)]
    if not len(starts):
        return []
    objective = Objective(terms, np.full(len(prior), -np.inf), np.full(len(prior), np.inf))
    ends, costs = objective.descend(starts, iterations=40)
    if not np.isfinite(costs).any():
        return []
    modes = ends[objective.distinct(ends, costs, most=6, within=_NEGLIGIBLE_COST)]
    values, vectors = np.linalg.eigh(objective.local_model(modes, terms(modes))[1])
    values = np.maximum(values, np.maximum(0.01, 1e-13 * values[:, -1:]))
    axes = 1.3 * unit[:, None] * vectors / np.sqrt(values)[:, None]
    unbounded = np.ones((1, len(prior)), dtype=bool)
    return [
        Mixture.straight(prior, np.ones(1), unbounded, (mode * unit)[None], one[None])
        for mode, one in zip(modes, axes, strict=True)
    ]
