"""The distribution of a delay, discretised to shares of whole days.

Both of its ends are known only to the day (double interval censoring). With the first uniform within its day, the share
of lag k is the second difference at k of the integral of the distribution function. That keeps the mean.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special

from calib.base.arrays import Array, Values
from calib.base.caching import cached_property
from calib.models.expressions.graph import Evaluator, Expr, leaves

LagLaw: TypeAlias = Literal["gamma", "lognormal"]


@dataclass(frozen=True)
class Lags:
    """A delay's distribution, cut off after `longest` days.

    It is either the `listed` shares, or a `law` whose `moments` are its mean and sd in days.
    """

    longest: int
    law: LagLaw = "gamma"
    moments: tuple[Expr, ...] = ()
    listed: tuple[float, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """The parameters that the shares depend on."""
        return leaves(self.moments)

    def shares(self, values: Values) -> Array:
        """The probabilities of the lags 0 to `longest`: (lags, sets), or (lags, 1) if nothing in them varies."""
        if self.listed:
            return np.array(self.listed)[:, None]
        mean, sd = (np.asarray(days, float).tobytes() for days in self._evaluate(values))
        return _recent_shares(self.law, mean, sd, self.longest)

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator(self.moments)


def daily_shares(law: LagLaw, mean: Any, sd: Any, longest: int) -> Array:
    """The probabilities (lags, sets) of the lags 0 to `longest`. NaN for a mean or an sd that is not above 0."""
    days = np.arange(1.0, longest + 2)[:, None]
    with np.errstate(all="ignore"):
        mean = np.where((mean > 0) & (sd > 0), mean, np.nan)
        if law == "gamma":
            shape, scaled = (mean / sd) ** 2, days * mean / sd**2
            # P(a + 1, x) = P(a, x) - x^a e^-x / Γ(a + 1), which saves half of the time.
            step = np.exp(shape * np.log(scaled) - scaled - special.gammaln(shape + 1))
            integrals = (days - mean) * special.gammainc(shape, scaled) + mean * step
        else:
            sigma = np.sqrt(np.log1p((sd / mean) ** 2))
            scores = np.log(days / mean) / sigma + sigma / 2
            integrals = days * special.ndtr(scores) - mean * special.ndtr(scores - sigma)
        shares = np.maximum(np.diff(np.pad(integrals, ((2, 0), (0, 0))), 2, axis=0), 0)
        # Added in order, so that a set's shares do not depend on how many sets there are.
        return np.asarray(shares / np.cumsum(shares, axis=0)[-1])


@lru_cache(maxsize=32)
def _recent_shares(law: LagLaw, mean: bytes, sd: bytes, longest: int) -> Array:
    """`daily_shares`, which fixed delays and series that share a delay ask for again and again."""
    return daily_shares(law, np.frombuffer(mean), np.frombuffer(sd), longest)


def quantile(law: LagLaw, probability: float, mean: Array, sd: Array) -> Array:
    """A quantile of the continuous delay, in days."""
    if law == "gamma":
        return np.asarray(special.gammaincinv((mean / sd) ** 2, probability) * sd**2 / mean)
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    return np.asarray(mean * np.exp(sigma * special.ndtri(probability) - sigma**2 / 2))
