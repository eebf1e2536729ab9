"""Left censoring: a value at or under a limit of detection is only known to be so."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.law import Argument, Law
from calib.models.expressions.graph import Expr
from calib.native.cache import Kernel

_RELATIVE_STEP = 1e-5
_UNDERFLOW = 1e-280


class Censored(Law):
    """A law with one more argument, the limit, which depends on no parameter.

    A row at or under it has the probability of being so for its likelihood. Its saturated term is 0, and its residual
    negative. Draws under the limit stand at it, as the data do.
    """

    def __init__(self, law: Law) -> None:
        self._law = law
        self.name, self.arguments, self.needs = law.name, (*law.arguments, "limit"), law.needs
        self.counts, self.is_multiplicative = law.counts, law.is_multiplicative

    def accepts(self, observed: Array) -> Mask:
        return self._law.accepts(observed)

    def denominator(self, args: Sequence[Argument]) -> Argument | None:
        return self._law.denominator(args[:-1])

    def size(self, args: Sequence[Argument]) -> Argument | None:
        return self._law.size(args[:-1])

    def limit(self, args: Sequence[Argument]) -> Argument:
        return args[-1]

    def uncensored(self, args: Sequence[Argument]) -> tuple[Law, Sequence[Argument]]:
        return self._law, args[:-1]

    def widened(self, args: tuple[Expr, ...], log_variance: Expr) -> tuple[Expr, ...]:
        return (*self._law.widened(args[:-1], log_variance), args[-1])

    def draw(self, rng: np.random.Generator, mean: Array, *args: Any) -> Array:
        return np.asarray(np.maximum(self._law.draw(rng, mean, *args[:-1]), args[-1]))

    def draw_final(self, rng: np.random.Generator, seen: Array, shares: Array, mean: Array, *args: Any) -> Array:
        return self._law.draw_final(rng, seen, shares, mean, *args[:-1])

    def deviance(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        table = self._law.deviance(observed, mean, args[:-1])
        if (rows := _are_below(observed, args)).any():
            table[rows] = -2 * self._log_chance(*_of_rows(rows, mean, args))
        return _summed(table, weights)

    def saturated(self, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        table = self._law.saturated(observed, mean, args[:-1])
        table[_are_below(observed, args)] = 0
        return _summed(table, weights)

    def score(self, by: int, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None = None) -> Array:
        """As `Law.score`. A censored row's is a central difference, as few distribution functions have another."""
        table = self._law.score(by, observed, mean, args[:-1])
        if (rows := _are_below(observed, args)).any():
            at = _of_rows(rows, mean, args)
            step = _RELATIVE_STEP * np.abs(at[by]) + 1e-300
            above, below = (self._log_chance(*at[:by], at[by] + shift, *at[by + 1 :]) for shift in (step, -step))
            table[rows] = (above - below) / (2 * step)
        return _summed(table, weights)

    def side(self, observed: Array, mean: Array, args: Sequence[Any]) -> Array:
        return np.where(_are_below(observed, args)[:, None], -1.0, observed[:, None] - mean)

    def in_lanes(self, term: str) -> Kernel:
        raise InputError(Message("signal.limit-in-filter"))

    @np.errstate(all="ignore")
    def _log_chance(self, mean: Array, *args: Array) -> Array:
        """The log probability of a value at or under the limit. Where that underflows, the density there leads back."""
        *own, limit = args
        chance = self._law.cdf(limit, mean, *own)
        if not (chance < _UNDERFLOW).any():
            return np.log(chance)
        at_limit = np.floor(limit[:, 0]) if self.counts else limit[:, 0]
        return np.where(chance < _UNDERFLOW, self._law.log_density(at_limit, mean, own), np.log(chance))


def _are_below(observed: Array, args: Sequence[Any]) -> Mask:
    return np.asarray(observed <= (args[-1][:, 0] if np.ndim(args[-1]) == 2 else args[-1]))


def _of_rows(rows: Mask, mean: Array, args: Sequence[Any]) -> list[Array]:
    """The mean and each argument in these rows, all (rows, sets)."""
    return [np.broadcast_to(table, mean.shape)[rows] for table in (mean, *args)]


def _summed(table: Array, weights: Array | None) -> Array:
    """With weights, the sum over the rows, in their order however many sets there are."""
    return table if weights is None else np.cumsum(weights[:, None] * table, axis=0)[-1]
