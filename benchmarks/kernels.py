"""Delays for the simulators that share no code with calib."""

import numpy as np
from scipy import stats

from calib.base.arrays import Array


def gamma_shares(mean: float, sd: float, days: int) -> Array:
    """A gamma law's share of each of so many whole days, from day 0."""
    return np.diff(stats.gamma.cdf(np.arange(days + 1) - 0.5, (mean / sd) ** 2, scale=sd**2 / mean))
