"""What a noise law is: how observations scatter around the model's value. The laws themselves are in laws.py.

A law's log density is `saturated - deviance / 2`. Least squares minimises the same deviance, so it and MCMC share one
likelihood. These two terms and the scores (the log density's derivatives) are written for one point, without branches
or library calls, so that they vectorise over parameter sets. An undefined case gives NaN.

No other code tests a law's name. What it needs to know is an attribute or a method of `Law`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.messages import Message
from calib.inference.observations.law_kernels import compiled_for_lanes, over_rows
from calib.models.expressions.graph import Expr
from calib.native.cache import Kernel

_SCORES = ("score_mean", "score_first", "score_second")

# An argument of a law, as an expression or as its values.
Argument = TypeVar("Argument")


class Law(ABC):
    """The distribution of an observation, given the model's value and further arguments.

    `observed` has the shape (points,), `mean` (points, sets), and the arguments broadcast to that.
    """

    # As a job writes them.
    name: str
    arguments: tuple[str, ...]
    # The values that it `accepts`, in words.
    needs: str = Message("distribution.support.real")
    # Whether the observations are whole numbers from 0 up.
    counts: bool = False
    # Whether there is no noise at all.
    is_exact: bool = False
    # Whether the noise is a factor on the mean, and so additive on the log scale.
    is_multiplicative: bool = False

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        """One random observation for each element of `mean`."""

    def accepts(self, observed: Array) -> Mask:
        """Which values lie in its support."""
        return (observed >= 0) & (observed % 1 == 0) if self.counts else np.isfinite(observed)

    def denominator(self, args: Sequence[Argument]) -> Argument | None:
        """The argument that is the number of trials, if an observation is a count out of so many."""
        return None

    def size(self, args: Sequence[Argument]) -> Argument | None:
        """The argument that is the inverse of the overdispersion, if there is one: large values are all alike."""
        return None

    def limit(self, args: Sequence[Argument]) -> Argument | None:
        """The argument at or under which a value is censored, if there is one."""
        return None

    def uncensored(self, args: Sequence[Argument]) -> tuple["Law", Sequence[Argument]]:
        """The law and the arguments that hold without any limit."""
        return self, args

    def cdf(self, limit: Array, mean: Array, *args: Array) -> Array:
        """The probability of a value at or under the limit. A law that does not give it cannot be censored."""
        raise NotImplementedError

    @property
    def has_cdf(self) -> bool:
        return type(self).cdf is not Law.cdf

    def widened(self, args: tuple[Expr, ...], log_variance: Expr) -> tuple[Expr, ...]:
        """The arguments for a mean that is uncertain by this variance of its log; the same, if it has no such room."""
        return args

    def draw_final(self, rng: np.random.Generator, seen: Array, shares: Array, mean: Array, *args: Any) -> Array:
        """A nowcast (points, sets): the final values of right-truncated rows that have `seen` (points, 1) so far.

        `shares` (candidates, points, sets) are draws from the prior of the share that has been reported. `mean` and
        the arguments are those of the complete rows. By default, what is to come is independent of what has.
        """
        return np.asarray(seen + (1 - shares[0]) * self.draw(rng, mean, *args))

    @abstractmethod
    def deviance(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        """Each point's deviance, or with `weights` their weighted sum for each set."""

    @abstractmethod
    def saturated(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        """Each point's saturated log density, or with `weights` their weighted sum for each set."""

    @abstractmethod
    def score(self, by: int, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        """Each point's score, or their weighted sum. `by` is 0 for the mean, and 1 or 2 for an argument."""

    @abstractmethod
    def in_lanes(self, term: str) -> Kernel:
        """A callback for a block with the rows: observed value, mean, two arguments, and a place for the term."""

    def log_density(self, observed: Array, mean: Array, args: Sequence[Any]) -> Array:
        """Each point's log density, (points, sets)."""
        return self.saturated(observed, mean, args) - 0.5 * self.deviance(observed, mean, args)

    def residual(self, observed: Array, mean: Array, args: Sequence[Any]) -> Array:
        """The deviance residual: roughly standard normal when the model is right."""
        size = np.sqrt(np.maximum(self.deviance(observed, mean, args), 0))
        return np.copysign(size, self.side(observed, mean, args))

    def side(self, observed: Array, mean: Array, args: Sequence[Any]) -> Array:
        """A number with the sign of each point's residual."""
        return observed[:, None] - mean


class CompiledLaw(Law):
    """A law whose terms are written for one point, and compiled into loops. It has at most two arguments."""

    @staticmethod
    @abstractmethod
    def point_deviance(observed: float, mean: float, first: float, second: float) -> float:
        """Twice the log likelihood lost by predicting `mean` instead of the observation itself.

        Least squares and the residuals take a negative deviance as 0. The likelihood takes it as it is.
        """

    @staticmethod
    @abstractmethod
    def point_saturated(observed: float, unused: float, first: float, second: float) -> float:
        """The log density when the model's value equals the observation."""

    @staticmethod
    @abstractmethod
    def score_mean(observed: float, mean: float, first: float, second: float) -> float:
        """The log density's derivative by the mean. Those by any arguments are `score_first` and `score_second`."""

    def deviance(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        return over_rows(type(self), "point_deviance", observed, mean, args, weights)

    def saturated(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        return over_rows(type(self), "point_saturated", observed, mean, args, weights)

    def score(self, by: int, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        return over_rows(type(self), _SCORES[by], observed, mean, args, weights)

    def in_lanes(self, term: str) -> Kernel:
        return compiled_for_lanes(type(self), term)
