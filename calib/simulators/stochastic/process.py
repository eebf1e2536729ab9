"""The stochastic `Simulator`: a model file's flows as a Markov jump process, whose events move whole people."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from calib.base.arrays import Array, Indices, Values, batch_size
from calib.base.caching import cached_property
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.models.events import Event, events_of, whole_people
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import ONE, TIME, ZERO, Evaluator, Expr, break_days, leaves, node, number, symbol
from calib.models.model import Model
from calib.models.time_varying import Input, Walk
from calib.native import outbreaks as at
from calib.native.cache import import_generated
from calib.simulators.ode.codegen import generate
from calib.simulators.ode.schedule import TimeVaryingTerms
from calib.simulators.protocol import Solution, Status, checked_times
from calib.simulators.stochastic import event_loop, guided_proposal, running, tau_leaping
from calib.simulators.stochastic.seeds import run_keys

# Without a fixed step, rates that follow t or a continuous state are held for this many days at a time.
HELD_DAYS = 0.125
# About the nanoseconds that a block takes for one flow in one iteration of the event loop.
_ITERATION_WORK = 150.0
_FAULTS = np.array([Status.OK, Status.BAD_RATE, Status.TOO_MANY_STEPS, Status.UNDEFINED_OBSERVATION], dtype=np.int8)


class KernelSetup(NamedTuple):
    """What the compiled parts need: see native/outbreaks.py. A run writes to `plan`, so each has its own."""

    plan: Indices
    schedule: tuple[Array, Indices, Array, Array]
    step: float

    @property
    def work(self) -> float:
        return _ITERATION_WORK * float(self.plan[at.WORK])


@dataclass(frozen=True)
class Start:
    """What outbreaks begin with, one column a set. The states of a set that cannot begin are 0.

    `knots` are those of all walks and inputs, of which each has so many as `knot_counts` says.
    """

    states: Array
    constants: Array
    breaks: Array
    knots: Array
    knot_counts: tuple[int, ...]
    status: Indices


@dataclass(frozen=True)
class Legs:
    """The stretches of a run, each up to its day in `ends`, with its random `keys` (legs, sets).

    `classes` (legs, flows) and `owed` (legs, classes, sets) are the events that each must have:
    see guided_proposal.py.
    """

    ends: Array
    keys: np.ndarray
    classes: Indices
    owed: Array


@dataclass(frozen=True)
class OutbreakTrajectories:
    """Simulated trajectories, one a set, with their status and the work that they took.

    `table` is (variables, times, sets): the states, each flow's count so far, and what was expected of each.
    """

    table: Array
    status: Indices
    work: float


class Process:
    """A model compiled as a jump process. `step` is None where its length is left to the outbreak's size."""

    def __init__(self, model: Model, continuous: Collection[str] = (), step: float | None = None) -> None:
        if model.stepping == "daily" and step not in (None, 1):
            raise InputError(Message("chance.daily-step", model=quoted(model.name)))
        self.events = events = events_of(model, continuous)
        self.model = model
        self.flows = [*events.counted, *events.smooth]
        self.step = 1.0 if model.stepping == "daily" else step
        self._time_varying = TimeVaryingTerms([model.once_begun(rate) for rate in self._outputs()])
        rates = self._time_varying.rates
        self._program = generate(
            [symbol(state) for state in model.states], rates, self._time_varying.leaves, with_step=False
        )
        breaks = [] if model.stepping == "daily" else break_days(rates)
        self._evaluate = Evaluator([*model.initial.values(), *self._program.constants, *breaks])
        self._first_levels = Evaluator(self._time_varying.firsts)
        is_smooth = self.step is None and (TIME.name in leaves(rates) or events.continuous)
        self._longest = HELD_DAYS if is_smooth else np.inf

    def start(self, values: Values, sets: int) -> Start:
        """Evaluate what a batch of sets begins with. Counted states are rounded to whole people."""
        table = self._evaluate.table(values, sets)
        names = list(self.model.states)
        status = np.zeros(sets, dtype=np.int8)
        states, constants, breaks = np.split(table, np.cumsum([len(names), len(self._program.constants)]))
        with np.errstate(invalid="ignore"):
            for group in self.events.groups:
                rows = [names.index(state) for state in group]
                status[(states[rows] < -1e-9 * np.abs(states[rows]).max(axis=0)).any(axis=0)] = Status.NEGATIVE_START
                states[rows] = whole_people(states[rows].clip(min=0))
        status[~np.isfinite(states).all(axis=0) | np.isnan(breaks).any(axis=0)] = Status.NOT_FINITE
        states[:, status != Status.OK] = 0
        # Inputs are the same for all sets.
        columns = sets if any(isinstance(term, Walk) for term in self._time_varying.terms) else 1
        with np.errstate(all="ignore"):
            knots, counts = self._time_varying.knots(self._first_levels(values), values, columns)
        return Start(states, constants, breaks, knots, counts, status)

    def first_knots(self, values: Values) -> list[tuple[Walk | Input, int]]:
        """Each walk or input in the rates, with its first row in the `knots` of a start from these values."""
        terms = self._time_varying.terms
        counts = self._time_varying.knots([0.0] * len(terms), values, 1)[1]
        return list(zip(terms, accumulate(counts, initial=0), strict=False))

    def machine(self, ends: Array, start: Start, classes: int, *, is_recorded: bool) -> KernelSetup:
        """Lay out the memory and the stops for legs that end on the days `ends`.

        `classes` is how many the guided proposal has; with `is_recorded`, trajectories can be recorded. The stops up to
        a day do not depend on the legs after it.
        """
        held = np.arange(1, ends[-1] / self._longest) * self._longest if self._longest < np.inf else ()
        stops, _, rows, timing = self._time_varying.schedule(np.union1d(ends, held), start.knot_counts)
        names = ["", *self.model.states]
        events, program = self.events, self._program
        flows = [(names.index(flow.source) - 1, names.index(flow.target) - 1, -1) for flow in self.flows]
        continuous = [names.index(state) - 1 for state in events.continuous]
        plan = np.array([*[0] * at.HEAD, *np.ravel(flows), *continuous], dtype=np.intp)
        parts = {
            at.RATES_CODE: import_generated(program.rates).compiled,
            at.EVENT_LOOP_CODE: event_loop.run_to_stop,
            at.LEAP_CODE: tau_leaping.leap,
            at.BINOMIAL_CODE: tau_leaping.binomials,
            at.BEGIN_GUIDED_CODE: classes and guided_proposal.begin_guided_leg,
            at.GUIDED_CODE: classes and (guided_proposal.guided_draw if self.step else guided_proposal.guided_event),
            at.DRIFT_CODE: continuous and event_loop.drift,
            at.RECORD_CODE: is_recorded and running.record,
        }
        plan[list(parts)] = [part.address if part else 0 for part in parts.values()]
        states, count = len(self.model.states), len(flows)
        plan[[at.STATES, at.FLOWS, at.COUNTED, at.CONTINUOUS]] = states, count, len(events.counted), len(continuous)
        plan[at.IS_DAILY] = self.model.stepping == "daily"
        outputs = [at.STATE + len(self._time_varying.rates), states, count, len(continuous)]
        plan[[at.DRIFT, at.RATE, at.DECAY, at.PACE]] = np.cumsum(outputs)
        pieces = len(self._time_varying.leaves)
        heights = [pieces, len(program.constants), states, len(start.breaks), *[count] * 4, classes, classes]
        plan[at.PIECE : at.ROWS + 1] = np.cumsum([at.BLOCK + program.first_constant - pieces, *heights])
        return KernelSetup(plan, (stops, rows, timing, start.knots), self.step or 0.0)

    def unguided_leg(self, end: float, keys: np.ndarray) -> Legs:
        """One leg up to the day `end`, in which no event is guided. `keys` is (sets,)."""
        classes = np.full((1, len(self.flows)), -1, dtype=np.intp)
        return Legs(np.array([end], dtype=float), keys[None], classes, np.zeros((1, 0, len(keys))))

    def run(self, start: Start, day: float, legs: Legs, times: Array) -> OutbreakTrajectories:
        """Simulate from `start`, which is on `day`, through the legs. The `times` lie between `day` and their end."""
        sets = len(start.status)
        table = np.empty((len(start.states) + 2 * len(self.flows), len(times), sets))
        faults = np.empty(sets)
        given = (start.states, start.constants, start.breaks, legs.ends, legs.keys, legs.classes, legs.owed, times)
        machine = self.machine(legs.ends, start, legs.owed.shape[1], is_recorded=True)
        running.run(*machine, day, *map(np.ascontiguousarray, given), table, faults)
        return OutbreakTrajectories(table, np.where(start.status, start.status, statuses(faults)), machine.work)

    def solution(self, trajectories: OutbreakTrajectories, flows: Sequence[str]) -> Solution:
        """The states, and for each of the `flows` "new(x)" and "expected(x)", the mean that its rate gave it."""
        table = np.where(trajectories.status == Status.OK, trajectories.table, np.nan)
        states = len(self.model.states)
        series = {name: values.T for name, values in zip(self.model.states, table, strict=False)}
        for flow in flows:
            for kind, first in (("new", states), ("expected", states + len(self.flows))):
                series[f"{kind}({flow})"] = np.diff(table[first + self.places[flow]], axis=0, prepend=0).T
        return Solution(series, trajectories.status, work=trajectories.work)

    @cached_property
    def places(self) -> dict[str, int]:
        """Each named flow's place among `flows`."""
        return {flow.name: index for index, flow in enumerate(self.flows) if flow.name}

    def _outputs(self) -> list[Expr]:
        """The expressions that the generated code computes, as native/outbreaks.py lists them."""
        model, events = self.model, self.events
        rates = [*map(_while_anyone_is_left, events.counted), *(event.rate for event in events.smooth)]

        def total(state: str, end: str) -> Expr:
            return sum(
                (rate for flow, rate in zip(self.flows, rates, strict=True) if getattr(flow, end) == state), ZERO
            )

        drifts = {
            state: ZERO if self.step else total(state, "target") - total(state, "source") for state in model.states
        }
        drifts |= {state: model.rates[state] for state in events.continuous}
        decays = [
            ZERO if model.stepping == "daily" else node("max", ZERO, -derivatives([drifts[state]], symbol(state))[0])
            for state in events.continuous
        ]
        if self.step:
            return [*drifts.values(), *rates, *decays]
        pace = ZERO
        used = leaves(flow.rate for flow in self.flows)
        for state in (state for state in events.states if state in used):
            busiest = node("max", total(state, "target"), total(state, "source"))
            pace = node("max", pace, busiest / node("max", symbol(state), ONE))
        for decay in decays:
            pace = node("max", pace, decay)
        return [*drifts.values(), *rates, *decays, pace, sum(map(symbol, events.states), ZERO)]


def _while_anyone_is_left(event: Event) -> Expr:
    """The event's rate, which is zero once its source is empty."""
    return node("select", symbol(event.source), number(0.5), event.rate, ZERO) if event.source else event.rate


def statuses(faults: Array) -> Indices:
    """The `Status` for each of the kernels' fault codes."""
    return _FAULTS[faults.astype(int)]


class StochasticSimulator:
    """The `Simulator` whose every set is one stochastic outbreak.

    Which one depends on `seed` and on the set's run: see `seeds.run_keys`.
    """

    def __init__(self, process: Process, flows: Sequence[str] = (), seed: int = 1) -> None:
        self.process, self.flows, self.seed = process, tuple(flows), seed

    def simulate(self, parameters: Values, times: Array) -> Solution:
        times = checked_times(times)
        process = self.process
        start = process.start({**process.model.parameters, **parameters}, batch_size(parameters))
        legs = process.unguided_leg(times[-1], run_keys(self.seed, parameters))
        return process.solution(process.run(start, 0.0, legs, times), self.flows)
