"""The rate at which infections would come to grow if all stayed as it is: the leading eigenvalue of F - V."""

from collections.abc import Sequence

import numpy as np

from calib.base.arrays import Array, Values
from calib.base.caching import cached_property
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import Evaluator, evaluate, symbol
from calib.models.reproduction import generation_graph as graph
from calib.models.reproduction.perron import leading_eigenvalue


class GrowthRate:
    """Computes the growth rate from the entries of F and V, each of shape (sets, days).

    `places` are those of the entries in F stacked on V. A model small enough for formulas has them `named`.
    """

    def __init__(
        self, places: Sequence[tuple[int, int]], size: int, named: tuple[graph.Matrix, graph.Matrix] | None
    ) -> None:
        self._places, self._size, self._named = places, size, named

    def __call__(self, entries: list[Array]) -> Array:
        if self._named is None:
            return self._by_eigenvalue(entries)
        values = {str(index): entry for index, entry in enumerate(entries)}
        if formula := graph.growth_rate(*self._named):
            return np.asarray(evaluate(formula, values))
        # No set grows faster than one with the most inflow and the least outflow of all, so that is a near start.
        sides = [np.max if row < self._size else np.min for row, _ in self._places]
        most = {key: side(entry, axis=0) for (key, entry), side in zip(values.items(), sides, strict=True)}
        start = self._largest_root(most, self._root_finders[0](most)[0])
        return self._largest_root(values, start if np.isfinite(start).all() else self._root_finders[0](values)[0])

    @cached_property
    def _root_finders(self) -> tuple[Evaluator, Evaluator]:
        """A bound above the growth rate, and Newton's step towards it from `r`."""
        assert self._named is not None
        polynomial = graph.characteristic(*self._named, symbol("r"))
        step = polynomial / derivatives([polynomial], symbol("r"))[0]
        return Evaluator([graph.growth_bound(*self._named)]), Evaluator([step])

    def _largest_root(self, values: Values, above: Array) -> Array:
        """The largest root of the characteristic polynomial. From `above`, Newton's method falls steadily to it."""
        rate = above + 1e-6
        for _ in range(200):
            step = np.nan_to_num(self._root_finders[1]({**values, "r": rate})[0], posinf=0, neginf=0).clip(min=0)
            rate = rate - step
            if step.max() < 1e-9:
                break
        return np.asarray(rate)

    def _by_eigenvalue(self, entries: list[Array]) -> Array:
        size = self._size
        net = np.zeros((*entries[0].shape, size, size))
        for (row, column), entry in zip(self._places, entries, strict=True):
            net[..., row % size, column] += entry if row < size else -entry
        rates = leading_eigenvalue(np.nan_to_num(net, posinf=0, neginf=0).reshape(-1, size, size))
        return np.where(np.isfinite(net).all(axis=(-1, -2)), rates.reshape(net.shape[:-2]), np.nan)
