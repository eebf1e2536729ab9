"""Noise laws: how observations scatter around the model's value. To add one, add a class to LAWS.

A law's log density is `saturated - deviance / 2`. Least squares minimises the same deviance, so it and
MCMC share one likelihood. All methods broadcast; an undefined case gives NaN.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import betaln, gammaln, xlog1py, xlogy

from calib.arrays import Array, Mask
from calib.errors import InputError, choices, quoted

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# An expected count this far below zero is the solver's rounding, not the model's doing.
_ROUNDING = 1e-6


class Law(ABC):
    name: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]
    needs: ClassVar[str] = "numbers"
    counts: ClassVar[bool] = False

    def accepts(self, observed: Array) -> Mask:
        return (observed >= 0) & (observed % 1 == 0) if self.counts else np.isfinite(observed)

    @abstractmethod
    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        """Twice the log likelihood lost by predicting `mean` instead of the observation itself."""

    @abstractmethod
    def saturated(self, observed: Array, *args: Any) -> Array:
        """The log density when the model's value equals the observation."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        """One random observation for each element of `mean`."""

    def log_density(self, observed: Array, mean: Array, *args: Any) -> Array:
        return self.saturated(observed, *args) - 0.5 * self.deviance(observed, mean, *args)

    def residual(self, observed: Array, mean: Array, *args: Any) -> Array:
        """The deviance residual: roughly standard normal when the model is right."""
        return np.copysign(np.sqrt(np.maximum(self.deviance(observed, mean, *args), 0)), observed - mean)


def _positive(value: Any) -> Array:
    return np.where(value > 0, value, np.nan)


def _expected_count(mean: Array) -> Array:
    if mean.min(initial=1) > 1e-300:
        return mean
    return np.where(mean < -_ROUNDING, np.nan, np.maximum(mean, 1e-300))


def _count_term(observed: Array, mean: Array) -> Array:
    """observed · log(observed / mean), which is 0 for no cases."""
    return observed * np.log(np.where(observed > 0, observed, 1) / mean)


class Normal(Law):
    name, arguments = "normal", ("sd",)

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        return ((observed - mean) / args[0]) ** 2

    def saturated(self, observed: Array, *args: Any) -> Array:
        return 0 * observed - np.log(_positive(args[0])) - _LOG_ROOT_TWO_PI

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return rng.normal(mean, args[0])


class StudentT(Law):
    name, arguments = "student_t", ("sd", "df")

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        sd, df = args
        return (df + 1) * np.log1p(((observed - mean) / sd) ** 2 / df)

    def saturated(self, observed: Array, *args: Any) -> Array:
        sd, df = map(_positive, args)
        return 0 * observed - betaln(0.5, df / 2) - np.log(sd * np.sqrt(df))

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return mean + args[0] * rng.standard_t(args[1], mean.shape)


class LogNormal(Law):
    """The model's value is the median."""

    name, arguments, needs = "lognormal", ("sigma",), "numbers above 0"

    def accepts(self, observed: Array) -> Mask:
        return observed > 0

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        return (np.log(observed / _expected_count(mean)) / args[0]) ** 2

    def saturated(self, observed: Array, *args: Any) -> Array:
        return -np.log(observed) - np.log(_positive(args[0])) - _LOG_ROOT_TWO_PI

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return _expected_count(mean) * rng.lognormal(0, args[0], mean.shape)


class _CountLaw(Law):
    needs, counts = "whole numbers from 0 up", True


def _poisson_draw(rng: np.random.Generator, mean: Array) -> Array:
    # Past 1e15 NumPy's sampler overflows, and the noise is below rounding anyway.
    return np.where(mean < 1e15, rng.poisson(np.minimum(mean, 1e15)), mean)


class Poisson(_CountLaw):
    name, arguments = "poisson", ()

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        mean = _expected_count(mean)
        return 2 * (_count_term(observed, mean) - (observed - mean))

    def saturated(self, observed: Array, *args: Any) -> Array:
        return xlogy(observed, observed) - observed - gammaln(observed + 1)

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return _poisson_draw(rng, _expected_count(mean))


def _stirling_remainder(x: Array) -> Array:
    """gammaln(x) less Stirling's formula. Differences of it stay accurate where those of gammaln cancel."""
    x = np.asarray(x)
    inverse = 1 / x
    square = inverse * inverse
    remainder = np.asarray(inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))))
    small = x < 12
    low = x[small]
    remainder[small] = gammaln(low) - (low - 0.5) * np.log(low) + low - _LOG_ROOT_TWO_PI
    return remainder


class NegativeBinomial(_CountLaw):
    """Variance mean + mean²/size."""

    name, arguments = "negbin", ("size",)
    # Beyond this size the law is Poisson to rounding, which lets negbin(1/phi) reach phi = 0.
    _POISSON_SIZE = 1e30

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        mean, size = _expected_count(mean), np.minimum(args[0], self._POISSON_SIZE)
        # log((observed + size) / (mean + size)), accurate whether that ratio is near 1 or near 0.
        gap = observed - mean
        log_ratio = np.copysign(np.log1p(np.abs(gap) / (np.minimum(observed, mean) + size)), gap)
        return 2 * (_count_term(observed, mean) - (observed + size) * log_ratio)

    def saturated(self, observed: Array, *args: Any) -> Array:
        size = _positive(np.minimum(args[0], self._POISSON_SIZE))
        spread = _stirling_remainder(observed + size) - _stirling_remainder(size) - 0.5 * np.log1p(observed / size)
        return Poisson().saturated(observed) + spread

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        size = np.minimum(args[0], self._POISSON_SIZE)
        return _poisson_draw(rng, rng.gamma(size, _expected_count(mean) / size))


class Binomial(_CountLaw):
    """The model's value is the expected number of successes, so the chance of one is that over `trials`."""

    name, arguments = "binomial", ("trials",)

    def deviance(self, observed: Array, mean: Array, *args: Any) -> Array:
        trials, failures = args[0], np.maximum(args[0] - observed, 0)
        total = _count_term(observed, _expected_count(mean)) + _count_term(failures, _expected_count(trials - mean))
        return np.where(observed > trials, np.inf, 2 * total)

    def saturated(self, observed: Array, *args: Any) -> Array:
        trials = np.maximum(_positive(args[0]), observed)
        ways = -betaln(observed + 1, trials - observed + 1) - np.log1p(trials)
        return ways + xlogy(observed, observed / trials) + xlog1py(trials - observed, -observed / trials)

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return rng.binomial(np.rint(args[0]).astype(np.int64), np.clip(mean / args[0], 0, 1)).astype(float)


LAWS: dict[str, Law] = {
    law.name: law for law in (Normal(), StudentT(), LogNormal(), Poisson(), NegativeBinomial(), Binomial())
}


def noise_law(name: str, argument_count: int) -> Law:
    if name not in LAWS:
        raise InputError(f"There is no noise law {quoted(name)}. " + choices(name, LAWS, "Noise laws"))
    law = LAWS[name]
    if argument_count != len(law.arguments):
        usage = f"{name}({', '.join(law.arguments)})".removesuffix("()")
        raise InputError(f"Write {usage}: it takes {len(law.arguments)} in brackets, not {argument_count}.")
    return law
