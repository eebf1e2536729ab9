"""The families of priors, as SciPy's distributions under calib's arguments. To add one, add a row to FAMILIES."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message


@dataclass(frozen=True)
class Distribution:
    """One of SciPy's with its arguments, which may be arrays. Freezing it would cost a millisecond each time."""

    generic: Any
    arguments: tuple[Any, ...]

    def cdf(self, x: Any) -> Any:
        return self.generic.cdf(x, *self.arguments)

    def sf(self, x: Any) -> Any:
        return self.generic.sf(x, *self.arguments)

    def ppf(self, level: Any) -> Any:
        return self.generic.ppf(level, *self.arguments)

    def isf(self, level: Any) -> Any:
        return self.generic.isf(level, *self.arguments)

    def logpdf(self, x: Any) -> Any:
        return self.generic.logpdf(x, *self.arguments)

    def mean(self) -> Any:
        return self.generic.mean(*self.arguments)


def _tails(distribution: Distribution, x: float) -> tuple[Array | float, Array | float]:
    return distribution.cdf(x), distribution.sf(x)


class Truncated:
    """A distribution that is kept between two `bounds` within its `support`."""

    def __init__(self, whole: Distribution, bounds: Sequence[float], support: Sequence[float]) -> None:
        low, high = bounds
        self.whole, self.is_cut = whole, low > support[0] or high < support[1]
        # Both tails are kept, because 1 - cdf loses a truncation far out on the right.
        self._below, self._from_low = _tails(whole, low) if low > support[0] else (0.0, 1.0)
        to_high, self._above = _tails(whole, high) if high < support[1] else (1.0, 0.0)
        self._is_on_right = np.asarray(self._below > 0.5)
        self.mass = np.where(self._is_on_right, self._from_low - self._above, to_high - self._below)

    def logpdf(self, x: Any) -> Array:
        """Valid between the ends only."""
        return np.asarray(self.whole.logpdf(x) - np.log(self.mass))

    def quantile(self, level: Any) -> Array:
        from_left = self.whole.ppf(self._below + level * self.mass)
        if not self._is_on_right.any():
            return np.asarray(from_left)
        return np.where(self._is_on_right, self.whole.isf(self._above + (1 - level) * self.mass), from_left)

    def normal_score(self, x: Array) -> Array:
        """The standard normal quantile of the mass below x."""
        beyond = self.whole.sf(x)
        left = np.where(self._is_on_right, self._from_low - beyond, self.whole.cdf(x) - self._below)
        right = beyond - self._above
        score = special.ndtri(np.clip(np.minimum(left, right) / self.mass, 1e-300, 0.5))
        return np.where(left < right, score, -score)


@dataclass(frozen=True, kw_only=True)
class Family:
    """A kind of prior. Its functions take the `arguments` in order, after x where there is one.

    Samplers call `log_kernel`, the log density up to a constant, and its `gradient` in x. A transformed normal has an
    exact `normal_score`. `support` is None where the arguments are the ends.
    """

    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    support: tuple[float, float] | None
    scipy: Any
    to_scipy: Callable[..., tuple[Any, ...]]
    log_kernel: Callable[..., Array]
    gradient: Callable[..., Array]
    normal_score: Callable[..., Array] | None = None

    def distribution(self, arguments: Sequence[Any]) -> Distribution:
        return Distribution(self.scipy, self.to_scipy(*arguments))


def _lognormal_kernel(x: Array, median: float, sigma: float) -> Array:
    log_ratio = np.log(x / median)
    return -log_ratio * (1 + log_ratio / (2 * sigma**2))


_POSITIVE = (0.0, math.inf)

FAMILIES = {
    "normal": Family(
        arguments=("mean", "sd"),
        positive=("sd",),
        support=(-math.inf, math.inf),
        scipy=stats.norm,
        to_scipy=lambda mean, sd: (mean, sd),
        log_kernel=lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        gradient=lambda x, mean, sd: (mean - x) / sd**2,
        normal_score=lambda x, mean, sd: (x - mean) / sd,
    ),
    "halfnormal": Family(
        arguments=("sd",),
        positive=("sd",),
        support=_POSITIVE,
        scipy=stats.halfnorm,
        to_scipy=lambda sd: (0, sd),
        log_kernel=lambda x, sd: -0.5 * (x / sd) ** 2,
        gradient=lambda x, sd: -x / sd**2,
    ),
    "lognormal": Family(
        arguments=("median", "sigma"),
        positive=("median", "sigma"),
        support=_POSITIVE,
        scipy=stats.lognorm,
        to_scipy=lambda median, sigma: (sigma, 0, median),
        log_kernel=_lognormal_kernel,
        gradient=lambda x, median, sigma: -(1 + np.log(x / median) / sigma**2) / x,
        normal_score=lambda x, median, sigma: np.log(np.maximum(x, 1e-300) / median) / sigma,
    ),
    "uniform": Family(
        arguments=("low", "high"),
        positive=(),
        support=None,
        scipy=stats.uniform,
        to_scipy=lambda low, high: (low, high - low),
        log_kernel=lambda x, low, high: 0 * x,
        gradient=lambda x, low, high: 0 * x,
    ),
    "loguniform": Family(
        arguments=("low", "high"),
        positive=("low",),
        support=None,
        scipy=stats.loguniform,
        to_scipy=lambda low, high: (low, high),
        log_kernel=lambda x, low, high: -np.log(x),
        gradient=lambda x, low, high: -1 / x,
    ),
    "exponential": Family(
        arguments=("rate",),
        positive=("rate",),
        support=_POSITIVE,
        scipy=stats.expon,
        to_scipy=lambda rate: (0, 1 / rate),
        log_kernel=lambda x, rate: -rate * x,
        gradient=lambda x, rate: 0 * x - rate,
    ),
    "gamma": Family(
        arguments=("shape", "rate"),
        positive=("shape", "rate"),
        support=_POSITIVE,
        scipy=stats.gamma,
        to_scipy=lambda shape, rate: (shape, 0, 1 / rate),
        log_kernel=lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        gradient=lambda x, shape, rate: (shape - 1) / x - rate,
    ),
    "beta": Family(
        arguments=("a", "b"),
        positive=("a", "b"),
        support=(0.0, 1.0),
        scipy=stats.beta,
        to_scipy=lambda a, b: (a, b),
        log_kernel=lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
        gradient=lambda x, a, b: (a - 1) / x - (b - 1) / (1 - x),
    ),
}


def check_family(name: str, count: int) -> str:
    """Raise InputError unless there is such a family of `count` arguments. Returns how it is written."""
    if name not in FAMILIES:
        raise InputError(
            Message(
                "distribution.unknown-prior",
                name=quoted(name),
                guess=did_you_mean(name, FAMILIES),
                known=listing(FAMILIES),
            )
        )
    family = FAMILIES[name]
    usage = f"{name}({', '.join(family.arguments)})"
    if count != len(family.arguments):
        raise InputError(Message("distribution.argument-count", usage=usage, wanted=len(family.arguments), count=count))
    return usage


def checked_family(name: str, arguments: tuple[float, ...]) -> Family:
    usage, family = check_family(name, len(arguments)), FAMILIES[name]
    values = dict(zip(family.arguments, arguments, strict=True))
    for key in family.positive:
        if not values[key] > 0:
            hint = Message("distribution.median-itself") if key == "median" else ""
            raise InputError(Message("distribution.not-positive", usage=usage, key=key, value=values[key], hint=hint))
    if "low" in values and not values["low"] < values["high"]:
        raise InputError(Message("distribution.low-above-high", usage=usage, low=values["low"], high=values["high"]))
    if any(not 1e-100 < abs(value) < 1e100 for value in arguments if value):
        raise InputError(Message("distribution.extreme", usage=usage))
    return family
