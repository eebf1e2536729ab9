"""Scores of quantile forecasts against what was observed."""

import numpy as np

from calib.base.arrays import Array
from calib.forecasts.quantiles import LEVELS, SeriesQuantiles, level_index

# On the log scale, a level of this share of the series' mean stands for the one case that is added to counts.
_SMALL_LEVEL = 0.01


def scores_of(series: SeriesQuantiles, quantiles: Array | None = None) -> dict[str, Array]:
    """The `scores` of a series' forecast against its rows' values, or those of other `quantiles` for these rows."""
    small: Array | float = 1.0
    if series.out_of is not None:
        small = 1 / series.out_of
    elif series.rows.is_level and not series.rows.law.counts:
        small = _SMALL_LEVEL * float(np.abs(series.history.values).mean()) or 1.0
    return scores(series.at(LEVELS) if quantiles is None else quantiles, series.rows.values, small)


def scores(quantiles: Array, observed: Array, small: Array | float = 1.0) -> dict[str, Array]:
    """Score quantiles at `LEVELS`, (levels, rows), against the observed (rows,). Each score is (rows,).

    wis: the weighted interval score (Bracher et al. 2021).
    mae: the absolute error of the median.
    coverage_50, coverage_95: 1 where that central prediction interval holds the observation, and else 0.
    wis_log: the weighted interval score of log(`small` + x), in which low and high values weigh alike (Bosse et al.
    2023).
    """
    errors = observed - quantiles
    log_errors = np.log1p(np.maximum(observed, 0) / small) - np.log1p(np.maximum(quantiles, 0) / small)
    return {
        "wis": _weighted_interval_score(errors),
        "mae": np.abs(errors[level_index(0.5)]),
        "coverage_50": _coverage(errors, 0.25, 0.75),
        "coverage_95": _coverage(errors, 0.025, 0.975),
        "wis_log": _weighted_interval_score(log_errors),
    }


def _weighted_interval_score(errors: Array) -> Array:
    """Twice the mean pinball loss, which equals the score where the levels are symmetric about the median."""
    levels = LEVELS[:, None]
    return np.asarray(2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=0))


def _coverage(errors: Array, lower: float, upper: float) -> Array:
    is_covered = (errors[level_index(lower)] >= 0) & (errors[level_index(upper)] <= 0)
    return np.asarray(is_covered, dtype=float)
