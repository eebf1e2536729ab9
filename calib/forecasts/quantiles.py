"""Predictive quantiles for days that were not fitted, and their scores."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, quoted
from calib.inference.mcmc.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.inference.predictive import replicates
from calib.inference.problem import Observation, Problem

# The forecast hubs' 23 levels.
LEVELS = np.round(np.concatenate([[0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99]]), 3)


def _level(share: float) -> int:
    return int(np.flatnonzero(np.isclose(LEVELS, share))[0])


def bands(quantiles: Array) -> dict[str, Array]:
    """Of quantiles at all LEVELS, the five that tables and figures show, by name."""
    return {name: quantiles[_level(percent / 100)] for name, percent in zip(QUANTILE_NAMES, QUANTILES, strict=True)}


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


def predict(
    problem: Problem, observations: Sequence[Observation], points: Array, rng: np.random.Generator
) -> list[tuple[Observation, Array]]:
    """Each observation that has rows, with its quantiles (levels, rows), noise included."""
    problem = replace(problem, observations=[one for one in observations if len(one.times)])
    drawn = replicates(problem, points, rng) if problem.observations else []
    for table in drawn:
        if len(failed := np.flatnonzero(~np.isfinite(table).all(axis=0))):
            raise InputError(
                f"{len(failed)} of {len(points)} draws cannot be carried that far. {problem.failure(points[failed[0]])}"
            )
    quantiles = [np.quantile(one, LEVELS, axis=1, method="inverted_cdf") for one in drawn]
    return list(zip(problem.observations, quantiles, strict=True))


def last_value_forecast(history: Observation, times: Array) -> Array:
    """The hubs' baseline: the last value, spread by past changes over as many rows, taken in both directions."""
    step = np.median(np.diff(history.times))
    columns = []
    for time in times:
        lag = int(np.clip(round((time - history.times[-1]) / step), 1, len(history.values) - 1))
        changes = history.values[lag:] - history.values[:-lag]
        columns.append(history.values[-1] + np.quantile(np.concatenate([changes, -changes]), LEVELS))
    return np.maximum(np.array(columns).T, 0 if history.values.min() >= 0 else -np.inf)


def scores(quantiles: Array, observed: Array) -> dict[str, Array]:
    """By row: the weighted interval score (Bracher et al., 2021), the median's error, and whether bands held it."""
    errors = observed - quantiles
    pinball = np.maximum(LEVELS[:, None] * errors, (LEVELS[:, None] - 1) * errors)
    return {
        "wis": 2 * pinball.mean(axis=0),
        "mae": np.abs(errors[_level(0.5)]),
        "coverage_50": ((errors[_level(0.25)] >= 0) & (errors[_level(0.75)] <= 0)).astype(float),
        "coverage_95": ((errors[_level(0.025)] >= 0) & (errors[_level(0.975)] <= 0)).astype(float),
    }
