"""Draws from a fit's posterior predictive distribution. Every forecast, backtest and refit gets its draws here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.forecasts.extrapolation import Extrapolation, extrapolate
from calib.forecasts.forecast import Forecast, SeriesForecast
from calib.forecasts.region_pooling import RegionPool
from calib.forecasts.sampling_terms import trials_of
from calib.inference.observations.nowcast import nowcast
from calib.inference.observations.observation import Observation, Prediction
from calib.inference.observations.testing import tested_as
from calib.jobs.job import Job


def draw_forecast(
    job: Job,
    points: Array,
    targets: Sequence[Observation],
    rng: np.random.Generator,
    *,
    until: float | None = None,
    pool: RegionPool | None = None,
) -> Forecast:
    """Draw one path through the rows of `targets` for each of the posterior's `points`, (draws, parameters).

    Each target holds rows of the fitted series that has its label. A row that was fitted while right-truncated is
    drawn from its nowcast, which conditions on the reports so far. Walks go on to the day `until`, by default that of
    the last row. Raises InputError if any draw cannot be solved, as leaving it out would narrow the forecast.
    """
    origin = job.problem.reach
    if until is None:
        until = max((target.times.max(initial=origin) for target in targets), default=origin)
    future = extrapolate(job, points, until, rng, pool)

    fitted = {observation.label: observation for observation in job.problem.observations}
    targets = [tested_as(fitted[target.label], target) for target in targets]
    truncated = [_truncated_rows(fitted[target.label], target) for target in targets]
    unobserved = [
        target.only(~np.isin(target.times, rows.times)) for target, rows in zip(targets, truncated, strict=True)
    ]
    predicted = _predictive_draws(future, unobserved, rng)

    series = {}
    for target, truncated_rows, (draws, *means) in zip(targets, truncated, predicted, strict=True):
        expected = means[0] if means else None
        if len(truncated_rows.times):
            nowcast_draws = nowcast(future.problem, truncated_rows, future.points, rng)
            draws = _merged(target, truncated_rows, nowcast_draws, draws)
            expected = None if expected is None else _merged(target, truncated_rows, nowcast_draws, expected)
        series[target.label] = SeriesForecast(rows=target, history=fitted[target.label], draws=draws, expected=expected)
    return Forecast(calendar=job.calendar, origin=origin, series=series, notes=future.notes)


def _truncated_rows(fitted: Observation, target: Observation) -> Observation:
    """The target's rows that were still filling up when they were fitted."""
    return fitted.only(fitted.is_unfinished & np.isin(fitted.times, target.times))


def _predictive_draws(future: Extrapolation, targets: Sequence[Observation], rng: np.random.Generator) -> list[Array]:
    """For each target its draws and, if it is out of a number tested, their means: (1 or 2, rows, draws).

    All come of one solve, which is what makes them joint.
    """
    points = future.points
    layers = {target.label: 2 if trials_of(target) else 1 for target in targets}
    draws: dict[str, Array] = {label: np.empty((count, 0, len(points))) for label, count in layers.items()}
    problem = replace(future.problem, observations=[target for target in targets if len(target.times)])
    if not problem.observations:
        return list(draws.values())

    def table(prediction: Prediction) -> Array:
        return np.stack([prediction.draw(rng), prediction.mean][: max(layers.values())], axis=1)

    for target, replicated in zip(problem.observations, problem.by_observation(points, table), strict=True):
        failed = np.flatnonzero(~np.isfinite(replicated[:, 0]).all(axis=0))
        if len(failed):
            raise InputError(
                Message(
                    "forecast.draws-failed",
                    count=len(failed),
                    total=len(points),
                    example=problem.failure(points[failed[0]]),
                )
            )
        draws[target.label] = replicated.swapaxes(0, 1)[: layers[target.label]]
    return list(draws.values())


def _merged(target: Observation, truncated_rows: Observation, nowcast_draws: Array, other_draws: Array) -> Array:
    """Both kinds of draws in the order of the target's rows: (rows, draws)."""
    is_nowcast = np.isin(target.times, truncated_rows.times)
    draws = np.empty((len(target.times), other_draws.shape[1]))
    draws[is_nowcast] = nowcast_draws
    draws[~is_nowcast] = other_draws
    return draws
