"""Whether the data would prefer a larger sd for a walk that the particles carry."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from calib.base.arrays import Array
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.sampling.particles.filter import ParticleFilter
from calib.inference.sampling.particles.plan import FilterPlan
from calib.models.expressions.graph import number

_FACTORS = (3.0, 10.0, 30.0, 100.0)
# Wider walks are not tried after a loss of this much. Less may be the noise of a filter that is near collapse.
_FALLEN = 5.0


def log_bayes_factors(particle_filter: ParticleFilter, walk: RandomWalk, points: Array) -> dict[float, float]:
    """By a factor on the walk's sd, the log marginal likelihood that it gains. `points` are draws of the chain.

    Each is the posterior mean of a ratio of the filter's estimates, which errs low where the posteriors differ much.
    """
    problem, own, gains = particle_filter.plan.problem, particle_filter.log_likelihood(points), {1.0: 0.0}
    for factor in _FACTORS:
        latent = [replace(walk, sd=walk.sd * number(factor)) if other is walk else other for other in problem.latent]
        wider = replace(particle_filter, plan=FilterPlan(replace(problem, latent=latent), particle_filter.plan.process))
        log_ratios = np.nan_to_num(wider.log_likelihood(points) - own, nan=-np.inf, neginf=-np.inf)
        gains[factor] = float(logsumexp(log_ratios)) - math.log(len(points))
        if gains[factor] < max(gains.values()) - _FALLEN:
            break
    return gains
