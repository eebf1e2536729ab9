"""The last days before the forecast origin, whose infections are not yet reported.

A random walk carries the last growth that was seen on through those days. But a first wave's growth may be stopped at
any time, by people or for want of the susceptible nearby. And a file that holds several waves shows that they turn:
Re rises in a trough and falls at a crest, as it must if cases are to come back to their usual level.
"""

import numpy as np
from scipy import special

from calib.base.arrays import Array
from calib.fitting.engines.choice import engine_for
from calib.forecasts.origin import OriginState, origin_states
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream

# A first wave loses a share of its log Re in each unseen week: a uniform number to this power. So most draws lose
# little, and a few nearly all, as in the lockdowns of 2020.
_STOPPING_POWER = 4
# The mean change a week in the weekly growth rate, for each e-fold below the usual level: waves of half a year.
_RESTORING, _MOST_LOG_LEVEL = 0.07, 4
# The chance that the last trend says nothing of today's: it was a change in testing, or a new variant overtook it.
# Log Re is then about 0, with this sd.
_FALSE_TREND, _USUAL_LOG_RE = 0.05, 0.3


def with_waves_turning(job: Job, points: Array) -> Array:
    """The posterior's `points` (draws, parameters), with the last knots of the walks that drive Re shifted.

    Latent states were inferred together with their draw's knots, so a fit with those keeps its points.
    """
    settings = job.document.settings.forecast
    is_off = not settings.waves or settings.keep == 1 or engine_for(job).has_latent_states
    if is_off or not (states := origin_states(job, points)):
        return points
    rng, turned = job.random(Stream.UNSEEN_DAYS), points.copy()
    for state in states.values():
        walk, columns = state.walk, job.problem.packer.columns[state.walk.key]
        levels, history = walk.levels_of(points[:, columns]), SeasonalHistory.of(job, state.main_series)
        days = walk.days(levels.shape[1] + 1)[1:]
        weeks = np.maximum(days - state.seen_until, 0) / 7
        if history.has_waves:
            # Only today's knots begin anew: earlier ones would use up the susceptible that this Re needs.
            todays = np.minimum(weeks, 1) * (days > job.problem.reach - walk.every)
            gain = _or_anew(_restoring(state, history, rng) * weeks, state, levels, todays, rng)
        else:
            gain = _stopped(state, weeks, rng)
        turned[:, columns] = walk.values_of(levels + gain / state.elasticity)
    return np.where(np.isfinite(turned), turned, points)


def _stopped(state: OriginState, weeks: Array, rng: np.random.Generator) -> Array:
    """What a first wave's log Re gains after so many unseen `weeks`, (draws, weeks). A decline goes on."""
    kept = (1 - rng.random((len(state.log_re), 1)) ** _STOPPING_POWER) ** weeks
    return np.asarray((kept - 1) * np.maximum(state.log_re, 0)[:, None])


def _restoring(state: OriginState, history: SeasonalHistory, rng: np.random.Generator) -> Array:
    """What log Re gains a week towards the usual level, (draws, 1); 0 without an incidence or a generation time."""
    height = history.log_level(state.seen_incidence).clip(-_MOST_LOG_LEVEL, _MOST_LOG_LEVEL)[:, None]
    return np.nan_to_num(-rng.uniform(0, 2 * _RESTORING, height.shape) * height * min(state.generation_time / 7, 1))


def _or_anew(gain: Array, state: OriginState, levels: Array, shares: Array, rng: np.random.Generator) -> Array:
    """The `gain` (draws, knots), but for a few draws these `shares` of what takes their `levels` to a usual Re."""
    # Evenly spread, so that a chance of a few percent does not depend on the seed.
    luck = (rng.permutation(len(levels))[:, None] + 0.5) / len(levels)
    anew = _USUAL_LOG_RE * special.ndtri(luck / _FALSE_TREND) - state.elasticity * (levels - state.threshold[:, None])
    return np.where(luck < _FALSE_TREND, anew * shares, gain)
