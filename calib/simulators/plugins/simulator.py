"""The `Simulator` around a plug-in."""

from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

import numpy as np

from calib.base.arrays import Array, Values, batch_size, subset
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.processes import shared_pool
from calib.models.expressions.graph import Evaluator
from calib.models.model import Model
from calib.simulators.plugins.plugin import Plugin
from calib.simulators.plugins.trial import Trial
from calib.simulators.protocol import Solution, checked_times

# Below this much work, sending a batch to other processes costs more than it saves.
_WORTH_SENDING_SECONDS = 0.01
# Usual nanoseconds a solve. The measured ones would make the result depend on the clock.
_BATCHED_WORK, _SINGLE_WORK = 5e4, 1e6


class PluginSimulator:
    """The `Simulator` that runs a plug-in.

    Adds what a plug-in need not care about: day 0, defaults, new(x) of a running total x, and processes.
    """

    def __init__(self, plugin: Plugin, trial: Trial, model: Model, flows: Sequence[str] = (), workers: int = 1) -> None:
        self._plugin = plugin
        self._trial = trial
        self._model = model
        self._workers = workers
        self._differenced = [flow for flow in flows if f"new({flow})" not in trial.series]
        self._constants = Evaluator(list(model.constants.values()))

    def simulate(self, parameters: Values, times: Array) -> Solution:
        times = checked_times(times)
        values = {**self._model.parameters, **parameters}
        values |= dict(zip(self._model.constants, self._constants(values), strict=True))
        from_zero = np.union1d([0.0], times)
        solution = self._solve(values, from_zero if len(from_zero) > 1 else np.array([0.0, 1.0]))
        series = dict(solution.series)
        series |= {f"new({flow})": np.diff(series[flow], prepend=series[flow][:, :1]) for flow in self._differenced}
        wanted = slice(len(from_zero) - len(times), len(from_zero))
        series = {name: table[:, wanted] for name, table in series.items()}
        work = len(solution.status) * (_BATCHED_WORK if self._plugin.is_batched else _SINGLE_WORK)
        return Solution(series, solution.status, solution.messages, work)

    def _solve(self, values: Values, times: Array) -> Solution:
        """Solve in this process, or in several if the batch is slow enough to be worth sending."""
        sets = batch_size(values)
        parts = min(self._workers, sets, int(sets * self._trial.seconds / _WORTH_SENDING_SECONDS))
        if self._workers == 1 or parts < 1 or sets == 1:
            return self._plugin.solve(values, times, self._trial.series, self._model.walks)

        pool = shared_pool(self._workers)
        chunks = np.array_split(np.arange(sets), parts)
        try:
            futures = [
                pool.submit(self._plugin.solve, subset(values, rows), times, self._trial.series, self._model.walks)
                for rows in chunks
            ]
            solved: list[Solution] = [future.result() for future in futures]
        except BrokenExecutor:
            ranges = [
                Message("solver.parameter-range", name=name, low=np.min(value), high=np.max(value))
                for name, value in values.items()
            ]
            raise InputError(Message("solver.plugin-crashed", plugin=self._plugin, ranges=ranges)) from None
        return Solution(
            {name: np.concatenate([part.series[name] for part in solved]) for name in self._trial.series},
            np.concatenate([part.status for part in solved]),
            {
                int(rows[i]): text
                for rows, part in zip(chunks, solved, strict=True)
                for i, text in part.messages.items()
            },
        )
