"""A walk as a particle's state, against plain averages over outbreaks that NumPy draws from the prior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import calib
from benchmarks.synthetic import Synthetic
from calib.fitting.estimation import optimise, sample_job
from calib.inference.assess.marginal_likelihood import marginal_likelihood
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.inference.sampling.particles.wider_walks import log_bayes_factors
from tests.inference.sampling.test_particles import assert_unbiased

N, GAMMA, DAYS = 80, 0.3, np.arange(1, 9)
CASES = [2, 4, 5, 6, 2, 1, 0, 1]
OUTBREAKS = 400_000
JOB = f"""model = "sir"
[data]
start = 0
[parameters]
N = {N}
I0 = 4
gamma = {GAMMA}
beta = "lognormal(0.7, 0.4)"
{{more}}
[[observe]]
column = "cases"
model = "{{mean}}"
noise = "{{noise}}"
cumulative = false
[solver]
method = "stochastic"
step = 1
"""
FREE = "[walk.beta]\nevery = 3\nsd = 0.6"
PULLED = '[walk.beta]\nevery = 2\nsd = "0.3 + t / 20"\nkeep = 0.5\ntowards = "Re = 1"'
SHARE = 'share = 0.8\n[walk.share]\nevery = 5\nsd = 0.9\nscale = "logit"\n' + FREE


def job_with(more, mean="new(infection)", noise="poisson"):
    text = JOB.format(more=more, mean=mean, noise=noise)
    return Synthetic(text, DAYS).load(pd.DataFrame({"day": DAYS, "cases": CASES}))


def outbreaks(beta, every, step):
    """Each day's infections (days, outbreaks) and the knots of log beta, of which `step` draws the next."""
    rng = np.random.default_rng(5)
    susceptible, ill = np.full(OUTBREAKS, N - 4), np.full(OUTBREAKS, 4)
    knots, infections = [np.broadcast_to(np.log(beta), OUTBREAKS)], []
    for day in DAYS - 1:
        if day % every == 0:
            knots.append(step(knots[-1], day, susceptible, rng.standard_normal(OUTBREAKS)))
        rate = np.exp(knots[-2] + (knots[-1] - knots[-2]) * (day % every) / every)
        new, gone = rng.binomial(susceptible, -np.expm1(-rate * ill / N)), rng.binomial(ill, -np.expm1(-GAMMA))
        susceptible, ill = susceptible - new, ill + new - gone
        infections.append(new)
    return np.array(infections), np.array(knots)


def free_step(last, day, susceptible, score):
    return last + 0.6 * score


def pulled_step(last, day, susceptible, score):
    level = np.where(susceptible > 0, np.log(GAMMA * N / susceptible.clip(min=1)), last)
    return level + 0.5 * (last - level) + (0.3 + day / 20) * score


def likelihoods(means):
    return stats.poisson.pmf(np.array(CASES)[:, None], means).prod(axis=0)


def assert_is_their_mean(job, each):
    particle_filter = replace(job.particle_filter, particles=96)
    assert_unbiased(particle_filter, np.array([0.8]), np.log(each.mean()), stats.sem(each) / each.mean())


@pytest.mark.statistical
@pytest.mark.parametrize(("walk", "every", "step"), [(FREE, 3, free_step), (PULLED, 2, pulled_step)])
def test_the_likelihood_has_the_knots_integrated_out(walk, every, step):
    assert_is_their_mean(job_with(walk), likelihoods(outbreaks(0.8, every, step)[0]))


@pytest.mark.statistical
def test_a_second_walk_may_move_the_reported_share():
    steps = 0.9 * np.random.default_rng(6).standard_normal((2, OUTBREAKS))
    levels = special.logit(0.8) + np.clip(DAYS[:, None] / 5 - [0, 1], 0, 1) @ steps
    means = special.expit(levels) * outbreaks(0.8, 3, free_step)[0]
    assert_is_their_mean(job_with(SHARE, "share * new(infection)"), likelihoods(means))


@pytest.mark.statistical
def test_exact_counts_are_met_while_the_rate_walks():
    """Given the counts, only the knots and the removals are left to average over."""
    rng = np.random.default_rng(7)
    steps = 0.6 * rng.standard_normal((3, OUTBREAKS))
    rates = 0.8 * np.exp(np.clip((DAYS[:, None] - 1) / 3 - [0, 1, 2], 0, 1) @ steps)
    susceptible, ill, each = N - 4, np.full(OUTBREAKS, 4), np.ones(OUTBREAKS)
    for rate, new in zip(rates, CASES, strict=True):
        each *= stats.binom.pmf(new, susceptible, -np.expm1(-rate * ill / N))
        susceptible, ill = susceptible - new, ill + new - rng.binomial(ill, -np.expm1(-GAMMA))
    assert_is_their_mean(job_with(FREE, noise="exact"), each)


@pytest.mark.statistical
def test_given_knots_are_parameters_of_the_filter():
    knots = iter(np.log([1.1, 0.3, 0.5]))
    each = likelihoods(outbreaks(0.8, 3, lambda last, *_: np.full_like(last, next(knots)))[0])
    particle_filter = replace(job_with(FREE).particle_filter.given_knots(), particles=96)
    assert_unbiased(particle_filter, np.array([0.8, 1.1, 0.3, 0.5]), np.log(each.mean()), stats.sem(each) / each.mean())


@pytest.mark.statistical
def test_the_posterior_of_the_knots_the_hidden_infections_and_the_evidence_are_those_of_weighted_outbreaks():
    infections, knots = outbreaks(0.7 * np.exp(0.4 * np.random.default_rng(8).standard_normal(OUTBREAKS)), 3, free_step)
    each = likelihoods(infections)
    job, posterior = sample_job(optimise(job_with(FREE)), cores=1)
    points = posterior.points(job.problem.names)
    hidden = job.problem.predict(points)[0].mean
    # The knots must also go with their own draw's outbreak.
    wanted = np.vstack([knots, infections, (knots[2] - knots[2].mean()) * infections[5]])
    found = np.vstack([np.log(points.T), hidden, (np.log(points[:, 2]) - knots[2].mean()) * hidden[5]])
    means = np.average(wanted, axis=1, weights=each)
    sds = np.sqrt(np.average((wanted - means[:, None]) ** 2, axis=1, weights=each))
    error = np.sqrt(1 / posterior.least_ess + (each**2).sum() / each.sum() ** 2)
    assert error < 0.05
    assert (found.mean(axis=1) - means) / sds == pytest.approx(0, abs=4 * error)
    assert found.std(axis=1) / sds == pytest.approx(1, abs=4 * error)

    betas = np.exp(knots[0])
    wider = likelihoods(outbreaks(betas, 3, lambda last, day, susceptible, score: last + 1.8 * score)[0])
    gains = log_bayes_factors(job.particle_filter, job.problem.walks[0], points)
    assert gains[3] == pytest.approx(np.log(wider.mean() / each.mean()), abs=8 * error)

    evidence = marginal_likelihood(job.problem, points, 4000, np.random.default_rng(0))
    assert evidence.log == pytest.approx(
        np.log(each.mean()), abs=4 * np.hypot(evidence.error, stats.sem(each) / each.mean())
    )


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[walk.beta]\nevery = 3", "[walk.transmission]\nevery = 2.5"),
        ("cumulative = false", "cumulative = false\ndelay = { mean = 2, sd = 1 }\nincomplete = [0.7, 0.3]"),
        ("[walk.beta]", "[imports]\nrate = 0.3\n[walk.beta]"),
        ("[walk.beta]", '[define]\ngamma = "0.2 + ward / 30"\n[walk.beta]'),
    ],
)
def test_it_goes_with_single_events_delays_imports_and_inputs(old, new):
    """Against outbreaks that calib's own simulator draws blindly, with their knots as parameters."""
    text = JOB.format(more=FREE, mean="new(infection)", noise="negbin(5)").replace("step = 1", "").replace(old, new)
    text = text.replace(f"gamma = {GAMMA}", "") if "[define]" in new else text
    job = Synthetic(text, DAYS).load(pd.DataFrame({"day": DAYS, "cases": CASES, "ward": DAYS % 3}))
    problem, count = job.problem, 100_000
    points = np.tile(problem.start, (count, 1))
    steps = 0.6 * np.random.default_rng(9).standard_normal((count, len(problem.names) - len(problem.static_prior)))
    points[:, len(problem.static_prior) :] *= np.exp(steps.cumsum(axis=1))
    values = problem.values(points)
    blind = LatentTrajectories(job.particle_filter, until=0).simulate(values, problem.times)
    each = np.exp(problem.total([problem.chains[0].predict(values, blind)]))
    assert_unbiased(job.particle_filter, problem.start, np.log(each.mean()), stats.sem(each) / each.mean())


def test_a_point_is_filtered_alike_whatever_its_knots_are():
    problem = job_with(FREE).problem
    first, second = problem.log_likelihood(np.array([[0.8, 1, 1, 1], [0.8, 0.1, 2, 0.3]]))
    assert first == second > -np.inf


def test_an_sd_that_falls_below_zero_is_no_likelihood():
    problem = job_with(FREE.replace("0.6", '"1 - t / 4"')).problem
    assert np.isnan(problem.log_likelihood(problem.start[None])).all()


def test_counts_of_a_walking_share_are_not_exact():
    with pytest.raises(calib.InputError, match="sums and differences"):
        job_with(SHARE.replace("0.8", "1").replace("logit", "log"), "share * new(infection)", "exact")
