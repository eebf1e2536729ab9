"""Finds the first stretch of sustained growth that the data determine, over which a fit with a walk takes its R0.

It is found from the normal approximation at the best fit and not from draws. Every method, seed and processor then
gives the same days, so R0 is one function of the parameters, whose Monte Carlo error is that of any other.
"""

import math

import numpy as np
from scipy import special

from calib.base.arrays import Array, Mask
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.problem import Problem
from calib.jobs.basic_reproduction import DayRange, first_days, walks_in
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import lead_series
from calib.jobs.observe.cases import cases_before, has_cases
from calib.models.reproduction.generation_time import GenerationTime

# Re is probably above 1 on each day of a stretch, and almost surely on average. In standard errors of its logarithm.
_EACH_DAY, _ON_AVERAGE = special.ndtri(0.75), special.ndtri(0.975)
_LEAST_DAYS = 5
# A generation of fewer cases may have multiplied by luck, or been joined by imports, and no smooth model tells which.
_LEAST_CASES = 12
# A 95% interval that spans more than this factor determines nothing.
_WIDEST = 3.0
# Early growth has ended once log Re is down to this share of its mean so far.
_FADED = 0.5
# At its ends, days are left out until log Re is this share of its median.
_PLATEAU = 0.75
_NUDGE = 0.01
_NUDGES, _NUDGES_OF_LARGE_MODELS, _LARGE_MODEL = 128, 32, 20
_LEAST_CURVATURE = 0.25


def growth_windows(job: Job, best: Array) -> dict[str, DayRange]:
    """The stretch of early growth of each group, "" for the whole, where a walk moves transmission and there is one."""
    job, generations = job.without_filter, job.quantities.generations
    walking = {group: own for group, own in generations.items() if walks_in(own) and has_cases(job, group)}
    if not walking or job.quantities.has_free_r0:
        return {}
    problem = job.problem
    # The last days' infections have hardly been reported yet.
    delay, spread = _delay_moments(job, best)
    days = np.arange(math.floor(problem.times[-1] - delay) + 1.0)
    if len(days) < _LEAST_DAYS:
        return {}
    is_large = sum(len(own.infected) for own in walking.values()) > _LARGE_MODEL
    values = problem.values(_nudged(problem, best, _NUDGES_OF_LARGE_MODELS if is_large else _NUDGES))
    solution, at_best, found = problem.simulator.simulate(values, days), problem.values(best[None]), {}
    for group, generation in walking.items():
        with np.errstate(all="ignore"):
            logs = np.log(generation.effective(values, solution.series, days))
            deviations = (logs[1:] - logs[0]) / _NUDGE
        least_days = math.ceil(max(_LEAST_DAYS, np.nan_to_num(GenerationTime(generation, at_best).mean)) - 1e-3)
        may_start = days >= first_days(generation, at_best)[0]
        may_start &= cases_before(job, group, days + delay, least_days) >= _LEAST_CASES
        # The data place a sudden change no more closely than the knots and the delay's spread allow.
        blur_days = math.ceil(max(walk.every for walk in walks_in(generation)) + spread)
        if stretch := first_stretch(logs[0], deviations, least_days, may_start, blur_days):
            found[group] = stretch
    return found


def first_stretch(
    log_re: Array, deviations: Array, least_days: int, may_start: Mask, blur_days: int
) -> DayRange | None:
    """The first stretch of sustained growth, if there is one.

    `log_re` and `may_start` are by the day from day 0, and `deviations` (draws, days) are draws of its error.
    """
    with np.errstate(invalid="ignore"):
        is_growing = log_re > _EACH_DAY * np.sqrt(np.mean(deviations**2, axis=0))
    for rise, end in np.flatnonzero(np.diff(is_growing, prepend=False, append=False)).reshape(-1, 2):
        first = rise + int(np.append(may_start[rise:end], True).argmax())
        if first > rise and (log_re[:rise] < 0).any():
            # An outbreak that had died down may have been brought in anew. The walk then leaps, and must first return.
            first += blur_days
        if end - first < least_days:
            continue
        own = log_re[first:end]
        has_faded = own < _FADED * np.cumsum(own) / np.arange(1, len(own) + 1)
        length = least_days + int(np.append(has_faded[least_days:], True).argmax())
        # A walk rounds a sudden change off, and the days on which it is still on its way belong to neither side.
        on_plateau = first + np.flatnonzero(own[:length] >= _PLATEAU * np.median(own[:length]))
        days = slice(on_plateau[0], on_plateau[-1] + 1)
        error = np.sqrt(np.mean(deviations[:, days].mean(axis=1) ** 2))
        if log_re[days].mean() > _ON_AVERAGE * error and 2 * _ON_AVERAGE * error < math.log(_WIDEST):
            return DayRange(float(on_plateau[0]), float(on_plateau[-1]))
    return None


def _nudged(problem: Problem, best: Array, count: int) -> Array:
    """The best fit, then draws of the normal approximation shrunk towards it, so that curved ridges do no harm."""
    surface, centre = LogPosterior(problem), problem.prior.unbounded(best[None])[0][0]
    values, vectors = np.linalg.eigh(
        np.nan_to_num(surface.at(centre).curvature) * np.outer(surface.units, surface.units)
    )
    # The symmetric root, since the signs of eigenvectors differ between processors.
    scores = np.random.default_rng(0).standard_normal((count, len(centre)))
    steps = (scores @ vectors / np.sqrt(np.maximum(values, _LEAST_CURVATURE))) @ vectors.T * surface.units
    return np.vstack([best, problem.prior.natural(centre + _NUDGE * steps)])


def _delay_moments(job: Job, best: Array) -> tuple[float, float]:
    """The mean and sd of the lead series' delay, rounded so that no processor makes another day of them."""
    delay = lead_series(job)[0].delay
    if delay is None:
        return 0.0, 0.0
    shares = np.nan_to_num(delay.first_shown(job.problem.values(best[None]))[:, 0])
    mean = float((lags := np.arange(len(shares))) @ shares)
    return round(mean, 2), round(math.sqrt((lags - mean) ** 2 @ shares), 2)
