"""Finds the parameters that scale a model's transmission or seed it, so that "cut it by 40%" works on any model."""

import numpy as np

from calib.base.arrays import Array
from calib.models.expressions.graph import ZERO, Evaluator, evaluate, leaves
from calib.models.model import Model


def transmission_parameters(model: Model) -> list[str]:
    """Parameters that, all multiplied by a factor, multiply every infection rate by it. Empty if there are none."""
    rng = np.random.default_rng(0)
    infections = Evaluator([model.at_first_knots(rate, model.walks) for rate in model.infections.values()])
    # Early and late days, so that every piece of a steps() is seen; states small beside any population.
    days = np.concatenate([np.arange(1000.0), np.geomspace(1000, 1e5, 100)])
    values = {**model.parameters, "t": days, **{state: rng.uniform(0.01, 0.1, len(days)) for state in model.states}}

    def rate(factors: dict[str, float]) -> Array:
        scaled = values | {name: factor * model.parameters[name] for name, factor in factors.items()}
        return np.asarray(sum(infections(scaled)) + 0 * days)

    def same(first: Array, second: Array) -> bool:
        return bool(np.allclose(first, second, rtol=1e-9, atol=0))

    def changes_transitions(name: str) -> bool:
        """Whether the parameter changes a rate other than infection, as gamma does even where beta is gamma * R."""
        before, after = (others(values | {name: factor * model.parameters[name]}) for factor in (1.0, 2.0))
        return not all(np.allclose(old, new, rtol=1e-6, atol=1e-13) for old, new in zip(before, after, strict=True))

    other_rates = [model.rates[state] - rate for state, rate in model.infections.items()]
    others = Evaluator([model.at_first_knots(rate, model.walks) for rate in other_rates])
    # The mix of the infected on day 0 may itself follow from transmission.
    only_initial = set(leaves(model.initial.values())) - set(leaves(model.initial[state] for state in model.infections))
    used = set(leaves(model.infections.values())) - {*only_initial, *leaves(model.disease_free.values())}
    chosen: list[str] = []
    with np.errstate(all="ignore"):
        for name in (name for name in model.parameters if name in used and not changes_transitions(name)):
            off = dict.fromkeys(chosen, 0.0)
            without, usual, doubled = (rate(off | {name: factor}) for factor in (0.0, 1.0, 2.0))
            adds_to_it = (without >= 0).all() and (without <= usual).all() and not same(without, usual)
            if adds_to_it and same(doubled + without, 2 * usual):
                chosen.append(name)
        return chosen if chosen and same(rate(dict.fromkeys(chosen, 3.0)), 3 * rate({})) else []


def seed_parameters(model: Model) -> list[str]:
    """Parameters that add to the infected on day 0, and have no say in the rates or in a disease-free population."""
    infected = sum((model.initial[state] for state in model.infections), ZERO)
    candidates = set(leaves([infected])) - set(leaves([*model.rates.values(), *model.disease_free.values()]))
    usual = evaluate(infected, model.parameters)
    return [
        name
        for name, value in model.parameters.items()
        if name in candidates
        and evaluate(infected, {**model.parameters, name: value + 1e-3 * (abs(value) or 1)}) > usual * (1 + 1e-14)
    ]
