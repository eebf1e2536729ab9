"""A plug-in's trial run, which shows what it takes, what it gives and what it costs."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.models.time_varying import Walk
from calib.simulators.plugins.plugin import Plugin
from calib.simulators.protocol import Status


@dataclass(frozen=True)
class Trial:
    """The series that a plug-in returns, the parameters that it reads, and the seconds that one set takes."""

    series: tuple[str, ...]
    reads: frozenset[str]
    seconds: float


def try_out(plugin: Plugin, values: Mapping[str, float], times: Array, walks: Sequence[Walk] = ()) -> Trial:
    """Run the plug-in at `values` to learn its series, its parameters and its speed. Raises InputError if it fails."""
    reads: set[str] = set()

    class Recording(dict[str, Any]):
        """Notes which parameters are read, so that a misspelt one in the job can be refused."""

        def __getitem__(self, name: str) -> Any:
            reads.add(name)
            return super().__getitem__(name)

        def get(self, name: str, default: Any = None) -> Any:
            reads.add(name)
            return super().get(name, default)

        def __iter__(self) -> Iterator[str]:
            reads.update(self.keys())
            return super().__iter__()

        def items(self) -> Any:
            return dict(self).items()

        def values(self) -> Any:
            return dict(self).values()

    times = np.union1d([0.0], times)
    shown = [f"{name} = {value:.6g}" for name, value in values.items()] or Message("solver.no-parameters")
    try:
        series = tuple(plugin.call(values, times, Recording, walks).series)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        remedy = Message("solver.mend-plugin")
        if isinstance(error, KeyError):
            remedy = Message("solver.give-parameter")
        elif isinstance(error, TypeError) and "MovingParameter" in str(error):
            remedy = Message("solver.call-the-walk", name=walks[0].name)
        raise InputError(
            Message("solver.trial-failed", values=shown, failure=plugin.describe(error), remedy=remedy)
        ) from None

    sets = 64 if plugin.is_batched else 1
    batch = {name: np.full(sets, value) for name, value in values.items()}
    durations: list[float] = []
    while len(durations) < 5 and sum(durations) < 0.5:
        started = time.perf_counter()
        solution = plugin.solve(batch, times, series, walks)
        durations.append(time.perf_counter() - started)
    if solution.status[0] != Status.OK:
        remedy = Message("solver.mend-plugin")
        raise InputError(Message("solver.trial-failed", values=shown, failure=solution.explain(0), remedy=remedy))
    return Trial(series, frozenset(reads), min(durations) / sets)
