"""The probability that an outbreak dies out, which only a stochastic model can give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.models.events import events_of
from calib.models.expressions.graph import ZERO, node, symbol
from calib.questions.answering import Result
from calib.questions.subject import Subject

_EARLY_SHARE, _LEAST_RUNS, _FEW = 0.1, 20, 0.025


def extinction_probabilities(subject: Subject, last: float) -> list[Result]:
    """The probabilities that an outbreak dies out early, and that it is over by day `last`.

    Empty for a deterministic model, or one that does not say who is infected.
    """
    model = subject.model
    if not subject.is_stochastic or model.reproduction is None:
        return []
    counted = events_of(model, subject.solver.continuous).states
    people = [state for state in counted if state in model.states_of_people] or counted
    flows = [name for name in model.infection_flows if model.flows[name].target in people]
    sums = [
        sum((symbol(state) for state in model.reproduction.infected if state in counted), ZERO),
        sum((node("total", name=flow) for flow in flows), ZERO),
        sum(map(symbol, people), ZERO),
    ]
    times = np.unique([0.0, subject.grid(last)[-1]])
    infected, infections, population = subject.trace(sums, times)
    can_start = _expects_a_case(subject, model.infection_flows, times)
    # An outbreak that has yet to be brought in, as from an environment, has not ended.
    is_over = (infected[:, -1] == 0) & ((infected[:, 0] > 0) | (infections[:, -1] > 0) | ~can_start)
    is_over &= ~_expects_a_case(subject, model.imports.flows, times)
    is_early = is_over & (infections[:, -1] < _EARLY_SHARE * population[:, 0])
    on_imports = Message("question.not-over-with-imports") if model.imports.flows else ""
    note = Message("question.on-extinction", runs=subject.sets, error=subject.sets**-0.5, on_imports=on_imports)
    return [
        Result("chance that it dies out early", "probability", 1.0 * is_early, [note]),
        Result(f"chance that it is over by day {times[-1]:g}", "probability", 1.0 * is_over),
    ]


def given_major_outbreak(results: list[Result], extinction: list[Result]) -> list[Result]:
    """The results conditional on a major outbreak; empty unless enough runs take off and enough die out early.

    Where there are both kinds of run, a quantile of all of them describes neither.
    """
    goes_on = extinction[0].values == 0 if extinction else np.zeros(1, dtype=bool)
    if goes_on.sum() < _LEAST_RUNS or goes_on.mean() > 1 - _FEW:
        return []
    return [
        replace(result, label=f"{result.label}, if it takes off", values=result.values[goes_on], notes=[])
        for result in results
    ]


def _expects_a_case(subject: Subject, flows: Sequence[str], times: Array) -> np.ndarray:
    """Whether a whole case is still to be expected of these flows in a year, at the last day's rate."""
    rate = sum((subject.model.flow_rates[name] for name in flows), ZERO)
    return np.asarray(365 * subject.trace([rate], times)[0, :, -1] >= 1)
