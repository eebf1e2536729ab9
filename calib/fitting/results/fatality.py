"""summary.json's `fatality`: which of a job's quantities are ratios of deaths that its data determine."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import element_name, split_name
from calib.fitting.fit import Fit
from calib.fitting.results.assumptions import assumptions_of
from calib.fitting.results.samples import has_survey, is_sample
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import reported_share
from calib.jobs.observe.overall_fatality import FATALITIES, OVERALL_FATALITY
from calib.jobs.parameters.plausible import event_counted_in
from calib.models.expressions.graph import leaves

INFECTION_FATALITY = "infection_fatality"


def event_of(job: Job, observation: Observation) -> str:
    """What a series counts: "death", "admission", or else "case"."""
    event = job.table_of(observation).event or event_counted_in(observation.name)
    return event if event in ("death", "admission") else "case"


def share_held(job: Job, name: str, points: Array) -> Array | None:
    """The share of the infections that the series of this name holds, (points,)."""
    own = [observation for observation in job.problem.observations if observation.name == name]
    return reported_share(replace(job, problem=replace(job.problem, observations=own)), points)


def fatality(fit: Fit) -> dict[str, list[str]]:
    """The names of the quantities that are deaths among the reported "cases", and among all "infections".

    Each has one name, or one for each group. The second is left out where it would only echo a prior.
    """
    job, point = fit.job, fit.best.point[None]
    values = dict(zip(job.problem.scalar_names, point.T, strict=False)) | job.quantities.of_parameters(point)
    plain, of_cases, of_all = (
        [key for key in values if split_name(key)[0] == name] for name in (*FATALITIES, INFECTION_FATALITY)
    )
    given = of_cases or plain
    series = {event_of(job, own): own.name for own in reversed(job.problem.observations) if not is_sample(own)}
    if "death" not in series or not (given or of_all):
        return {}
    found = {"cases": given if "case" in series else [], "infections": of_all}
    dying, reported = (share_held(job, series[key], point) if key in series else None for key in ("death", "case"))
    if given and dying is not None:
        # In a job that was written by hand, the name may stand for the deaths among all who were infected.
        distance = abs(np.log(np.mean([values[name] for name in given]) / dying[0] + 1e-300))
        if distance < 1e-6 if reported is None else distance < abs(np.log(reported[0])) / 2:
            found = {"cases": [], "infections": of_all or given}
    if not (has_survey(job) or ("case" in series and _is_share_given(job))):
        del found["infections"]
    overall = {among: _over_all_days(job, names, values) for among, names in found.items()}
    return {among: names for among, names in overall.items() if names}


def _over_all_days(job: Job, names: list[str], known: Collection[str]) -> list[str]:
    """In place of a fatality that walks, its overall one. What is derived from its day 0's value is left out."""

    def overall(name: str) -> str:
        base, group = split_name(name)
        return own if base in FATALITIES and (own := element_name(OVERALL_FATALITY, group)) in known else name

    derived = job.quantities.derived
    return [
        overall(name)
        for name in names
        if name not in derived or all(overall(part) == part for part in leaves([derived[name]]))
    ]


def _is_share_given(job: Job) -> bool:
    return any(
        assumption.name == "reported_share" and assumption.source == "user" and " to " not in assumption.value
        for assumption in assumptions_of(job)
    )
