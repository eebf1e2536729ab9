import numpy as np
import pytest
from scipy import integrate, stats

from calib.inference.priors import FAMILIES, JointPrior, Prior

PRIORS = {
    "normal": ((0.4, 0.5), stats.norm(0.4, 0.5)),
    "halfnormal": ((2,), stats.halfnorm(scale=2)),
    "lognormal": ((1e-8, 0.7), stats.lognorm(s=0.7, scale=np.exp(np.log(1e-8)))),
    "uniform": ((-1, 3), stats.uniform(loc=-1, scale=4)),
    "loguniform": ((1e-12, 1e-3), stats.loguniform(1e-12, 1e-3)),
    "exponential": ((5,), stats.expon(scale=0.2)),
    "gamma": ((0.7, 4), stats.gamma(a=0.7, scale=0.25)),
    "beta": ((2, 9), stats.beta(2, 9)),
}
LEVELS = np.array([0.001, 0.2, 0.5, 0.9, 0.999])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kept", [(0, 1), (0.3, 1), (0, 0.4), (0.6, 0.9)])
def test_priors_match_scipy_whole_and_truncated(family, kept):
    arguments, expected = PRIORS[family]
    prior = Prior(family, arguments, *expected.ppf(kept))
    x = expected.ppf(kept[0] + LEVELS * (kept[1] - kept[0]))
    assert prior.quantile(LEVELS) == pytest.approx(x, rel=1e-9)
    assert prior.log_density(x) == pytest.approx(expected.logpdf(x) - np.log(kept[1] - kept[0]), abs=1e-9)
    assert prior.normal_score(x) == pytest.approx(stats.norm.ppf(LEVELS), abs=1e-7)


def test_a_truncation_far_out_in_the_tail():
    prior, expected = Prior("normal", (0, 1), minimum=12), stats.truncnorm(12, np.inf)
    assert prior.quantile(LEVELS) == pytest.approx(expected.ppf(LEVELS))
    assert prior.log_density(np.array([12.1])) == pytest.approx(expected.logpdf(12.1))


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (1, np.inf), (-np.inf, 1), (-1, 2)])
def test_the_unbounded_scale_keeps_probability(bounds):
    joint = JointPrior([Prior("normal", (0, 1), *bounds)])
    free = np.linspace(-30, 30, 6001)[:, None]
    points = joint.natural(free)
    back, slopes = joint.unbounded(points)
    assert back[2000:4000] == pytest.approx(free[2000:4000], abs=1e-9)
    assert integrate.trapezoid(np.exp(joint.log_density(points) - slopes[:, 0]), free[:, 0]) == pytest.approx(1)
