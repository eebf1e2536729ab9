import numpy as np
import pytest

from calib.inference.observations.censoring import Censored
from calib.inference.observations.laws import LAWS
from tests.inference.test_gradient import BETA, DATA, SIR, assert_right, observing, problem_of
from tests.inference.test_noise import NOISE

CENSORABLE = [name for name, law in LAWS.items() if law.has_cdf]


@pytest.mark.parametrize("name", CENSORABLE)
def test_a_row_at_or_under_its_limit_has_the_probability_of_that(name):
    law, (cases, distribution) = Censored(LAWS[name]), NOISE[name]
    observed, limits = np.array([4, 3, 9, 10, 30.0]), np.array([[4], [4], [4], [10], [10.0]])
    mean = np.tile([2.0, 4.0, 11.0], (5, 1))
    for arguments in cases[-1:]:
        theirs = distribution(mean, *arguments)
        density = (theirs.logpmf if law.counts else theirs.logpdf)(observed[:, None])
        expected = np.where(observed[:, None] <= limits, theirs.logcdf(limits), density)
        assert law.log_density(observed, mean, (*arguments, limits)) == pytest.approx(expected, rel=1e-8)
        assert (law.residual(observed, mean, (*arguments, limits))[[0, 1, 3]] < 0).all()
        assert (law.draw(np.random.default_rng(0), mean, *arguments, limits) >= limits).all()


def test_a_mean_far_above_the_limit_still_leads_back_to_it():
    law, mean = Censored(LAWS["gamma"]), np.array([[1e2, 1e4, 1e6, 1e8]])
    arguments = (np.array(0.05), np.array(1.0))
    assert (np.diff(law.log_density(np.ones(1), mean, arguments)[0]) < 0).all()
    assert (law.score(0, np.ones(1), mean, arguments) < 0).all()


@pytest.mark.parametrize("name", CENSORABLE)
@pytest.mark.parametrize("more", ["below = 14", 'below = "14 * mobility"\noutliers = "allow"'])
def test_the_gradient_of_a_censored_law(name, more):
    names = ["first", "second"][: len(LAWS[name].arguments)]
    free = "".join(f'{own} = "lognormal(2, 0.3)"\n' for own in names)
    problem = problem_of(SIR + BETA + free + observing(noise=f"{name}({', '.join(names)})", more=more))
    assert 3 < problem.observations[0].is_censored.sum() < len(DATA) - 3
    assert_right(problem)


@pytest.mark.parametrize(
    "profile",
    [
        "profile = [0.2, 0.9, 0.5, 0.1]",
        'profile = { mean = "a", sd = "a / 2" }\nperiod = 1',
        'profile = { half_life = "a" }\ndelay = { mean = "a / 2", sd = 1 }',
        'profile = { days = [0, 3, 200], weights = [0, 1, 0.5] }\ndelay = { mean = "a", sd = 2 }',
    ],
)
def test_the_gradient_through_a_profile(profile):
    free = 'a = "lognormal(5, 0.3)"\nsensitivity = "beta(9, 1)"\nspecificity = "beta(90, 1)"\n'
    more = f'{profile}\nsensitivity = "sensitivity"\nspecificity = "specificity"'
    assert_right(problem_of(SIR + BETA + free + observing("400 * new(infection) / N", "betabinomial(400, a^3)", more)))
