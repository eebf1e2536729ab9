"""One parameter's prior, which may be truncated, and the joint prior of all."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.caching import cached_property
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.priors.families import FAMILIES, Truncated, checked_family
from calib.inference.priors.hierarchical import Pool
from calib.inference.priors.spiked import Spiked

# Beyond so many standard deviations, the mass of a normal tail is no longer a float.
_FURTHEST_SCORE = 37


class Prior:
    """One parameter's prior, with its support from `low` to `high`."""

    def __init__(
        self, family: str, arguments: Sequence[float], minimum: float = -math.inf, maximum: float = math.inf
    ) -> None:
        self.family, self.arguments = family, tuple(map(float, arguments))
        self._family = checked_family(family, self.arguments)
        self._support = self._family.support or self.arguments
        self.low, self.high = max(self._support[0], minimum), min(self._support[1], maximum)
        if minimum >= maximum:
            raise InputError(Message("distribution.min-above-max", low=minimum, high=maximum))
        with np.errstate(all="ignore"):
            whole = self._family.distribution(self.arguments)
            self._spike = Spiked.if_needed(whole) if family in ("beta", "gamma") else None
            self._truncated = Truncated(self._spike or whole, (self.low, self.high), self._support)
            if self.low >= self.high or not self._truncated.mass > 1e-200:
                raise InputError(Message("distribution.no-mass"))
            lower, self.median, upper = self.quantile(np.array([0.25, 0.5, 0.75])).tolist()
            typical = np.array(max(self.median, self._spike.floor) if self._spike else self.median)
            self._constant = float(self._truncated.logpdf(typical) - self._family.log_kernel(typical, *self.arguments))
        if not (math.isfinite(self._constant) and lower < self.median < upper):
            is_at_one = family == "beta" and self.arguments[1] < 0.1
            raise InputError(
                Message("distribution.degenerate.at-one") if is_at_one else Message("distribution.degenerate.other")
            )

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(f'{argument:g}' for argument in self.arguments)})"
        text += f", min {self.low:g}" if self.low > self._support[0] else ""
        return text + (f", max {self.high:g}" if self.high < self._support[1] else "")

    @property
    def is_spiked(self) -> bool:
        return self._spike is not None

    def log_density(self, x: Array) -> Array:
        """The log density, valid between the bounds only."""
        density = self._family.log_kernel(x, *self.arguments) + self._constant
        if self._spike is None:
            return density
        return np.where(x < self._spike.floor, self._spike.log_density_below(x) - np.log(self._truncated.mass), density)

    @staticmethod
    def log_density_of(priors: Sequence["Prior"]) -> Callable[[Array], Array]:
        """One function for several priors of one family without a spike. It takes a row of x for each."""
        *arguments, constants = np.array([(*prior.arguments, prior._constant) for prior in priors]).T[:, :, None]
        return partial(_log_density, priors[0].family, arguments, constants)

    def gradient(self, x: Array) -> Array:
        """The derivative of `log_density`."""
        gradient = self._family.gradient(x, *self.arguments)
        return np.where(x < self._spike.floor, Spiked.gradient_below(x), gradient) if self._spike else gradient

    def quantile(self, level: float | Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self._truncated.quantile(level), self.low, self.high)

    def normal_score(self, x: Array) -> Array:
        """How many standard deviations out x would lie if this prior were normal."""
        if self._family.normal_score and not self._truncated.is_cut:
            return np.clip(self._family.normal_score(x, *self.arguments), -_FURTHEST_SCORE, _FURTHEST_SCORE)
        return self._truncated.normal_score(x)


def _log_density(family: str, arguments: Sequence[Array], constants: Array, x: Array) -> Array:
    return FAMILIES[family].log_kernel(x, *arguments) + constants


class JointPrior:
    """The priors of all free parameters. Points have the shape (points, parameters).

    They are independent but for the `pools`, each of which comes after those of its parents. A pooled column's entry
    in `marginals` only gives its bounds and its scale.

    It also maps each parameter to an unbounded scale: a log with one bound, a logit with two.
    """

    def __init__(self, priors: Sequence[Prior], pools: Sequence[Pool] = ()) -> None:
        self.marginals, self.pools = tuple(priors), tuple(pools)
        self.pooled = np.array([column for pool in pools for column in pool.columns], dtype=int)
        self.low = np.array([prior.low for prior in priors])
        self.high = np.array([prior.high for prior in priors])
        self._has_low, self._has_high = np.isfinite(self.low), np.isfinite(self.high)
        # The elements of a block share their prior, and are computed together.
        ends = [0, *(index for index, prior in enumerate(priors, 1) if prior not in priors[index : index + 1])]
        self._runs = [(priors[first], slice(first, end)) for first, end in pairwise(ends) if first not in self.pooled]

    def __len__(self) -> int:
        return len(self.marginals)

    def contains(self, points: Array) -> Mask:
        return np.asarray(((points > self.low) & (points < self.high)).all(axis=1))

    def log_density(self, points: Array) -> Array:
        columns = np.ascontiguousarray(points.T)
        with np.errstate(all="ignore"):
            total = sum(density(columns[own]).sum(axis=0) for density, own in self._densities)
            for pool in self.pools:
                total = total + pool.log_density(points[:, pool.columns], pool.arguments(points)).sum(axis=1)
        return np.where(self.contains(columns.T) & np.isfinite(total), total, -np.inf)

    @cached_property
    def _densities(self) -> list[tuple[Callable[[Array], Array], list[int]]]:
        """Log densities that each serve several columns, as a sampler calls them very often with few points."""
        kinds = defaultdict[Prior | str, list[int]](list)
        for column, prior in enumerate(self.marginals):
            if column not in self.pooled:
                kinds[prior if prior.is_spiked else prior.family].append(column)
        return [
            (
                kind.log_density
                if isinstance(kind, Prior)
                else Prior.log_density_of([self.marginals[column] for column in own]),
                own,
            )
            for kind, own in kinds.items()
        ]

    def normal_scores(self, points: Array) -> Array:
        """Each value's standard normal quantile under its prior: (parameters, points)."""
        scores = np.empty(points.shape[::-1])
        with np.errstate(all="ignore"):
            for prior, own in self._runs:
                scores[own] = prior.normal_score(points[:, own].T)
            for pool in self.pools:
                scores[pool.columns] = pool.scores(points[:, pool.columns], pool.arguments(points)).T
        return scores

    def log_spreads(self, points: Array, scores: Array) -> Array:
        """How far each of `pooled` moves on the unbounded scale for a unit of its score: (pooled, points)."""
        if not self.pools:
            return np.empty((0, len(points)))
        with np.errstate(all="ignore"):
            densities = np.hstack(
                [pool.log_density(points[:, pool.columns], pool.arguments(points)) for pool in self.pools]
            )
            return np.asarray((self.unbounded(points)[1][:, self.pooled] - densities).T - scores[self.pooled] ** 2 / 2)

    def unbounded_gradient(self, points: Array, others: Array) -> Array:
        """The gradient on the unbounded scale of the log prior plus a function whose gradient in the points is
        `others`.
        """
        slopes = others.copy()
        for prior, own in self._runs:
            slopes[:, own] += prior.gradient(points[:, own])
        for pool in self.pools:
            x, arguments = points[:, pool.columns], pool.arguments(points)
            slopes[:, pool.columns] += FAMILIES[pool.family].gradient(x, *arguments)
            slopes[:, pool.parents] += pool.vjp(points, arguments, partial(pool.log_density, x))
        above, below = np.where(self._has_low, points - self.low, 1), np.where(self._has_high, self.high - points, 1)
        width = np.where(self._has_low & self._has_high, self.high - self.low, 1)
        return np.asarray((slopes * above * below + self._has_low * below - self._has_high * above) / width)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """A Latin hypercube sample: each parameter's range is covered evenly."""
        if not self.marginals:
            return np.empty((count, 0))
        shares = (
            rng.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1) + rng.random((len(self), count))
        ) / count
        points = np.column_stack([prior.quantile(row) for prior, row in zip(self.marginals, shares, strict=True)])
        with np.errstate(all="ignore"):
            for pool in self.pools:
                points[:, pool.columns] = pool.quantile(shares[pool.columns].T, pool.arguments(points))
        return points

    def unbounded(self, points: Array) -> tuple[Array, Array]:
        """The points on the unbounded scale, and the log of that map's derivative in each coordinate."""
        with np.errstate(all="ignore"):
            above = np.log(np.where(self._has_low, points - self.low, 1.0))
            if not self._has_high.any():
                return np.where(self._has_low, above, points), -above
            below = np.log(np.where(self._has_high, self.high - points, 1.0))
        width = np.where(self._has_low & self._has_high, self.high - self.low, 1.0)
        return np.where(self._has_low | self._has_high, above - below, points), np.log(width) - above - below

    def natural(self, unbounded: Array) -> Array:
        """The inverse of `unbounded`."""
        with np.errstate(all="ignore"):
            growth = np.exp(unbounded)
            points = np.where(self._has_low, self.low + growth, unbounded)
            if not self._has_high.any():
                return points
            capped = np.where(
                self._has_low, self.low + (self.high - self.low) / (1 + 1 / growth), self.high - 1 / growth
            )
        return np.where(self._has_high, capped, points)
