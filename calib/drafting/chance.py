"""Decides whether a draft gets chance: where that matters, and the fit is short."""

import logging
from contextlib import suppress
from dataclasses import replace

from threadpoolctl import threadpool_limits

from calib.base.errors import InputError
from calib.drafting.job_text import Draft
from calib.inference.particles.scouting import likely_points
from calib.inference.particles.tuning import GOAL, retuned, scatter_of
from calib.inference.work import SECOND, OutOfWork, metered
from calib.jobs.estimation import Optimum, optimise
from calib.jobs.job import Job
from calib.jobs.lines import Line
from calib.jobs.streams import Stream
from calib.jobs.widening import MATTERS, widening_at

logger = logging.getLogger(__name__)

# A little under the verdict's limit, which is taken at another point.
_MATTERS = 0.9 * MATTERS
_RUNS_A_PARAMETER, _MINUTE_ON_TWO_CORES, _TRIAL_WORK = 5000, 120 * SECOND, 8 * SECOND
MAY_BE_SLOW = (
    "The outbreak is so small that its own chance matters, so the job has chance, and its fit may take some minutes. "
    "With --no-chance it takes seconds, but its intervals are too narrow."
)
TOO_SLOW = (
    "The outbreak is so small that its own chance matters, but a fit with chance would take over a minute. For "
    "intervals that allow for it, add --chance."
)


def with_chance(draft: Draft, why: str) -> Draft:
    return replace(draft, tables=draft.tables | {"solver": [Line("method", "stochastic", why)]})


def fit_if_chance_matters(draft: Draft, first: Job) -> Optimum | None:
    """`draft` has chance, and `first` is any job on its model and data."""
    try:
        with threadpool_limits(1), metered(_TRIAL_WORK):
            optimum = optimise(first.rewritten(draft.to_toml()))
    except (InputError, OutOfWork):
        return None
    return optimum if widening_at(optimum.job.without_chance, optimum.best.point)[1] >= _MATTERS else None


def is_short(optimum: Optimum) -> bool:
    """Whether the fit with chance will be, by the particles that it needs."""
    filter_, runs = optimum.job.particle_filter, _RUNS_A_PARAMETER * max(2, len(optimum.best.point))
    with suppress(OutOfWork), threadpool_limits(1), metered(_TRIAL_WORK):
        points = likely_points(filter_, optimum.peaks, optimum.job.random(Stream.SCOUTING))
        while True:
            scatter = scatter_of(filter_, points)
            work, tuned = runs * scatter.work * scatter.variance / GOAL, retuned(filter_, scatter)
            logger.debug("With chance: %s, about %.0f s of one core", scatter, work / SECOND)
            if work > _MINUTE_ON_TWO_CORES or tuned.particles <= filter_.particles:
                return work <= _MINUTE_ON_TWO_CORES and scatter.variance < 2 * GOAL
            filter_ = tuned
    return False
