"""The noise laws. To add one, add a class and list it in LAWS; law.py says what it must have."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.inference.observations.law import Argument, CompiledLaw, Law
from calib.inference.observations.law_kernels import over_rows
from calib.models.expressions.graph import ONE, Expr
from calib.native.cache import inlined
from calib.native.lanemath import digamma_remainder, log, log1p, stirling_remainder, stirling_series

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# An expected count this far below zero is the solver's rounding, not the model's doing.
_ROUNDING = 1e-6
# Beyond this size a negative binomial is Poisson to rounding, which lets negbin(1/phi) reach phi = 0.
_POISSON_SIZE = 1e30
_TO_TEN = np.arange(11.0)
# The size that stands for a Poisson law in a nowcast.
_NEARLY_POISSON = 1e8


@inlined
def _positive(value: float) -> float:
    return value if value > 0 else math.nan


@inlined
def _count(mean: float) -> float:
    return mean if mean > 1e-250 else 1e-250 if mean > -_ROUNDING else math.nan


def _counts(mean: Array) -> Array:
    """As `_count`, for an array."""
    return np.where(mean > -_ROUNDING, np.maximum(mean, 1e-250), np.nan)


@inlined
def _gamma_loss(observed: float, mean: float) -> float:
    ratio = observed / _count(mean)
    return ratio - 1 - log(ratio)


@inlined
def _count_term(observed: float, mean: float) -> float:
    """observed · log(observed / mean), which is 0 for no cases."""
    return observed * log((observed if observed > 0 else 1.0) / mean)


@inlined
def _poisson_saturated(observed: float) -> float:
    return -0.5 * log(observed) - _LOG_ROOT_TWO_PI - stirling_remainder(observed) if observed > 0 else 0.0


@inlined
def _rise(start: float, steps: float) -> float:
    """lgamma(start + steps) - lgamma(start), less steps · log(start + steps). It stays accurate for a huge start."""
    return (start - 0.5) * log1p(steps / start) - steps + stirling_remainder(start + steps) - stirling_remainder(start)


@inlined
def _digamma_rise(start: float, steps: float) -> float:
    return log1p(steps / start) + (digamma_remainder(start + steps) - digamma_remainder(start))


@inlined
def _beta_shapes(mean: float, trials: float, size: float) -> tuple[float, float]:
    per_trial = _positive(min(size, _POISSON_SIZE)) / trials
    return per_trial * _count(mean), per_trial * _count(trials - mean)


@inlined
def _beyond_binomial(observed: float, mean: float, trials: float, size: float) -> float:
    """A beta-binomial's log probability, less the saturated one of a binomial."""
    (a, b), misses = _beta_shapes(mean, trials, size), trials - observed
    share = trials / (a + b + trials)
    shrunk = _count_term(observed, share * (a + observed)) + _count_term(misses, share * (b + misses))
    return _rise(a, observed) + _rise(b, misses) - _rise(a + b, trials) - shrunk


@inlined
def _binomial_saturated(observed: float, trials: float) -> float:
    return _poisson_saturated(observed) + _poisson_saturated(trials - observed) - _poisson_saturated(trials)


def _draw_poisson(rng: np.random.Generator, mean: Array) -> Array:
    # Past 1e15 NumPy's sampler overflows, and the noise is below rounding anyway.
    return np.where(mean < 1e15, rng.poisson(np.clip(np.nan_to_num(mean), 0, 1e15)), mean)


def _draw_gamma_poisson_final(rng: np.random.Generator, seen: Array, shares: Array, mean: Array, size: Any) -> Array:
    """`Law.draw_final` for a count that is Poisson about a gamma rate, which the reports so far tell of too."""
    mean = np.maximum(mean, 1e-300)
    # One of the candidate shares is chosen in proportion to its likelihood, by the Gumbel-max trick.
    log_likelihoods = seen * np.log(shares) - (seen + size) * np.log1p(shares * mean / size)
    chosen = (log_likelihoods + rng.gumbel(size=shares.shape)).argmax(axis=0)
    share = np.take_along_axis(shares, chosen[None], axis=0)[0]
    rate = rng.gamma(size + seen, 1 / (size / mean + share))
    change = rng.poisson(np.nan_to_num(rate * np.abs(1 - share)).clip(max=1e15))
    # Above 1, the share says that cases will be withdrawn.
    return np.asarray(seen + np.sign(1 - share) * change).clip(min=0)


class Normal(CompiledLaw):
    """Additive Gaussian noise."""

    name, arguments = "normal", ("sd",)

    @staticmethod
    def point_deviance(observed: float, mean: float, sd: float, _: float) -> float:
        return ((observed - mean) / sd) ** 2

    @staticmethod
    def point_saturated(observed: float, unused: float, sd: float, _: float) -> float:
        return -log(_positive(sd)) - _LOG_ROOT_TWO_PI

    @staticmethod
    def score_mean(observed: float, mean: float, sd: float, _: float) -> float:
        return (observed - mean) / sd**2

    @staticmethod
    def score_first(observed: float, mean: float, sd: float, _: float) -> float:
        return (((observed - mean) / sd) ** 2 - 1) / sd

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return mean + args[0] * rng.standard_normal(mean.shape)

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        return np.asarray(special.ndtr((limit - mean) / args[0]))


class StudentT(CompiledLaw):
    """Additive noise with heavy tails. `sd` is the scale; the standard deviation is sd·sqrt(df / (df - 2))."""

    name, arguments = "student_t", ("sd", "df")

    @staticmethod
    def point_deviance(observed: float, mean: float, sd: float, df: float) -> float:
        return (df + 1) * log1p(((observed - mean) / sd) ** 2 / df)

    @staticmethod
    def point_saturated(observed: float, unused: float, sd: float, df: float) -> float:
        half = _positive(df) / 2
        beyond_normal = half * log1p(0.5 / half) - 0.5 + stirling_remainder(half + 0.5) - stirling_remainder(half)
        return beyond_normal - log(_positive(sd)) - _LOG_ROOT_TWO_PI

    @staticmethod
    def score_mean(observed: float, mean: float, sd: float, df: float) -> float:
        return (df + 1) * (observed - mean) / (df * sd**2 + (observed - mean) ** 2)

    @staticmethod
    def score_first(observed: float, mean: float, sd: float, df: float) -> float:
        square = ((observed - mean) / sd) ** 2
        return ((df + 1) * square / (df + square) - 1) / sd

    @staticmethod
    def score_second(observed: float, mean: float, sd: float, df: float) -> float:
        square = ((observed - mean) / sd) ** 2
        digammas = log1p(1 / df) + digamma_remainder((df + 1) / 2) - digamma_remainder(df / 2)
        return (digammas - log1p(square / df) + (square - 1) / (df + square)) / 2

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return mean + args[0] * rng.standard_t(args[1], mean.shape)

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        return np.asarray(special.stdtr(args[1], (limit - mean) / args[0]))


class LogNormal(CompiledLaw):
    """Gaussian noise on the log scale. The model's value is the median."""

    name, arguments, needs = "lognormal", ("sigma",), Message("distribution.support.positive")
    is_multiplicative = True

    def accepts(self, observed: Array) -> Mask:
        return observed > 0

    @staticmethod
    def point_deviance(observed: float, mean: float, sigma: float, _: float) -> float:
        return (log(observed / _count(mean)) / sigma) ** 2

    @staticmethod
    def point_saturated(observed: float, unused: float, sigma: float, _: float) -> float:
        return -log(observed * _positive(sigma)) - _LOG_ROOT_TWO_PI

    @staticmethod
    def score_mean(observed: float, mean: float, sigma: float, _: float) -> float:
        return log(observed / _count(mean)) / (sigma**2 * _count(mean))

    @staticmethod
    def score_first(observed: float, mean: float, sigma: float, _: float) -> float:
        return ((log(observed / _count(mean)) / sigma) ** 2 - 1) / sigma

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return mean * np.exp(args[0] * rng.standard_normal(mean.shape))

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        return np.asarray(special.ndtr(np.log(limit / _counts(mean)) / args[0]))


class Gamma(CompiledLaw):
    """Positive noise around the mean, whose sd is `cv` times that."""

    name, arguments, needs = "gamma", ("cv",), Message("distribution.support.positive")
    is_multiplicative = True

    def accepts(self, observed: Array) -> Mask:
        return observed > 0

    @staticmethod
    def point_deviance(observed: float, mean: float, cv: float, _: float) -> float:
        return 2 * _gamma_loss(observed, mean) / cv**2

    @staticmethod
    def point_saturated(observed: float, unused: float, cv: float, _: float) -> float:
        return -log(observed * _positive(cv)) - _LOG_ROOT_TWO_PI - stirling_remainder(1 / cv**2)

    @staticmethod
    def score_mean(observed: float, mean: float, cv: float, _: float) -> float:
        return (observed / _count(mean) - 1) / (cv**2 * _count(mean))

    @staticmethod
    def score_first(observed: float, mean: float, cv: float, _: float) -> float:
        return 2 * (_gamma_loss(observed, mean) + digamma_remainder(1 / cv**2)) / cv**3

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        variance = np.nan_to_num(np.square(args[0]), nan=1).clip(1e-30, 1e30)
        return np.asarray(np.maximum(mean * rng.gamma(1 / variance, variance, mean.shape), 1e-300))

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        return np.asarray(special.gammainc(args[0] ** -2, limit / (_counts(mean) * args[0] ** 2)))


class CountLaw(CompiledLaw):
    """A law of counts."""

    needs, counts = Message("distribution.support.counts"), True


class Poisson(CountLaw):
    """Counts whose variance is their mean."""

    name, arguments = "poisson", ()

    @staticmethod
    def point_deviance(observed: float, mean: float, _: float, __: float) -> float:
        return 2 * (_count_term(observed, _count(mean)) - (observed - _count(mean)))

    @staticmethod
    def point_saturated(observed: float, unused: float, _: float, __: float) -> float:
        return _poisson_saturated(observed)

    @staticmethod
    def score_mean(observed: float, mean: float, _: float, __: float) -> float:
        return observed / _count(mean) - 1

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return _draw_poisson(rng, mean)

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        return np.asarray(special.gammaincc(np.floor(limit) + 1, _counts(mean)))

    def draw_final(self, rng: np.random.Generator, seen: Array, shares: Array, mean: Array, *args: Any) -> Array:
        return _draw_gamma_poisson_final(rng, seen, shares, mean, _NEARLY_POISSON)


class NegativeBinomial(CountLaw):
    """Overdispersed counts, with the variance mean + mean²/size."""

    name, arguments = "negbin", ("size",)

    @staticmethod
    def point_deviance(observed: float, mean: float, size: float, _: float) -> float:
        mean, size = _count(mean), min(size, _POISSON_SIZE)
        # log((observed + size) / (mean + size)), accurate whether that ratio is near 1 or near 0.
        log_ratio = math.copysign(log1p(abs(observed - mean) / (min(observed, mean) + size)), observed - mean)
        return 2 * (_count_term(observed, mean) - (observed + size) * log_ratio)

    @staticmethod
    def point_saturated(observed: float, unused: float, size: float, _: float) -> float:
        size = _positive(_POISSON_SIZE if size > _POISSON_SIZE else size)
        spread = stirling_remainder(observed + size) - stirling_remainder(size) - 0.5 * log1p(observed / size)
        return _poisson_saturated(observed) + spread

    @staticmethod
    def beyond_ten(observed: float, unused: float, size: float, _: float) -> float:
        """How far `point_saturated` of a count of 10 or more lies above that of 10. It takes a quarter as long."""
        size = _positive(_POISSON_SIZE if size > _POISSON_SIZE else size)
        spread = (
            stirling_series(observed + size) - stirling_series(10 + size) - 0.5 * log((observed + size) / (10 + size))
        )
        return _poisson_saturated(observed) - _poisson_saturated(10.0) + spread

    def saturated(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        """As `Law.saturated`, with a long sum split at 10. A subclass with another term needs its own `beyond_ten`."""
        if weights is None or np.ndim(args[0]) == 2 or len(observed) < 2 * len(_TO_TEN) or (observed % 1).any():
            return super().saturated(observed, mean, args, weights)
        totals = np.bincount(np.minimum(observed, 10).astype(int), weights, len(_TO_TEN)).astype(float)
        rest = over_rows(type(self), "beyond_ten", np.maximum(observed, 10), mean, args, weights)
        return rest + super().saturated(_TO_TEN[totals > 0], mean, args, totals[totals > 0])

    @staticmethod
    def score_mean(observed: float, mean: float, size: float, _: float) -> float:
        return (observed - _count(mean)) / (_count(mean) * (1 + _count(mean) / size))

    @staticmethod
    def score_first(observed: float, mean: float, size: float, _: float) -> float:
        mean, size = _count(mean), min(size, _POISSON_SIZE)
        log_ratio = math.copysign(log1p(abs(observed - mean) / (min(observed, mean) + size)), observed - mean)
        remainders = digamma_remainder(observed + size) - digamma_remainder(size)
        return remainders + (log_ratio - (observed - mean) / (mean + size))

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        size = np.minimum(args[0], _POISSON_SIZE)
        return _draw_poisson(rng, mean * rng.gamma(size, 1 / size, mean.shape))

    def draw_final(self, rng: np.random.Generator, seen: Array, shares: Array, mean: Array, *args: Any) -> Array:
        return _draw_gamma_poisson_final(rng, seen, shares, mean, np.minimum(args[0], _NEARLY_POISSON))

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        size, mean = np.minimum(args[0], _NEARLY_POISSON), _counts(mean)
        return np.asarray(special.betaincc(np.floor(limit) + 1, size, mean / (size + mean)))

    def size(self, args: Sequence[Argument]) -> Argument:
        return args[0]

    def widened(self, args: tuple[Expr, ...], log_variance: Expr) -> tuple[Expr, ...]:
        """Independent factors on the rate multiply their second moments: 1 + 1/size, and 1 + the variance."""
        size, *others = args
        return (size / (ONE + log_variance * (size + ONE)), *others)


class Binomial(CountLaw):
    """Successes out of `trials`. The model's value is their expected number, not their probability."""

    name, arguments = "binomial", ("trials",)

    @staticmethod
    def point_deviance(observed: float, mean: float, trials: float, _: float) -> float:
        total = _count_term(observed, _count(mean)) + _count_term(trials - observed, _count(trials - mean))
        return math.inf if observed > trials else 2 * total

    @staticmethod
    def point_saturated(observed: float, unused: float, trials: float, _: float) -> float:
        return _binomial_saturated(observed, trials)

    @staticmethod
    def score_mean(observed: float, mean: float, trials: float, _: float) -> float:
        return observed / _count(mean) - (trials - observed) / _count(trials - mean)

    @staticmethod
    def score_first(observed: float, mean: float, trials: float, _: float) -> float:
        misses, expected = trials - observed, _count(trials - mean)
        digammas = log((trials + 1) / (misses + 1)) + digamma_remainder(trials + 1) - digamma_remainder(misses + 1)
        return digammas + log(expected / trials) + misses / expected - 1

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        probability = np.clip(np.nan_to_num(mean / args[0]), 0, 1)
        return rng.binomial(np.rint(args[0]).astype(np.int64), probability) + 0 * mean

    def denominator(self, args: Sequence[Argument]) -> Argument:
        return args[0]


class BetaBinomial(CountLaw):
    """Successes out of `trials`, whose probability scatters as the share in a sample of `size` would.

    The model's value is their expected number. Their variance is the binomial's, times (size + trials) / (size + 1).
    """

    name, arguments = "betabinomial", ("trials", "size")

    @staticmethod
    def point_deviance(observed: float, mean: float, trials: float, size: float) -> float:
        loss = _beyond_binomial(observed, observed, trials, size) - _beyond_binomial(observed, mean, trials, size)
        return math.inf if observed > trials else 2 * loss

    @staticmethod
    def point_saturated(observed: float, unused: float, trials: float, size: float) -> float:
        possible = min(observed, trials)
        return _binomial_saturated(possible, trials) + _beyond_binomial(possible, possible, trials, size)

    @staticmethod
    def score_mean(observed: float, mean: float, trials: float, size: float) -> float:
        a, b = _beta_shapes(mean, trials, size)
        return (a + b) / trials * (_digamma_rise(a, observed) - _digamma_rise(b, trials - observed))

    @staticmethod
    def score_first(observed: float, mean: float, trials: float, size: float) -> float:
        (a, b), misses = _beta_shapes(mean, trials, size), trials - observed
        by_share = a / trials * (_digamma_rise(a, observed) - _digamma_rise(b, misses))
        return _digamma_rise(misses + 1, observed) - _digamma_rise(b + misses, a + observed) - by_share

    @staticmethod
    def score_second(observed: float, mean: float, trials: float, size: float) -> float:
        a, b = _beta_shapes(mean, trials, size)
        of_both = a * _digamma_rise(a, observed) + b * _digamma_rise(b, trials - observed)
        return of_both / (a + b) - _digamma_rise(a + b, trials)

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        share, size = np.clip(np.nan_to_num(mean / args[0]), 1e-100, 1 - 1e-16), np.minimum(args[1], 1e15)
        return rng.binomial(np.rint(args[0]).astype(np.int64), rng.beta(size * share, size * (1 - share))) + 0 * mean

    def denominator(self, args: Sequence[Argument]) -> Argument:
        return args[0]

    def size(self, args: Sequence[Argument]) -> Argument:
        return args[1]


class Exact(CountLaw):
    """Counts without error, which only a stochastic model can meet."""

    name, arguments, is_exact = "exact", (), True

    @staticmethod
    def point_deviance(observed: float, mean: float, _: float, __: float) -> float:
        return math.inf if abs(observed - mean) > _ROUNDING else 0.0 * mean

    @staticmethod
    def point_saturated(observed: float, unused: float, _: float, __: float) -> float:
        return 0.0

    @staticmethod
    def score_mean(observed: float, mean: float, _: float, __: float) -> float:
        return math.nan

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return mean.copy()


LAWS: dict[str, Law] = {
    law.name: law()
    for law in (Normal, StudentT, LogNormal, Gamma, Poisson, NegativeBinomial, Binomial, BetaBinomial, Exact)
}


def noise_law(name: str, argument_count: int) -> Law:
    """The law that a job names. Raises InputError if there is none, or it takes another number of arguments."""
    if name not in LAWS:
        raise InputError(
            Message("distribution.unknown-law", name=quoted(name), guess=did_you_mean(name, LAWS), known=listing(LAWS))
        )
    law = LAWS[name]
    if argument_count != len(law.arguments):
        usage = f"{name}({', '.join(law.arguments)})".removesuffix("()")
        raise InputError(
            Message("distribution.argument-count", usage=usage, wanted=len(law.arguments), count=argument_count)
        )
    return law
