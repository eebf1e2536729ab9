"""A mixture of Student-t components, learnt from points and used as a proposal.

Each component takes each parameter on its natural or its unbounded (log, logit) scale, whichever fits it
better. A sum that the data fix is flat on the one, a product on the other, and one posterior can have both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import gammaln

from calib.arrays import Array, Mask
from calib.inference.mcmc import kernels
from calib.inference.priors import JointPrior

# emcee hands its moves the older kind of generator.
Random: TypeAlias = np.random.Generator | np.random.RandomState


@dataclass(frozen=True)
class Scales:
    """Points on both scales, (2d, points), and the log slope of the one against the other, (d, points)."""

    features: Array
    slopes: Array

    @classmethod
    def of(cls, prior: JointPrior, points: Array) -> Scales:
        unbounded, slopes = prior.unbounded(points)
        return cls(np.ascontiguousarray(np.hstack([points, unbounded]).T), np.ascontiguousarray(slopes.T))


@dataclass(frozen=True)
class Mixture:
    """For k components in d dimensions: weights (k,), unbounded and means (k, d), Cholesky factors (k, d, d)."""

    prior: JointPrior
    weights: Array
    unbounded: Mask
    means: Array
    factors: Array

    @property
    def degrees_of_freedom(self) -> float:
        # Heavy tails waste more proposals the more dimensions there are.
        return 4.0 + len(self.prior)

    def draw(self, rng: Random, count: int) -> Array:
        """Points on the natural scale. Some may lie outside the prior's bounds."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        stretch = np.sqrt(self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, count))
        points = rng.standard_normal((count, len(self.prior)))
        kernels.shape_draws(chosen, *self._prepared[:2], stretch, points)
        return np.where(self.unbounded[chosen], self.prior.natural(points), points)

    def log_density(self, points: Array) -> Array:
        """Meaningful inside the prior's bounds only."""
        return self._evaluate(Scales.of(self.prior, points), np.empty((0, 0)))

    def shares(self, scales: Scales) -> Array:
        """How much of each point belongs to each component: (k, points)."""
        shares = np.empty((len(self.weights), scales.features.shape[1]))
        self._evaluate(scales, shares)
        return shares

    def _evaluate(self, scales: Scales, shares: Array) -> Array:
        means, _, whitening, columns, constants = self._prepared
        power, out = (self.degrees_of_freedom + len(self.prior)) / 2, np.empty(scales.features.shape[1])
        kernels.log_density(scales.features, scales.slopes, columns, means, whitening, constants, power, out, shares)
        return out

    @cached_property
    def _prepared(self) -> tuple[Array, ...]:
        size, freedom = len(self.prior), self.degrees_of_freedom
        # Rows are brought to one size first, as parameters differ by many orders of magnitude.
        scales = np.abs(self.factors).max(axis=2, keepdims=True)
        whitening = np.linalg.inv(self.factors / scales) / scales.transpose(0, 2, 1) / np.sqrt(freedom)
        constants = np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constants += gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        columns = np.arange(size) + size * self.unbounded
        return tuple(map(np.ascontiguousarray, (self.means, self.factors, whitening, columns, constants)))

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.prior, self.weights, self.unbounded, self.means, self.factors * factor)


def combine(mixtures: Sequence[Mixture], shares: Sequence[float] | Array) -> Mixture:
    weights = np.concatenate([share * one.weights for one, share in zip(mixtures, shares, strict=True)])
    return Mixture(
        mixtures[0].prior,
        weights / weights.sum(),
        np.concatenate([one.unbounded for one in mixtures]),
        np.concatenate([one.means for one in mixtures]),
        np.concatenate([one.factors for one in mixtures]),
    )
