"""Erlang dwell times by the linear chain trick: a state is split into stages, each left at the same rate.

People pass through all stages, and leave from the last by the state's own flows. The mean dwell time, the share that
takes each way out, and so R0, stay as they were. The state's name becomes the sum of its stages.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message
from calib.models.expressions.graph import ZERO, Expr, evaluate, number, substitute, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Flow, Label, Model, Reproduction


class Stages(NamedTuple):
    """How many stages a state is to have, and where the user said so."""

    number: int
    place: str = ""


def staged(model: Model, stages: Mapping[str, Stages]) -> Model:
    """The model with each of these states split into its stages."""
    for state, (count, place) in stages.items():
        with located(place):
            if state not in model.states:
                raise model.unknown("state", state)
            if len(model.states) + count - 1 > limits.STATES:
                raise InputError(Message("model.too-many-stages", most=limits.STATES))
            model = _split(model, state, count, place) if count > 1 else model
    return model


def _split(model: Model, state: str, count: int, place: str) -> Model:
    """The model with one state split into `count` stages, which share its initial value equally."""
    exits = _exits(model, state)
    names = [model.unused_name(f"{state}_{stage}") for stage in range(1, count + 1)]

    def leaving(rate: Formula, stage: str) -> Expr:
        return number(count) * substitute(rate.expr, {symbol(state): symbol(stage)})

    def shared_out(values: Mapping[str, Formula]) -> dict[str, Formula]:
        return {
            name: replace(value, expr=value.expr / number(count)) if old == state else value
            for old, value in values.items()
            for name in (names if old == state else [old])
        }

    def entered(name: str) -> str:
        return names[0] if name == state else name

    rates = {flow.rate: replace(flow.rate, expr=leaving(flow.rate, names[-1])) for flow in exits.values()}
    flows = {
        name: Flow(names[-1], flow.target, rates[flow.rate])
        if name in exits
        else replace(flow, target=entered(flow.target))
        for name, flow in model.flows.items()
    }
    for stage, following in pairwise(names):
        rate = sum((leaving(flow.rate, stage) for flow in exits.values()), ZERO)
        name = f"past_{stage}"
        while name in flows:
            name += "_"
        flows[name] = Flow(stage, following, Formula(rate, place))
    reproduction = model.reproduction and Reproduction(
        infected=tuple(name for old in model.reproduction.infected for name in (names if old == state else [old])),
        infections=tuple((entered(name), rates.get(rate, rate)) for name, rate in model.reproduction.infections),
        disease_free=shared_out(model.reproduction.disease_free),
    )
    label = replace(model.labels.get(state, Label()), about=Message("model.stage-of", state=state))
    return replace(
        model,
        states=shared_out(model.states),
        definitions={**model.definitions, state: Formula(sum(map(symbol, names), ZERO), place)},
        flows=flows,
        reproduction=reproduction,
        labels={**model.labels, **dict.fromkeys(names, label)},
        stage_of={**model.stage_of, **dict.fromkeys(names, state)},
    )


def _exits(model: Model, state: str) -> dict[str, Flow]:
    """The flows out of a state. Raises InputError unless each is in proportion to it, so that it can be split."""
    if model.stepping == "daily":
        raise InputError(Message("model.daily-with-stages"))
    if state in model.equations:
        raise InputError(Message("model.stages-of-equation", state=quoted(state)))
    if not (exits := {name: flow for name, flow in model.flows.items() if flow.source == state}):
        raise InputError(Message("model.stages-without-exit", state=quoted(state)))
    stage = symbol("′stage")
    values = {name: value + 0.0137 for name, value in model.parameters.items()} | dict.fromkeys(model.states, 1.3)
    for name, flow in exits.items():
        rate = model.expand(replace(flow.rate, expr=substitute(flow.rate.expr, {symbol(state): stage})), {stage: stage})
        once, thrice = (
            evaluate(model.at_first_knots(rate), values | {stage.name: amount, "t": 0.0}) for amount in (1.0, 3.0)
        )
        if not np.isclose(thrice, 3 * once, rtol=1e-9, atol=0):
            raise InputError(Message("model.exit-not-proportional", flow=quoted(name), state=state))
    return exits
