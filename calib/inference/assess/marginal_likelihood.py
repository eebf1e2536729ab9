"""The marginal likelihood by importance sampling, which stays unbiased when the likelihood is itself an estimate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from calib.base.arrays import Array
from calib.inference.problem import Problem
from calib.inference.sampling.mixture.learning import learn
from calib.inference.sampling.mixture.proposal import with_tails
from calib.inference.sampling.pareto_smoothing import pareto_smoothed
from calib.inference.sampling.target import Target


@dataclass(frozen=True)
class MarginalLikelihood:
    """A marginal likelihood: its logarithm, the Monte Carlo error of that, and the shape of the weights' tail."""

    log: float
    error: float
    pareto_k: float


def marginal_likelihood(problem: Problem, draws: Array, count: int, rng: np.random.Generator) -> MarginalLikelihood:
    """The estimate from `count` new points of a mixture fitted to the posterior's `draws` (Tran et al., 2014)."""
    if problem.estimator:
        problem = problem.without_latent
        draws = draws[:, : len(problem.names)]
    shape = learn(problem.prior, draws, np.ones(len(draws)), rng, components=8, iterations=4)
    proposal = with_tails(shape, 0.15)
    points = proposal.draw(rng, count)
    log_prob = Target(problem.prior, problem.log_weight)(points)
    log_weights = log_prob[log_prob > -np.inf] - proposal.log_density(points[log_prob > -np.inf])
    log_mean = float(logsumexp(log_weights) - math.log(count))
    variance = float(np.exp(2 * (log_weights - log_mean)).sum() / count - 1)
    return MarginalLikelihood(log_mean, math.sqrt(max(variance, 0) / count), pareto_smoothed(log_weights)[1])
