import numpy as np
import pytest
from scipy import stats

from calib.inference.observations.laws import LAWS

NOISE = {
    "normal": ([(0.01,), (300.0,)], lambda mean, sd: stats.norm(mean, sd)),
    "student_t": ([(2.0, 0.7), (2.0, 4.0), (30.0, 900.0)], lambda mean, sd, df: stats.t(df, mean, sd)),
    "lognormal": ([(0.3,)], lambda mean, sigma: stats.lognorm(sigma, scale=mean)),
    "gamma": ([(0.05,), (0.6,), (3.0,)], lambda mean, cv: stats.gamma(cv**-2, scale=mean * cv**2)),
    "betabinomial": (
        [(20_000, 0.8), (20_000, 300.0), (10**5, 4e4)],
        lambda mean, trials, size: stats.betabinom(trials, size * mean / trials, size * (1 - mean / trials)),
    ),
    "poisson": ([()], stats.poisson),
    "negbin": ([(0.05,), (3.0,), (9.99,), (2e3,)], lambda mean, size: stats.nbinom(size, size / (size + mean))),
    "binomial": ([(20_000,), (10**6,)], lambda mean, trials: stats.binom(trials, mean / trials)),
}


def test_an_exact_count_is_certain_or_impossible():
    density = LAWS["exact"].log_density(np.array([0, 3.0]), np.array([[0, 1.0], [2, 3]]), ())
    assert density.tolist() == [[0, -np.inf], [-np.inf, 0]]


@pytest.mark.parametrize("name", [name for name, law in LAWS.items() if not law.is_exact])
def test_noise_laws_match_scipy(name):
    law, (cases, distribution) = LAWS[name], NOISE[name]
    observed = np.array([0, 1, 2, 9, 10, 11, 250, 20_000.0])
    observed = observed[law.accepts(observed)]
    mean = np.tile([1e-9, 0.3, 9.0, 251.0, 19_000.0], (len(observed), 1))
    for arguments in cases:
        scipy_law = distribution(mean, *arguments)
        expected = (scipy_law.logpmf if law.counts else scipy_law.logpdf)(observed[:, None])
        # SciPy's own 1 - p loses digits at the smallest mean.
        assert law.log_density(observed, mean, arguments)[:, 1:] == pytest.approx(expected[:, 1:], rel=1e-9, abs=1e-9)
        assert law.log_density(observed, mean, arguments)[:, 0] == pytest.approx(expected[:, 0], rel=1e-4, abs=1e-9)

        drawn = law.draw(np.random.default_rng(0), np.full((1, 20_000), 251.0), *arguments)
        edges = distribution(251.0, *arguments).ppf([0.1, 0.5, 0.9])
        assert (edges >= drawn.T).mean(axis=0) == pytest.approx(distribution(251.0, *arguments).cdf(edges), abs=0.015)


@pytest.mark.parametrize("size", [1e14, np.inf])
def test_a_negative_binomial_of_huge_size_is_poisson(size):
    observed, mean = np.array([0, 3, 500.0]), np.array([[2.0], [2.0], [480.0]])
    expected = stats.poisson(mean).logpmf(observed[:, None])
    assert LAWS["negbin"].log_density(observed, mean, [size]) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "mean", "arguments"),
    [
        ("poisson", -1, ()),
        ("poisson", np.nan, ()),
        ("negbin", 1, (-2,)),
        ("negbin", 1, (np.nan,)),
        ("normal", 1, (-1,)),
    ],
)
def test_an_undefined_case_is_nan_and_not_a_likelihood(name, mean, arguments):
    assert np.isnan(LAWS[name].log_density(np.array([0.0, 2.0]), np.full((2, 1), mean), arguments)).all()


def test_the_negative_binomials_sum_over_many_counts_is_that_of_its_points():
    law, counts, sizes = (
        LAWS["negbin"],
        np.append(np.arange(30.0), [1e4, 1e9]),
        np.array([1e-3, 0.7, 12, 1e6, np.inf, -1]),
    )
    mean, weights = np.ones((len(counts), len(sizes))), np.arange(1.0, 33)
    expected = weights @ law.saturated(counts, mean, [sizes])
    assert law.saturated(counts, mean, [sizes], weights) == pytest.approx(expected, rel=1e-12, nan_ok=True)
