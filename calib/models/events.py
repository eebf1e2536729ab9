"""A model as stochastic events that move whole people: which states are counted, and what prevents that."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import ZERO, Expr, evaluate, leaves, number, substitute, symbol
from calib.models.model import Model

# A group beside the people that is smaller than this holds vectors for each head, or shares of them.
_MIN_COUNTED = 10


@dataclass(frozen=True)
class Event:
    """One kind of event, with its rate by the day.

    It is a flow, or the losses that an equation takes from a counted state; those have no name.
    """

    name: str
    source: str
    target: str
    rate: Expr


@dataclass(frozen=True)
class Events:
    """A model's states and flows, divided into the stochastic and the deterministic.

    `groups` are the counted states that flows link, and `continuous` the other states. `counted` are the events, sorted
    by source; `smooth` are the flows that touch no counted state.
    """

    groups: list[list[str]]
    continuous: list[str]
    counted: list[Event]
    smooth: list[Event]

    @property
    def states(self) -> list[str]:
        """The states that are counted in whole people."""
        return [state for group in self.groups for state in group]


def events_of(model: Model, continuous: Collection[str] = ()) -> Events:
    """Divide a model into events and continuous flows, or raise InputError if it cannot be stochastic.

    `continuous` names states that are not to be counted; with each go those that flows link to it.
    """
    for name in continuous:
        if name not in model.states and name not in model.stage_of.values():
            raise model.unknown("state", name)
    _require_flows(model)
    uncounted = {state for state in model.states if state in continuous or model.stage_of.get(state) in continuous}
    groups = _counted_groups(model, [group for group in model.linked_states if uncounted.isdisjoint(group)])
    counted = [state for group in groups for state in group]
    flows = [Event(name, flow.source, flow.target, model.flow_rates[name]) for name, flow in model.flows.items()]
    events = [flow for flow in flows if flow.source in counted or flow.target in counted]
    losses = [_loss_event(model, state) for state in counted if state in model.equations]
    return Events(
        groups=groups,
        continuous=[state for state in model.states if state not in counted],
        counted=sorted([*events, *losses], key=lambda event: ["", *counted].index(event.source)),
        smooth=[flow for flow in flows if flow not in events],
    )


def whole_people(amounts: Array) -> Array:
    """A group's states (states, sets), rounded by their running total. The sum is kept, and so is a whole value."""
    return np.diff(np.floor(np.cumsum(amounts, axis=0) + (0.5 + 1e-9)), axis=0, prepend=0)


def _require_flows(model: Model) -> None:
    """Raise InputError unless the model has flows, and a flow for each of its infections."""
    remedy = Message("model.write-flows")
    if not model.flows:
        place = next(iter(model.equations.values())).place
        raise InputError(Message("model.chance-needs-flows", remedy=remedy), place)
    entered = {flow.target for flow in model.flows.values()}
    for state, rate in model.reproduction.infections if model.reproduction else ():
        if state not in entered:
            raise InputError(
                Message("model.chance-needs-infection-flow", state=quoted(state), remedy=remedy),
                model.equations.get(state, rate).place,
            )


def _counted_groups(model: Model, groups: list[list[str]]) -> list[list[str]]:
    """Those of the `groups` of linked states that hold whole people.

    A state by itself that no infection enters, such as a virus in the water, is an amount and not a count.
    """
    if not groups:
        raise InputError(Message("model.nothing-counted"))
    infected = {model.flows[name].target for name in model.infection_flows}
    groups = [group for group in groups if len(group) > 1 or group[0] in infected] or groups
    starts = [np.array([evaluate(model.initial[state], model.parameters) for state in group]) for group in groups]
    people = model.states_of_people
    main = max(range(len(groups)), key=lambda index: (groups[index][0] in people, starts[index].sum()))
    if starts[main].sum() < 1.5 and (starts[main] % 1).any() and len(groups[main]) > 1:
        raise InputError(
            Message("model.chance-needs-people", total=starts[main].sum()), model.states[groups[main][0]].place
        )
    return [group for index, group in enumerate(groups) if index == main or starts[index].sum() >= _MIN_COUNTED]


def _loss_event(model: Model, state: str) -> Event:
    """The event that a counted state's equation stands for.

    An equation may take people out of its state at so much a head, as natural deaths do, and nothing else.
    """
    equation = model.equations[state]
    variable = symbol(state)
    rate = -model.expand(equation) / number(model.unit_days)
    per_capita = derivatives([rate], variable)[0]
    values = {**model.parameters, "t": 0.0}
    is_per_capita = model.states.keys().isdisjoint(leaves([per_capita])) and set(leaves([rate])) & set(
        model.states
    ) == {state}
    if not (
        is_per_capita
        and evaluate(per_capita, values) >= 0
        and evaluate(substitute(rate, {variable: ZERO}), values) == 0
    ):
        raise InputError(Message("model.equation-of-counted-state", state=state), equation.place)
    return Event("", state, "", rate)
