"""What inference needs from a simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol, runtime_checkable

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Indices, Values
from calib.base.errors import InputError
from calib.base.messages import Message


class Status(IntEnum):
    """How the solve of one parameter set ended."""

    OK = 0
    NOT_FINITE = 1
    TOO_MANY_STEPS = 2
    NEGATIVE_START = 3
    UNDEFINED_OBSERVATION = 4
    PLUGIN_ERROR = 5
    BAD_RATE = 6
    NO_COURSE = 7

    @property
    def explanation(self) -> str:
        match self:
            case Status.OK:
                return Message("solver.status.ok")
            case Status.NOT_FINITE:
                return Message("solver.status.not-finite")
            case Status.TOO_MANY_STEPS:
                return Message("solver.status.too-many-steps")
            case Status.NEGATIVE_START:
                return Message("solver.status.negative-start")
            case Status.UNDEFINED_OBSERVATION:
                return Message("solver.status.undefined-observation")
            case Status.PLUGIN_ERROR:
                return Message("solver.status.plugin-error")
            case Status.BAD_RATE:
                return Message("solver.status.bad-rate")
            case Status.NO_COURSE:
                return Message("solver.status.no-course")


@dataclass(frozen=True)
class Solution:
    """Named series of shape (sets, times), and a `Status` for each set. A failed set's series are NaN.

    The series "new(x)" is the amount of the flow x since the previous time, or since day 0 for the first.
    `work` is calib's own estimate of what the solve cost; a plug-in leaves it out.
    A stochastic outbreak may bring its deterministic counterpart `smooth`, for what came before day 0.
    """

    series: Mapping[str, Array]
    status: Indices
    messages: Mapping[int, str] = field(default_factory=dict)
    work: float = field(default=0.0, compare=False)
    smooth: "Solution | None" = field(default=None, compare=False)

    def explain(self, row: int) -> str:
        """Why a set failed: its entry in `messages`, or else what its status means."""
        return self.messages.get(row, Status(self.status[row]).explanation)


@runtime_checkable
class Simulator(Protocol):
    """Anything that turns a batch of parameter sets into named series."""

    def simulate(self, parameters: Values, times: Array) -> Solution:
        """Solve from day 0 for a batch of parameter sets, at increasing `times` that are not negative.

        A set's result must not depend on the others in its batch, and a set that cannot be solved gets a
        status, not an exception. Several threads may call this at once.
        """
        ...


def checked_times(times: Array, most: float = limits.DAYS) -> Array:
    """The times as floats. Raises InputError unless they increase, from day 0 or later to the day `most` at most."""
    times = np.array(times, dtype=float)
    if times.ndim != 1 or not len(times) or not (times[0] >= 0 and (times[1:] > times[:-1]).all()):
        raise InputError(Message("solver.bad-times"))
    if times[-1] > most:
        raise InputError(Message("solver.day-too-far", day=times[-1], most=most))
    return times
