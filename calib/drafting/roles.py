"""Works out from a model's equations what its flows and parameters are for."""

import re
from dataclasses import dataclass

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.models.expressions.graph import ZERO, evaluate, leaves
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration
from calib.models.transmission import transmission_parameters


@dataclass(frozen=True)
class Roles:
    """What a model's flows, states and parameters are for.

    `cases` are flows and `ill` the states that they enter; the rest are parameters.

    `seeds` set the infected on day 0, `other_starts` the other states.

    `infections` are the flows by which people are infected.

    `inflows` send people on to an infected state without contact; each has its people a day at the defaults.
    """

    cases: list[str]
    infections: list[str]
    ill: list[str]
    transmission: list[str]
    durations: list[str]
    seeds: list[str]
    other_starts: list[str]
    inflows: dict[str, float]


def roles_of(model: Model) -> Roles:
    """The roles in a model. Raises InputError if it lacks one that a draft needs."""
    transmission = transmission_parameters(model) if model.reproduction else []
    cases = _case_flows(model)
    if "N" not in model.parameters or not cases or not transmission:
        raise InputError(Message("draft.unfit-model", model=quoted(model.name)))
    seeds = _starts_of(model, list(model.infections))
    return Roles(
        cases=cases,
        infections=[
            name for name in model.infection_flows if model.flows[name].target in (*model.states_of_people, "")
        ],
        ill=_ill_states(model, cases),
        transmission=transmission,
        durations=_durations(model, transmission),
        seeds=seeds,
        other_starts=[name for name in _starts_of(model, list(model.states)) if name not in seeds],
        inflows=_inflows(model),
    )


def _case_flows(model: Model) -> list[str]:
    """The flows that count cases.

    People count as cases when they reach a second infected stage or, if there is none, when they are infected.

    A model that is typed as equations says so itself, with a flow that moves nobody.
    """
    of_people = model.states_of_people if model.reproduction and NextGeneration(model).cycle > 1 else set(model.states)
    counters = [name for name, flow in model.flows.items() if not flow.source and not flow.target]
    if model.equations and counters:
        return [name for name in counters if re.search("case|onset|incid|infect", name)][:1] or counters[:1]
    later_stages = (set(model.infections) - set(model.entry_states)) & of_people
    onsets = [
        name
        for name, flow in model.flows.items()
        if flow.target in later_stages and flow.source not in ("", *later_stages)
    ]
    return onsets or [name for name in model.infection_flows if model.flows[name].target in (*of_people, "")]


def _ill_states(model: Model, cases: list[str]) -> list[str]:
    """The states that cases enter; else the later infected states; else the first."""
    entered = [state for state in model.states if any(model.flows[name].target == state for name in cases)]
    return entered or [state for state in model.infections if state not in model.entry_states] or model.entry_states


def _starts_of(model: Model, states: list[str]) -> list[str]:
    """The parameters that do nothing but set these states on day 0, and are above 0 by default.

    For the infected states this is not `seed_parameters` of models/transmission.py. That goes by whether a parameter
    adds to the infected and leaves the disease-free population alone, whatever its default. So it lacks share_IV of the
    models sirvid and svird, which is among these.
    """
    names = set(leaves(model.initial[state] for state in states)) - {"N", *leaves(model.rates.values())}
    return [name for name, value in model.parameters.items() if name in names and value > 0]


def _durations(model: Model, transmission: list[str]) -> list[str]:
    """The parameters, at most three, that end an infection and that R0 depends on most."""
    generation = NextGeneration(model)
    size = len(generation.infected)
    in_new = leaves(entry for (row, _), entry in generation.entries.items() if row < size)
    in_transitions = leaves(entry for (row, _), entry in generation.entries.items() if row >= size)
    leaving = leaves(rate for name, rate in model.flow_rates.items() if model.flows[name].source in generation.infected)
    candidates = set(in_transitions) - {*in_new, *transmission, *leaves(model.disease_free.values())}
    r0 = generation.basic(model.parameters).total[0]
    elasticities = {
        name: abs(generation.basic({**model.parameters, name: 1.01 * value}).total[0] / r0 - 1) / 0.01
        for name, value in model.parameters.items()
        if name in (candidates & set(leaving) or candidates) and value > 0
    }
    influential = [name for name, elasticity in elasticities.items() if elasticity > 0.15]
    return sorted(influential, key=lambda name: -elasticities[name])[:3]


def _inflows(model: Model) -> dict[str, float]:
    """The parameters that lead to cases without contact, each with its people a day at the defaults."""
    origins = {"", *(state for state, expr in model.disease_free.items() if expr is not ZERO)}
    flows = {name: flow for name, flow in model.flows.items() if name not in model.infection_flows}
    on_the_way = set(model.infections)
    for _ in model.states:
        on_the_way |= {flow.source for flow in flows.values() if flow.target in on_the_way} - origins
    at_rest = {state: evaluate(expr, model.parameters) for state, expr in model.disease_free.items()}
    inflows = {}
    for name, flow in flows.items():
        rate = model.flow_rates[name]
        people = float(evaluate(rate, {**model.parameters, **at_rest, "t": 0.0}))
        parameters = [leaf for leaf in leaves([rate]) if leaf in model.parameters and leaf != "N"]
        if flow.source in origins and flow.target in on_the_way and people > 0 and parameters:
            inflows[parameters[0]] = people
    return inflows
