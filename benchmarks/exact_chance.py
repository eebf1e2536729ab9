"""Exact answers for small SIR outbreaks, from their Markov chain. They owe nothing to calib's simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

from calib.base.arrays import Array
from calib.base.caching import cached_property


@dataclass(frozen=True)
class Chain:
    """A distribution is a table over (S, I). With a `step`, people move by binomial draws of that many days."""

    population: int
    infected: int
    beta: float
    gamma: float
    step: float | None = None

    @cached_property
    def grid(self) -> Array:
        return np.indices((self.population + 1,) * 2).astype(float)

    @property
    def start(self) -> Array:
        table = np.zeros((self.population + 1,) * 2)
        table[self.population - self.infected, self.infected] = 1
        return table

    def final_sizes(self) -> Array:
        """The chance of each number of infections, by the order of the events alone."""
        table, ends = self.start, np.zeros(self.population + 1)
        for left in range(self.population - self.infected, -1, -1):
            infects = self.beta * left / (self.beta * left + self.gamma * self.population)
            for ill in range(self.population - left, 0, -1):
                table[left, ill - 1] += (1 - infects) * table[left, ill]
                if left:
                    table[left - 1, ill + 1] += infects * table[left, ill]
            ends[self.population - self.infected - left] = table[left, 0]
        return ends[: self.population - self.infected + 1]

    def moved(self, tables: Array, days: float) -> Array:
        """`tables` is (S, I, any)."""
        flat = tables.reshape(self._operator.shape[0], -1)
        if self.step is None:
            return np.asarray(expm_multiply(self._operator * days, flat)).reshape(tables.shape)
        for _ in range(round(days / self.step)):
            flat = self._operator @ flat
        return flat.reshape(tables.shape)

    def log_likelihood(self, days: Sequence[float], chances: Sequence[Callable[[Array, Array, Array], Array]]) -> float:
        """Each of `chances` is that of its day's row, given S, I and the infections since the row before."""
        table, size = self.start, self.population + 1
        for span, chance in zip(np.diff(days, prepend=0), chances, strict=True):
            by_earlier = self.moved(table[:, :, None] * np.eye(size)[:, None, :], span)
            left, ill = self.grid[:, :, :, None]
            table = (by_earlier * chance(left, ill, (np.arange(size) - left).clip(min=0))).sum(axis=2)
        return float(np.log(table.sum()))

    @cached_property
    def _operator(self) -> sparse.csr_array:
        size = self.population + 1
        entries: list[tuple[int, int, float]] = []
        for left, ill in filter(lambda state: sum(state) < size, np.ndindex(size, size)):
            force, here = self.beta * ill / self.population, left * size + ill
            if self.step is None:
                rates = {here - size + 1: force * left, here - 1: self.gamma * ill}
                entries += [(there, here, rate) for there, rate in rates.items() if rate]
                entries.append((here, here, -sum(rates.values())))
                continue
            new = stats.binom.pmf(range(left + 1), left, -np.expm1(-force * self.step))
            gone = stats.binom.pmf(range(ill + 1), ill, -np.expm1(-self.gamma * self.step))
            entries += [
                (here - a * size + a - b, here, probability)
                for (a, b), probability in np.ndenumerate(np.outer(new, gone))
            ]
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csr_array((values, (rows, columns)), shape=(size * size,) * 2)


def seen_exactly(times: Array, left: Array, ill: Array, pair_rate: Array, removal_rate: Array) -> Array:
    """The log likelihood of counts of S and I for each pair of rates, by uniformisation (Jensen, 1953)."""
    total = np.zeros(len(pair_rate))
    for row, span in enumerate(np.diff(times)):
        infections = int(left[row] - left[row + 1])
        new, gone = np.indices((infections + 1, int(infections + ill[row] - ill[row + 1]) + 1))[..., None]
        present = (ill[row] + new - gone).clip(min=0)
        infecting, removing = pair_rate * (left[row] - new) * present, removal_rate * present
        fastest = (infecting + removing).max(axis=(0, 1))
        table, chance = np.zeros(infecting.shape), np.zeros(len(pair_rate))
        table[0, 0] = 1
        for turn in range(int(stats.poisson.isf(1e-12, fastest.max() * span)) + sum(table.shape[:2])):
            chance += stats.poisson.pmf(turn, fastest * span) * table[-1, -1]
            by_infection, by_removal = table * infecting / fastest, table * removing / fastest
            table -= by_infection + by_removal
            table[1:] += by_infection[:-1]
            table[:, 1:] += by_removal[:, :-1]
        total += np.log(chance)
    return total
