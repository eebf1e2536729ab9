"""Prior distributions, optionally truncated. To add a family, add a row to FAMILIES."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import special

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, choices, quoted
from calib.inference.distributions import Beta, Distribution, Exponentiated, Gamma, HalfNormal, Normal, Uniform
from calib.inference.pooling import Pool
from calib.inference.spiked import Spiked


@dataclass(frozen=True)
class Family:
    """`log_shape` is the log density up to a constant, and `slope` its derivative."""

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    distribution: Callable[..., Distribution]
    log_shape: Callable[..., Array]
    slope: Callable[..., Array]


def _lognormal_shape(x: Array, median: float, sigma: float) -> Array:
    log_ratio = np.log(x / median)
    return -log_ratio * (1 + log_ratio / (2 * sigma**2))


FAMILIES = {
    "normal": Family(
        ("mean", "sd"),
        ("sd",),
        Normal,
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda x, mean, sd: (mean - x) / sd**2,
    ),
    "halfnormal": Family(("sd",), ("sd",), HalfNormal, lambda x, sd: -0.5 * (x / sd) ** 2, lambda x, sd: -x / sd**2),
    "lognormal": Family(
        ("median", "sigma"),
        ("median", "sigma"),
        lambda median, sigma: Exponentiated(Normal(0, sigma), median),
        _lognormal_shape,
        lambda x, median, sigma: -(1 + np.log(x / median) / sigma**2) / x,
    ),
    "uniform": Family(("low", "high"), (), Uniform, lambda x, low, high: 0 * x, lambda x, low, high: 0 * x),
    "loguniform": Family(
        ("low", "high"),
        ("low",),
        lambda low, high: Exponentiated(Uniform(0, np.log(high / low)), low),
        lambda x, low, high: -np.log(x),
        lambda x, low, high: -1 / x,
    ),
    "exponential": Family(
        ("rate",), ("rate",), lambda rate: Gamma(1, rate), lambda x, rate: -rate * x, lambda x, rate: 0 * x - rate
    ),
    "gamma": Family(
        ("shape", "rate"),
        ("shape", "rate"),
        Gamma,
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        lambda x, shape, rate: (shape - 1) / x - rate,
    ),
    "beta": Family(
        ("a", "b"),
        ("a", "b"),
        Beta,
        lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
        lambda x, a, b: (a - 1) / x - (b - 1) / (1 - x),
    ),
}


class Prior:
    """One parameter's prior, with its support from `low` to `high`."""

    def __init__(
        self, family: str, arguments: Sequence[float], minimum: float = -math.inf, maximum: float = math.inf
    ) -> None:
        self.family, self.arguments = family, tuple(map(float, arguments))
        self._law = _checked_family(family, self.arguments)
        self._whole = self._law.distribution(*self.arguments)
        if isinstance(self._whole, Beta | Gamma) and Spiked.is_needed(self._whole):
            self._whole = Spiked(self._whole)
        bounded_by_arguments = self._law.arguments == ("low", "high")
        self._support = self.arguments if bounded_by_arguments else tuple(map(float, self._whole.support()))
        self.low, self.high = max(self._support[0], minimum), min(self._support[1], maximum)
        if minimum >= maximum:
            raise InputError(f"min ({minimum:g}) must be below max ({maximum:g}). To fix it, give a number.")
        with np.errstate(all="ignore"):
            # Both tails are kept, because 1 - cdf loses a truncation far out on the right.
            self._below, self._above = float(self._whole.cdf(self.low)), float(self._whole.sf(self.high))
            on_right = self._below > 0.5
            self._mass = float(
                self._whole.sf(self.low) - self._above if on_right else self._whole.cdf(self.high) - self._below
            )
            if self.low >= self.high or not self._mass > 1e-200:
                raise InputError("min and max leave this prior no probability. Widen them, or move the prior.")
            self.median = float(self.quantile(0.5))
            typical = max(self.median, self._whole.floor) if isinstance(self._whole, Spiked) else self.median
            shape = self._law.log_shape(np.array(typical), *self.arguments)
            self._constant = float(self._whole.logpdf(typical) - shape) - math.log(self._mass)
            if not (math.isfinite(self._constant) and self.quantile(0.25) < self.median < self.quantile(0.75)):
                is_at_one = family == "beta" and self.arguments[1] < 0.1
                remedy = "Fit 1 minus it, with a and b exchanged." if is_at_one else "Give it a usual spread."
                raise InputError(f"This prior is too narrow or too wide to compute with. {remedy}")

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(f'{argument:g}' for argument in self.arguments)})"
        text += f", min {self.low:g}" if self.low > self._support[0] else ""
        return text + (f", max {self.high:g}" if self.high < self._support[1] else "")

    @property
    def is_spiked(self) -> bool:
        return isinstance(self._whole, Spiked)

    def log_density(self, x: Array) -> Array:
        """Valid between the bounds only."""
        density = self._law.log_shape(x, *self.arguments) + self._constant
        if isinstance(self._whole, Spiked):
            return np.where(x < self._whole.floor, self._whole.log_density_below(x) - math.log(self._mass), density)
        return density

    @staticmethod
    def log_density_of(priors: Sequence["Prior"]) -> Callable[[Array], Array]:
        """For priors of one family without a spike, and a row of x for each."""
        *arguments, constants = np.array([(*one.arguments, one._constant) for one in priors]).T[:, :, None]
        return partial(_log_density, priors[0].family, arguments, constants)

    def slope(self, x: Array) -> Array:
        """Of `log_density`."""
        slope = self._law.slope(x, *self.arguments)
        return (
            np.where(x < self._whole.floor, Spiked.slope_below(x), slope) if isinstance(self._whole, Spiked) else slope
        )

    def quantile(self, share: float | Array) -> Array:
        with np.errstate(over="ignore"):
            if self._below > 0.5:
                x = self._whole.isf(self._above + (1 - share) * self._mass)
            else:
                x = self._whole.ppf(self._below + share * self._mass)
        return np.clip(x, self.low, self.high)

    def normal_score(self, x: Array) -> Array:
        """How many standard deviations out x would lie if this prior were normal."""
        if self.family == "lognormal" and self._mass == 1:  # the usual prior, many times as fast
            return np.clip(np.log(np.maximum(x, 1e-300) / self.arguments[0]) / self.arguments[1], -37, 37)
        left = np.maximum(self._whole.cdf(x) - self._below, 0) / self._mass
        if self._below > 0.5:
            left = np.maximum(self._whole.sf(self.low) - self._whole.sf(x), 0) / self._mass
        right = np.maximum(self._whole.sf(x) - self._above, 0) / self._mass
        score = special.ndtri(np.clip(np.minimum(left, right), 1e-300, 0.5))
        return np.where(left < right, score, -score)


def _log_density(family: str, arguments: Sequence[Array], constants: Array, x: Array) -> Array:
    return FAMILIES[family].log_shape(x, *arguments) + constants


def check_family(name: str, count: int) -> str:
    """That it takes so many arguments. Returns how it is written."""
    if name not in FAMILIES:
        raise InputError(f"There is no prior {quoted(name)}. " + choices(name, FAMILIES, "Priors"))
    family = FAMILIES[name]
    usage = f"{name}({', '.join(family.arguments)})"
    if count != len(family.arguments):
        raise InputError(f"Write {usage}: it takes {len(family.arguments)} in brackets, not {count}.")
    return usage


def _checked_family(name: str, arguments: tuple[float, ...]) -> Family:
    usage, family = check_family(name, len(arguments)), FAMILIES[name]
    values = dict(zip(family.arguments, arguments, strict=True))
    for key in family.positive:
        if not values[key] > 0:
            hint = " Give the median itself, not its logarithm." if key == "median" else ""
            raise InputError(f"In {usage}, {key} must be above 0, not {values[key]:g}.{hint}")
    if "low" in values and not values["low"] < values["high"]:
        raise InputError(f"In {usage}, low ({values['low']:g}) must be below high ({values['high']:g}).")
    if any(not 1e-100 < abs(value) < 1e100 for value in arguments if value):
        raise InputError(f"In {usage}, sizes must lie between 1e-100 and 1e100. Rescale the parameter.")
    return family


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
        """Each for some columns at once: a sampler calls them with few points, and very often."""
        kinds = defaultdict[Prior | str, list[int]](list)
        for column, prior in enumerate(self.marginals):
            if column not in self.pooled:
                kinds[prior if prior.is_spiked else prior.family].append(column)
        return [
            (
                kind.log_density
                if isinstance(kind, Prior)
                else Prior.log_density_of([self.marginals[one] for one in own]),
                own,
            )
            for kind, own in kinds.items()
        ]

    def normal_scores(self, points: Array) -> Array:
        """(parameters, points)."""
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
                [one.log_density(points[:, one.columns], one.arguments(points)) for one in self.pools]
            )
            return np.asarray((self.unbounded(points)[1][:, self.pooled] - densities).T - scores[self.pooled] ** 2 / 2)

    def unbounded_slopes(self, points: Array, others: Array) -> Array:
        """Of the log density on the unbounded scale, plus a function whose slopes by the points are `others`."""
        slopes = others.copy()
        for prior, own in self._runs:
            slopes[:, own] += prior.slope(points[:, own])
        for pool in self.pools:
            x, arguments = points[:, pool.columns], pool.arguments(points)
            slopes[:, pool.columns] += FAMILIES[pool.family].slope(x, *arguments)
            slopes[:, pool.parents] += pool.pulled(points, arguments, partial(pool.log_density, x))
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
        """The points on the unbounded scale, and the log of that map's slope for each coordinate."""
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
