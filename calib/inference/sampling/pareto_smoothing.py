"""Pareto-smoothed importance weights (Vehtari et al., 2024)."""

import numpy as np

from calib.base.arrays import Array


@np.errstate(all="ignore")  # a tail of ties gives NaN
def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """The logarithms of weights that sum to 1, and the shape k of their tail. ValueError if they have no tail."""
    from arviz_stats.base import array_stats  # slow to import, and most commands sample nothing

    smoothed, shape = array_stats.psislw(-log_weights)
    return smoothed, float(shape)
