"""The last days before the forecast origin, whose infections are not yet reported, for a disease that comes in waves.

A random walk carries the last growth that was seen on through those days. But waves turn, and a file that holds
several shows that they do. There, Re of the unseen days fades part of the way to the forecast's; and it rises in a
trough and falls at a crest, as it must if cases are to come back to their usual level.
"""

import numpy as np

from calib.base.arrays import Array
from calib.fitting.engines.choice import engine_for
from calib.forecasts.extrapolation import extrapolate
from calib.forecasts.origin import OriginState, main_series_of, origin_states
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream

# Both were chosen on the hubs' past rounds, and each draw has its own. The forecast's whole damping would leave few
# calls, and those too cautious.
_MOST_SHARE = 0.5
# The change a week in the weekly growth rate, for each e-fold below the usual level: waves of about half a year.
_RESTORING = 0.05
_MOST_LOG_LEVEL = 4


def with_waves_turning(job: Job, points: Array) -> Array:
    """The posterior's `points` (draws, parameters), with the last steps of the walks that drive Re turned.

    Latent states were inferred together with their draw's knots, so a fit with those keeps its points.
    """
    problem = job.problem
    if not job.document.settings.forecast.waves or engine_for(job).has_latent_states:
        return points
    histories = {prior.group: SeasonalHistory.of(job, main_series_of(job, prior.group)) for prior in problem.walks}
    if not any(history.has_waves for history in histories.values()):
        return points
    rng, turned = job.random(Stream.UNSEEN_DAYS), points.copy()
    damped = extrapolate(job, points, problem.reach, rng).points
    shares, strengths = (rng.uniform(0, most, (len(points), 1)) for most in (_MOST_SHARE, 2 * _RESTORING))
    for group, state in origin_states(job, points).items():
        if histories[group].has_waves:
            walk, columns = state.walk, problem.packer.columns[state.walk.key]
            own, theirs = (walk.levels_of(table[:, columns]) for table in (points, damped))
            restoring = _restoring(state, histories[group], walk.days(own.shape[1] + 1)[1:])
            turned[:, columns] = walk.values_of(own + shares * (theirs - own) + strengths * restoring)
    return np.where(np.isfinite(turned), turned, points)


def _restoring(state: OriginState, history: SeasonalHistory, days: Array) -> Array:
    """The shift (draws, days) of the walk's level for a restoring force of 1; none where Re's effect is unknown."""
    level = history.log_level(state.seen_incidence).clip(-_MOST_LOG_LEVEL, _MOST_LOG_LEVEL)
    weekly_growth = -np.outer(level, np.maximum(days - state.seen_until, 0) / 7)
    return np.nan_to_num(weekly_growth * min(state.generation_time / 7, 1) / state.elasticity)
