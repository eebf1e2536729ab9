"""How well a posterior predicts a point that it has not seen."""

from arviz_stats.base import array_stats
from scipy.special import logsumexp

from calib.base.arrays import Array


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """PSIS-LOO (Vehtari et al., 2017) from (points, draws): each point's log score and its Pareto k."""
    log_weights, shape = array_stats.psislw(log_likelihood)
    return logsumexp(log_weights + log_likelihood, axis=1), shape
