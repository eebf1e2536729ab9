"""Faults of reporting: each row is sound, missing, only a part, or a backlog, by a hidden Markov chain.

A sound row follows the observation's law. Faults come in runs, and a gap is often followed by a catch-up, which the
chain's transitions say. The kinds are summed out, so the posterior weighs all readings of a row.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array, Indices
from calib.base.caching import cached_property
from calib.inference.observations import fault_kernels
from calib.inference.observations.fault_kernels import HIGH, KINDS, MISSING, SOUND
from calib.inference.work import charge

if TYPE_CHECKING:
    from calib.inference.observations.observation import Observation

KIND_NAMES = ("sound", "missing", "part", "backlog")
# So many rows at the end have too few after them to tell a fault from a turn.
NEWEST = 2
_WORK_PER_ROW = 12
_SHORT_GAP, _LONG_GAP = 2, 8
# A measurement's law has this much density at 0 or more, in units of its resolution, where 0 is to be expected.
_MEASURED_ZERO = 0.25


@dataclass(frozen=True)
class FaultRates:
    """The probabilities of a missing report, a part and a backlog, for rows of one length.

    `after` has them for a row that follows a sound one, a missing one, a part and a backlog. `newest` has the same for
    the last row; what it differs by halves with each row back. A holiday makes faults of its own, by `on_holidays`.
    """

    after: tuple[tuple[float, float, float], ...]
    newest: tuple[tuple[float, float, float], ...]
    on_holidays: tuple[float, float, float]

    def transitions(self, values: Array, ages: Indices, holiday_shares: Array) -> Array:
        """(rows, kinds, kinds), for rows with these values, so many rows after them, and such a share of holidays."""
        usual = np.array(self.after)
        faults = usual + (np.array(self.newest) - usual) * 0.5 ** ages[:, None, None]
        added = holiday_shares[:, None, None] * np.array(self.on_holidays)
        faults = faults * (1 - added.sum(axis=2, keepdims=True)) + added
        table = np.concatenate([1 - faults.sum(axis=2, keepdims=True), faults], axis=2)
        # The longer a gap has lasted, the less likely it is to end with the next row.
        rows = np.arange(len(values))
        zeros_before = np.append(0, rows - np.maximum.accumulate(np.where(values == 0, -1, rows)))[:-1]
        hazard = _SHORT_GAP / zeros_before.clip(_SHORT_GAP, _LONG_GAP)
        table[:, MISSING] *= hazard[:, None]
        table[:, MISSING, MISSING] += 1 - hazard
        return table


# Rounded from `python -m benchmarks.faults`; docs/newest-rows.md says how.
DAILY = FaultRates(
    after=((0.006, 0.011, 0.007), (0.4, 0.005, 0.5), (0.005, 0.2, 0.3), (0.01, 0.12, 0.02)),
    newest=((0.016, 0.012, 0.02), (0.7, 0.005, 0.22), (0.01, 0.2, 0.3), (0.015, 0.05, 0.25)),
    on_holidays=(0.01, 0.25, 0.0),
)
WEEKLY = FaultRates(
    after=((0.002, 0.004, 0.004), (0.4, 0.005, 0.5), (0.01, 0.1, 0.25), (0.01, 0.25, 0.02)),
    newest=((0.005, 0.02, 0.01), (0.7, 0.005, 0.22), (0.01, 0.12, 0.12), (0.01, 0.25, 0.1)),
    on_holidays=(0.01, 0.25, 0.0),
)
# A judgement. A sample fails, is diluted or has a spike, whatever the one before did and however new it is.
_OF_A_SAMPLE = ((0.002, 0.01, 0.02),) * KINDS
SAMPLED = FaultRates(after=_OF_A_SAMPLE, newest=_OF_A_SAMPLE, on_holidays=(0, 0, 0))


@dataclass(frozen=True)
class Faults:
    """The faults that a series' rows may have. `holidays` are the days on which reports may be held back.

    Rows from the day `sound_from` on are taken at face value.
    """

    rates: FaultRates
    holidays: Array = field(default_factory=lambda: np.empty(0))
    sound_from: float = np.inf

    def tables(self, observation: Observation) -> Array:
        """What the kernels need of each row, (rows, kinds + 1, kinds): the transitions into it, then its value."""
        times, values = observation.times, observation.values
        days = np.maximum(observation.lengths, 1)
        holidays = np.diff(np.searchsorted(self.holidays, [times - days, times], side="right"), axis=0)[0]
        transitions = self.rates.transitions(values, np.arange(len(times))[::-1], np.minimum(holidays / days, 1))
        transitions[times >= self.sound_from, :, 1:] *= 1e-100
        # A measurement is taken to be a count of units of its least value.
        unit = 1.0 if observation.law.counts or not values.any() else values[values > 0].min()
        low, high = np.maximum(values - unit / 2, 0), values + unit / 2
        if_missing = (values == 0) * (1.0 if observation.law.counts else _MEASURED_ZERO / unit)
        value = np.stack([low**3, high**3, np.full(len(values), 1 / unit), if_missing], axis=1)
        # Under a limit, every kind has a probability and no density.
        below = observation.is_censored
        value[below] = (0, 0, 1, 1)
        value[below, HIGH] = (high if observation.law.counts else values)[below] ** 3
        return np.ascontiguousarray(np.concatenate([transitions, value[:, None]], axis=1))


class Weighing:
    """The chain run over a series' rows, for expected values `mean` (rows, sets).

    `log_sound` (rows, sets) is each row's log density by its law. Where that is NaN, so is the likelihood.
    """

    def __init__(self, tables: Array, mean: Array, log_sound: Array) -> None:
        rows, sets = mean.shape
        self._tables, self._mean = tables, np.require(mean, float, ["C", "W"])
        self._joint, self._density = np.empty((rows + 1, KINDS, sets)), np.empty((rows, sets))
        self._joint[0] = (np.arange(KINDS) == SOUND)[:, None]
        fault_kernels.forward(tables, self._mean, log_sound, self._joint, self._density)
        charge(_WORK_PER_ROW * mean.size)

    @cached_property
    def log_density(self) -> Array:
        """Of each row given the earlier ones, (rows, sets). They add up to the log likelihood."""
        return np.log(self._density)

    def at_best(self, saturated: Array) -> Array:
        """`log_density`, had the law given each row its `saturated` log density, which is the most that it can."""
        return np.asarray(np.log(self._predicted(SOUND) * np.exp(saturated) + self._joint[1:, 1:].sum(axis=1)))

    def given_the_others(self) -> Array:
        """Each row's log density given all others, (rows, sets), as cross-validation needs (Bürkner et al., 2021)."""
        predicted = np.stack([self._predicted(kind) for kind in range(KINDS)], axis=1)
        later = np.ones(predicted.shape)
        later[:-1] = np.einsum("rkj,rjs->rks", self._tables[1:, :KINDS], (self.kinds / predicted)[1:])
        return np.asarray(np.log((self._joint[1:] * later).sum(axis=1) / (predicted * later).sum(axis=1)))

    def _predicted(self, kind: int) -> Array:
        """The probability that each row is of this kind, given the earlier ones: (rows, sets)."""
        before = self._joint[:-1]
        return np.asarray((before * self._tables[:, :KINDS, kind, None]).sum(axis=1) / before.sum(axis=1))

    @cached_property
    def kinds(self) -> Array:
        """The probability of each kind given all rows, (rows, kinds, sets)."""
        posterior = np.empty(self._joint[1:].shape)
        fault_kernels.backward(self._tables, self._joint[1:], posterior)
        return posterior

    @property
    def sound(self) -> Array:
        """The probability that each row is sound, (rows, sets). By Fisher's identity, it weighs the law's scores."""
        return self.kinds[:, SOUND]

    def fault_scores(self) -> Array:
        """What the faults add to the log likelihood's derivative by the mean, (rows, sets)."""
        scores = np.empty(self._mean.shape)
        fault_kernels.fault_scores(self._tables, self._mean, self.kinds, scores)
        return scores
