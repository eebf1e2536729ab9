"""The `Simulator` for model files: generated equations, stepped by the lane solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from calib import limits
from calib.arrays import Array, Indices, Values, batch_size, subset
from calib.errors import InputError, choices, quoted
from calib.models.expressions import CLOCK, Evaluator, symbol, walk
from calib.models.model import Model
from calib.native import layout
from calib.native.cache import Kernel, import_generated
from calib.simulators import explicit, lanes, stiff
from calib.simulators.codegen import generate
from calib.simulators.protocol import Solution, Status, checked_times

DEFAULT_TOLERANCE = 1e-6
Method: TypeAlias = Literal["auto", "stiff", "rk4"]


@dataclass(frozen=True)
class Solver:
    """How to solve. "auto" is explicit and adaptive, and hands the sets that prove stiff to "stiff".

    `tolerance` is the relative error allowed in one adaptive step; `step` is the step of "rk4", in days.
    `long_strides` lets "stiff" take steps of any length, to reach the equilibrium of a model without t.
    """

    method: Method = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    step: float = 1.0
    long_strides: bool = False

    def __post_init__(self) -> None:
        methods = ("auto", "stiff", "rk4")
        if self.method not in methods:
            raise InputError(f"There is no solver {quoted(self.method)}. " + choices(self.method, methods, "Solvers"))
        if not 1e-13 <= self.tolerance <= 1e-3:
            raise InputError(f"The tolerance is {self.tolerance:g}. Choose one from 1e-13 to 1e-3.")
        per_day = max(self.step, 1 / self.step) if 1e-4 <= self.step <= limits.DAYS else math.nan
        if not abs(per_day - np.round(per_day)) < 1e-9:
            raise InputError(f"The step is {self.step:g}. Give whole days, or a part of one such as 0.5 or 0.01.")


class CompiledSimulator:
    """Gives each state, and "new(x)" for each flow x in `flows`. Parameters left out keep their defaults."""

    def __init__(self, model: Model, flows: Sequence[str] = (), solver: Solver | None = None) -> None:
        self.model = model
        self.flows = tuple(flows)
        self.solver = solver or Solver()
        if model.stepping == "daily" and self.solver.method != "auto":
            raise InputError(f"The model {quoted(model.name)} steps daily, so it takes no solver. Leave it out.")
        self._names = [*model.states, *(f"new({flow})" for flow in flows)]
        ends = {end for flow in model.flows.values() for end in (flow.source, flow.target)}
        self._compartments = np.array([state in ends for state in model.states])

    def simulate(self, parameters: Values, times: Array) -> Solution:
        times = self._checked(times)
        values = {**self.model.parameters, **parameters}
        if len(values) > len(self.model.parameters):
            raise self.model.unknown("parameter", next(k for k in values if k not in self.model.parameters))
        output, status = self._first_choice.run(values, times)
        if status.any():
            if self.solver.method == "auto" and self.model.stepping == "continuous":
                retry = np.flatnonzero(status == Status.TOO_MANY_STEPS)
                if len(retry):
                    output[:, :, retry], status[retry] = self._stiff.run(subset(values, retry), times)
            output[:, :, status != Status.OK] = np.nan
        return Solution({name: series.T for name, series in zip(self._names, output, strict=True)}, status)

    def _checked(self, times: Array) -> Array:
        times = checked_times(times, limits.LONG_RUN_DAYS if self.solver.long_strides else limits.DAYS)
        if self.model.stepping == "daily" and (times % 1).any():
            raise InputError(
                f"The model {quoted(self.model.name)} steps daily, so it has no value on day "
                f"{times[times % 1 != 0][0]:g}. Use whole days."
            )
        return times

    @cached_property
    def _first_choice(self) -> "_Integration":
        if self.model.stepping == "daily":
            return _Integration(self, explicit.euler, _settings(0.0, longest_step=1.0), stops_at_breaks=False)
        if self.solver.method == "rk4":
            return _Integration(self, explicit.classic_runge_kutta, _settings(0.0, longest_step=self.solver.step))
        if self.solver.method == "stiff":
            return self._stiff
        # Beyond some 40 explicit steps a day the stiff method is cheaper. Tighter tolerances need more of both.
        effort = max(1.0, (DEFAULT_TOLERANCE / self.solver.tolerance) ** (1 / 5))
        settings = _settings(self.solver.tolerance, order=5, floor=1e-30, attempts=(500 * effort, 40 * effort))
        return _Integration(self, explicit.tsitouras, settings)

    @cached_property
    def _stiff(self) -> "_Integration":
        if self.solver.long_strides:
            settings = _settings(self.solver.tolerance, order=4, longest_step=math.inf, floor=1e-100, attempts=(5e5, 0))
            return _Integration(self, stiff.rodas, settings)
        # A higher floor: this method also gets the models whose rounding noise defeats relative control.
        effort = max(1.0, (DEFAULT_TOLERANCE / self.solver.tolerance) ** (1 / 4))
        settings = _settings(self.solver.tolerance, order=4, floor=1e-4, attempts=(20_000 * effort, 500 * effort))
        return _Integration(self, stiff.rodas, settings)


def _settings(
    tolerance: float,
    *,
    order: int = 1,
    longest_step: float = 1.0,  # a day, so that no step can pass over a short pulse unseen
    floor: float = 1.0,
    attempts: tuple[float, float] = (math.inf, 0.0),
) -> Array:
    settings = np.empty(6)
    settings[[lanes.TOLERANCE, lanes.LONGEST_STEP, lanes.ERROR_EXPONENT]] = tolerance, longest_step, 1 / order
    settings[[lanes.LATER_FLOOR, lanes.FREE_ATTEMPTS, lanes.ATTEMPTS_PER_DAY]] = floor, *attempts
    return settings


class _Integration:
    """One model compiled for one stepping method."""

    def __init__(
        self, simulator: CompiledSimulator, method: Kernel, settings: Array, *, stops_at_breaks: bool = True
    ) -> None:
        model = simulator.model
        rates = [*model.rates.values(), *(model.flow_rates[flow] for flow in simulator.flows)]
        implicit = method is stiff.rodas
        program = generate([symbol(state) for state in model.states], rates, with_jacobian=implicit)
        switches = [part for part in walk(rates) if part.op == "select" and part.args[0] is CLOCK]
        breaks = list(dict.fromkeys(switch.args[1] for switch in switches)) if stops_at_breaks else []

        if method is explicit.tsitouras and program.whole_step:
            self.inner_loop: Kernel = import_generated(program.whole_step).compiled
            self._addresses = (self.inner_loop.address, 0, 0)
        else:
            self.inner_loop = import_generated(program.rates).compiled
            jacobian = import_generated(program.jacobian).compiled.address if program.jacobian else 0
            self._addresses = (method.address, self.inner_loop.address, jacobian)
        self._settings = settings
        self._size = len(rates)
        self._compartments = simulator._compartments
        self._inputs = Evaluator([*model.initial.values(), *program.constants, *breaks])
        self._splits = len(model.states), len(model.states) + len(program.constants)
        own_rows = stiff.rows_needed(self._size) if implicit else explicit.ROWS_PER_VARIABLE * self._size
        self._rows = (
            program.first_constant,
            program.first_constant + len(program.constants),
            layout.PRESENT + own_rows,
        )

    def run(self, values: Values, times: Array) -> tuple[Array, Indices]:
        sets = batch_size(values)
        rows = self._inputs(values)
        inputs = np.empty((len(rows), sets))
        for index, row in enumerate(rows):
            inputs[index] = row
        first, second = self._splits
        initial, constants, breaks = inputs[:first], inputs[first:second], inputs[second:]
        output, status = np.empty((self._size, len(times), sets)), np.empty(sets, dtype=np.int8)
        lanes.integrate(self._addresses, self._rows, self._settings, initial, constants, breaks, times, output, status)
        if not (np.isfinite(inputs).all() and initial.min(initial=0) >= 0):
            rounding = 1e-12 * np.abs(initial).max(axis=0)
            status[(initial[self._compartments] < -rounding).any(axis=0)] = Status.NEGATIVE_START
            status[~np.isfinite(initial).all(axis=0) | np.isnan(breaks).any(axis=0)] = Status.NOT_FINITE
        return output, status
