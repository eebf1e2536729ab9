"""Demographic stochasticity as Gaussian noise in a model's equations: the solver method "linear-noise".

A flow of people is a Poisson process, so over some days its count strays by the root of its mean (van Kampen, 1981).
Here each flow of infections strays so, by standard normal knots that a fit estimates with the parameters. The equations
are solved with the noise in them, and not linearised in it, so an outbreak may run late by weeks and no state goes
negative.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Values, block_key
from calib.base.caching import cached_property
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.models.expressions.graph import ONE, ZERO, evaluate, node, number, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.models.time_varying import Walk
from calib.simulators.adjoint.taped import Steering, Tape, TapedSolver

DEFAULT_STEP = 3.0
# That of an exponential infectious period: the number whom a case infects is geometric.
_USUAL_DISPERSION = 1.0
_HALF_PRESENT = 0.5
# The first knot stands for half as many days as the others.
_FIRST_KNOT = math.sqrt(2)
# 1 where the values have knots. No expression of a user's can hold this name.
_SWITCH = "′noise"
_MAX_LATER_KNOTS = 1000
# How many standard normal numbers are kept to continue knots with.
_STOCK = 2**18


def why_no_noise(model: Model) -> str:
    """What keeps a model file from having this noise; nothing if it can."""
    if model.group_names:
        return Message("chance.noise-of-groups")
    if not model.infections_of_people:
        return Message("chance.no-infections")
    if (people := sum(float(evaluate(model.initial[name], model.parameters)) for name in model.states_of_people)) < 1.5:
        return Message("chance.shares-not-people", total=people)
    return ""


class LinearNoise:
    """The noise in the infections of `smooth`, with knots `step` days apart from day 0.

    Each flow's knots are one block of the values, (sets, knots). Without it, the flow is smooth.
    `dispersion` is the k of the number whom a case infects, or the name of the parameter that is.
    """

    def __init__(self, smooth: Model, step: float | None, dispersion: float | str | None = None) -> None:
        if why := why_no_noise(smooth):
            raise InputError(why)
        if isinstance(dispersion, str) and dispersion not in smooth.parameters:
            raise smooth.unknown("parameter", dispersion)
        k = symbol(dispersion) if isinstance(dispersion, str) else number(dispersion or _USUAL_DISPERSION)
        # Over that of a Poisson count, where Re is near 1.
        self._variance = ONE + ONE / k
        self.smooth = smooth
        self.step = step or DEFAULT_STEP
        if smooth.stepping == "daily" and self.step % 1:
            raise InputError(Message("parameter.knots-within-days", days=self.step))
        self._walks = {flow: Walk(f"′noise of {flow}", self.step, "plain") for flow in smooth.infections_of_people}

    @cached_property
    def model(self) -> Model:
        """The model with the noise in its flows of infections.

        Each rate has a log-normal factor of mean 1, whose spread levels off where hardly a case is expected.
        """
        smooth, flows = self.smooth, dict(self.smooth.flows)
        states = dict.fromkeys([*smooth.infections, *(flows[name].target for name in self._walks)])
        infected = sum((symbol(state) for state in states if state in smooth.states_of_people), ZERO)
        # Luck cannot raise an outbreak from a small fraction of a person, which stands for nobody.
        presence = infected * infected / (infected * infected + number(_HALF_PRESENT**2))
        for name, walk in self._walks.items():
            rate = flows[name].rate
            count = rate.expr * number(self.step / smooth.unit_days)
            # Its square is log(1 + variance / count), to second order.
            sd = symbol(_SWITCH) / node("sqrt", number(0.5) + count / self._variance)
            # Two terms keep the mean. A straight line between standard normal knots has a mean variance of 2/3. And
            # unlike white noise, this lasts long enough to act on the cases that it has itself added.
            excess = number(1 / 3) + count * number(1 / 4) / (ONE + infected)
            factor = node("exp", sd * (symbol(walk.name) * presence - sd * excess))
            flows[name] = replace(flows[name], rate=Formula(rate.expr * factor, rate.place))
        hidden = dict.fromkeys([_SWITCH, *(walk.name for walk in self._walks.values())], 0.0)
        walks = (*smooth.walks, *self._walks.values())
        return replace(smooth, parameters={**smooth.parameters, **hidden}, flows=flows, walks=walks)

    @cached_property
    def blocks(self) -> dict[str, Walk]:
        """By the name of each block, the walk that carries its knots into the equations."""
        return {f"{flow} noise": walk for flow, walk in self._walks.items()}

    def labels(self, last_day: float) -> tuple[str, ...]:
        """The days of the knots that it takes to reach that day."""
        walk = next(iter(self._walks.values()))
        count = walk.count(last_day) + 1
        if (total := count * len(self._walks)) > limits.KNOTS:
            raise InputError(
                Message("chance.too-many-knots", step=self.step, count=total, days=last_day, most=limits.KNOTS)
            )
        return tuple(f"{day:.12g}" for day in walk.days(count))

    def values_for_model(self, values: Values, last_day: float) -> Values:
        """The values as `model` takes them. Beyond a block's knots, the noise goes on at random."""
        converted = dict(values)
        for name, walk in self.blocks.items():
            if (knots := converted.pop(block_key(name), None)) is not None:
                knots = _continued(np.asarray(knots), walk.count(last_day) + 1)
                converted |= {_SWITCH: 1.0, walk.name: _FIRST_KNOT * knots[:, 0], walk.key: knots[:, 1:]}
        return converted


@runtime_checkable
class MayHaveNoise(Protocol):
    """A simulator that says whether it has linear noise."""

    @property
    def noise(self) -> LinearNoise | None: ...


def _continued(knots: Array, count: int) -> Array:
    """The knots (sets, knots), continued to at least `count`.

    A set's later ones follow from its own, so every solve and scenario meets the same.
    """
    if (missing := count - knots.shape[1]) <= 0:
        return knots
    firsts = (np.nan_to_num(np.abs(knots).sum(axis=1)) * 1e6 % _STOCK).astype(int)
    later = _normals().take(firsts[:, None] + np.arange(min(missing, _MAX_LATER_KNOTS)), mode="wrap")
    # A walk stays at its last knot, so that is 0 where the random knots give out.
    return np.hstack([knots, later, np.zeros((len(knots), int(missing > _MAX_LATER_KNOTS)))])


@cache
def _normals() -> Array:
    return np.random.default_rng(0).standard_normal(_STOCK)


class NoisyTapedSolver(TapedSolver):
    """A `TapedSolver` that takes the noise's blocks, and gives the gradient by them."""

    def __init__(self, noise: LinearNoise, flows: Sequence[str], times: Array, step: float) -> None:
        super().__init__(noise.model, flows, times, step)
        self.noise = noise
        self._with_noise_walks = copy(self)
        # Those that are left may be steered.
        self.walks = [walk for walk in self.walks if walk not in noise.blocks.values()]

    def run(
        self, values: Values, steerings: tuple[Steering, ...] = (), *, kicks: Array | None = None, keep: bool = False
    ) -> Tape:
        tape = super().run(self.noise.values_for_model(values, self.times[-1]), steerings, kicks=kicks, keep=keep)
        return _NoisyTape(self._with_noise_walks, tape.values, tape.inputs, tape.shared, tape.solution)


@dataclass(frozen=True)
class _NoisyTape(Tape):
    """A tape that gathers the gradient by each noise walk's knots into that of its block."""

    solver: NoisyTapedSolver

    def vjp(self, seeds: Mapping[str, Array], direct: Mapping[str, Array], names: Sequence[str]) -> dict[str, Array]:
        blocks = self.solver.noise.blocks
        gradients = super().vjp(seeds, direct, [*names, *(walk.name for walk in blocks.values())])
        for name, walk in blocks.items():
            gradients[block_key(name)] = np.column_stack(
                [_FIRST_KNOT * gradients.pop(walk.name), gradients.pop(walk.key)]
            )
        return gradients
