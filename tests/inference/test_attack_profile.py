"""A walk beside free shares, where the cases are 8% of the people: the posterior runs up to the last susceptible."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib.fitting.engines.engine import Sampling
from calib.fitting.engines.samplers import by_mixture
from calib.fitting.estimation import optimise, sample_posterior
from calib.inference.gradient import gradient_near
from calib.inference.optimise.attack_profile import attack_profile
from calib.inference.optimise.shares import ReportableShare
from calib.inference.priors.prior import JointPrior, Prior
from calib.inference.sampling.hmc.importance import sample_by_importance
from calib.inference.sampling.posterior import SamplingPlan
from tests.builders import job_from

JOB = """model = "sir"
walk.beta = { every = 21, sd = "beta_sd" }
observe = [{ column = "y", model = "reported * new(infection)", noise = "negbin(30)", cumulative = false }]
[parameters]
N = 1e6
gamma = 0.25
beta = "lognormal(0.4, 1)"
beta_sd = "lognormal(0.3, 0.3)"
I0 = "lognormal(2000, 3)"
immune = "beta(1.2, 2.5)"
reported = { prior = "beta(0.7, 0.65)", min = 0.0025 }"""
QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
PRIORS = JointPrior([Prior("beta", (0.7, 0.65), 0.01, 0.8), Prior("beta", (2, 5), 0.1, 0.9)])


def cases():
    days = np.arange(1, 85)
    expected = 750 * np.exp(np.sin(days / 14))
    return pd.DataFrame({"day": days, "y": np.random.default_rng(0).negative_binomial(30, 30 / (30 + expected))})


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("attack")):
        return optimise(job_from(JOB, cases()))


@pytest.fixture(scope="module")
def reference(optimum):
    """By the sampler that knows nothing of ridges, started from the best fit's normal approximation."""
    start = optimum.modes[0].draw(np.random.default_rng(0), 2000)
    posterior = by_mixture(optimum, Sampling(1, start), SamplingPlan(ess=1500))
    assert posterior.is_mixed
    return posterior.draws


def reportable(draws):
    return (draws["reported"] * (1 - draws["immune"])).ravel()


def ranks_in(reference, values):
    return (reportable(reference)[:, None] < values).mean(axis=0)


@pytest.mark.parametrize("poles", [{0: 0.0}, {1: 1.0}, {0: 0.0, 1: 1.0}])
def test_levels_and_splits_have_an_inverse_and_the_volume_that_is_said(poles):
    share = ReportableShare.of(PRIORS, poles)
    logits = np.random.default_rng(0).normal(0, 5, (200, len(poles)))
    coordinates = share.levels_and_splits(logits)
    assert share.logits(coordinates) == pytest.approx(logits, abs=1e-7)
    steps = 1e-4 * np.eye(len(poles))
    jacobians = np.stack([share.logits(coordinates + step) - share.logits(coordinates - step) for step in steps], 1)
    assert np.linalg.slogdet(jacobians / 2e-4).logabsdet == pytest.approx(share.log_volume(logits), abs=1e-3)


def test_the_priors_of_level_and_split_are_those_of_their_draws():
    share = ReportableShare.of(PRIORS, {0: 0.0, 1: 1.0})
    levels, splits = share.levels_and_splits(PRIORS.unbounded(PRIORS.draw(np.random.default_rng(0), 200_000))[0]).T
    for level in (-3.0, 0.0, 1.5):
        near, found = np.abs(levels - level) < 0.1, share.prior_at(np.array([level]))
        assert np.exp(found.log_density[0]) == pytest.approx(near.mean() / 0.2, rel=0.05)
        assert (found.split_mean[0], found.split_sd[0]) == pytest.approx(stats.norm.fit(splits[near]), abs=0.1)


def test_the_profile_reaches_the_wall_and_gives_the_posterior_of_the_reportable_share(optimum, reference):
    problem = optimum.job.problem
    profile = attack_profile(problem, optimum.job.model, optimum.best.point)
    coordinates = np.column_stack([profile.quantiles(np.array([1e-4, *QUANTILES])), np.zeros(6)])
    least, *found = np.exp(profile.share.logs(profile.share.logits(coordinates))[0].sum(axis=1))
    assert 0.98 < least / (cases().y.sum() / 1e6) < 1.15
    assert ranks_in(reference, found) == pytest.approx(QUANTILES, abs=0.04)


def test_hamiltonian_moves_do_not_diverge_at_the_wall(optimum, reference):
    posterior = sample_posterior(optimum, 1)
    assert posterior.trajectories.is_smooth and posterior.trajectories.gradients < 150_000
    found = np.quantile(reportable(posterior.draws), QUANTILES)
    assert ranks_in(reference, found) == pytest.approx(QUANTILES, abs=0.04)


def test_importance_sampling_reaches_the_wall():
    """With the closer knots of a draft, which would take the mixture a minute."""
    optimum = optimise(job_from(JOB.replace("every = 21", "every = 7"), cases()))
    job, best, reference = optimum.job, optimum.best.point, sample_posterior(optimum, 1).draws
    gradient = gradient_near(job.problem, best[None])
    posterior = sample_by_importance(gradient, best, job.quantities, seed=0, plan=SamplingPlan())
    found = np.quantile(reportable(posterior.draws), QUANTILES)
    assert ranks_in(reference, found) == pytest.approx(QUANTILES, abs=0.04)


@pytest.mark.parametrize("fixed", ["immune", "reported"])
def test_one_free_share_has_a_profile_and_none_has_none(fixed):
    lines = [f"{fixed} = 0.5" if line.startswith(fixed) else line for line in JOB.splitlines()]
    one = optimise(job_from("\n".join(lines), cases()))
    assert len(attack_profile(one.job.problem, one.job.model, one.best.point).share.columns) == 1
    none = job_from("\n".join([*lines[:-2], "reported = 0.5"]), cases())
    assert attack_profile(none.problem, none.model, none.problem.prior.draw(np.random.default_rng(0), 1)[0]) is None
