"""The protocol of a link: one step on the way from a model's flows to the expected value of a row of data.

To add a link, subclass `Link`, or `Scaling` if it only multiplies, and give it to the observation in
jobs/observe/links.py. Fits, gradients, the particle filter, nowcasts and forecasts then all run it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

import numpy as np

from calib.base.arrays import Array, Values
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.blocks import FreeParameter
from calib.inference.observations.grid import Grid

if TYPE_CHECKING:
    from calib.inference.observations.observation import Observation

# What passes through a link: the flows under new() or under total() on their way into the observation's
# expressions, or the mean that comes out of those.
Quantity: TypeAlias = Literal["new", "total", "mean"]

_RELATIVE_STEP = 1e-5


class Stage(IntEnum):
    """The order of the links that act on one quantity."""

    DELAY = auto()
    ASCERTAINMENT = auto()
    TRUNCATION = auto()
    AGGREGATION = auto()


@dataclass(frozen=True)
class Context:
    """What a link may read beside its input.

    `deterministic` is given if the input is stochastic: the same flows, before any link, in the deterministic solution.
    """

    values: Values
    grid: Grid
    deterministic: Array | None = None


@dataclass
class Cotangents:
    """The gradient of a log density, as a reverse pass adds it up.

    `values` is by the parameters and blocks that are `free`, each in its own shape, with a walk's knots on the walk's
    scale. `series` is by the solution's series, each (times, sets).
    """

    free: frozenset[str]
    values: dict[str, Any] = field(default_factory=lambda: defaultdict(float))
    series: dict[str, Any] = field(default_factory=lambda: defaultdict(float))

    def add_by_differences(self, table: Callable[[Values], Array], values: Values, name: str, cotangent: Array) -> None:
        """Add the gradient by one value, given that by a small `table` (entries, sets) which depends on it.

        It is a central difference, for tables with no derivative in closed form, as the gamma law has none by shape.
        """
        step = _RELATIVE_STEP * np.maximum(np.abs(values[name]), 1e-2)
        above = table({**values, name: values[name] + step})
        below = table({**values, name: values[name] - step})
        gradient = ((above - below) * cotangent).sum(axis=0) / (2 * np.ravel(step))
        self.values[name] += gradient.reshape(np.shape(values[name]))


# A vector-Jacobian product. It takes the gradient by a link's output, adds that by the link's parameters to the
# cotangents, and returns that by the link's input.
Vjp: TypeAlias = Callable[[Array, Cotangents], Array]
FactorsVjp: TypeAlias = Callable[[Array, Cotangents], None]


@dataclass(frozen=True)
class Convolution:
    """A sum over a flow's last `length` days, which each particle must remember.

    `weights` gives (length, sets or 1), from lag 0 on. `past` gives the counts (length - 1, sets) of the days up to
    day 0, from the deterministic solution's daily counts (days, sets).
    """

    length: int
    weights: Callable[[Values], Array]
    past: Callable[[Array], Array]


@dataclass(frozen=True)
class FilterForm:
    """A link as the particle filter runs it, forward in time on a tally that each particle carries.

    The flow goes through the `convolution`, is multiplied by the `factors` (times, sets or 1), and is added to the
    tally, which returns to 0 at the times `restarts`. A link gives the parts that it needs.
    """

    convolution: Convolution | None = None
    factors: Callable[[Context], Array] | None = None
    restarts: Array | None = None


class Link(ABC):
    """A differentiable map of amounts (times, flows, sets). It holds no state, and never writes to its input.

    The times are those of the context's grid. For a flow they are the solution's, and each has the amount since the
    time before. For the mean they are the rows', and there is one "flow". A link of the stage `AGGREGATION` leads from
    the first to the second.
    """

    stage: ClassVar[Stage]
    # Whether its output is still a count of the model's own events, which data could give without error.
    preserves_counts: ClassVar[bool] = False

    @property
    @abstractmethod
    def acts_on(self) -> tuple[Quantity, ...]:
        """The quantities that pass through it. The others go by."""

    @abstractmethod
    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        """The output, and its vector-Jacobian product as a closure over the intermediate results.

        A set's output must not depend on the other sets, not even by rounding.
        """

    def times_needed(self, observation: Observation) -> Array:
        """The times at which it needs the solution, beside those of the rows."""
        return np.empty(0)

    @property
    def parameter_names(self) -> list[str]:
        """The job's parameters that it reads."""
        return []

    def blocks(self, observation: Observation) -> list[FreeParameter]:
        """The free parameters that it adds to the job's. Observations share those that have the same name."""
        return []

    def filter_form(self, observation: Observation) -> FilterForm:
        """How the particle filter runs it. Raises InputError if the filter cannot."""
        raise InputError(Message("chance.unfilterable-link", link=type(self).__name__))


class Scaling(Link):
    """A link that multiplies the amount at each time by a factor which does not depend on the solution."""

    @abstractmethod
    def factors(self, context: Context) -> tuple[Array, FactorsVjp]:
        """The factors (times, sets or 1), and what adds the parameters' gradient, given theirs (times, sets)."""

    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        factors, factors_vjp = self.factors(context)

        def vjp(cotangent: Array, cotangents: Cotangents) -> Array:
            factors_vjp(np.einsum("tfs,tfs->ts", cotangent, amounts), cotangents)
            return cotangent * factors[:, None]

        return amounts * factors[:, None], vjp

    def times_needed(self, observation: Observation) -> Array:
        """The end of every day within the rows, as a flow's factor may change from one day to the next."""
        if self.acts_on == ("mean",):
            return np.empty(0)
        return np.arange(np.ceil(observation.period_starts.min()), observation.times.max())

    def filter_form(self, observation: Observation) -> FilterForm:
        return FilterForm(factors=lambda context: self.factors(context)[0])
