"""Jobs for simulation-based calibration of each law and link of signals. The data are drawn here, without calib's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import integrate, stats

from benchmarks.synthetic import Synthetic
from calib.base.arrays import Array
from calib.fitting.estimation import optimise, sample_posterior
from calib.jobs.effort import EFFORTS

_PEOPLE, _REMOVAL, _DAYS = 1e5, 0.2, 70
_MODEL = f"""model = "sir"
[data]
start = 0
[parameters]
N = {_PEOPLE}
gamma = {_REMOVAL}
beta = "lognormal(0.35, 0.15)"
I0 = "lognormal(20, 0.5)"
"""
_SHEDDING = (0.1, 0.3, 0.3, 0.2, 0.1)
_POSITIVE = (0, 0.3, 0.8, 0.8, 0.7, 0.6, 0.4, 0.3, 0.2, 0.1)
# Samples begin once no infection before day 0 bears on them.
_SAMPLED = np.array([10, 11, 14, 18, 19, 21, 25, 28, 32, 33, 35, 39, 42, 46, 47, 49, 53, 56, 60, 63, 67, 70])

Truth = dict[str, float]


def _infections(truth: Truth) -> Array:
    """Those of the days 1 to `_DAYS`, by SciPy."""

    def rates(_: float, state: Array) -> list[float]:
        infection = truth["beta"] * state[0] * state[1] / _PEOPLE
        return [-infection, infection - _REMOVAL * state[1]]

    start = [_PEOPLE - truth["I0"], truth["I0"]]
    solved = integrate.solve_ivp(rates, (0, _DAYS), start, t_eval=np.arange(_DAYS + 1), rtol=1e-10, atol=1e-9)
    return np.asarray(-np.diff(solved.y[0]))


def _through(truth: Truth, weights: Array | tuple[float, ...]) -> Array:
    return np.asarray(np.convolve(_infections(truth), weights)[_SAMPLED - 1])


def _wastewater(truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    flow, limit = rng.uniform(1, 3, len(_SAMPLED)), rng.choice([200.0, 400.0], len(_SAMPLED))
    mean = truth["scale"] * _through(truth, _SHEDDING) / flow
    values = stats.gamma(truth["noise"] ** -2, scale=mean * truth["noise"] ** 2).rvs(random_state=rng)
    return {"y": np.where(values <= limit, 0, values), "flow": flow, "lod": limit}


def _lognormal_index(truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    values = truth["scale"] * _through(truth, _SHEDDING) * rng.lognormal(0, truth["noise"], len(_SAMPLED))
    return {"y": np.maximum(values, 500)}


def _survey(positive: Array, truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    tested, size = rng.integers(100, 900, len(_SAMPLED)), truth["size"]
    share = truth["sensitivity"] * positive + (1 - truth["specificity"]) * (1 - positive)
    return {"y": stats.betabinom(tested, size * share, size * (1 - share)).rvs(random_state=rng), "tested": tested}


def _swabs(truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    return _survey(_through(truth, _POSITIVE) / _PEOPLE, truth, rng)


def _sera(truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    return _survey(_through(truth, 0.5 ** (np.arange(_DAYS) / truth["half_life"])) / _PEOPLE, truth, rng)


def _hidden_counts(truth: Truth, rng: np.random.Generator) -> dict[str, Array]:
    mean = 0.01 * _through(truth, (1,))
    return {
        "y": np.maximum(stats.nbinom(truth["size"], truth["size"] / (truth["size"] + mean)).rvs(random_state=rng), 4)
    }


@dataclass(frozen=True)
class Case:
    """The lines that a job adds to the model's, and what draws its columns."""

    parameters: str
    observe: str
    draw: Callable[[Truth, np.random.Generator], dict[str, Array]]

    @property
    def job(self) -> Synthetic:
        return Synthetic(f'{_MODEL}{self.parameters}\n[[observe]]\ncolumn = "y"\n{self.observe}', _SAMPLED)


_INDEX = 'scale = "lognormal(3, 0.5)"\nnoise = "lognormal(0.3, 0.4)"'
_TEST = 'sensitivity = "beta(40, 5)"\nspecificity = "beta(200, 3)"\nsize = "lognormal(500, 1)"'
_TESTED = """model = "tested * new(infection) / N"
sensitivity = "sensitivity"
specificity = "specificity"
noise = "betabinomial(tested, size)"
"""
_SHED = f'signal = "concentration"\nprofile = {list(_SHEDDING)}\n'
CASES = {
    "gamma, censored": Case(
        _INDEX, f'{_SHED}model = "scale * new(infection) / flow"\nnoise = "gamma(noise)"\nbelow = "lod"', _wastewater
    ),
    "lognormal, censored": Case(
        _INDEX, f'{_SHED}model = "scale * new(infection)"\nnoise = "lognormal(noise)"\nbelow = 500', _lognormal_index
    ),
    "betabinomial, prevalence": Case(_TEST, f"{_TESTED}profile = {list(_POSITIVE)}", _swabs),
    "betabinomial, antibodies": Case(
        f'{_TEST}\nhalf_life = "lognormal(60, 0.5)"', f'{_TESTED}profile = {{ half_life = "half_life" }}', _sera
    ),
    "negbin, censored": Case(
        'size = "lognormal(10, 0.7)"',
        'model = "0.01 * new(infection)"\nnoise = "negbin(size)"\nperiod = 1\ncumulative = false\nbelow = 4',
        _hidden_counts,
    ),
}


def truth_ranks(name: str, seed: int, *, quick: bool = False) -> dict[str, float]:
    """For one data set, the share of draws below the truth, and below its log likelihood."""
    case, rng = CASES[name], np.random.default_rng([seed, 31])
    ones = {column: np.ones(len(_SAMPLED)) for column in ("y", "flow", "lod", "tested")}
    problem = case.job.load(pd.DataFrame({"day": _SAMPLED, **ones})).problem
    point = problem.prior.draw(rng, 1)
    columns = case.draw(dict(zip(problem.names, point[0], strict=True)), rng)
    job = case.job.load(pd.DataFrame({"day": _SAMPLED, **columns}), seed)
    posterior = sample_posterior(optimise(replace(job, effort=EFFORTS["light"]) if quick else job), cores=1)
    draws = posterior.points(problem.names)
    ranks = dict(zip(problem.names, (draws < point).mean(axis=0), strict=True))
    some = draws[:: max(len(draws) // 1000, 1)]
    return {**ranks, "likelihood": np.mean(job.problem.log_likelihood(some) < job.problem.log_likelihood(point))}
