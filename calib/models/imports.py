"""Imported cases: where they enter a model, and where those from before day 0 are by then."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import linalg

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.models.expressions.graph import Evaluator, Expr, evaluate
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration

_FEW = 1e-6


def gates(model: Model, counted: Collection[str]) -> dict[str, float]:
    """The flows that together carry every case at the point where the `counted` ones do, each with its share.

    Imports join right after these, so that a count of them stays one of local cases. Nobody may infect before them.
    """
    flows = model.infections_of_people or model.infection_flows
    if not set(counted) <= set(flows):
        sources = {model.flows[name].source for name in counted}
        onward = [name for name, flow in model.flows.items() if flow.source in sources]
        flows = [name for name in onward if model.flows[name].target in model.infections]
        if not (set(counted) <= set(flows) and _precede_transmission(model, sources)):
            raise InputError(Message("model.imports-after-transmission", counts=[f"new({name})" for name in counted]))
    return _shares(dict(zip(flows, _early_rates([model.flow_rates[name] for name in flows], model), strict=True)))


def entries(model: Model, flows: Mapping[str, float] | None = None) -> dict[str, float]:
    """The states that these gates lead to, or else that people's infections enter, each with its share."""
    if flows and all(model.flows[name].target for name in flows):
        shares: dict[str, float] = {}
        for name, share in flows.items():
            shares[model.flows[name].target] = shares.get(model.flows[name].target, 0) + share
        return _shares(shares)
    people = model.states_of_people
    states = [state for state in model.entry_states if state in people]
    return _shares(dict(zip(states, _early_rates([model.infections[state] for state in states], model), strict=True)))


def still_infected(generation: NextGeneration, arrivals: Mapping[str, Array]) -> dict[str, float]:
    """Who is in each infected state on day 0, of those who entered some states on each of the days up to it."""
    model = generation.model
    days = max(map(len, arrivals.values()))
    transitions = np.nan_to_num(generation.without_disease(model.parameters)[1][0])
    size = len(transitions)
    if model.stepping == "daily":
        propagator, rest_of_day = np.eye(size) - transitions, np.eye(size)
    else:
        # The upper right block is the integral over a day of steady arrivals (Van Loan, 1978).
        exponential = linalg.expm(np.block([[-transitions, np.eye(size)], [np.zeros((size, 2 * size))]]))
        propagator, rest_of_day = exponential[:size, :size], exponential[:size, size:]
    table = np.zeros((days, size))
    for state, counts in arrivals.items():
        table[days - len(counts) :, generation.infected.index(state)] = counts
    prevalence = np.zeros(size)
    for entered in table:
        prevalence = propagator @ prevalence + rest_of_day @ entered
    return dict(zip(generation.infected, prevalence.clip(min=0).tolist(), strict=True))


def _precede_transmission(model: Model, sources: set[str]) -> bool:
    """Whether every infection of people passes one of these states, and infects nobody until it has left it."""
    generation = NextGeneration(model)
    infectious = {generation.infected[route] for route in generation.routes}
    reached: set[str] = set()
    pending = set(entries(model))
    while pending:
        reached |= pending
        ahead = {flow.target for flow in model.flows.values() if flow.source in pending - sources}
        pending = (ahead & set(model.infections)) - reached
    return sources <= reached and reached.isdisjoint(infectious)


def _early_rates(rates: list[Expr], model: Model) -> list[float]:
    """The values of `rates` on day 0, with a few people in each infected state."""
    healthy = {state: evaluate(value, model.parameters) for state, value in model.disease_free.items()}
    values = {**model.parameters, **healthy, **dict.fromkeys(model.infections, _FEW), "t": 0.0}
    return [float(rate) for rate in Evaluator(rates)(values)]


def _shares(amounts: Mapping[str, float]) -> dict[str, float]:
    """Each amount's share of their total; equal shares if that is not positive."""
    total = sum(amounts.values())
    return {name: round(amount / total, 12) if total > 0 else 1 / len(amounts) for name, amount in amounts.items()}
