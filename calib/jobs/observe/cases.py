"""What a job's data say by themselves: whether there was any case, when the last was, and how many there were.

Rows that the fit skips count here, since a case that was reported is one whether it was fitted or not.
"""

import numpy as np

from calib.base.arrays import Array
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import lead_series
from calib.models.expressions.graph import leaves
from calib.models.groups.grouped_model import GroupedModel


def has_cases(job: Job, group: str = "") -> bool:
    """Whether any series of this group, or of the whole, has a value above 0 and its limit. Sequences are no cases."""
    return any(
        (observation.values > np.maximum(observation.limits, 0)).any()
        or (not observation.is_censored.any() and _rows(job, observation)[1].any())
        for observation in _observations_of(job, group)
        if observation.signal != "variant"
    )


def days_without_cases(job: Job, group: str = "") -> float | None:
    """From the last row with a case to the last row of the lead series. None if it has none, or no case at all."""
    labels = {observation.label for observation in lead_series(job)}
    rows = [_rows(job, observation) for observation in _observations_of(job, group) if observation.label in labels]
    with_cases = [days[counts > 0][-1] for days, counts in rows if counts.any()]
    return float(max(days[-1] for days, _ in rows if len(days)) - max(with_cases)) if with_cases else None


def cases_counted(job: Job) -> float:
    """In the lead series, since its first fitted row began. 0 unless it counts events one by one."""
    return sum(
        float(max(_rows(job, observation, keeps_sign=True)[1].sum(), 0))
        for observation in lead_series(job)
        if observation.counts_cases
    )


def cases_before(job: Job, group: str, days: Array, span: float) -> Array:
    """The lead series' cases in the `span` before each day; at its start, in its first span. Infinite if not counts."""
    labels = {observation.label for observation in lead_series(job)}
    leads = [observation for observation in _observations_of(job, group) if observation.label in labels]
    if not leads or not all(observation.counts_cases and leaves([observation.mean], "new") for observation in leads):
        return np.full(len(days), np.inf)
    found = np.zeros(len(days))
    for observation in leads:
        # Days that no fitted row covers have the rate of the row after them.
        edges = np.append(observation.period_starts[0], observation.times)
        totals = np.append(0, np.cumsum(np.diff(edges) * observation.values / observation.lengths))
        ends = np.maximum(days, edges[0] + span)
        found += np.interp(ends, edges, totals) - np.interp(ends - span, edges, totals)
    return found


def _observations_of(job: Job, group: str) -> list[Observation]:
    """The observations that count anybody in this group; without a group, all."""
    model, observations = job.model, job.problem.observations
    if not (group and isinstance(model, GroupedModel)):
        return list(observations)
    return [observation for observation in observations if group in model.owners([observation.mean])]


def _rows(job: Job, observation: Observation, *, keeps_sign: bool = False) -> tuple[Array, Array]:
    """The days and the new cases of the rows that have a value; of a level, that level. Corrections count as 0."""
    series = job.series_of(observation)
    meaning, days = series.meanings[observation.label], job.calendar.days(series.table.index)
    counts = meaning.counts if meaning.holds in ("new", "total") else meaning.values
    last = job.window_of(observation).last
    is_kept = (days >= observation.times[0]) & (days <= last) & np.isfinite(counts)
    return days[is_kept], counts[is_kept] if keeps_sign else np.maximum(counts[is_kept], 0)
