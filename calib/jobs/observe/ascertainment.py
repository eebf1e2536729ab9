"""Ascertainment: the share of the infections that a job's lead series holds, read off the job's expressions."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from calib.base.arrays import Array, Values, as_columns
from calib.base.labels import split_name
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import COUNTERS, ZERO, Evaluator, Expr, evaluate, leaves, number, postorder, symbol
from calib.models.groups.grouped_model import POPULATION
from calib.models.model import Model

_DRAFTED_SHARE = "reported"
_MAX_TIMES, _MAX_STEPS = 60, 200


def lead_series(job: Job) -> list[Observation]:
    """The observations, one for each group, of the series that tells most directly how many were infected."""
    by_name = defaultdict[str, list[Observation]](list)
    for observation in job.problem.observations:
        by_name[observation.name].append(observation)

    def rank(observations: list[Observation]) -> tuple[bool, bool, bool, bool, float]:
        names = {split_name(name)[0] for name in leaves([observations[0].mean])} - {POPULATION}
        total = sum(float(observation.values.sum()) for observation in observations)
        first = observations[0]
        return (
            first.tells_size,
            not first.signal,
            bool(leaves([first.mean], *COUNTERS)),
            names == {_DRAFTED_SHARE},
            total,
        )

    return max(by_name.values(), key=rank)


def factors_of(model: Model, observation: Observation) -> dict[Expr, Expr]:
    """What each flow count, or else each state, is multiplied by in the observation.

    Empty for a level, and unless that is linear. A rate for so many people, as 100000 * new(onset) / N, is taken as the
    count that it stands for.
    """
    if observation.is_level:
        return {}
    parts = postorder([observation.mean])
    counters = [part for part in parts if part.op in COUNTERS]
    states = [part for part in parts if part.op == "symbol" and part.name in model.states]
    factors = {amount: derivatives([observation.mean], amount)[0] for amount in counters or states}
    if not {*counters, *states}.isdisjoint(postorder(factors.values())):
        return {}
    if sizes := [symbol(name) for name in leaves(factors.values()) if split_name(name)[0] == POPULATION]:
        tens = [part.value for part in parts if part.value > 1 and math.log10(part.value) % 1 == 0]
        per_head = sum(sizes, ZERO) / number(max(tens, default=1))
        return {amount: factor * per_head for amount, factor in factors.items()}
    return factors


def reported_share(job: Job, points: Array) -> Array | None:
    """The lead series' expected counts over the infections that they stem from, (points,).

    It is the factor on the counted flow, times the probability that an infection ever passes along that flow. One that
    changes with time or between groups is averaged over the infections. None unless the series counts flows of people
    who were infected.
    """
    model, values = job.model, as_columns(job.problem.values(points))
    counts, infections = 0.0, np.zeros(len(points))
    for observation in lead_series(job):
        factors = factors_of(model, observation)
        if not factors or any(amount.op not in COUNTERS for amount in factors):
            return None
        weights = np.maximum(observation.values, 0)
        weights = np.maximum(np.diff(weights, prepend=0), 0) if leaves([observation.mean], "total") else weights
        # Neighbouring rows are taken together, and a series without any case still has a share.
        firsts = np.arange(0, len(weights), math.ceil(len(weights) / _MAX_TIMES))
        middles = (firsts + np.append(firsts[1:], len(weights))) // 2
        weights = np.add.reduceat(weights + 1e-9, firsts)
        rows = {name: column[middles] for name, column in observation.columns.items()}
        known = {**values, **rows, "t": observation.times[middles]}
        groups = dict.fromkeys(split_name(amount.name)[1] for amount in factors)
        passing = {flow: share for group in groups for flow, share in _passing(model, known, group).items()}
        if not any(amount.name in passing for amount in factors):
            return None
        with np.errstate(all="ignore"):
            share = sum(evaluate(factor, known) * passing.get(amount.name, 0.0) for amount, factor in factors.items())
            share = np.broadcast_to(share / len(groups), (len(points), len(weights)))
            counts, infections = counts + weights.sum(), infections + (weights / share).sum(axis=1)
    with np.errstate(all="ignore"):
        shares = counts / infections
    return shares if np.isfinite(shares).all() and (shares > 0).all() else None


def _passing(model: Model, values: Values, group: str) -> dict[str, Any]:
    """The probability that an infection in this group passes along each flow, for the flows that it can reach."""
    flows = {name: flow for name, flow in model.flows.items() if split_name(name)[1] == group}
    infections = [name for name in model.infections_of_people or model.infection_flows if name in flows]
    starts = Evaluator(list(model.initial.values()))(values)
    # With somebody in every state, every flow has a rate.
    states = {state: np.abs(start) + 1e-3 for state, start in zip(model.initial, starts, strict=True)}
    rates = dict(zip(flows, Evaluator([model.flow_rates[name] for name in flows])({**values, **states}), strict=True))
    susceptible = {flows[name].source for name in infections}

    def split(amount: Any, names: list[str]) -> dict[str, Any]:
        total = sum(rates[name] + 1e-300 for name in names)
        return {name: amount * ((rates[name] + 1e-300) / total) for name in names}

    passing, moving = defaultdict[str, Any](float), split(1.0, infections)
    for _ in range(_MAX_STEPS):
        arrived = defaultdict[str, Any](float)
        for name, amount in moving.items():
            passing[name] = passing[name] + amount
            arrived[flows[name].target] = arrived[flows[name].target] + amount
        moving = {}
        for state in (state for state in arrived if state and state not in susceptible):
            moving |= split(arrived[state], [name for name, flow in flows.items() if flow.source == state])
        if not moving:
            break
    return dict(passing)
