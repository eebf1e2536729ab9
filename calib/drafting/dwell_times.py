"""Gives a model a generation time: stages for its infected states, and the rates at which people leave them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from calib.base.arrays import Array
from calib.base.diseases import Duration
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.drafting.roles import Roles
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import evaluate, leaves, symbol
from calib.models.model import Model
from calib.models.reproduction.generation_time import GenerationTime
from calib.models.reproduction.next_generation import NextGeneration
from calib.models.stages import Stages, staged

_MOST_STAGES, _MOST_INFECTIOUS_STAGES = 10, 3
_CLOSE = 0.01
_USUAL_RE = 1.5


@dataclass(frozen=True)
class SteadyStart:
    """The size of an infected state on day 0, in steady growth.

    It is `ratio` times the seed where transmission is `factor` times the model's.

    That ratio goes as transmission to the `power`.
    """

    ratio: float
    factor: float
    power: float


@dataclass(frozen=True)
class DwellTimes:
    """The parameter values and the stages that give a model a generation time.

    `powers` is 1 for a parameter that is a rate, and -1 for a duration.

    `starts` are the definitions that set infected states on day 0. In steady growth the seed holds `seed_days` days of
    infections. `sd` is that of the generation time that all this gives.
    """

    values: dict[str, float]
    powers: dict[str, int]
    stages: dict[str, int]
    starts: dict[str, SteadyStart]
    seed_days: float | None
    sd: float
    notes: list[str]


def dwell_times_for(model: Model, roles: Roles, wanted: Duration) -> DwellTimes:
    """The dwell times that come nearest to the `wanted` generation time.

    The latent states share one factor on their rates and one number of stages, and so do the infectious.

    Vectors get no stages.
    """
    mean, sd = wanted.mean, wanted.sd or wanted.mean / 2
    generation = NextGeneration(model)
    infectious = {generation.infected[route] for route in generation.routes}
    groups = [
        [state for state in generation.infected if (state in infectious) == is_infectious]
        for is_infectious in (False, True)
    ]
    powers = [_powers(model, group, roles) for group in groups]
    groups = [[state for state in group if state in model.states_of_people] for group in groups]
    powers[0] = {name: power for name, power in powers[0].items() if name not in powers[1]}
    if not any(powers):
        raise InputError(Message("draft.no-duration-parameter", model=quoted(model.name)))
    best = None
    for candidate in _candidates(model, groups, powers, mean, sd):
        if best and best.miss < _CLOSE and sum(candidate.stages.values()) > sum(best.stages.values()):
            break
        best = candidate if best is None or candidate.rank < best.rank else best
    assert best is not None
    achieved = GenerationTime(best.generation, {**model.parameters, **best.values})
    if not abs(achieved.mean / mean - 1) < 2 * _CLOSE:
        raise InputError(
            Message(
                "draft.generation-time-out-of-reach",
                model=quoted(model.name),
                wanted=mean,
                nearest=rounded(achieved.mean, 2),
            )
        )
    notes: list[str] = []
    if wanted.sd is None:
        notes.append(Message("draft.sd-assumed"))
    if abs(achieved.sd / sd - 1) > 3 * _CLOSE:
        notes.append(Message("draft.nearest-sd", nearest=rounded(achieved.sd, 2), wanted=sd))
    starts, seed_days = _in_steady_growth(model, roles, best)
    return DwellTimes(best.values, powers[0] | powers[1], best.stages, starts, seed_days, float(achieved.sd), notes)


def in_whole_days(wanted: Duration) -> Duration:
    """The generation time with an sd that leaves no stage under a day; a shorter one halves the solver's steps."""
    least = wanted.mean / math.sqrt(max(math.floor(wanted.mean), 1))
    return replace(wanted, sd=least) if wanted.sd and wanted.sd < least else wanted


@dataclass(frozen=True)
class _Candidate:
    """One choice of stages, with the rates that suit it best.

    `miss` is the error of the mean and the sd. Of those that meet them, the best is that with no needlessly short
    stage.
    """

    generation: NextGeneration
    stages: dict[str, int]
    values: dict[str, float]
    miss: float
    fastest: float

    @property
    def rank(self) -> tuple[float, float]:
        return max(round(self.miss, 3), _CLOSE), self.fastest


def _candidates(
    model: Model, groups: list[list[str]], powers: list[dict[str, int]], mean: float, sd: float
) -> Iterator[_Candidate]:
    """The choices of stages with their fitted rates, from the fewest stages that could be enough."""
    shape = (mean / sd) ** 2

    def values(logs: Array) -> dict[str, float]:
        factors = zip(powers, np.exp(logs), strict=True)
        return {
            name: model.parameters[name] * float(factor**power)
            for group_powers, factor in factors
            for name, power in group_powers.items()
        }

    def misses(logs: Array, generation: NextGeneration) -> Array:
        achieved = GenerationTime(generation, {**model.parameters, **values(logs)})
        return np.nan_to_num(
            [30 * math.log(achieved.mean / mean), math.log(achieved.sd / sd), 1e-4 * (logs[0] - logs[1])], nan=9
        )

    centre = math.log(GenerationTime(NextGeneration(model), model.parameters).mean / mean)
    fewest = min(max(math.floor(shape) - len(model.infections), 1), _MOST_STAGES)
    totals = range(fewest, min(math.ceil(shape) + 2, _MOST_STAGES) + 1)
    counts = [(1, 1), *((total - n, n) for total in totals for n in range(1, min(total, _MOST_INFECTIOUS_STAGES + 1)))]
    if not groups[0]:
        counts += [(1, total) for total in totals]
    tried = []
    for pair in sorted(counts, key=sum):
        stages = {state: count for group, count in zip(groups, pair, strict=True) for state in group if count > 1}
        if stages in tried:
            continue
        tried.append(stages)
        try:
            generation = NextGeneration(staged(model, {state: Stages(count) for state, count in stages.items()}))
        except InputError:  # this model's states cannot be split
            continue
        for tilt in (0, -1, 1) if all(powers) else (0,):
            start = centre + tilt * np.array([0.7, -0.7])
            fitted = optimize.least_squares(
                misses, start, args=(generation,), bounds=(centre - 2.3, centre + 2.3), diff_step=1e-3, max_nfev=25
            )
            fitted_values = {name: float(f"{value:.4g}") for name, value in values(fitted.x).items()}
            fastest = generation.without_disease({**model.parameters, **fitted_values})[1][0].diagonal().max()
            yield _Candidate(generation, stages, fitted_values, float(np.abs(fitted.fun[:2]).max()), float(fastest))


def _powers(model: Model, states: list[str], roles: Roles) -> dict[str, int]:
    """The parameters that have a real say in how fast people leave these states: 1 for a rate, -1 for a duration."""
    others = {*roles.transmission, *leaves([*model.disease_free.values(), *model.initial.values()])}
    at_rest = {state: evaluate(expr, model.parameters) for state, expr in model.disease_free.items()}
    powers = {}
    for state in states:
        # Arrivals that come whatever the state holds have no say in it.
        leaving = derivatives([model.infections[state] - model.rates[state]], symbol(state))[0]
        values = {**model.parameters, **at_rest, state: 1e-3, "t": 0.0}
        for name in (leaf for leaf in leaves([leaving]) if leaf in model.parameters and leaf not in others):
            with np.errstate(all="ignore"):
                change = evaluate(leaving, values | {name: 1.01 * model.parameters[name]}) / evaluate(leaving, values)
            if abs(change - 1) > 0.0015:
                powers[name] = int(np.sign(change - 1))
    return powers


def _in_steady_growth(model: Model, roles: Roles, best: _Candidate) -> tuple[dict[str, SteadyStart], float | None]:
    """The `starts` and `seed_days` of dwell times, from the leading eigenvector. None unless one state is seeded."""
    named = {state: value.expr for state, value in model.states.items() if state in model.infections}
    seeded = [state for state, expr in named.items() if expr in map(symbol, roles.seeds)]
    if len(seeded) != 1:
        return {}, None
    generation, parameters = best.generation, {**model.parameters, **best.values}
    new, transitions = (matrices[0] for matrices in generation.without_disease(parameters))
    factor = float(_USUAL_RE / generation.basic(parameters).total[0])
    state_of_stage = np.array([generation.model.stage_of.get(stage, stage) for stage in generation.infected])

    def per_seed(factor: float) -> Array:
        rates, vectors = np.linalg.eig(factor * new - transitions)
        amounts = np.abs(vectors[:, rates.real.argmax()])
        return np.asarray(amounts / amounts[state_of_stage == seeded[0]].sum())

    def start(state: str) -> SteadyStart:
        halved, usual, doubled = (
            float(per_seed(multiple * factor)[state_of_stage == state].sum()) for multiple in (0.5, 1, 2)
        )
        return SteadyStart(usual, factor, math.log(doubled / halved, 4) if halved else 0.0)

    starts = {
        expr.name: start(state)
        for state, expr in named.items()
        if expr.op == "symbol" and expr.name in model.definitions
    }
    infections = (factor * new @ per_seed(factor))[np.isin(state_of_stage, list(model.states_of_people))].sum()
    return starts, 1 / float(infections)
