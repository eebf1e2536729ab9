"""Works out from a model's equations what its flows and parameters are for."""

import math
from dataclasses import dataclass

from calib.errors import InputError, quoted
from calib.models.expressions import evaluate, leaves
from calib.models.model import Model
from calib.models.reproduction import NextGeneration
from calib.models.transmission import transmission_parameters


@dataclass(frozen=True)
class Roles:
    """`cases` and `deaths` are flows. `seeds` set the infected on day 0, `other_starts` the other states."""

    cases: list[str]
    deaths: list[str]
    transmission: list[str]
    durations: list[str]
    seeds: list[str]
    other_starts: list[str]

    @staticmethod
    def factor_for_re(model: Model, wanted: float) -> float:
        """What the transmission must be multiplied by, for a population of N that is free of the disease."""
        generation = NextGeneration(model)
        r0 = float(generation.basic(model.parameters).total[0])
        living = sum(float(evaluate(expr, model.parameters)) for expr in model.disease_free.values())
        factor = wanted / r0 * living / model.parameters["N"] if r0 > 0 and living > 1 else math.nan
        return factor if 0 < factor < math.inf else 1.0

    @staticmethod
    def seeded(model: Model) -> float:
        return sum(float(evaluate(model.initial[state], model.parameters)) for state in model.infections)


def infection_flows(model: Model) -> list[str]:
    """The flows that are new infections: those listed as such, or else the one named so."""
    listed = [rate for _, rate in model.reproduction.infections] if model.reproduction else []
    named = [name for name in model.flows if name == "infection"]
    return [name for name, flow in model.flows.items() if flow.rate in listed] or named


def death_flows(model: Model) -> list[str]:
    return [name for name, flow in model.flows.items() if flow.source in model.infections and "death" in name]


def roles_of(model: Model) -> Roles:
    infections, infected = infection_flows(model), set(model.infections)
    transmission = transmission_parameters(model) if model.reproduction else []
    if "N" not in model.parameters or not infections or not transmission:
        raise InputError(
            f"A job can be drafted for a model with a population N, a [reproduction] table, and an infection flow that "
            f"a parameter scales; {quoted(model.name)} lacks one of these. Write its job by hand, from a bundled one."
        )
    # Cases are counted when they leave a first infected stage for a second, if the model has two.
    entered = {model.flows[name].target for name in infections}
    onsets = [
        name for name, flow in model.flows.items() if flow.source in entered and flow.target in infected - entered
    ]

    def used_by(states: list[str]) -> list[str]:
        names = set(leaves(model.initial[state] for state in states)) - {"N"}
        return [name for name, value in model.parameters.items() if name in names and value > 0]

    seeds = used_by(list(infected))
    other_starts = [name for name in used_by(list(model.states)) if name not in (*seeds, *leaves(model.rates.values()))]
    return Roles(
        onsets or infections, death_flows(model), transmission, _durations(model, transmission), seeds, other_starts
    )


def _durations(model: Model, transmission: list[str]) -> list[str]:
    """The parameters, at most three, that end an infection and that R0 depends on most."""
    generation = NextGeneration(model)
    size = len(generation.infected)
    in_new, in_transitions = (
        set(leaves(e for (row, _), e in generation.entries.items() if (row < size) == new)) for new in (True, False)
    )
    leaving = set(
        leaves(rate for name, rate in model.flow_rates.items() if model.flows[name].source in generation.infected)
    )
    candidates = in_transitions - in_new - set(transmission) - set(leaves(model.disease_free.values()))
    r0 = generation.basic(model.parameters).total[0]
    effects = {
        name: abs(generation.basic({**model.parameters, name: 1.01 * value}).total[0] / r0 - 1) / 0.01
        for name, value in model.parameters.items()
        if name in (candidates & leaving or candidates) and value > 0
    }
    return sorted((name for name, effect in effects.items() if effect > 0.15), key=lambda name: -effects[name])[:3]
