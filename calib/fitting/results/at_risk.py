"""Widens the implied infections, as fewer than N people may have been at risk, such as one town of a province.

A wave among a tenth of the people, with ten times the share reported, gives the very same series. So the fit need not
know of it: each of its draws stands for all such outbreaks, each as likely as its reported share and its size are.
"""

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import split_name
from calib.fitting.results.samples import has_survey
from calib.inference.priors.prior import Prior
from calib.jobs.job import Job
from calib.jobs.parameters.plausible import assumed_shares
from calib.models.expressions.graph import leaves
from calib.models.groups.grouped_model import POPULATION

# The probability that N is too large; and if it is, by any factor up to this one, evenly on the log scale.
CHANCE_OF_FEWER, MOST_TIMES_FEWER = 0.1, 1000
_LEVELS = (np.arange(64) + 0.5) / 64
# A smooth prior gives a complete count no probability, though tracing can find every case. So it gets so many times the
# chance of a share that is nearly 1.
_NEARLY_ALL, _TIMES_COMPLETE = 0.97, 3


def share_in_doubt(job: Job) -> tuple[int, Prior] | None:
    """The column and prior of the free share that could make up for fewer people.

    It scales every series that tells the epidemic's size.
    """
    problem, shares = job.problem, assumed_shares(job)
    telling = [observation for observation in problem.observations if observation.tells_size]
    # A survey is of all N people.
    if not telling or has_survey(job) or any(split_name(name)[0] == POPULATION for name in problem.scalar_names):
        return None
    for column, single in enumerate(problem.scalars):
        is_everywhere = all(single.name in leaves([observation.mean]) for observation in telling)
        if single.name in shares and is_everywhere and not single.dependence:
            return column, single.prior
    return None


def shares_at_risk(job: Job, points: Array) -> tuple[Array, Array]:
    """For each point, some shares of N that may have been at risk, and their weights: both are (points, shares)."""
    if len(points) == 1 or (found := share_in_doubt(job)) is None:
        return np.ones((len(points), 1)), np.ones((len(points), 1))
    column, prior = found
    fitted = points[:, [column]]
    shares = prior.quantile(_LEVELS)
    of_complete = _TIMES_COMPLETE * np.mean(shares > _NEARLY_ALL)
    at_risk, chances = fitted / np.append(shares, 1), np.append(np.full(len(shares), 1 / len(shares)), of_complete)
    is_possible = (at_risk < 1) & (at_risk > 1 / MOST_TIMES_FEWER)
    # The draws are weighted already, by the density of their share's logarithm.
    with np.errstate(all="ignore"):
        density = np.nan_to_num(np.exp(prior.log_density(fitted)) * fitted, nan=np.inf)
    odds = CHANCE_OF_FEWER / (1 - CHANCE_OF_FEWER) / np.log(MOST_TIMES_FEWER)
    whole = np.ones((len(points), 1))
    weights = [whole, _TIMES_COMPLETE * (fitted > _NEARLY_ALL), is_possible * odds * chances / density]
    return np.hstack([whole, fitted, np.minimum(at_risk, 1)]), np.hstack(weights)
