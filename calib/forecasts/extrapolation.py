"""Continues a fit's random walks past the forecast origin. The walk that drives Re follows a damped trend."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import by_group
from calib.base.messages import Message
from calib.forecasts.damped_trend import RANDOM_WALK_NOTE, DampedTrend
from calib.forecasts.origin import OriginState, origin_states
from calib.forecasts.region_pooling import RegionPool
from calib.inference.assess.predictive import spread_out
from calib.inference.latent.continuation import continued
from calib.inference.problem import Problem
from calib.jobs.job import Job
from calib.models.expressions.graph import evaluate

# Damping may shift the log of the last row's expected value by so many posterior sd, and in any case by so much.
_MAX_SHIFT_IN_SD = 2
_ALWAYS_ALLOWED_SHIFT = 0.02
_DRAWS_FOR_SHIFT = 200


@dataclass(frozen=True)
class Extrapolation:
    """A problem whose walks reach a later day, its `points` (draws, parameters), and in words how they went on."""

    problem: Problem
    points: Array
    notes: tuple[str, ...]


def extrapolate(
    job: Job, points: Array, day: float, rng: np.random.Generator, pool: RegionPool | None = None
) -> Extrapolation:
    """Give each of the posterior's `points` (draws, parameters) knots up to `day`.

    With a `pool` of other regions, the points are first resampled by how well their Re agrees with it.
    """
    states = origin_states(job, points)
    if not states:
        problem, points = continued(job.problem, points, day, rng)
        return Extrapolation(problem, points, _notes_without_damping(job))

    pooling_weight = job.document.settings.forecast.regions
    # A region enters the pool by the one walk that all its groups share.
    if pool and pooling_weight and "" in states:
        chosen = pool.resample(states[""].log_re, pooling_weight)
        points, states = points[chosen], {"": states[""].of_draws(chosen)}
    else:
        pool = None

    problem, points = continued(job.problem, points, day, rng)
    trends = {group: DampedTrend(job, state, pool, rng) for group, state in states.items()}
    damped = _damped_points(problem, points, trends, dict.fromkeys(trends, 1.0))
    shares = _in_sample_shares(problem, points, damped, states)
    if min(shares.values()) < 1:
        damped = _damped_points(problem, points, trends, shares)
    notes = by_group({group: [trend.note] for group, trend in trends.items()})
    return Extrapolation(problem, damped, tuple(notes))


def _notes_without_damping(job: Job) -> tuple[str, ...]:
    notes = [RANDOM_WALK_NOTE if job.problem.walks else Message("forecast.model-goes-on")]
    if job.document.settings.forecast.model_fields_set:
        notes.append(Message("forecast.settings-without-effect"))
    return tuple(notes)


def _damped_points(
    problem: Problem, points: Array, trends: Mapping[str, DampedTrend], in_sample_shares: Mapping[str, float]
) -> Array:
    """A copy of the points (draws, parameters) in which each group's walk is damped."""
    values = problem.values(points)
    damped = points.copy()
    for group, trend in trends.items():
        walk = trend.walk
        levels = walk.knots(evaluate(walk.on_scale(walk.start), values), values)
        damped_levels = trend.damp(levels.T, in_sample_shares[group]).T
        damped[:, problem.packer.columns[walk.key]] = walk.values_of(damped_levels[:, 1:])
    return damped


def _in_sample_shares(
    problem: Problem, fitted: Array, damped: Array, states: Mapping[str, OriginState]
) -> dict[str, float]:
    """For each group, the share of the damping before the origin that leaves the last row where the data put it.

    With fast growth and little noise, all of it would start the forecast far below the last report.
    """
    fitted_means, damped_means = _log_last_means(problem, fitted), _log_last_means(problem, damped)
    shares = dict.fromkeys(states, 1.0)
    for group, state in states.items():
        before, after = fitted_means[state.main_series.label], damped_means[state.main_series.label]
        is_finite = np.isfinite(before) & np.isfinite(after)
        if is_finite.any():
            shift = abs(np.mean(after[is_finite] - before[is_finite]))
            allowed = max(_MAX_SHIFT_IN_SD * before[is_finite].std(), _ALWAYS_ALLOWED_SHIFT)
            shares[group] = allowed / max(shift, allowed)
    return shares


def _log_last_means(problem: Problem, points: Array) -> dict[str, Array]:
    """By label, the log of each series' expected value in its last fitted row, for a subsample: (draws,)."""
    count = min(len(points), _DRAWS_FOR_SHIFT)
    with np.errstate(all="ignore"):
        predictions = problem.predict(spread_out(points, count))
        return {
            observation.label: np.broadcast_to(np.log(prediction.mean[-1]), count)
            for observation, prediction in zip(problem.observations, predictions, strict=True)
        }
