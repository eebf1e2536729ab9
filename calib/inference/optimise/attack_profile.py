"""A walk's best fit at each attack rate, and the posterior of that rate by Laplace's approximation.

The less is reported, the more of the susceptible are used up, and the further a walk must rise to give the same cases.
It can until they run out. So the posterior is a long, bent ridge that ends at a wall; this follows it from end to end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import integrate, interpolate

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.inference.optimise.conditional_mode import conditional_mode, laplace_cost
from calib.inference.optimise.hyperparameters import optimise_hyperparameters
from calib.inference.optimise.linearisation import LogPosterior, solve_positive
from calib.inference.optimise.marginal_mode import rates_beside_moving_ones
from calib.inference.optimise.shares import ReportableShare, reportable_share_of
from calib.inference.problem import Problem
from calib.models.model import Model

# Costs are -2 log densities. The ridge ends four standard deviations out.
_NEGLIGIBLE_COST, _INNER_TOLERANCE, _OUTER_TOLERANCE = 16.0, 0.05, 0.1
# A step along the ridge changes the cost by about so much, and no coordinate by more than so many of its units.
_STEP_COST, _STEP_UNITS, _LONGEST_STEP = 4.0, 0.5, 1.5
_MOST_STEPS, _POINTS_A_STEP = 30, 8


@dataclass(frozen=True)
class AttackProfile:
    """The best `points`, in unbounded coordinates, at rising `levels` of the reportable `share`.

    `costs` are -2 log of the likelihood of each level, with all that is no part of that share integrated out.
    """

    share: ReportableShare
    levels: Array
    points: Array
    costs: Array

    def quantiles(self, probabilities: Array) -> Array:
        """Of the level's posterior."""
        nodes = np.arange(len(self.levels))
        levels = np.interp(np.linspace(0, nodes[-1], _POINTS_A_STEP * nodes[-1] + 1), nodes, self.levels)
        costs = (
            interpolate.pchip_interpolate(self.levels, self.costs, levels) - 2 * self.share.prior_at(levels).log_density
        )
        mass = integrate.cumulative_trapezoid(np.exp((costs.min() - costs) / 2), levels, initial=0)
        return np.asarray(np.interp(probabilities, mass / mass[-1], levels))

    @cached_property
    def middle(self) -> Array:
        """The point that is nearest to the median level. The best fit may lie at the wall, far from most draws."""
        return np.asarray(self.points[np.abs(self.levels - self.quantiles(np.array([0.5]))).argmin()])


def attack_profile(problem: Problem, model: Model, best: Array) -> AttackProfile | None:
    """Follow the ridge both ways from the point `best`. None if there is no such ridge, or an end is not reached."""
    share = reportable_share_of(problem, model)
    if not (problem.walks and share) or problem.prior.pools:
        return None
    ridge = _Ridge(LogPosterior(problem), share, problem.prior.unbounded(best[None])[0][0], model)
    if not ((below := ridge.followed(-1)) and (above := ridge.followed(1))):
        return None
    nodes = [*reversed(below), ridge.start, *above]
    return AttackProfile(
        share, *(np.array([getattr(node, key) for node in nodes]) for key in ("level", "point", "cost"))
    )


@dataclass(frozen=True)
class _Node:
    """A point of the ridge. `tangent` is its derivative by the level, and `width` the level's sd by the curvature."""

    level: float
    point: Array
    cost: float
    with_prior: float
    tangent: Array
    width: float


class _Ridge:
    """Numerical continuation from the best fit. The scale parameters follow; the constant rates stay."""

    def __init__(self, surface: LogPosterior, share: ReportableShare, best: Array, model: Model) -> None:
        self._surface, self._share = surface, share
        held = np.union1d(share.columns, surface.columns(rates_beside_moving_ones(surface.problem, model)))
        self._outer = np.setdiff1d(surface.scale_columns, held)
        self._inner = np.setdiff1d(np.arange(len(best)), np.union1d(held, self._outer))
        level, split = np.split(share.levels_and_splits(best[None, share.columns])[0], [1])
        self._split_offset = split - share.prior_at(level).split_mean
        self.start = self._node(level[0], best)

    def followed(self, sign: int) -> list[_Node]:
        """The nodes on one side of the start, as far as the posterior has any mass; none if it cannot be followed."""
        nodes, step = [self.start], self.start.width
        for _ in range(_MOST_STEPS):
            last = nodes[-1]
            fastest = np.abs(last.tangent / self._surface.units)[self._inner].max()
            step = min(step, _LONGEST_STEP, _STEP_UNITS / max(fastest, 1e-9))
            node = self._best_at(last.level + sign * step, last)
            change = abs(node.with_prior - last.with_prior) if node else np.inf
            if node and change < 3 * _STEP_COST:
                nodes.append(node)
                if node.with_prior > min(each.with_prior for each in nodes) + _NEGLIGIBLE_COST:
                    return nodes[1:]
            step *= np.clip(np.sqrt(_STEP_COST / (change + 1e-9)), 0.3, 2)
        return []

    def _logits(self, levels: Array) -> Array:
        """The split keeps its distance from where the priors have it."""
        splits = self._share.prior_at(levels).split_mean[:, None] + self._split_offset
        return self._share.logits(np.column_stack([levels, splits]))

    def _best_at(self, level: float, last: _Node) -> _Node | None:
        guess = last.point + (level - last.level) * last.tangent
        guess[self._share.columns] = self._logits(np.array([level]))[0]
        mode = conditional_mode(self._surface, guess, self._inner, iterations=20, tolerance=_INNER_TOLERANCE)
        if not np.isfinite(mode.marginal_cost):
            return None
        try:
            point = optimise_hyperparameters(self._surface, mode.point, self._inner, self._outer, _OUTER_TOLERANCE)
            return self._node(level, point)
        except np.linalg.LinAlgError:  # beyond the wall, rounding can leave a curvature that is not positive
            return None

    def _node(self, level: float, point: Array) -> _Node:
        columns, inner, linear = self._share.columns, self._inner, self._surface.at(point)
        scores = linear.terms.static_residuals[-len(self._surface.problem.static_prior) :, 0][columns]
        curvature = linear.curvature[np.ix_(inner, inner)]
        cost = laplace_cost(linear.terms.cost[0] - scores @ scores, curvature)
        with_prior = cost - 2 * self._share.prior_at(np.array([level])).log_density[0]
        tangent = np.zeros(len(point))
        tangent[columns] = np.diff(self._logits(level + np.array([0, 1e-4])), axis=0)[0] / 1e-4
        tangent[inner] = -solve_positive(curvature, linear.curvature[inner] @ tangent)
        return _Node(
            level, point, cost, with_prior, tangent, float(tangent @ linear.curvature @ tangent + 1e-9) ** -0.5
        )
