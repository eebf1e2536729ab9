"""The particle filter, against likelihoods that are known exactly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

import calib
from benchmarks.exact_chance import Chain
from benchmarks.synthetic import Synthetic, job_text
from calib.base.arrays import RUN
from calib.fitting.estimation import optimise, sample_job
from calib.inference.assess.marginal_likelihood import marginal_likelihood
from calib.inference.sampling.particles.allocation import allocated
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.inference.sampling.particles.tuning import likelihood_noise_of

DAYS, POINT = np.arange(1, 6), np.array([0.9])
ILL, LEFT, NEW = [3, 5, 4, 4, 1], [11, 8, 5, 4, 3], [2, 3, 3, 1, 1]
TINY = 'N = 15; I0 = 2; gamma = 0.4; beta = "lognormal(0.8, 0.5)"'
# The model and the noise of each series, its values, and the chance of one given S, I and the new infections.
SEEN = {
    "poisson": [("I", "poisson", ILL, lambda y, s, i, new: stats.poisson.pmf(y, i))],
    "negbin": [("new(infection)", "negbin(4)", NEW, lambda y, s, i, new: stats.nbinom.pmf(y, 4, 4 / (4 + new)))],
    "binomial": [
        ("0.7 * new(infection)", "binomial(new(infection))", NEW, lambda y, s, i, new: stats.binom.pmf(y, new, 0.7))
    ],
    "total": [("total(infection)", "normal(1.5)", np.cumsum(NEW), lambda y, s, i, new: stats.norm.pdf(y, 13 - s, 1.5))],
    "exact flow": [("new(infection)", "exact", NEW, lambda y, s, i, new: new == y)],
    "exact state": [("I", "exact", ILL, lambda y, s, i, new: i == y)],
    "all exact": [("S", "exact", LEFT, lambda y, s, i, new: s == y), ("I", "exact", ILL, lambda y, s, i, new: i == y)],
    "part exact": [
        ("S", "exact", LEFT, lambda y, s, i, new: s == y),
        ("I", "poisson", ILL, lambda y, s, i, new: stats.poisson.pmf(y, i)),
    ],
}


def tiny_job(kind, step=None):
    text = job_text("sir", TINY, *(series[:2] for series in SEEN[kind])).replace(
        "noise =", "cumulative = false\nnoise ="
    )
    data = pd.DataFrame({"day": DAYS} | {f"y{index}": series[2] for index, series in enumerate(SEEN[kind])})
    text += '\n[data]\nstart = 0\n[solver]\nmethod = "stochastic"' + (f"\nstep = {step}" if step else "")
    return Synthetic(text, DAYS).load(data)


def exact(kind, beta, step=None, weight=lambda row, s, i: 1):
    def chance_of(row):
        return lambda s, i, new: (
            weight(row, s, i) * np.prod([series[3](series[2][row], s, i, new) for series in SEEN[kind]], 0)
        )

    return Chain(15, 2, beta, 0.4, step).log_likelihood(DAYS, [chance_of(row) for row in range(len(DAYS))])


def assert_unbiased(particle_filter, point, log_likelihood, own_error=0.0):
    estimates = particle_filter.run(np.tile(point, (4000, 1)), np.arange(4000)).log_likelihood
    ratios = np.exp(estimates - log_likelihood)
    assert stats.sem(ratios) < 0.03
    assert ratios.mean() == pytest.approx(1, abs=4 * np.hypot(stats.sem(ratios), own_error))


@pytest.mark.statistical
@pytest.mark.parametrize("step", [None, 0.5])
@pytest.mark.parametrize("kind", SEEN)
def test_the_likelihood_is_unbiased_even_with_few_particles(kind, step):
    assert_unbiased(replace(tiny_job(kind, step).particle_filter, particles=32), POINT, exact(kind, 0.9, step))


def test_the_measured_variance_is_that_of_many_runs():
    particle_filter = replace(tiny_job("poisson").particle_filter, particles=32)
    plain = particle_filter.run(np.tile(POINT, (4000, 1)), np.arange(4000)).log_likelihood.var()
    assert likelihood_noise_of(particle_filter, np.tile(POINT, (600, 1))).variance == pytest.approx(plain, rel=0.2)


def test_a_point_has_one_estimate_whatever_is_filtered_beside_it():
    particle_filter = replace(tiny_job("poisson").particle_filter, particles=96, allocation=(0.1, -1.0))
    points = np.array([[0.3], [0.9], [2.0]])
    assert allocated(96, particle_filter.allocation, particle_filter.guide.prior, points).tolist() == [576, 96, 32]
    assert particle_filter.log_likelihood(points).tolist() == [
        particle_filter.log_likelihood(point[None])[0] for point in points
    ]
    assert_unbiased(particle_filter, points[0], exact("poisson", 0.3))


@pytest.mark.statistical
@pytest.mark.parametrize(
    "lines",
    [
        "delay = { mean = 2.5, sd = 1.5 }",
        'delay = { mean = "3 * beta", sd = 1 }\nweekday = true',
        "incomplete = [0.5, 0.3, 0.2]",
    ],
)
def test_delays_weekdays_and_unfinished_rows_agree_with_a_plain_average_over_outbreaks(lines):
    text = job_text("sir", TINY.replace("15", "60").replace("I0 = 2", "I0 = 4"), ("new(infection)", "negbin(5)"))
    text += f'\ncumulative = false\n{lines}\n[solver]\nmethod = "stochastic"'
    dates = pd.date_range("2021-03-01", periods=14)
    job = Synthetic(text, dates).load(pd.DataFrame({"date": dates, "y0": [2, 3, 2, 5, 4, 3, 6, 4, 2, 3, 1, 2, 0, 1]}))
    point = job.problem.prior.draw(np.random.default_rng(0), 1)[0]
    point[0] = 0.9
    values = {**job.problem.values(np.tile(point, (100_000, 1))), RUN: np.arange(100_000.0)}
    blind = LatentTrajectories(job.particle_filter, until=0).simulate(values, job.problem.times)
    each = job.problem.total([job.problem.chains[0].predict(values, blind)])
    mean = logsumexp(each) - np.log(len(each))
    assert_unbiased(job.particle_filter, point, mean, stats.sem(np.exp(each - mean)))


@pytest.mark.statistical
@pytest.mark.parametrize("kind", ["poisson", "all exact"])
def test_the_posterior_its_hidden_states_and_its_evidence_are_the_exact_ones(kind):
    job, posterior = sample_job(optimise(tiny_job(kind)), cores=1)
    betas = stats.lognorm.ppf(np.linspace(0.0125, 0.9875, 40), 0.5, scale=0.8)
    chances = np.exp([exact(kind, beta) for beta in betas])
    mean, points = chances @ betas / chances.sum(), posterior.points(["beta"])
    assert points.mean() == pytest.approx(mean, abs=4 * posterior.convergence["beta"].mcse_mean)
    assert points.std() == pytest.approx(np.sqrt(chances @ (betas - mean) ** 2 / chances.sum()), rel=0.08)

    left = np.exp([exact(kind, beta, weight=lambda row, s, i: s if row == 1 else 1) for beta in betas])
    courses = job.problem.simulator.simulate(job.problem.values(points), DAYS.astype(float)).series["S"][:, 1]
    assert courses.mean() == pytest.approx(left.sum() / chances.sum(), abs=4 * courses.std() / 30 + 1e-9)

    evidence = marginal_likelihood(job.problem, points, 4000, np.random.default_rng(0))
    assert evidence.log == pytest.approx(np.log(chances.mean()), abs=4 * evidence.error + 0.005)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"stochastic"', '"auto"'), "Only a model with chance can meet counts exactly"),
        (('"new(infection)"', '"0.5 * new(infection)"'), "sums and differences"),
        (('"exact"', '"exact"\ndelay = { mean = 2, sd = 1 }'), "not known exactly"),
        (('"lognormal(0.8, 0.5)"', "0.8\n[walk.beta]\nsd = 0.1"), "walk cannot be the only unknown"),
        (('"stochastic"', '"rk4"\nparticles = 100'), "for a model with chance"),
        (('"stochastic"', '"stochastic"\ncontinuous = ["X"]'), '"X"'),
    ],
)
def test_what_cannot_go_with_chance_is_refused(change, words):
    job = tiny_job("exact flow")
    with pytest.raises(calib.InputError, match=words):
        job.rewritten(job.document.text.replace(*change))
