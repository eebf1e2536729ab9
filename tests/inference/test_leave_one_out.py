import numpy as np
import pytest
from scipy import stats

from calib.inference.leave_one_out import leave_one_out


def test_psis_loo_is_the_exact_one_for_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    means = rng.normal(y.mean(), 20**-0.5, 20_000)
    score, shape = leave_one_out(stats.norm.logpdf(y[:, None], means))
    assert score == pytest.approx(stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19)), abs=0.02)
    assert shape.max() < 0.5
