"""Gathers a posterior's columns into arrays with labelled axes: by group, by a walk's knots, or by day of week."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.labels import element_name, split_name
from calib.jobs.job import Job

GROUP_AXIS = "group"
# The axis that is a variable's own: its dates, or its days of the week.
OWN_AXIS = ""


@dataclass(frozen=True)
class ArrayVariable:
    """The names of some `columns` of the draws, in the shape of the `axes`, which have the labels along each."""

    columns: np.ndarray
    axes: dict[str, np.ndarray]


def array_variables(job: Job, columns: Sequence[str]) -> dict[str, ArrayVariable]:
    """The arrays among these columns of a job's draws, by name. A group that lacks a value still has its name there."""
    return _by_group(job, columns) | _knots(job) | _weekday_factors(job, columns)


def group_axis(job: Job, groups: Sequence[str], variable: str) -> dict[str, np.ndarray]:
    """The axis of these groups: none for [""], the shared one if they are all the job's, else the variable's."""
    if not any(groups):
        return {}
    name = GROUP_AXIS if tuple(groups) == job.model.group_names else f"{variable}_{GROUP_AXIS}"
    return {name: np.array(groups, dtype=object)}


def _by_group(job: Job, columns: Sequence[str]) -> dict[str, ArrayVariable]:
    problem, groups = job.problem, job.model.group_names
    of_blocks = {block.name for block in problem.packer.blocks if block.labels}
    labelled = [split_name(column) for column in columns if column not in problem.block_names]
    variables = {}
    for name in dict.fromkeys(name for name, label in labelled if label in groups):
        if name not in of_blocks or name in job.model.pattern.parameters:
            elements = np.array([element_name(name, group) for group in groups], dtype=object)
            variable = f"{name}_by_group" if name in columns else name
            variables[variable] = ArrayVariable(elements, group_axis(job, groups, variable))
    return variables


def _knots(job: Job) -> dict[str, ArrayVariable]:
    """Each walk's knots after the first."""
    problem, variables = job.problem, {}
    for kind in job.model.pattern.walks:
        walks = [walk for walk in problem.walks if split_name(walk.walk.name)[0] == kind.name]
        by_group = {walk.group: problem.names[problem.packer.columns[walk.walk.key]] for walk in walks}
        name = f"{kind.name.replace(' ', '_')}_knots"
        variables[name] = _variable(
            job, name, by_group, job.calendar.moments(kind.days(kind.count(problem.reach) + 1)[1:])
        )
    return variables


def _weekday_factors(job: Job, columns: Sequence[str]) -> dict[str, ArrayVariable]:
    problem, by_name, variables = job.problem, defaultdict[str, dict[str, list[str]]](dict), {}
    for effect in filter(None, (observation.weekday for observation in problem.observations)):
        name, group = split_name(effect)
        by_name[f"{name}_factors"][group] = [
            column for column in columns if column.startswith(f"{effect}[") and column not in problem.names
        ]
    for name, by_group in by_name.items():
        days = [column.rpartition("[")[2][:-1] for column in next(iter(by_group.values()))]
        variables[name] = _variable(job, name, by_group, np.array(days, dtype=object))
    return variables


def _variable(job: Job, name: str, by_group: Mapping[str, list[str]], labels: np.ndarray) -> ArrayVariable:
    """The variable that has these columns for each group, or for "" alone."""
    if "" in by_group:
        return ArrayVariable(np.array(by_group[""], dtype=object), {OWN_AXIS: labels})
    axes = group_axis(job, list(by_group), name) | {OWN_AXIS: labels}
    return ArrayVariable(np.array(list(by_group.values()), dtype=object), axes)
