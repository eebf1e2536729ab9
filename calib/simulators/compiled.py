"""The `Simulator` for model files: generated equations, stepped by the lane solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Values, is_block, subset
from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.models.model import Model
from calib.simulators.adjoint.taped import TapedSolver
from calib.simulators.ode import explicit, stiff
from calib.simulators.ode.integration import Integration, step_control
from calib.simulators.protocol import Solution, Status, checked_times
from calib.simulators.stochastic.linear_noise import LinearNoise, NoisyTapedSolver

DEFAULT_TOLERANCE = 1e-6
Method: TypeAlias = Literal["auto", "stiff", "rk4", "stochastic", "linear-noise"]


@dataclass(frozen=True)
class Solver:
    """How to solve. "auto" is explicit and adaptive, and hands the sets that prove stiff to "stiff".

    `tolerance` is the relative error allowed in one adaptive step; `step` is in days, for "rk4" or "stochastic".
    "linear-noise" solves as "auto" does, with noise in the infections whose knots are `step` days apart, and which
    is the larger the smaller the `dispersion`.
    `long_strides` lets "stiff" take steps of any length, to reach the equilibrium of a model without t.
    `particles` and `continuous` belong to "stochastic", which the class in stochastic/process.py solves.
    """

    method: Method = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    step: float | None = None
    long_strides: bool = False
    particles: int | None = None
    continuous: tuple[str, ...] = ()
    dispersion: float | str | None = None

    def __post_init__(self) -> None:
        methods = get_args(Method)
        if self.method not in methods:
            raise InputError(
                Message(
                    "solver.unknown",
                    method=quoted(self.method),
                    guess=did_you_mean(self.method, methods),
                    known=listing(methods),
                )
            )
        if not 1e-13 <= self.tolerance <= 1e-3:
            raise InputError(Message("solver.bad-tolerance", tolerance=self.tolerance))
        if (self.particles or self.continuous) and not self.is_stochastic:
            key = "particles" if self.particles else "continuous"
            raise InputError(Message("solver.key-needs-chance", key=key))
        if self.dispersion is not None and self.method != "linear-noise":
            raise InputError(Message("solver.dispersion-needs-noise"))
        if self.step is None:
            return
        per_day = max(self.step, 1 / self.step) if 1e-4 <= self.step <= limits.DAYS else math.nan
        if not abs(per_day - np.round(per_day)) < 1e-9:
            raise InputError(Message("solver.bad-step", step=self.step))

    @property
    def is_stochastic(self) -> bool:
        return self.method == "stochastic"

    @property
    def has_process_noise(self) -> bool:
        """Whether a fit allows for demographic stochasticity, by events or by linear noise."""
        return self.method in ("stochastic", "linear-noise")

    @property
    def without_events(self) -> "Solver":
        """The deterministic counterpart of "stochastic". Any other solver, "linear-noise" too, is returned as it is."""
        return Solver(tolerance=self.tolerance) if self.is_stochastic else self

    @property
    def fixed_step(self) -> float | None:
        """The length of a step in days; None if it adapts."""
        return self.step or 1.0 if self.method == "rk4" else self.step if self.is_stochastic else None

    @property
    def days_apart(self) -> float:
        """The days between the values that can be shown. A fixed step of several days gives nothing in between."""
        return max(1.0, self.fixed_step or 1.0)


class CompiledSimulator:
    """The `Simulator` that solves a model's differential equations, or takes its daily steps.

    Gives each state, and "new(x)" for each flow x in `flows`. Parameters left out keep their defaults.
    """

    def __init__(self, model: Model, flows: Sequence[str] = (), solver: Solver | None = None) -> None:
        self.solver = solver or Solver()
        self.noise = None
        if self.solver.method == "linear-noise":
            self.noise = LinearNoise(model, self.solver.step, self.solver.dispersion)
            self.solver = Solver(tolerance=self.solver.tolerance)
        self.model = self.noise.model if self.noise else model
        self.flows = tuple(flows)
        if model.stepping == "daily" and self.solver.method != "auto":
            raise InputError(Message("solver.daily-takes-none", model=quoted(model.name)))
        self._names = [*model.states, *(f"new({flow})" for flow in flows)]
        self._may_be_stiff = len(model.states) <= limits.STATES
        if self.solver.method == "stiff" and not self._may_be_stiff:
            raise InputError(Message("solver.too-large-for-stiff", count=len(model.states), most=limits.STATES))

    def simulate(self, parameters: Values, times: Array) -> Solution:
        """See `Simulator`. With "auto", the sets that run out of steps are solved again by the stiff method."""
        times = self._checked(times)
        parameters = self.noise.values_for_model(parameters, times[-1]) if self.noise else parameters
        values = {**self.model.parameters, **parameters}
        if unknown := [name for name in parameters if name not in self.model.parameters and not is_block(name)]:
            raise self.model.unknown("parameter", unknown[0])
        output, status, work = self._first_choice.run(values, times)
        if status.any():
            if self.solver.method == "auto" and self.model.stepping == "continuous" and self._may_be_stiff:
                retry = np.flatnonzero(status == Status.TOO_MANY_STEPS)
                if len(retry):
                    output[:, :, retry], status[retry], more = self._stiff.run(subset(values, retry), times)
                    work += more
            output[:, :, status != Status.OK] = np.nan
        return Solution({name: series.T for name, series in zip(self._names, output, strict=True)}, status, work=work)

    @property
    def fixed_step(self) -> float | None:
        return 1.0 if self.model.stepping == "daily" else self.solver.fixed_step

    def taped(self, times: Array, step: float) -> TapedSolver:
        if self.noise:
            return NoisyTapedSolver(self.noise, self.flows, self._checked(times), step)
        return TapedSolver(self.model, self.flows, self._checked(times), step)

    def _checked(self, times: Array) -> Array:
        times = checked_times(times, limits.LONG_RUN_DAYS if self.solver.long_strides else limits.DAYS)
        if self.model.stepping == "daily" and (times % 1).any():
            raise InputError(
                Message("solver.daily-needs-whole-days", model=quoted(self.model.name), day=times[times % 1 != 0][0])
            )
        return times

    @cached_property
    def _first_choice(self) -> Integration:
        """The integration that every set is given to first."""
        if self.model.stepping == "daily":
            return Integration(self.model, self.flows, explicit.euler, step_control(0.0, longest_step=1.0))
        if self.solver.method == "rk4":
            return Integration(
                self.model,
                self.flows,
                explicit.classic_runge_kutta,
                step_control(0.0, longest_step=self.solver.step or 1),
            )
        if self.solver.method == "stiff":
            return self._stiff
        # Beyond some 40 explicit steps a day the stiff method is cheaper. Tighter tolerances need more of both.
        effort = max(1.0, (DEFAULT_TOLERANCE / self.solver.tolerance) ** (1 / 5))
        settings = step_control(self.solver.tolerance, order=5, floor=1e-30, attempts=(500 * effort, 40 * effort))
        return Integration(self.model, self.flows, explicit.tsitouras, settings)

    @cached_property
    def _stiff(self) -> Integration:
        if self.solver.long_strides:
            settings = step_control(
                self.solver.tolerance, order=4, longest_step=math.inf, floor=1e-100, attempts=(5e5, 0)
            )
            return Integration(self.model, self.flows, stiff.rodas, settings)
        # A higher floor: this method also gets the models whose rounding noise defeats relative control.
        effort = max(1.0, (DEFAULT_TOLERANCE / self.solver.tolerance) ** (1 / 4))
        settings = step_control(self.solver.tolerance, order=4, floor=1e-4, attempts=(20_000 * effort, 500 * effort))
        return Integration(self.model, self.flows, stiff.rodas, settings)
