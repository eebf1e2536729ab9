"""The last days before the forecast origin, whose infections are not yet reported.

A random walk carries the last growth that was seen on through those days. But a first wave's growth may be stopped at
any time, by people or for want of the susceptible nearby. And where a file holds several waves, it shows that they
turn: there Re fades part of the way to the forecast's, and it rises in a trough and falls at a crest, as it must if
cases are to come back to their usual level.
"""

import numpy as np

from calib.base.arrays import Array
from calib.fitting.engines.choice import engine_for
from calib.forecasts.extrapolation import extrapolate
from calib.forecasts.origin import OriginState, origin_states
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream

# Both were chosen on the hubs' past rounds, and each draw has its own. The forecast's whole damping would leave few
# calls, and those too cautious.
_MOST_SHARE = 0.5
# The change a week in the weekly growth rate, for each e-fold below the usual level: waves of about half a year.
_RESTORING = 0.05
_MOST_LOG_LEVEL = 4
# A first wave loses a share of its log Re in each unseen week: a uniform number to this power. So most draws lose
# little, and a few nearly all, as in the lockdowns of 2020.
_STOPPING_POWER = 4


def with_waves_turning(job: Job, points: Array) -> Array:
    """The posterior's `points` (draws, parameters), with the last steps of the walks that drive Re turned.

    Latent states were inferred together with their draw's knots, so a fit with those keeps its points.
    """
    problem, settings = job.problem, job.document.settings.forecast
    is_off = not settings.waves or settings.keep == 1 or engine_for(job).has_latent_states
    if is_off or not (states := origin_states(job, points)):
        return points
    rng, turned = job.random(Stream.UNSEEN_DAYS), points.copy()
    histories = {group: SeasonalHistory.of(job, state.main_series) for group, state in states.items()}
    has_waves = any(history.has_waves for history in histories.values())
    damped = extrapolate(job, points, problem.reach, rng).points if has_waves else points
    fading, restoring = rng.random((2, len(points), 1))
    for group, state in states.items():
        walk, columns = state.walk, problem.packer.columns[state.walk.key]
        own, theirs = (walk.levels_of(table[:, columns]) for table in (points, damped))
        weeks = np.maximum(walk.days(own.shape[1] + 1)[1:] - state.seen_until, 0) / 7
        if histories[group].has_waves:
            log_re = 2 * restoring * weeks * _restoring_log_re(state, histories[group])
            shift = _MOST_SHARE * fading * (theirs - own) + log_re / state.elasticity
        else:
            lost = 1 - (1 - fading**_STOPPING_POWER) ** weeks
            shift = -lost * np.maximum(state.log_re, 0)[:, None] / state.elasticity
        turned[:, columns] = walk.values_of(own + shift)
    return np.where(np.isfinite(turned), turned, points)


def _restoring_log_re(state: OriginState, history: SeasonalHistory) -> Array:
    """What log Re gains in a week, (draws, 1); nothing where the incidence or the generation time is unknown."""
    level = history.log_level(state.seen_incidence).clip(-_MOST_LOG_LEVEL, _MOST_LOG_LEVEL)
    return np.nan_to_num(-_RESTORING * level[:, None] * min(state.generation_time / 7, 1))
