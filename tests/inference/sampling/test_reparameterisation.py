"""The chart of a walk beside free reported and immune shares: it changes no posterior, and straightens their ridges."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from calib.fitting.estimation import optimise
from calib.inference.gradient import gradient_near
from calib.inference.optimise.attack_profile import attack_profile
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.sampling.hmc.marginal_map import learn_marginal_map
from calib.inference.sampling.hmc.reparameterisation import Reparameterisation
from calib.inference.sampling.hmc.trajectories import log_density
from calib.inference.sampling.hmc.transport import TransportMap
from calib.inference.sampling.target import Target
from tests.builders import job_from

JOB = """model = "sir"
walk.beta = { every = 10, sd = 0.05 }
observe = [{ column = "y", model = "reported * new(infection)", noise = "negbin(200)", cumulative = false }]
[parameters]
N = 1e9
beta = "lognormal(0.5, 1)"
I0 = "lognormal(500, 3)"
immune = "beta(3, 4)"
reported = { prior = "beta(0.9, 0.7)", min = 0.005 }"""


def skewed(count, size):
    positions = 0.1 * np.random.default_rng(0).standard_normal((count, size))
    positions[:, 3] = np.random.default_rng(1).exponential(size=count) - 1
    positions[:, 1] -= 0.2 * positions[:, 3]
    return positions


def mixed(positions):
    """What was skewed is now the difference of two coordinates, each of which is nearly normal."""
    positions[:, 2:4] += np.random.default_rng(3).normal(0, 1.5, (len(positions), 1))
    return positions


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    days = np.arange(1, 31)
    with contextlib.chdir(tmp_path_factory.mktemp("chart")):
        return optimise(job_from(JOB, pd.DataFrame({"day": days, "y": np.round(50 * np.exp(0.1 * days))})))


def chart_of(optimum, steers=True, profiled=False):
    problem, best = optimum.job.problem, optimum.best.point[None]
    profile = attack_profile(problem, optimum.job.model, best[0]) if profiled else None
    assert bool(profile) == profiled
    centre = problem.prior.unbounded(best)[0][0]
    return Reparameterisation(gradient_near(problem, best), LogPosterior(problem), centre, profile, steers=steers)


def density_of(chart, positions):
    problem = chart.gradient.problem
    return log_density(chart, Target(problem.prior, problem.log_weight), positions, chart.points(positions))


@pytest.mark.parametrize("profiled", [True, False])
@pytest.mark.parametrize("steers", [True, False])
def test_its_inverse_volume_and_slopes_agree_with_its_map(optimum, steers, profiled):
    chart, size = chart_of(optimum, steers, profiled), len(optimum.best.point)
    marginal = learn_marginal_map(mixed(skewed(2000, size)), 4, {2: 1, 3: 0})
    assert np.count_nonzero(marginal.direction) == 2
    chart.transport = TransportMap(marginal=marginal)
    positions = chart.positions(optimum.best.point[None]) + np.random.default_rng(2).normal(size=(3, size)) @ (
        0.5 * chart.laplace_axes()
    )
    assert chart.positions(points := chart.points(positions)) == pytest.approx(positions, abs=1e-6)
    steps, volumes = 1e-4 * np.eye(size), []
    for position, slopes in zip(positions, chart.log_density_gradient(positions)[0], strict=True):
        up, down = position + steps, position - steps
        volumes.append(np.linalg.slogdet(chart.points(up) - chart.points(down)).logabsdet)
        assert (density_of(chart, up) - density_of(chart, down)) / 2e-4 == pytest.approx(slopes, rel=0.01, abs=0.05)
    assert np.ptp(volumes - chart.log_volume(positions, points)) < 1e-4


@pytest.mark.parametrize("name", ["immune", "reported"])
def test_a_straight_line_keeps_to_a_shares_ridge(optimum, name):
    chart, problem = chart_of(optimum), optimum.job.problem
    covariance = chart.laplace_axes().T @ chart.laplace_axes()
    along = covariance[column := problem.names.index(name)] / covariance[column, column]
    points = chart.points(chart.positions(optimum.best.point[None]) + np.outer([-2, 0, 2], along))
    assert np.ptp(points[:, column]) > 0.5
    assert np.ptp(problem.log_likelihood(points)) < 1


def test_a_warp_makes_a_skewed_coordinate_normal_and_leaves_normal_ones_alone():
    positions = skewed(4000, 5)
    even = learn_marginal_map(positions, 5, {}).inverse(positions)
    assert stats.skew(positions[:, 3]) > 1.5 and abs(stats.skew(even[:, 3])) < 0.5
    assert not len(learn_marginal_map(positions[:, ::2], 3, {}).direction)


def test_a_warp_finds_the_wall_that_two_shares_make_together():
    positions = mixed(skewed(4000, 5))
    even = learn_marginal_map(positions, 5, {2: 1, 3: 0}).inverse(positions)
    assert stats.skew(positions[:, 3] - positions[:, 2]) > 1.5 and abs(stats.skew(even[:, 3] - even[:, 2])) < 0.5


def test_the_slopes_of_a_walk_hold_over_twenty_years():
    """A step in beta then moves the last row 5,000 times as far on the log scale."""
    job = JOB.replace("every = 10", "every = 700").replace("N = 1e9", "N = 1e30\ngamma = 0.7")
    problem = job_from(job, pd.DataFrame({"day": 70 * np.arange(1, 101), "y": 5000})).problem
    point = np.array([1.4, 200, 0.5, 0.5, *[1.4] * (len(problem.names) - 4)])
    surface, centre = LogPosterior(problem), problem.prior.unbounded(point[None])[0][0]
    step = 1e-7 * np.eye(len(point))[2]
    central = np.subtract(*surface.terms(np.array([centre + step, centre - step])).static_residuals.T) / 2e-7
    assert surface.at(centre).derivatives.static_residuals[:, 2] == pytest.approx(central, rel=0.01, abs=1e-3)
