"""The `Simulator` around a plug-in, and the trial run that learns what the plug-in takes and gives."""

import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array, Values, batch_size, subset
from calib.errors import InputError
from calib.models.expressions import COUNTERS, Evaluator, Expr, leaves
from calib.models.model import Model
from calib.processes import shared_pool
from calib.simulators.plugin import Plugin
from calib.simulators.protocol import Solution, Status, checked_times

# Below this much work, sending a batch to other processes costs more than it saves.
_WORTH_SENDING_SECONDS = 0.01


@dataclass(frozen=True)
class Trial:
    """The series that a plug-in returns, the parameters that it reads, and the seconds that one set takes."""

    series: tuple[str, ...]
    reads: frozenset[str]
    seconds: float


def constants_of(model: Model) -> dict[str, Expr]:
    """The definitions that a plug-in can be given as parameters: those that do not change with time."""
    expanded = {name: model.expand(definition) for name, definition in model.definitions.items()}
    return {
        name: expr
        for name, expr in expanded.items()
        if not leaves([expr], *COUNTERS) and model.parameters.keys() >= set(leaves([expr], "symbol", "clock"))
    }


def try_out(plugin: Plugin, values: Mapping[str, float], times: Array) -> Trial:
    reads: set[str] = set()

    class Recording(dict[str, Any]):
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
    shown = ", ".join(f"{name} = {value:.6g}" for name, value in values.items()) or "no parameters"
    try:
        series = tuple(plugin.call(values, times, Recording).series)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        remedy = "Mend it, or start from values at which it works."
        if isinstance(error, KeyError):
            remedy = "If that is a parameter, give it under [parameters] or with --set; it cannot change with t."
        raise InputError(f"With {shown}, {plugin.describe(error)}. {remedy}") from None

    sets = 64 if plugin.is_batched else 1
    batch = {name: np.full(sets, value) for name, value in values.items()}
    durations: list[float] = []
    while len(durations) < 5 and sum(durations) < 0.5:
        started = time.perf_counter()
        solution = plugin.solve(batch, times, series)
        durations.append(time.perf_counter() - started)
    if solution.status[0] != Status.OK:
        raise InputError(f"With {shown}, {solution.explain(0)}. Mend it, or start from values at which it works.")
    return Trial(series, frozenset(reads), min(durations) / sets)


class PluginSimulator:
    """Adds what a plug-in need not care about: day 0, defaults, new(x) of a running total x, and processes."""

    def __init__(self, plugin: Plugin, trial: Trial, model: Model, flows: Sequence[str] = (), workers: int = 1) -> None:
        self._plugin, self._trial, self._model, self._workers = plugin, trial, model, workers
        self._differenced = [flow for flow in flows if f"new({flow})" not in trial.series]
        self._constants = constants_of(model)
        self._evaluate = Evaluator(list(self._constants.values()))

    def simulate(self, parameters: Values, times: Array) -> Solution:
        times = checked_times(times)
        values = {**self._model.parameters, **parameters}
        values |= dict(zip(self._constants, self._evaluate(values), strict=True))
        from_zero = np.union1d([0.0], times)
        solution = self._solve(values, from_zero if len(from_zero) > 1 else np.array([0.0, 1.0]))
        series = dict(solution.series)
        series |= {f"new({flow})": np.diff(series[flow], prepend=series[flow][:, :1]) for flow in self._differenced}
        wanted = slice(len(from_zero) - len(times), len(from_zero))
        return Solution({name: table[:, wanted] for name, table in series.items()}, solution.status, solution.messages)

    def _solve(self, values: Values, times: Array) -> Solution:
        sets = batch_size(values)
        parts = min(self._workers, sets, int(sets * self._trial.seconds / _WORTH_SENDING_SECONDS))
        if self._workers == 1 or parts < 1 or sets == 1:
            return self._plugin.solve(values, times, self._trial.series)

        pool = shared_pool(self._workers)
        chunks = np.array_split(np.arange(sets), parts)
        try:
            futures = [
                pool.submit(self._plugin.solve, subset(values, rows), times, self._trial.series) for rows in chunks
            ]
            solved: list[Solution] = [future.result() for future in futures]
        except BrokenExecutor:
            ranges = ", ".join(f"{name} {np.min(value):.4g} to {np.max(value):.4g}" for name, value in values.items())
            raise InputError(f"{self._plugin} crashed its process in a batch with {ranges}. Mend it.") from None
        return Solution(
            {name: np.concatenate([one.series[name] for one in solved]) for name in self._trial.series},
            np.concatenate([one.status for one in solved]),
            {int(rows[i]): text for rows, one in zip(chunks, solved, strict=True) for i, text in one.messages.items()},
        )
