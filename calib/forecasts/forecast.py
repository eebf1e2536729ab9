"""A forecast as a value: joint draws from the posterior predictive distribution of one fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar


@dataclass(frozen=True, kw_only=True)
class SeriesForecast:
    """The predictive draws of one observed series, in one group.

    rows: the periods that are forecast. Their values are what came true if that is known, and else 0.
    history: the data up to the forecast origin, in periods like those of `rows`.
    draws: (rows, draws), with observation noise. All views share them, so they are read-only.
    doubtful_days: those of the history's rows that may be faults of reporting.
    expected: of positives out of a number tested, the draws without that noise.
    out_of: (rows,), that number, once the series is restated as a share of it.
    whole: what a share cannot pass, if that is known.
    """

    rows: Observation
    history: Observation
    draws: Array
    doubtful_days: tuple[float, ...] = ()
    expected: Array | None = None
    out_of: Array | None = None
    whole: float | None = None

    def __post_init__(self) -> None:
        self.draws.setflags(write=False)

    def draws_on(self, day: float) -> Array:
        """The draws (draws,) of the row that ends on that day. Raises ValueError if there is no such row."""
        row = np.searchsorted(self.rows.times, day)
        if row == len(self.rows.times) or self.rows.times[row] != day:
            raise ValueError(f"The forecast of {self.rows.label} has no row on day {day:g}.")
        return np.asarray(self.draws[row])


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Joint predictive draws: column k of every series' draws is one path, across rows, series and groups.

    origin: the forecast origin, which is the last fitted day of any series.
    series: by the observation's label.
    notes: what the forecast assumes, in words for the user.
    """

    calendar: Calendar
    origin: float
    series: Mapping[str, SeriesForecast]
    notes: tuple[str, ...]
