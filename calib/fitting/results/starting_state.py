"""How far a fit's day 0 is from the disease-free state, which is why its Re on that day is not R0."""

from typing import NamedTuple

from calib.base.arrays import Array
from calib.jobs.job import Job
from calib.models.expressions.graph import evaluate

# Of the largest state.
_NOTICEABLE = 0.005


class StateGap(NamedTuple):
    state: str
    disease_free: float
    on_day_0: float


def state_gaps(job: Job, point: Array) -> list[StateGap]:
    """The states that differ noticeably at this point. Those of groups are too many to tell."""
    model, problem = job.model, job.problem
    if not model.reproduction or model.group_names or not job.tells_size:
        return []
    values = {**problem.fixed, **dict(zip(problem.names, point, strict=True))}
    gaps = [
        StateGap(
            state, float(evaluate(model.disease_free[state], values)), float(evaluate(model.initial[state], values))
        )
        for state in model.states
    ]
    largest = max((abs(gap.disease_free) for gap in gaps), default=0)
    return [gap for gap in gaps if abs(gap.disease_free - gap.on_day_0) > _NOTICEABLE * largest]
