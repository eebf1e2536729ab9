"""Priors whose arguments are other free parameters, as when groups are drawn from one law."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from calib.base.arrays import Array, Indices
from calib.models.derivatives import Pullback
from calib.models.expressions import Evaluator, Expr, leaves, symbol

_DIFFERENCE = 1e-5
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class Law:
    """A family for arrays of arguments. `tails` gives the mass below and above, and `quantile` inverts the first."""

    support: tuple[float, float]
    log_density: Callable[..., Array]
    tails: Callable[..., tuple[Array, Array]]
    quantile: Callable[..., Array]
    score: Callable[..., Array] | None = None


def _normal(scale: Callable[..., Array], inverse: Callable[..., Array], lowest: float) -> Law:
    """Of x itself, or of its logarithm."""

    def score(x: Array, middle: Array, sd: Array) -> Array:
        return (scale(x) - scale(middle)) / sd

    return Law(
        (lowest, math.inf),
        lambda x, middle, sd: -0.5 * score(x, middle, sd) ** 2 - np.log(sd * (x if lowest == 0 else 1)) - _HALF_LOG_TAU,
        lambda x, middle, sd: (special.ndtr(score(x, middle, sd)), special.ndtr(-score(x, middle, sd))),
        lambda share, middle, sd: inverse(scale(middle) + np.where(sd > 0, sd, np.nan) * special.ndtri(share)),
        score,
    )


def _gamma_log_density(x: Array, shape: Any, rate: Array) -> Array:
    constant = np.where(shape > 0, shape * np.log(rate) - special.gammaln(shape), np.nan)
    return np.asarray((shape - 1) * np.log(x) - rate * x + constant)


LAWS = {
    "normal": _normal(np.asarray, np.asarray, -math.inf),
    "lognormal": _normal(np.log, np.exp, 0.0),
    "halfnormal": Law(
        (0.0, math.inf),
        lambda x, sd: -0.5 * (x / sd) ** 2 - np.log(sd / 2) - _HALF_LOG_TAU,
        lambda x, sd: (special.erf(x / sd / 2**0.5), special.erfc(x / sd / 2**0.5)),
        lambda share, sd: sd * 2**0.5 * special.erfinv(share),
    ),
    "exponential": Law(
        (0.0, math.inf),
        lambda x, rate: np.log(rate) - rate * x,
        lambda x, rate: (-np.expm1(-rate * x), np.exp(-rate * x)),
        lambda share, rate: -np.log1p(-share) / rate,
    ),
    "gamma": Law(
        (0.0, math.inf),
        _gamma_log_density,
        lambda x, shape, rate: (special.gammainc(shape, rate * x), special.gammaincc(shape, rate * x)),
        lambda share, shape, rate: special.gammaincinv(shape, share) / rate,
    ),
    "beta": Law(
        (0.0, 1.0),
        lambda x, a, b: (
            (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - np.where((a > 0) & (b > 0), special.betaln(a, b), np.nan)
        ),
        lambda x, a, b: (special.betainc(a, b, x), special.betainc(b, a, 1 - x)),
        lambda share, a, b: special.betaincinv(a, b, share),
    ),
}


@dataclass(frozen=True)
class Dependence:
    """One parameter's prior, cut off at `low` and `high`. Its `arguments` use free parameters alone."""

    family: str
    arguments: tuple[Expr, ...]
    low: float
    high: float

    @property
    def parents(self) -> list[str]:
        return leaves(self.arguments)

    @property
    def widths(self) -> tuple[Expr, ...]:
        """The arguments that say how alike the members are."""
        return {
            "normal": self.arguments[1:],
            "lognormal": self.arguments[1:],
            "gamma": self.arguments[:1],
            "beta": self.arguments,
        }.get(self.family, ())


class Pool:
    """The `columns` of a point that have such a prior of one kind. Tables are (sets, columns), or (sets, 1)."""

    def __init__(self, columns: Sequence[int], members: Sequence[Dependence], places: Mapping[str, int]) -> None:
        self.columns: Indices = np.array(columns)
        self.family, self.low, self.high = members[0].family, members[0].low, members[0].high
        self.law = LAWS[self.family]
        self._is_cut = (self.low, self.high) != self.law.support
        members = members[:1] if len(set(members)) == 1 else members
        self._exprs = [one for each in zip(*(member.arguments for member in members), strict=True) for one in each]
        self._width, self._names = len(members), leaves(self._exprs)
        self.parents: Indices = np.array([places[name] for name in self._names])
        self._evaluate = Evaluator(self._exprs)

    def arguments(self, points: Array) -> list[Array]:
        rows = [one + np.zeros(len(points)) for one in self._evaluate(self._values(points))]
        return [one.T for one in np.reshape(rows, (-1, self._width, len(points)))]

    def log_density(self, x: Array, arguments: Sequence[Array]) -> Array:
        density = self.law.log_density(x, *arguments)
        return density - np.log(self._cuts(arguments)[2]) if self._is_cut else density

    def scores(self, x: Array, arguments: Sequence[Array]) -> Array:
        """How many standard deviations out each would lie if its prior were normal."""
        if self.law.score and not self._is_cut:
            return self.law.score(x, *arguments)
        (below, above), (left, right, mass) = self.law.tails(x, *arguments), self._cuts(arguments)
        score = special.ndtri(np.clip(np.minimum(below - left, above - right) / mass, 1e-300, 0.5))
        return np.where(below - left < above - right, score, -score)

    def quantile(self, share: float | Array, arguments: Sequence[Array]) -> Array:
        left, _, mass = self._cuts(arguments)
        return np.clip(
            self.law.quantile(left + share * mass, *arguments),
            np.nextafter(self.low, np.inf),
            np.nextafter(self.high, -np.inf),
        )

    def pulled(self, points: Array, arguments: Sequence[Array], of: Callable[[Sequence[Array]], Array]) -> Array:
        """The slopes by the parents of the row sums of a table `of` the arguments. Some laws have no derivative."""
        seeds = []
        for index, own in enumerate(arguments):
            step = _DIFFERENCE * (arguments[1] if self.law is LAWS["normal"] else own)
            above, below = (of([*arguments[:index], own + one, *arguments[index + 1 :]]) for one in (step, -step))
            slopes = (above - below) / (2 * step)
            seeds += [slopes.sum(axis=1)] if self._width == 1 else list(slopes.T)
        return np.column_stack([one + np.zeros(len(points)) for one in self._pullback(self._values(points), seeds)])

    @cached_property
    def _pullback(self) -> Pullback:
        return Pullback(self._exprs, [symbol(name) for name in self._names])

    def _values(self, points: Array) -> dict[str, Array]:
        return {name: points[:, column] for name, column in zip(self._names, self.parents, strict=True)}

    def _cuts(self, arguments: Sequence[Array]) -> tuple[Any, Any, Any]:
        """The mass that is cut off below and above, and what is left."""
        if not self._is_cut:
            return 0.0, 0.0, 1.0
        (left, from_low), (to_high, right) = (
            self.law.tails(np.float64(end), *arguments) for end in (self.low, self.high)
        )
        return left, right, np.where(left > 0.5, from_low - right, to_high - left)
