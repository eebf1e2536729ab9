import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from calib.inference.mcmc.diagnostics import convergence


@pytest.mark.parametrize("memory", [-0.5, 0, 0.6, 0.98, 1])
@pytest.mark.parametrize("shape", [(4, 32, 128), (2, 50, 3), (4, 8, 1)])
@pytest.mark.parametrize("form", [np.asarray, np.exp, np.round])
def test_the_figures_are_arvizs(memory, shape, form):
    draws = form(signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape), axis=1))
    draws[0] += 0.1
    chains, found = draws.transpose(0, 2, 1).reshape(len(draws), -1), convergence(draws)
    sizes = [array_stats.ess(chains, method="tail", prob=(0.05, 0.95))]
    sizes += [array_stats.ess(chains, method=method) for method in ("bulk", "mean")]
    tail, bulk, of_mean = np.minimum(sizes, draws.size)
    assert (found.ess_tail, found.ess_bulk) == pytest.approx((tail, bulk))
    assert found.mcse_mean == pytest.approx(draws.std(ddof=1) / np.sqrt(of_mean))
    assert found.rhat == pytest.approx(array_stats.rhat(draws.reshape(len(draws), -1)))
