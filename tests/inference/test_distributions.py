import numpy as np
import pytest
from scipy import stats

from calib.inference.priors import FAMILIES

OF_SCIPY = {
    "normal": stats.norm,
    "halfnormal": lambda sd: stats.halfnorm(0, sd),
    "lognormal": lambda median, sigma: stats.lognorm(sigma, 0, median),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": stats.loguniform,
    "exponential": lambda rate: stats.expon(0, 1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
    "beta": stats.beta,
}


@pytest.mark.parametrize("arguments", [(0.3, 0.8), (2.0, 9.0), (0.02, 3.0)])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_is_scipys_far_into_its_tails_and_beyond_its_ends(family, arguments):
    arguments = arguments[: len(FAMILIES[family].arguments)]
    ours, theirs = FAMILIES[family].distribution(*arguments), OF_SCIPY[family](*arguments)
    shares = np.array([1e-6, 0.01, 0.5, 0.9, 1 - 1e-6])
    inside = theirs.ppf(shares)
    anywhere = np.array([-np.inf, -1, 0, *inside, 50, np.inf])
    assert ours.support() == pytest.approx(theirs.support())
    for method, at in {"ppf": shares, "isf": shares, "cdf": anywhere, "sf": anywhere, "logpdf": inside}.items():
        assert getattr(ours, method)(at) == pytest.approx(getattr(theirs, method)(at), rel=1e-7, abs=1e-300), method
