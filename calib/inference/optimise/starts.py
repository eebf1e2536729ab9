"""Starting points for the optimisers, chosen by screening draws from the priors."""

import numpy as np
from scipy.spatial import KDTree

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.priors.prior import JointPrior
from calib.inference.problem import Problem
from calib.inference.sampling.tally import Tally

_SCREENED_FOR_POSTERIOR = 256
# The levels at which a flat walk is tried, as offsets from its start in units of its coordinates.
_WALK_LEVELS = np.linspace(-5, 5, 201)


def likelihood_starts(problem: Problem, rng: np.random.Generator, *, screened: int, count: int) -> tuple[Array, Tally]:
    """Up to `count` starts (sets, parameters) for maximum likelihood, and the tally of the `screened` prior draws.

    They are the job's own start, the draws that fit best, those that beat their neighbours, and some others. The best
    draws crowd into the widest basin. A draw that beats its neighbours marks a basin of its own, however poor its
    score: topographical global optimisation (Törn and Viitanen, 1992).
    """
    candidates = np.vstack([problem.start, problem.prior.draw(rng, screened)])
    scores = problem.log_likelihood(candidates)
    usable = np.flatnonzero(np.isfinite(scores))
    if not len(usable):
        raise _nothing_fits(problem, screened)
    ranked = usable[np.argsort(-scores[usable], kind="stable")]
    # Distances between ranks do not depend on the parameters' units.
    ranks = candidates[ranked].argsort(axis=0).argsort(axis=0)
    neighbours = KDTree(ranks).query(ranks, k=list(range(1, len(problem.names) + 5)), eps=0.5)[1]
    locally_best = ranked[neighbours.min(axis=1) == np.arange(len(ranked))]
    order = [usable[0], *ranked[: count // 8], *locally_best[: count * 3 // 4], *usable[:count]]
    tally = Tally.of(candidates, len(candidates), np.flatnonzero(np.isnan(scores)))
    return candidates[list(dict.fromkeys(order))[:count]], tally


def posterior_starts(surface: LogPosterior, rng: np.random.Generator, count: int) -> tuple[Array, Tally]:
    """Up to `count` starts (sets, parameters) in unbounded coordinates, and the tally of the prior draws.

    Walks are flat in all of them. The first is the job's own start, with each walk at the level that fits best; the
    others are the prior draws that do best on the rough surface.
    """
    problem, rough = surface.problem, surface.roughly()
    start = problem.prior.unbounded(np.clip(problem.start, *central_range(problem.prior, 0.001))[None])[0][0]
    draws = np.tile(problem.start, (_SCREENED_FOR_POSTERIOR, 1))
    scalars = len(problem.scalars)
    draws[:, :scalars] = problem.static_prior.draw(rng, _SCREENED_FOR_POSTERIOR)[:, :scalars]
    candidates = problem.prior.unbounded(draws)[0]
    candidates[:, surface.scale_columns] = start[surface.scale_columns]
    for walk in (walk_prior.walk for walk_prior in problem.walks):
        knots = problem.packer.columns[walk.key]
        if (first_value := problem.packer.columns.get(walk.name)) is not None:
            candidates[:, knots] = walk.levels_of(draws[:, first_value])
        shifted = np.tile(start, (len(_WALK_LEVELS), 1))
        shifted[:, knots] += _WALK_LEVELS[:, None] * surface.units[knots]
        squares = (rough.terms(shifted).static_residuals ** 2).sum(axis=0)
        if np.isfinite(squares).any():
            start = shifted[np.nanargmin(squares)]

    candidates = np.vstack([start, candidates])
    costs = rough.terms(candidates).cost
    failed = np.flatnonzero(np.isinf(costs))
    if len(failed) == len(costs):
        raise _nothing_fits(problem, _SCREENED_FOR_POSTERIOR)
    order = [index for index in dict.fromkeys([0, *np.argsort(costs, kind="stable")]) if np.isfinite(costs[index])]
    return candidates[order[:count]], Tally.of(problem.prior.natural(candidates), len(candidates), failed)


def central_range(prior: JointPrior, tail: float) -> tuple[Array, Array]:
    """The lower and upper values (parameters,) beyond each of which a marginal prior has the probability `tail`."""
    quantiles = {marginal: marginal.quantile(np.array([tail, 1 - tail])) for marginal in set(prior.marginals)}
    low, high = np.array([quantiles[marginal] for marginal in prior.marginals]).T
    return low, high


def _nothing_fits(problem: Problem, screened: int) -> InputError:
    return InputError(Message("fit.nothing-fits", count=screened, example=problem.failure(problem.start)))
