"""The forecast hubs' baseline, which a forecast has to beat: a symmetric random walk (Cramer et al. 2022)."""

import numpy as np

from calib.base.arrays import Array
from calib.forecasts.quantiles import LEVELS
from calib.inference.observations.observation import Observation

# A distribution is held as its quantiles at these levels, so that sums need no random numbers.
_GRID = (np.arange(400) + 0.5) / 400
# From here on the sum is normal enough to grow with the root of the steps.
_MAX_CONVOLVED_STEPS = 60


def last_value_forecast(history: Observation, target: Observation, whole: float | None = None) -> Array:
    """The baseline's quantiles at `LEVELS` for the target's rows: (levels, rows).

    It is the last value, plus a draw for each step ahead from the past one-step changes and their negatives. It is cut
    at 0 unless the history has negative values, at a limit of detection, and at a share's `whole`. Where periods differ
    in length, the walk is that of the value a day.
    """
    is_by_day = history.is_uneven or target.is_uneven
    values = history.values / history.lengths if is_by_day else history.values
    step = np.median(np.diff(history.times))
    steps_ahead = np.maximum(np.round((target.times - history.times[-1]) / step), 1)
    floor = 0 if values.min() >= 0 else -np.inf
    quantiles = np.maximum(values[-1] + _summed_changes(np.diff(values), steps_ahead), floor)
    return np.asarray(quantiles * target.lengths if is_by_day else quantiles).clip(target.limits, whole)


def _summed_changes(changes: Array, steps_ahead: Array) -> Array:
    """For each of `steps_ahead`, the quantiles of a sum of so many symmetrised `changes`: (levels, rows)."""
    single_step = np.quantile(np.concatenate([changes, -changes]), _GRID)
    convolved_steps = np.minimum(steps_ahead, _MAX_CONVOLVED_STEPS).astype(int)
    sums = [single_step]
    while len(sums) < convolved_steps.max():
        sums.append(np.quantile(np.add.outer(sums[-1], single_step), _GRID))
    quantiles = np.array([np.interp(LEVELS, _GRID, sums[count - 1]) for count in convolved_steps]).T
    quantiles = quantiles * np.sqrt(steps_ahead / convolved_steps)
    return np.asarray((quantiles - quantiles[::-1]) / 2)  # exactly symmetric, so that the median is the last value
