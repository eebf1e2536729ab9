import numpy as np
import pytest
from scipy import stats

from calib.forecasts.quantiles import LEVELS
from calib.forecasts.scores import scores


def test_the_weighted_interval_score_is_brachers():
    quantiles, y = stats.norm.ppf(LEVELS), 1.7
    alphas, low, high = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    intervals = high - low + 2 / alphas * (np.maximum(low - y, 0) + np.maximum(y - high, 0))
    found = scores(quantiles[:, None], np.array([y]))
    assert found["wis"] == pytest.approx((abs(y) / 2 + (alphas / 2 * intervals).sum()) / 11.5)
    assert (found["coverage_50"], found["coverage_95"]) == (0, 1)
