"""Whether a fit's R0 is a finding, and the quantity that its result leads with."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.fitting.fit import Fit
from calib.fitting.results.assumptions import immune_ranges, is_immunity_free
from calib.jobs.basic_reproduction import changes_with_time, walks_in
from calib.jobs.job import Job
from calib.jobs.observe.cases import has_cases
from calib.jobs.parameters.plausible import disease_of, usually_immune
from calib.jobs.parameters.prior_draws import PriorDraws

_DAYS_APART = 28.0

Withheld: TypeAlias = Literal["no-cases", "immunity-unknown", "immunity-ignored", "no-growth", "day-0", "variants"]


def why_r0_is_withheld(job: Job, group: str = "") -> Withheld | None:
    """Why the R0 of this group, or of the whole, is no finding.

    None if it is one, or there is none. `job` has its windows.
    """
    generation = job.quantities.generations.get(group)
    if generation is None and (job.quantities.generations or "R0" not in job.source.supplies):
        return None
    if not has_cases(job, group):
        return "no-cases"
    if job.model.variants:
        return "variants"
    if is_immunity_free(job, group):
        return "immunity-unknown"
    if _ignores_immunity(job, group):
        return "immunity-ignored"
    if generation is None or job.source.plugin:
        return "day-0" if transmission_walks(job) else None
    has_begun_late = job.model.began is not None and changes_with_time(generation)
    if job.quantities.has_free_r0 and (walks_in(generation) or has_begun_late):
        return "day-0"
    return "no-growth" if walks_in(generation) and group not in job.quantities.windows else None


def transmission_walks(job: Job) -> bool:
    if job.source.trial:
        return any(walk.name in job.source.trial.reads for walk in job.model.walks)
    return any(walks_in(generation) for generation in job.quantities.generations.values())


class Leading(NamedTuple):
    """A quantity by its name and in words, with its draws at some `points` of the posterior."""

    name: str
    words: str
    points: Array
    draws: Array


def leading_quantity(fit: Fit) -> Leading | None:
    """What the result leads with: Re now where something walks, else R0, or Re at the start if R0 is withheld."""
    job = fit.job
    if fit.posterior is None or not has_cases(job):
        return None
    if job.model.walks:
        is_costly = job.source.plugin or job.model.group_names
        points = fit.few_points(job.effort.draws // (4 if is_costly else 1))
        if (draws := _last_re(job, points)) is not None:
            return Leading("Re", Message("fit.last-re"), points, draws)
    name, words = ("Re0", Message("fit.first-re")) if why_r0_is_withheld(job) else ("R0", "R0")
    return Leading(name, words, fit.points, fit.posterior.draws[name].ravel()) if name in fit.posterior.draws else None


def _last_re(job: Job, points: Array) -> Array | None:
    """Re of the whole on the last day, (points,); None if the model has none."""
    problem, generation = job.problem, job.quantities.generation
    if generation is None and "Re" not in job.source.supplies:
        return None
    values, last = problem.values(points), problem.times[-1]
    days = np.append(np.arange(0, last - 1e-9, _DAYS_APART), last)
    series = problem.simulator.simulate(values, days).series
    if generation is None:
        return series["Re"][:, -1]
    with np.errstate(all="ignore"):
        return generation.effective(values, {name: series[name][:, -1:] for name in generation.states}, days[-1:])[:, 0]


def _ignores_immunity(job: Job, group: str) -> bool:
    """Whether the job is silent on immunity to a disease to which many are immune, or takes nobody to be."""
    if (disease := disease_of(job)) is None or usually_immune(disease, job.calendar.start) is None:
        return False
    return not np.any(immune_ranges(job, PriorDraws(job.problem), group))
