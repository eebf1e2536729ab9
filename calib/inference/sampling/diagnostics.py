"""Statistics of draws: summaries, convergence, and how much of the posterior walkers could not reach."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message

Quantities: TypeAlias = Callable[[Array], Mapping[str, Array]]

QUANTILES = (2.5, 25, 50, 75, 97.5)
QUANTILE_NAMES = tuple(f"q{percent:g}" for percent in QUANTILES)
_OUTGROWN_BY_CHANCE = 0.05


@dataclass(frozen=True)
class Convergence:
    """The precision of a quantity's draws. All is NaN for one that does not vary, or is undefined in some draws."""

    mcse_mean: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    rhat: float = math.nan


def varies(draws: Array) -> bool:
    return bool(np.isfinite(draws).all() and np.ptp(draws) > 1e-13 * np.abs(draws).max())


def examined(points: Array, quantities: Quantities, pool: Executor) -> tuple[dict[str, Array], dict[str, Convergence]]:
    """Each quantity's draws and their convergence, for points (ensembles, steps, walkers, parameters)."""
    named = list(pool.map(lambda ensemble: quantities(ensemble.reshape(-1, ensemble.shape[2])), points))
    draws = {name: np.reshape([of_ensemble[name] for of_ensemble in named], points.shape[:3]) for name in named[0]}
    return draws, dict(zip(draws, pool.map(convergence, draws.values()), strict=True))


def convergence(draws: Array) -> Convergence:
    """ArviZ's rank-normalised R-hat and ESS (Vehtari et al., 2021) of draws (ensembles, steps, walkers).

    Walkers are independent, so an ensemble's walkers laid end to end form one chain whose autocorrelation
    gives the true variance of the mean; taken one by one, such short chains would flatter it by a tenth.
    R-hat compares whole ensembles, which were annealed apart, and each one's early steps with its late ones.
    """
    from arviz_stats.base import array_stats  # slow to import, and most commands sample nothing

    if not varies(draws):
        return Convergence()
    spread = float(draws.std(ddof=1))
    standard = (draws - np.median(draws)) / spread  # ArviZ takes a range under 1e-15 for no range
    by_walker = standard.transpose(0, 2, 1).reshape(len(draws), -1)
    with np.errstate(all="ignore"):
        of_mean, bulk = (array_stats.ess(by_walker, method=method) for method in ("mean", "bulk"))
        tail = array_stats.ess(by_walker, method="tail", prob=(0.05, 0.95))
        rhat = array_stats.rhat(draws.reshape(len(draws), -1))
    of_mean, bulk, tail = np.minimum([of_mean, bulk, tail], draws.size).tolist()
    return Convergence(mcse_mean=spread / math.sqrt(of_mean), ess_bulk=bulk, ess_tail=tail, rhat=float(rhat))


def describe(draws: Array) -> dict[str, float]:
    """Mean, standard deviation and quantiles; NaN if any draw is undefined."""
    if not np.isfinite(draws).all():
        return dict.fromkeys(["mean", "sd", *QUANTILE_NAMES], math.nan)
    quantiles = dict(zip(QUANTILE_NAMES, np.percentile(draws, QUANTILES).tolist(), strict=True))
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1)), **quantiles}


def unreached_shares(log_weights: Array, count: int, log_mean_weight: float, tries: int) -> Array:
    """By proposal, the share of the posterior that walkers had no time to settle in during `tries` proposals each.

    Where the posterior is w times denser than the proposal, entering and leaving takes about w tries
    (Liu, 1996). All walkers lack such a region alike, so R-hat and ESS cannot see it; the importance weights
    of the proposals can. `log_weights` are the largest of `count`.
    """
    weights = np.exp(log_weights - log_mean_weight)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(weights * np.exp(-tries / weights) / count)


def has_outgrown(before: Array, after: Array) -> bool:
    """Whether more of the walkers (walkers, quantities) lie beyond the range that they had before than chance explains.

    A proposal learns a funnel's neck a little further each round, and looks efficient long before it has the end.
    Of two equal samples, k of one lie beyond all of the other with a chance under 2^-k.
    """
    beyond = np.concatenate([(after < before.min(axis=0)).sum(axis=0), (after > before.max(axis=0)).sum(axis=0)])
    return bool(len(beyond) * 0.5 ** beyond.max() < _OUTGROWN_BY_CHANCE)


def most_unusual(values: Mapping[str, Array], weights: Array, draws: Mapping[str, Array]) -> str:
    """The quantity in which some weighted points lie furthest out among the draws, as "low gamma"."""
    ranks = {
        name: float(np.average(np.searchsorted(np.sort(drawn, axis=None), values[name]) / drawn.size, weights=weights))
        for name, drawn in draws.items()
        if varies(drawn)
    }
    name = max(ranks, key=lambda name: abs(ranks[name] - 0.5), default=None)
    if name is None:
        return ""
    return Message("fit.low", name=name) if ranks[name] < 0.5 else Message("fit.high", name=name)
