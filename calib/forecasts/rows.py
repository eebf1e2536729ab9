"""The rows that a forecast is made for."""

from dataclasses import replace

import numpy as np

from calib.base import limits
from calib.base.arrays import Mask
from calib.base.errors import InputError, quoted
from calib.inference.problem import Observation


def check_horizon(days: int) -> None:
    if not 1 <= days <= limits.DAYS:
        raise InputError(f"days is {days}. Give a number from 1 to {limits.DAYS:,}.")


def ahead(observation: Observation, last: float) -> Observation:
    """The observation's next rows, at its own step, up to the day `last`."""
    if observation.columns:
        raise InputError(
            f"{observation.label} needs the column {quoted(next(iter(observation.columns)))}, which is not known "
            "for future days."
        )
    periods = observation.times - observation.period_starts
    steps = periods if periods.any() else np.diff(observation.times)
    step = float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 1.0
    times = observation.times[-1] + step * np.arange(1, (last - observation.times[-1]) / step + 1e-9)
    return replace(observation, times=times, period_starts=times - step * periods.any(), values=np.zeros(len(times)))


def rows_of(observation: Observation, keep: Mask) -> Observation:
    columns = {name: column[keep] for name, column in observation.columns.items()}
    times, starts, values = (one[keep] for one in (observation.times, observation.period_starts, observation.values))
    return replace(observation, times=times, period_starts=starts, values=values, columns=columns)
