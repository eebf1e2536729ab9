"""Where an observation's rows, periods and days lie among the times of a solution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from calib.base.arrays import Array, Indices
from calib.base.caching import cached_property

if TYPE_CHECKING:
    from calib.inference.observations.observation import Observation


class Intervals:
    """Runs of consecutive times, each from the index `first` to the index `last`, among `count` times."""

    def __init__(self, first: Indices, last: Indices, count: int) -> None:
        self.first, self.last, self._count = first, last, count
        self._are_single_times = np.array_equal(first, last)

    def sums(self, amounts: Array) -> Array:
        """(intervals, ...) from (times, ...), added up directly: differences of running totals lose small counts."""
        return amounts[self.last] if self._are_single_times else _product(self._membership, amounts)

    def spread(self, cotangent: Array) -> Array:
        """The transpose of `sums`: (times, ...) from (intervals, ...)."""
        return _product(self._transposed, cotangent)

    @cached_property
    def _membership(self) -> Any:
        """A sparse matrix (intervals, times) of ones."""
        lengths = self.last + 1 - self.first
        offsets = np.append(0, np.cumsum(lengths))
        times = np.arange(offsets[-1]) + np.repeat(self.first - offsets[:-1], lengths)
        return sparse.csr_array((np.ones(len(times)), times, offsets), (len(lengths), self._count))

    @cached_property
    def _transposed(self) -> Any:
        return self._membership.T.tocsr()


def _product(matrix: Any, amounts: Array) -> Array:
    return np.asarray(matrix @ amounts.reshape(len(amounts), -1)).reshape(-1, *amounts.shape[1:])


class Grid:
    """The increasing `times` of a link's input, with the indices into them that are worked out once.

    `last_needed` is the last time that the observation needs. Other observations may have added later ones.
    """

    def __init__(self, observation: Observation, times: Array, last_needed: float) -> None:
        self.observation, self.times, self._last_needed = observation, times, last_needed

    @cached_property
    def rows(self) -> Indices:
        """The index of each row's time."""
        return np.searchsorted(self.times, self.observation.times)

    @cached_property
    def periods(self) -> Intervals:
        """The times within each row's period."""
        first = np.searchsorted(self.times, self.observation.period_starts, side="right")
        return Intervals(first, self.rows, len(self.times))

    @cached_property
    def days(self) -> Intervals:
        """The times within each day, from day 1 to the last that the observation needs."""
        ends = np.searchsorted(self.times, np.arange(self._last_needed + 1))
        return Intervals(ends[:-1] + 1, ends[1:], len(self.times))

    @cached_property
    def weekdays(self) -> Indices:
        """The number, modulo 7, of the day in which each time lies."""
        return np.ceil(self.times).astype(int) % 7
