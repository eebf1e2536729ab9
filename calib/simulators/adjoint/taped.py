"""Solves in fixed steps that can be differentiated. They guide the sampler; acceptance rests on the real solver."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from calib.base.arrays import Array, Indices, Values, batch_size, subset
from calib.base.caching import cached_property
from calib.models.expressions.derivatives import VectorJacobianProduct
from calib.models.expressions.graph import leaves, symbol
from calib.models.model import Model
from calib.models.time_varying import Walk
from calib.native.layout import LANES, PRESENT
from calib.native.turns import turn_released
from calib.simulators.adjoint import kernels
from calib.simulators.ode.integration import Equations, Inputs
from calib.simulators.ode.schedule import Schedule
from calib.simulators.protocol import Solution, Status

_RK4 = np.array([(0.0, 1 / 6, 0.5), (0.5, 1 / 3, 0.5), (0.5, 1 / 3, 1.0), (1.0, 1 / 6, 0.0)])
_EULER = np.array([(0.0, 1.0, 0.0)])


@dataclass(frozen=True, eq=False)
class Steering:
    """Feedback that is added to each later knot of a walk, from the states and the knot on the knot's day before.

    `gains` and `usual` are (later knots, `states`): a gain is for the logarithm of a state over its usual value.
    """

    walk: Walk
    states: Indices
    gains: Array
    usual: Array
    on_previous: Array

    def sizes(self, states: Array) -> Array:
        """What the gains multiply, for states (sets, later knots, states)."""
        return np.asarray(np.log(np.abs(states) * (1 / self.usual) + kernels.STEERING_FLOOR))

    def feedback(self, states: Array, previous: Array) -> Array:
        """The feedback (sets, later knots), from states (sets, later knots, states) and each knot's `previous` one."""
        return (
            np.asarray(np.where(self.gains, self.gains * self.sizes(states), 0).sum(axis=-1))
            + self.on_previous * previous
        )


@runtime_checkable
class Differentiable(Protocol):
    """A simulator that has a gradient. `fixed_step` is its own step, if it does not adapt."""

    @property
    def fixed_step(self) -> float | None: ...

    def taped(self, times: Array, step: float) -> TapedSolver:
        """A solver to these `times`, in steps of at most `step` days, whose solves can be differentiated."""
        ...


class TapedSolver:
    """Solves a model to the same `times` again and again, in steps of at most `step` days."""

    def __init__(self, model: Model, flows: Sequence[str], times: Array, step: float) -> None:
        self.model, self.times, self.step = model, times, step
        self.names = [*model.states, *(f"new({flow})" for flow in flows)]
        self.equations = Equations(model, flows, with_reverse=True)
        self.walks = [term for term in self.equations.time_varying.terms if isinstance(term, Walk)]
        shape = (len(model.states), len(self.names), self.equations.program.first_constant)
        self._fixed = (self.equations.addresses, shape, _EULER if model.stepping == "daily" else _RK4)
        self._schedules: dict[tuple[int, ...], Schedule] = {}
        self._steered: tuple[tuple[Steering, ...], tuple[Indices, Array]] | None = None
        self.used = leaves(self.equations.rates)
        self._places = {term: index for index, term in enumerate(self.equations.time_varying.terms)}
        self._vjps: dict[tuple[str, ...], tuple[list[str], VectorJacobianProduct]] = {}

    def run(
        self, values: Values, steerings: tuple[Steering, ...] = (), *, kicks: Array | None = None, keep: bool = False
    ) -> Tape:
        """Solve for a batch of sets. Only a tape that is to `keep` has a vector-Jacobian product.

        `kicks` (times, states, sets) multiply the states.
        """
        sets = batch_size(values)
        padded = np.minimum(np.arange(LANES * math.ceil(sets / LANES)), sets - 1)
        all_values = {**self.model.parameters, **(values if len(padded) == sets else subset(values, padded))}
        inputs = self.equations.inputs(all_values, len(padded))
        if (schedule := self._schedules.get(inputs.counts)) is None:
            schedule = self._schedules[inputs.counts] = self.equations.time_varying.schedule(
                self.times, inputs.counts, self.step
            )
        batches = len(padded) // LANES
        states = len(inputs.initial)
        steps = len(schedule.stops) + len(inputs.breaks) * min(LANES, len(schedule.stops)) if keep else 1
        shared = (
            *self._fixed,
            *(inputs.constants, inputs.breaks, inputs.knots),
            *schedule,
            *self._steering_tables(steerings, inputs, schedule),
            np.empty((batches, steps, PRESENT + states, LANES)),
            np.empty((batches, len(schedule.stops)), dtype=np.intp),
        )
        output = np.empty((len(self.names), len(self.times), len(padded)))
        kicks = np.empty((0, 0, 0)) if kicks is None else np.ascontiguousarray(kicks[:, :, padded])
        with turn_released():
            kernels.forward(*shared, inputs.initial, kicks, output)
        status = np.where(np.isfinite(output[:, -1]).all(axis=0), Status.OK, Status.NOT_FINITE)
        self.equations.mark_bad_starts(inputs, status)
        solution = Solution(
            {name: series.T[:sets] for name, series in zip(self.names, output, strict=True)}, status[:sets]
        )
        return Tape(self, all_values, inputs, shared, solution)

    def rows_of(self, walk: Walk, counts: Sequence[int]) -> slice:
        """Where a walk's later knots are in the table of all."""
        index = self._places[walk]
        return slice(sum(counts[:index]) + 1, sum(counts[: index + 1]))

    def inputs_vjp(self, names: tuple[str, ...]) -> tuple[list[str], VectorJacobianProduct]:
        """Those of the parameters `names` that the solver's inputs use, and the vector-Jacobian product by them."""
        if names not in self._vjps:
            used = [name for name in leaves(self.equations.given) if name in names]
            self._vjps[names] = used, VectorJacobianProduct(self.equations.given, [symbol(name) for name in used])
        return self._vjps[names]

    def _steering_tables(
        self, steerings: tuple[Steering, ...], inputs: Inputs, schedule: Schedule
    ) -> tuple[Indices, Array]:
        """The kernels' `steered` and `gains`.

        The last are kept, as a reparameterisation asks for the same again and again.
        """
        steered = np.full((len(schedule.stops), len(steerings)), -1, dtype=np.intp)
        if not steerings:
            return steered, np.empty((0, 1, 2))
        if (last := self._steered) and last[0] == steerings:
            return last[1]
        gains = np.zeros((len(inputs.knots), len(inputs.initial) + 1, 2))
        for index, steering in enumerate(steerings):
            rows = self.rows_of(steering.walk, inputs.counts)
            gains[rows, steering.states] = np.stack([steering.gains, 1 / steering.usual], axis=-1)
            gains[rows, -1, 0] = steering.on_previous
            first_stops = np.searchsorted(schedule.stops, steering.walk.days(len(steering.gains)), side="right")
            steered[first_stops, index] = np.arange(rows.start, rows.stop)
        self._steered = steerings, (steered, gains)
        return steered, gains


@dataclass(frozen=True)
class Tape:
    """One solve in fixed steps. Unlike a simulator's, the series of a failed set may hold anything."""

    solver: TapedSolver
    values: Values
    inputs: Inputs
    shared: tuple[Any, ...]
    solution: Solution

    @cached_property
    def sets(self) -> int:
        return len(self.solution.status)

    def levels(self, walk: Walk) -> Array:
        """A walk's later knots as they were solved, any steering included: (sets, knots)."""
        return self.inputs.knots[self.solver.rows_of(walk, self.inputs.counts), : self.sets].T

    def vjp(self, seeds: Mapping[str, Array], direct: Mapping[str, Array], names: Sequence[str]) -> dict[str, Array]:
        """The vector-Jacobian product: the gradient of the sum of `seeds` (times, sets) times their series.

        It is by the parameters `names`, each (sets,), and by each walk's later knots, (sets, knots). `direct` are
        gradients by knots that are known already. They are included, because steering passes them back.
        """
        solver, inputs, sets = self.solver, self.inputs, self.sets
        table = np.zeros((len(seeds), len(solver.times), inputs.initial.shape[1]))
        for index, seed in enumerate(seeds.values()):
            table[index, :, :sets] = seed
        adjoints = [np.zeros_like(given) for given in (inputs.initial, inputs.constants, inputs.breaks, inputs.knots)]
        rows = {walk.key: solver.rows_of(walk, inputs.counts) for walk in solver.walks}
        for key in rows.keys() & direct.keys():
            adjoints[-1][rows[key], :sets] = direct[key].T
        seeded = np.array([solver.names.index(name) for name in seeds], dtype=np.intp)
        with turn_released():
            kernels.backward(*self.shared, seeded, table, *adjoints)
        firsts = adjoints[-1][np.cumsum([0, *inputs.counts])[:-1]]
        used, product = solver.inputs_vjp(tuple(names))
        gradients = product(self.values, [*adjoints[0], *adjoints[1], *adjoints[2], *firsts])
        by_name = {
            name: np.broadcast_to(gradient, table.shape[2:])[:sets]
            for name, gradient in zip(used, gradients, strict=True)
        }
        return by_name | {key: adjoints[-1][knot_rows, :sets].T for key, knot_rows in rows.items()}
