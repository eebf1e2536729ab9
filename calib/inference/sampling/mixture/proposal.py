"""A mixture of bent Student-t components, used as a proposal.

Each component takes each parameter on its natural or its unbounded (log, logit) scale. A sum that the data
fix is flat on the one, a product on the other, and one posterior can have both.

On its scales a component is mean + axes·w. The axes run from the longest to the thinnest, and
w[i] = width[i]·r[i] + a quadratic in w[:i], with r standard Student-t. The quadratic lets one component follow
a thin, curved sheet that would take dozens of flat ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import gammaln

from calib.base.arrays import Array, Indices, Mask
from calib.base.caching import cached_property
from calib.inference.priors.prior import JointPrior
from calib.inference.sampling.mixture import kernels


def terms_before(axis: int) -> int:
    """The length of the list 1, w0, w0², w1, w1·w0, w1², w2, ... up to, but without, this axis."""
    return (axis + 1) * (axis + 2) // 2


@dataclass(frozen=True)
class Mixture:
    """k components in d dimensions. An axis of width exactly 1 is straight, and its bend is zero."""

    prior: JointPrior
    weights: Array  # (k,)
    unbounded: Mask  # (k, d)
    means: Array  # (k, d)
    axes: Array  # (k, d, d)
    widths: Array  # (k, d)
    bends: Array  # (k, d, terms)

    @classmethod
    def straight(cls, prior: JointPrior, weights: Array, unbounded: Mask, means: Array, axes: Array) -> Mixture:
        bends = np.zeros((*means.shape, terms_before(len(prior) - 1)))
        return cls(prior, weights, unbounded, means, axes, np.ones(means.shape), bends)

    @property
    def degrees_of_freedom(self) -> int:
        # Heavy tails waste more proposals the more dimensions there are.
        return 4 + len(self.prior)

    @cached_property
    def columns(self) -> Indices:
        """Of the parameters on their natural and then on their unbounded scales, those that each component uses."""
        return np.arange(len(self.prior)) + len(self.prior) * self.unbounded

    @cached_property
    def whitening(self) -> Array:
        # Rows are brought to one size first, as parameters differ by many orders of magnitude.
        sizes = np.abs(self.axes).max(axis=2, keepdims=True)
        return np.ascontiguousarray(np.linalg.inv(self.axes / sizes) / sizes.transpose(0, 2, 1))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Points on the natural scale. Some may lie outside the prior's bounds."""
        shape, freedom = (len(self.prior), count), self.degrees_of_freedom
        counts, stretch = rng.multinomial(count, self.weights), np.sqrt(freedom / rng.chisquare(freedom, count))
        own = map(np.ascontiguousarray, (self.unbounded, self.means, self.axes, self.bends, self.widths))
        columns, is_unbounded = np.empty(shape), np.empty(shape, dtype=bool)
        kernels.shape_draws(
            counts, stretch, rng.permutation(count), *own, rng.standard_normal(shape), columns, is_unbounded
        )
        return np.where(is_unbounded.T, self.prior.natural(columns.T), columns.T)

    def log_density(self, points: Array) -> Array:
        """The log density, meaningful inside the prior's bounds only."""
        return self._evaluate(points, np.empty((0, 0)))

    def shares(self, points: Array) -> Array:
        """How much of each point belongs to each component: (k, points)."""
        shares = np.empty((len(self.weights), len(points)))
        self._evaluate(points, shares)
        return shares

    def _evaluate(self, points: Array, shares: Array) -> Array:
        out, (tables, offset) = np.empty(len(points)), self._tables
        kernels.log_density(np.require(points.T, float, ["C", "W"]), *tables, self.degrees_of_freedom, out, shares)
        return out + offset

    @cached_property
    def _tables(self) -> tuple[tuple[Array, ...], float]:
        """What the kernel takes, and what is to be added to its result."""
        size, freedom = len(self.prior), self.degrees_of_freedom
        sizes, power = np.abs(self.axes).max(axis=2), (freedom + size) / 2
        volumes = np.linalg.slogdet(self.axes / sizes[:, :, None]).logabsdet + np.log(sizes * self.widths).sum(axis=1)
        constant = gammaln(power) - gammaln(freedom / 2) + (freedom * np.log(freedom) - size * np.log(np.pi)) / 2
        heights = np.log(self.weights) - volumes
        roots = np.exp((heights - heights.max()) / power)
        tables = (
            self.prior.low,
            self.prior.high,
            self.columns,
            self.means,
            self.whitening,
            self.bends,
            self.widths,
            roots,
        )
        return tuple(map(np.ascontiguousarray, tables)), float(heights.max() + constant)

    def heaviest(self, count: int) -> Mixture:
        kept = np.sort(np.argsort(-self.weights, kind="stable")[:count])
        weights, *rest = (getattr(self, field.name)[kept] for field in fields(Mixture)[1:])
        return Mixture(self.prior, weights / weights.sum(), *rest)

    def widened(self, factor: float) -> Mixture:
        """Straight components that cover these with room to spare."""
        return Mixture.straight(self.prior, self.weights, self.unbounded, self.means, self.axes * factor)


def combine(mixtures: Sequence[Mixture], shares: Sequence[float] | Array) -> Mixture:
    weights = np.concatenate([share * mixture.weights for mixture, share in zip(mixtures, shares, strict=True)])
    rest = (np.concatenate([getattr(mixture, field.name) for mixture in mixtures]) for field in fields(Mixture)[2:])
    return Mixture(mixtures[0].prior, weights / weights.sum(), *rest)


def with_tails(shape: Mixture, share: float) -> Mixture:
    """A defensive mixture: `share` of the draws come from twice as wide, for what the shape has missed."""
    return combine([shape, shape.widened(2.0)], [1 - share, share])
