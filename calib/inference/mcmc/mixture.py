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
from calib.inference.priors import JointPrior

# emcee hands its moves the older kind of generator.
Random: TypeAlias = np.random.Generator | np.random.RandomState

_BLOCK_ELEMENTS = 60_000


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
        offsets = np.einsum("nij,nj->ni", self.factors[chosen], rng.standard_normal((count, len(self.prior))))
        points = self.means[chosen] + offsets * stretch[:, None]
        return np.where(self.unbounded[chosen], self.prior.natural(points), points)

    def log_density(self, points: Array) -> Array:
        """NaN outside the prior's bounds."""
        unbounded, slopes = self.prior.unbounded(points)
        features = np.hstack([points, unbounded])
        block = max(64, _BLOCK_ELEMENTS // self.means.size)
        result = np.empty(len(points))
        with np.errstate(all="ignore"):
            for first in range(0, len(points), block):
                rows = slice(first, first + block)
                parts = self.log_components(features[rows], slopes[rows])
                top = parts.max(axis=0)
                parts -= top
                result[rows] = top + np.log(np.exp(parts, out=parts).sum(axis=0))
        return result

    def log_components(self, features: Array, slopes: Array) -> Array:
        """Each component's weighted log density, (k, points), from both scales side by side (points, 2d)."""
        origin, whitening, shifts, constants = self._prepared
        white = whitening @ (features - origin).T
        white -= shifts
        white = white.reshape(*self.means.shape, -1)
        parts = np.einsum("kdn,kdn->kn", white, white)
        parts += 1
        np.log(parts, out=parts)
        parts *= -(self.degrees_of_freedom + len(self.prior)) / 2
        parts += self.unbounded.astype(float) @ slopes.T
        parts += constants
        return parts

    @cached_property
    def _prepared(self) -> tuple[Array, Array, Array, Array]:
        size, freedom = len(self.prior), self.degrees_of_freedom
        scales = np.abs(self.factors).max(axis=2, keepdims=True)
        inverses = np.linalg.inv(self.factors / scales) / scales.transpose(0, 2, 1) / np.sqrt(freedom)
        chosen = self.unbounded[:, None]
        whitening = np.concatenate([inverses * ~chosen, inverses * chosen], axis=2)
        # Measuring from a point of the mixture keeps a narrow component far from zero accurate.
        main = self.weights.argmax()
        centre = np.where(self.unbounded[main], self.prior.natural(self.means[main]), self.means[main])
        origin = np.nan_to_num(np.concatenate([centre, self.prior.unbounded(centre)[0]]), posinf=0, neginf=0)
        shifts = np.einsum("kij,kj->ki", inverses, self.means - np.where(self.unbounded, origin[size:], origin[:size]))
        constants = np.log(self.weights) - np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constants += gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        return origin, whitening.reshape(-1, 2 * size), shifts.reshape(-1, 1), constants[:, None]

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
