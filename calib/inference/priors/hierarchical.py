"""Hierarchical priors: those whose arguments are other free parameters, as when groups are pooled."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array, Indices
from calib.base.caching import cached_property
from calib.inference.priors.families import FAMILIES, Truncated
from calib.models.expressions.derivatives import VectorJacobianProduct
from calib.models.expressions.graph import Evaluator, Expr, leaves, symbol

_DIFFERENCE = 1e-5


@dataclass(frozen=True)
class Dependence:
    """One parameter's hierarchical prior, truncated at `low` and `high`. Its `arguments` use free parameters alone."""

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
    """The `columns` of a point that share a kind of hierarchical prior. Tables are (sets, columns), or (sets, 1)."""

    def __init__(self, columns: Sequence[int], members: Sequence[Dependence], places: Mapping[str, int]) -> None:
        self.columns: Indices = np.array(columns)
        self.family, self.low, self.high = members[0].family, members[0].low, members[0].high
        members = members[:1] if len(set(members)) == 1 else members
        self._exprs = [expr for each in zip(*(member.arguments for member in members), strict=True) for expr in each]
        self._width, self._names = len(members), leaves(self._exprs)
        self.parents: Indices = np.array([places[name] for name in self._names])
        self._evaluate = Evaluator(self._exprs)

    def arguments(self, points: Array) -> list[Array]:
        """A table for each argument of the prior, given the parents' values in `points`."""
        rows = [value + np.zeros(len(points)) for value in self._evaluate(self._values(points))]
        return [table.T for table in np.reshape(rows, (-1, self._width, len(points)))]

    def log_density(self, x: Array, arguments: Sequence[Array]) -> Array:
        return self._given(arguments).logpdf(x)

    def scores(self, x: Array, arguments: Sequence[Array]) -> Array:
        """How many standard deviations out each would lie if its prior were normal."""
        exact, truncated = FAMILIES[self.family].normal_score, self._given(arguments)
        return exact(x, *arguments) if exact and not truncated.is_cut else truncated.normal_score(x)

    def quantile(self, level: float | Array, arguments: Sequence[Array]) -> Array:
        inside = np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf)
        return np.clip(self._given(arguments).quantile(level), *inside)

    def vjp(self, points: Array, arguments: Sequence[Array], of: Callable[[Sequence[Array]], Array]) -> Array:
        """The gradient in the parents of the row sums of a table `of` the arguments.

        It takes central differences, as some distributions have no derivative in their arguments.
        """
        seeds = []
        for index, own in enumerate(arguments):
            step = _DIFFERENCE * (arguments[1] if self.family == "normal" else own)
            above, below = (of([*arguments[:index], own + change, *arguments[index + 1 :]]) for change in (step, -step))
            slopes = (above - below) / (2 * step)
            seeds += [slopes.sum(axis=1)] if self._width == 1 else list(slopes.T)
        return np.column_stack(
            [gradient + np.zeros(len(points)) for gradient in self._pullback(self._values(points), seeds)]
        )

    @cached_property
    def _pullback(self) -> VectorJacobianProduct:
        return VectorJacobianProduct(self._exprs, [symbol(name) for name in self._names])

    def _values(self, points: Array) -> dict[str, Array]:
        return {name: points[:, column] for name, column in zip(self._names, self.parents, strict=True)}

    def _given(self, arguments: Sequence[Array]) -> Truncated:
        family = FAMILIES[self.family]
        assert family.support is not None
        return Truncated(family.distribution(arguments), (self.low, self.high), family.support)
