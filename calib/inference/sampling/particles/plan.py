"""Lays a problem's observations out as tables for the particle filter's loop.

The loop advances in legs, one to each time that the observations need. What it does with a flow comes from the
`FilterForm` of each of the observation's links.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from calib.base.arrays import Array, Indices, Values
from calib.base.caching import cached_property
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.fault_kernels import KINDS, SOUND
from calib.inference.observations.link import Context, Convolution
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.inference.sampling.particles.exactness import effects_on, forced_classes
from calib.inference.sampling.particles.filter_loop import CARRIED, MEAN, WALK_ROWS
from calib.inference.sampling.particles.walk_states import WalkStates
from calib.models.expressions.graph import COUNTERS, Evaluator, Expr, dependents, postorder, symbol
from calib.native.cache import import_generated
from calib.simulators.ode.codegen import equations_source
from calib.simulators.protocol import Solution
from calib.simulators.stochastic.process import Process

# What the links of a mean multiply it by. No user can type this name.
_MEAN_FACTOR = "′factor"


def check_filterable(observation: Observation, process: Process, free: Sequence[str]) -> None:
    """Raise InputError if the filter cannot follow the observation's links or law, or force exact events."""
    for quantity in (*COUNTERS, "mean"):
        _Path(observation, quantity)
    if observation.law.is_exact:
        effects_on(observation, process, free)
    else:
        observation.law.in_lanes("point_deviance")


class _Path:
    """The filter forms of all the links that one quantity passes through, as one."""

    def __init__(self, observation: Observation, quantity: str) -> None:
        self.convolution: Convolution | None = None
        self.factors: list[Callable[[Context], Array]] = []
        self.restarts: Array = np.empty(0)
        for link in observation.links_on(quantity):
            form = link.filter_form(observation)
            if form.convolution:
                if self.convolution or self.factors or quantity == "mean":
                    raise InputError(Message("chance.late-convolution", link=type(link).__name__))
                self.convolution = form.convolution
            if form.factors:
                self.factors.append(form.factors)
            if form.restarts is not None:
                self.restarts = form.restarts

    def factor(self, context: Context) -> Array:
        """The product of the factors, (times, sets or 1)."""
        product = np.ones((len(context.grid.times), 1))
        for factors in self.factors:
            product = product * factors(context)
        return product


@dataclass(frozen=True)
class _Tally:
    """A particle's count for one new() or total(), the `leaf`, of the observation numbered `series`.

    It stands in the `row` of what a particle carries. A convolution's last days follow it in a ring buffer, and its
    weights stand from `first_weight` on among those of all convolutions.
    """

    series: int
    leaf: Expr
    path: _Path
    row: int
    first_weight: int

    @property
    def ring_length(self) -> int:
        return self.path.convolution.length if self.path.convolution else 0


class FilterPlan:
    """The tables of `filter_loop.sweep` that are the same for all parameter sets, and methods that make the others.

    - `ends` (legs,): the time at which each leg ends.
    - `observed` (legs, observations): the data, NaN where nothing is due.
    - `classes` (legs, flows) and `debts` (legs, classes, observations): see `exactness.forced_classes`.
    - `tallies` (tallies, 5): the flow, the tally's row, and its ring's first row, length and first weight.
    - `kept` (legs, carried rows): 0 where a tally restarts as the leg begins, else 1.

    If it `carries_walks`, those are state, and `sampled` is the problem without their knots. Otherwise they are
    parameters like any other.
    """

    def __init__(self, problem: Problem, process: Process, *, carries_walks: bool = True) -> None:
        self.problem, self.process, self.ends = problem, process, problem.times
        observations = problem.observations
        self._legs = [np.searchsorted(self.ends, observation.times) for observation in observations]
        self.observed = np.full((len(self.ends), len(observations)), np.nan)
        for series, observation in enumerate(observations):
            self.observed[self._legs[series], series] = observation.values
        self.classes, self.debts = self._forced_events()

        self._tallies = _tallies_of(observations, first_row=len(process.model.states))
        first_walk = len(process.model.states) + sum(1 + tally.ring_length for tally in self._tallies)
        self.walks = WalkStates(problem.walks if carries_walks else (), process, self.ends, problem.reach, first_walk)
        self.sampled = problem.without_latent if carries_walks else problem
        first_chain = first_walk + WALK_ROWS * len(self.walks.walks)
        faulty = [series for series, observation in enumerate(observations) if observation.faults]
        self._chain_rows = {series: first_chain + KINDS * number for number, series in enumerate(faulty)}
        self._carried_rows = first_chain + KINDS * len(faulty)
        self.tallies = np.zeros((len(self._tallies), 5), dtype=np.intp)
        self.kept = np.ones((len(self.ends), self._carried_rows))
        for index, tally in enumerate(self._tallies):
            row = CARRIED + tally.row
            self.tallies[index] = process.places[tally.leaf.name], row, row + 1, tally.ring_length, tally.first_weight
            self.kept[1:, tally.row] = ~np.isin(self.ends[:-1], tally.path.restarts)

        states = {symbol(state): CARRIED + row for row, state in enumerate(process.model.states)}
        transitions = [[walk.expected, walk.step_sd] for walk in self.walks.walks]
        roots = chain(*transitions, *(observation.expressions for observation in observations))
        states |= {level: CARRIED + row for level, row in self.walks.levels_in(list(roots)).items()}
        self._expressions = [
            _RowExpressions(
                observation,
                states | {tally.leaf: CARRIED + tally.row for tally in self._tallies if tally.series == series},
            )
            for series, observation in enumerate(observations)
        ]
        self._transitions = [_Expressions(transition, states) for transition in transitions]

    def _forced_events(self) -> tuple[Indices, Array]:
        observations = self.problem.observations
        effects = {
            series: effects_on(observation, self.process, self.problem.names)
            for series, observation in enumerate(observations)
            if observation.law.is_exact
        }
        classes = np.full((len(self.ends), len(self.process.flows)), -1, dtype=np.intp)
        debts = np.zeros((len(self.ends), len(effects), len(observations)))
        for leg in np.flatnonzero(self.ends > 0):
            if due := [series for series in effects if not np.isnan(self.observed[leg, series])]:
                leg_classes, leg_debts = forced_classes(tuple(effects[series] for series in due))
                classes[leg, : len(leg_classes)] = leg_classes
                debts[leg][: len(leg_debts), due] = leg_debts
        return classes, np.ascontiguousarray(debts[:, : classes.max() + 1])

    @cached_property
    def _addresses(self) -> list[int]:
        """Of the compiled expressions: each observation's, then each walk's transition."""
        addresses, first_given = [], CARRIED + self._carried_rows
        for expressions in (*self._expressions, *self._transitions):
            givens = {part: row for row, part in enumerate(expressions.givens, first_given)}
            source = equations_source(expressions.inputs | givens, dict(enumerate(expressions.roots, MEAN)))
            addresses.append(import_generated(source).compiled.address)
            first_given += len(givens)
        return addresses

    @cached_property
    def walk_tables(self) -> tuple[Indices, Indices, Array, Indices]:
        """Each walk's first row and the address of its transition, and the `legs` and `terms` of `WalkStates`."""
        addresses = np.array(self._addresses[len(self._expressions) :], dtype=np.intp)
        return CARRIED + self.walks.rows, addresses, self.walks.legs, self.walks.terms

    @cached_property
    def fault_chains(self) -> tuple[Indices, Array]:
        """Each observation's first row for its chain of faults or else 0, and the chains' tables by leg."""
        observations = self.problem.observations
        rows = np.zeros(len(observations), dtype=np.intp)
        tables = np.zeros((len(self.ends), len(observations) if self._chain_rows else 0, KINDS + 1, KINDS))
        for series, row in self._chain_rows.items():
            rows[series], tables[self._legs[series], series] = CARRIED + row, observations[series].fault_tables
        return rows, tables

    @cached_property
    def code(self) -> Indices:
        """(observations, 3): the addresses of the compiled expressions, deviance and saturated term.

        The last is 0 where that term is the same for all particles, and so is left to `givens`.
        """
        addresses = []
        for series, (observation, expressions) in enumerate(
            zip(self.problem.observations, self._expressions, strict=True)
        ):
            deviance = observation.law.in_lanes("point_deviance").address
            saturated = observation.law.in_lanes("point_saturated").address if expressions.noise_varies else 0
            addresses.append((self._addresses[series], deviance, saturated))
        return np.array(addresses, dtype=np.intp)

    def givens(self, values: Values, sets: int) -> tuple[Array, Array]:
        """What is the same for all particles: parts of the expressions (sets, legs, parts), and of the log likelihood
        (sets, legs).
        """
        count = sum(len(expressions.givens) for expressions in (*self._expressions, *self._transitions))
        parts = np.zeros((sets, len(self.ends), count))
        log_likelihood, column = np.zeros((sets, len(self.ends))), 0
        for reader, expressions, legs in zip(self.problem.chains, self._expressions, self._legs, strict=False):
            factor = expressions.mean_path.factor(Context(values, reader.row_grid))
            known = {**values, **reader.known, _MEAN_FACTOR: factor}
            for part in Evaluator(expressions.givens)(known):
                parts[:, legs, column] = np.broadcast_to(part, (len(legs), sets)).T
                column += 1
            if not expressions.noise_varies:
                observation = reader.observation
                arguments = Evaluator(observation.noise_arguments)(known)
                saturated = observation.law.saturated(observation.values, np.ones((len(legs), sets)), arguments)
                log_likelihood[:, legs] += saturated.T
        for index, transition in enumerate(self._transitions):
            drawing = self.walks.drawing_legs(index)
            for part in Evaluator(transition.givens)({**values, "t": np.append(0.0, self.ends)[drawing, None]}):
                parts[:, drawing, column] = np.broadcast_to(part, (len(drawing), sets)).T
                column += 1
        return parts, log_likelihood

    def tallying(self, values: Values, states: Array, deterministic: Solution | None) -> tuple[Array, Array, Array]:
        """What a particle starts with (sets, carried rows), each tally's factor (sets, legs, tallies), and the weights
        of the convolutions (sets, weights).

        `states` (states, sets) are those of day 0. A convolution takes the days before from the `deterministic`
        solution.
        """
        sets = states.shape[1]
        carried = np.zeros((sets, self._carried_rows))
        carried[:, : len(states)] = states.T
        self.walks.set_start(carried, values)
        carried[:, [row + SOUND for row in self._chain_rows.values()]] = 1
        factors = np.empty((sets, len(self.ends), len(self._tallies)))
        weights = np.zeros((sets, sum(tally.ring_length for tally in self._tallies)))
        for index, tally in enumerate(self._tallies):
            reader, length = self.problem.chains[tally.series], tally.ring_length
            factors[:, :, index] = tally.path.factor(Context(values, reader.grid)).T
            if convolution := tally.path.convolution:
                assert deterministic is not None
                weights[:, tally.first_weight : tally.first_weight + length] = convolution.weights(values).T
                past = convolution.past(reader.daily(deterministic.series[f"new({tally.leaf.name})"].T))
                carried[:, tally.row + 1 + np.arange(2 - length, 1) % length] = past.T
        return carried, factors, weights

    @property
    def needs_past(self) -> bool:
        """Whether `tallying` needs the deterministic solution."""
        return any(tally.path.convolution for tally in self._tallies)


def _tallies_of(observations: Sequence[Observation], first_row: int) -> list[_Tally]:
    tallies, row, first_weight = [], first_row, 0
    for series, observation in enumerate(observations):
        for leaf in postorder(observation.expressions):
            if leaf.op in COUNTERS:
                tally = _Tally(series, leaf, _Path(observation, leaf.op), row, first_weight)
                tallies.append(tally)
                row += 1 + tally.ring_length
                first_weight += tally.ring_length
    return tallies


class _Expressions:
    """Expressions, the `roots`, split by what depends on a particle.

    `inputs` has the row of each part that a particle carries. `givens` are the largest parts that depend on none.
    """

    def __init__(self, roots: list[Expr], inputs: dict[Expr, int]) -> None:
        self.roots, self.inputs = roots, inputs
        self.varying = varying = dependents(roots, inputs)
        parts = postorder(roots, stop=lambda part: part in inputs or part not in varying)
        self.givens = [part for part in parts if part not in varying]


class _RowExpressions(_Expressions):
    """An observation's mean and noise arguments."""

    def __init__(self, observation: Observation, inputs: dict[Expr, int]) -> None:
        self.mean_path = _Path(observation, "mean")
        mean = observation.mean * symbol(_MEAN_FACTOR) if self.mean_path.factors else observation.mean
        super().__init__([mean, *observation.noise_arguments], inputs)
        # Faults are weighed against the law's whole density.
        self.noise_varies = bool(observation.faults) or not self.varying.isdisjoint(observation.noise_arguments)
