"""What figures show, as plain arrays. A process that draws them then needs neither the model nor pandas."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array, Mask

if TYPE_CHECKING:
    import pandas as pd

    from calib.inference.observations.observation import Observation
    from calib.jobs.calendar import Calendar

_NORMAL_95 = 1.96


@dataclass(frozen=True)
class Periods:
    """The days on which rows end, and their `lengths` if those differ."""

    times: Array
    lengths: Array | None = None

    @classmethod
    def of(cls, observation: Observation) -> Periods:
        return cls(observation.times, observation.lengths if observation.is_uneven else None)

    def placed(self, calendar: Calendar) -> tuple[np.ndarray, Array | float]:
        """Where rows are drawn, and what their values are divided by: uneven periods by the day, at their middles."""
        if self.lengths is None:
            return calendar.moments(self.times), 1.0
        return calendar.moments(self.times - np.maximum(self.lengths - 1, 0) / 2), self.lengths


@dataclass(frozen=True)
class Rows:
    """One number for each row of a series.

    Some may be marked by `is_doubtful`, and those that are `set_aside` are shown though they were not fitted. A row
    that `is_censored` has its limit for its value. With `trials`, the values are shares of so many. `terms` says how
    they were scaled.
    """

    name: str
    group: str
    periods: Periods
    values: Array
    is_doubtful: Mask | None = None
    set_aside: Rows | None = None
    is_censored: Mask | None = None
    trials: Array | None = None
    terms: str = ""

    @classmethod
    def of(cls, observation: Observation, values: Array | None = None, is_doubtful: Mask | None = None) -> Rows:
        """The observation's data, or other `values` for its rows."""
        name, group, periods, aside = (
            observation.name,
            observation.group,
            Periods.of(observation),
            observation.set_aside,
        )
        is_censored = observation.is_censored
        if values is not None or not len(aside.times):
            values = observation.values if values is None else values
            return cls(name, group, periods, values, is_doubtful, is_censored=is_censored)
        lengths = aside.times - aside.period_starts if observation.is_uneven else None
        set_aside = cls(name, group, Periods(aside.times, lengths), aside.values)
        return cls(name, group, periods, observation.values, is_doubtful, set_aside, is_censored)

    @property
    def extent(self) -> Array:
        """All values as they are drawn, with those that are set aside."""
        own = self.values / (1 if self.periods.lengths is None else self.periods.lengths)
        return np.append(own, np.maximum(self.set_aside.extent, 0)) if self.set_aside else own

    @property
    def sampling_errors(self) -> Array:
        """The ends (2, rows) of the 95% interval of each share (Wilson, 1927)."""
        assert self.trials is not None
        added = _NORMAL_95**2 / self.trials
        half = np.sqrt(added * self.values * (1 - self.values) + added**2 / 4)
        return np.asarray((self.values + added / 2 + np.outer([-1, 1], half)) / (1 + added))

    @property
    def spans_magnitudes(self) -> bool:
        positive = self.values[self.values > 0]
        return len(positive) > 2 and self.values.min() >= 0 and positive.max() >= 100 * np.quantile(positive, 0.05)


@dataclass(frozen=True)
class Spread:
    """A quantity over time: its 2.5%, 25%, 50%, 75% and 97.5% points, (5, rows).

    Without a posterior, only the middle one is known.
    """

    periods: Periods
    quantiles: Array

    @classmethod
    def of(cls, rows: pd.DataFrame, is_uneven: bool = False) -> Spread:
        """Read a table with the columns t, q2.5 to q97.5 and, for uneven rows, days."""
        lengths = rows["days"].to_numpy(float) if is_uneven and "days" in rows else None
        return cls(Periods(rows["t"].to_numpy(float), lengths), rows.filter(regex="^q").to_numpy(float).T)

    def placed(self, calendar: Calendar) -> tuple[np.ndarray, Array]:
        """Where the rows are drawn, and their quantiles, by the day if periods are uneven."""
        x, days = self.periods.placed(calendar)
        return x, self.quantiles / days

    @property
    def has_interval(self) -> bool:
        return not np.isnan(self.quantiles[0]).all()


@dataclass(frozen=True)
class FittedSeries:
    """A series with its fitted curves, (rows,), and the quantiles of its predictive `band`, (5, rows).

    `median` is None without a posterior. `missed` are the first and last days of stretches that the curve misses.
    The curves are those of the rows, unless they have `periods` of their own.
    """

    data: Rows
    best: Array
    median: Array | None
    band: Array
    missed: Sequence[Sequence[float]] = ()
    periods: Periods | None = None


@dataclass(frozen=True)
class HiddenState:
    """A latent state over time: its quantiles, and a few single `trajectories`, (trajectories, days)."""

    title: str
    spread: Spread
    trajectories: Array


@dataclass(frozen=True)
class Marginal:
    """A parameter's histogram, and its prior's density at `x`. Both are of its log10 if it is `logarithmic`."""

    name: str
    edges: Array
    heights: Array
    x: Array
    prior: Array
    logarithmic: bool
