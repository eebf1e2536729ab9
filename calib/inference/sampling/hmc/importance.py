"""Importance sampling in HMC's coordinates, for a posterior with walks that is nearly normal there.

The proposal is matched to the posterior's gradients, and all its draws are solved in a few large batches. The weights
are Pareto smoothed (Vehtari et al., 2024), and the shape of their tail says whether they can be trusted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calib.base.arrays import Array, Indices
from calib.inference.gradient import Gradient
from calib.inference.optimise.attack_profile import attack_profile
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.sampling.diagnostics import Convergence, Quantities, varies
from calib.inference.sampling.hmc.reparameterisation import Reparameterisation
from calib.inference.sampling.hmc.trajectories import log_density
from calib.inference.sampling.pareto_smoothing import pareto_smoothed
from calib.inference.sampling.posterior import Posterior, SamplingPlan
from calib.inference.sampling.target import Target

_WALKERS, _LEAST_STEPS, _LEAST_PROBES = 12, 24, 192
_MATCHING_ROUNDS, _DEGREES, _PARETO_LIMIT = 2, 4, 0.7
_FAR = 4.0  # standard deviations
# For each effective draw that is asked for. Beyond the most, Hamiltonian moves are cheaper.
_FIRST_PROPOSALS, _MOST_PROPOSALS = 4, 64
# Each group's walk makes the weights more uneven. With more, trying takes minutes and fails.
_MOST_WALKS = 10


@dataclass(frozen=True)
class _Proposal:
    """Student's t along the `heavy` first axes, those of the single parameters; normal along the others."""

    coordinates: Reparameterisation
    middle: Array
    axes: Array
    heavy: int

    def matched(self, rng: np.random.Generator) -> "_Proposal":
        """The proposal with the mean gradient and curvature that the posterior has across this one."""
        size = len(self.axes)
        scores = rng.standard_normal((max(_LEAST_PROBES, 2 * size), size))
        scores = np.vstack([scores, -scores])
        departures = self.coordinates.log_density_gradient(self.middle + scores @ self.axes)[0] @ self.axes.T + scores
        if (is_solved := np.isfinite(departures).all(axis=1)).mean() < 0.8:
            return self
        scores, departures = scores[is_solved], departures[is_solved]
        # A few points on a steep wall must not set the scale for all.
        lengths = np.linalg.norm(departures, axis=1, keepdims=True)
        departures *= np.minimum(1, 3 * np.median(lengths) / np.maximum(lengths, 1e-300))
        curvature_error = np.linalg.lstsq(scores, departures - departures.mean(axis=0))[0]
        values, vectors = np.linalg.eigh(np.eye(size) - (curvature_error + curvature_error.T) / 2)
        spread = vectors / values.clip(0.3, 10) @ vectors.T
        middle = self.middle + departures.mean(axis=0) @ spread @ self.axes
        return replace(self, middle=middle, axes=np.linalg.cholesky(spread).T @ self.axes)

    def weighed(self, near: Target, far: Target, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, and the log of the posterior's density over the proposal's.

        Those in the heavy tails are counted by `far`: a solve that fails there cuts nothing out of the posterior.
        """
        heavy, light = (
            rng.standard_t(_DEGREES, (count, self.heavy)),
            rng.normal(size=(count, len(self.axes) - self.heavy)),
        )
        log_proposal = -(_DEGREES + 1) / 2 * np.log1p(heavy**2 / _DEGREES).sum(axis=1) - (light**2).sum(axis=1) / 2
        points = self.coordinates.points(positions := self.middle + np.hstack([heavy, light]) @ self.axes)
        is_far, log_posterior = (np.abs(heavy) > _FAR).any(axis=1), np.empty(count)
        for target, rows in ((near, ~is_far), (far, is_far)):
            if rows.any():
                log_posterior[rows] = log_density(self.coordinates, target, positions[rows], points[rows])
        return points, log_posterior - log_proposal


def sample_by_importance(
    gradient: Gradient, best: Array, quantities: Quantities, *, seed: int, plan: SamplingPlan
) -> Posterior | None:
    """Draws that are resampled by their weights. None if the posterior is too far from normal for that."""
    if len(gradient.problem.walks) > _MOST_WALKS:
        return None
    problem, rng, plan = gradient.problem, np.random.default_rng([seed, 1]), replace(plan, walkers=_WALKERS)
    near, far = Target(problem.prior, problem.log_weight), Target(problem.prior, problem.log_weight)
    profile = attack_profile(problem, gradient.solver.model, best)
    centre = profile.middle if profile else problem.prior.unbounded(best[None])[0][0]
    coordinates = Reparameterisation(gradient, LogPosterior(problem), centre, profile)
    middle = coordinates.positions(problem.prior.natural(centre[None]))
    proposal = _Proposal(coordinates, middle, coordinates.laplace_axes(), len(problem.scalars))
    for _ in range(_MATCHING_ROUNDS):
        proposal = proposal.matched(rng)
    shape = (plan.ensembles, max(_LEAST_STEPS, math.ceil(2.5 * plan.ess / plan.ensembles / _WALKERS)), _WALKERS)
    points, log_weights, count = np.empty((0, len(best))), np.empty(0), math.ceil(_FIRST_PROPOSALS * max(plan.ess, 400))
    while count <= min(_MOST_PROPOSALS * max(plan.ess, 400), plan.budget):
        more = proposal.weighed(near, far, count - len(points), rng)
        points, log_weights, count = np.vstack([points, more[0]]), np.append(log_weights, more[1]), 2 * count
        if (is_possible := np.isfinite(log_weights)).mean() < 0.5:
            return None
        smoothed, pareto_k = pareto_smoothed(log_weights[is_possible])
        weights = softmax(smoothed)
        if not (pareto_k <= _PARETO_LIMIT and 1 / (weights @ weights) >= 1.3 * plan.ess):
            continue
        places = (np.arange(math.prod(shape)) + rng.random()) / math.prod(shape)
        rows, order = np.unique(np.searchsorted(np.cumsum(weights)[:-1], places), return_inverse=True)
        named, order = quantities(points[is_possible][rows]), rng.permutation(order)
        posterior = Posterior(
            draws={name: values[order].reshape(shape) for name, values in named.items()},
            convergence={name: _precision(values, np.bincount(order)) for name, values in named.items()},
            unreached=0.0,
            plan=plan,
            last_round=near.tally,
            total=near.tally + far.tally,
            pareto_k=float(pareto_k),
        )
        if not posterior.shortfalls:
            return posterior
    return None


def _precision(values: Array, repeats: Indices) -> Convergence:
    """The precision of independent draws that are each taken so often. There are no chains, and so no R-hat."""
    if not varies(values):
        return Convergence()
    weights = repeats / repeats.sum()

    def moments(of: Array) -> tuple[float, float]:
        """The variance, and the effective number of draws for the mean."""
        squares = (of - weights @ of) ** 2
        return float(weights @ squares), float(min(weights @ squares / max(weights**2 @ squares, 1e-300), len(values)))

    ordered = np.argsort(values)
    ranks = np.empty(len(values))
    ranks[ordered] = np.cumsum(weights[ordered]) - weights[ordered] / 2
    variance, size = moments(values / (scale := np.abs(values).max()))
    tail = min(moments(1.0 * (ranks < share))[1] for share in (0.05, 0.95))
    return Convergence(mcse_mean=scale * math.sqrt(variance / size), ess_bulk=moments(ranks)[1], ess_tail=tail)
