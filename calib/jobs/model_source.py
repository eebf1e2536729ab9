"""The model that a job or a command names, be it a model file or a plug-in, and its simulator."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from calib.base import bundled, run_files
from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.tomlfile import is_number, read_text
from calib.models.expressions.graph import COUNTERS, ZERO, evaluate, leaves
from calib.models.expressions.ordering import in_dependency_order
from calib.models.expressions.parser import Formula
from calib.models.formats.model_file import parse_unstaged
from calib.models.model import Flow, Model
from calib.models.stages import Stages, staged
from calib.models.time_varying import Walk
from calib.models.variants import VariantRequest, with_variants
from calib.simulators.compiled import CompiledSimulator, Solver
from calib.simulators.plugins.plugin import Plugin, find_plugin
from calib.simulators.plugins.simulator import PluginSimulator
from calib.simulators.plugins.trial import Trial, try_out
from calib.simulators.protocol import Simulator
from calib.simulators.stochastic.process import Process, StochasticSimulator


@dataclass(frozen=True)
class ModelSource:
    """A model as its file or plug-in gives it, before a job changes it.

    For a plug-in, `model` holds names only: its defaults and, once it has been tried, its series.

    A model file's `stages` and `variants` are in `model`. A job makes its changes to the model without them, `plain`.
    """

    model: Model
    text: str = ""
    plugin: Plugin | None = None
    trial: Trial | None = None
    workers: int = 1
    plain: Model | None = None
    stages: Mapping[str, Stages] = field(default_factory=dict)
    variants: VariantRequest | None = None

    @property
    def unstaged(self) -> Model:
        return self.plain or self.model

    def simulator(
        self, model: Model, flows: Sequence[str] = (), solver: Solver | None = None, seed: int = 1
    ) -> Simulator:
        """The simulator for `model`, which is this source's with a job's or a scenario's changes."""
        if self.plugin is None or self.trial is None:
            if solver and solver.is_stochastic:
                return StochasticSimulator(Process(model, solver.continuous, solver.step), flows, seed)
            return CompiledSimulator(model, flows, solver)
        if solver is not None and solver.is_stochastic:
            raise InputError(Message("job.plugin-with-chance"))
        if solver is not None and solver.method != "auto":
            raise InputError(Message("job.plugin-with-solver"))
        return PluginSimulator(self.plugin, self.trial, model, flows, self.workers)

    @property
    def supplies(self) -> tuple[str, ...]:
        """The names of the series that a plug-in returns, once it has been tried."""
        return self.trial.series if self.trial else ()

    def tried(
        self,
        parameters: Mapping[str, float],
        definitions: Mapping[str, Formula],
        times: Array,
        walking: Iterable[str] = (),
    ) -> ModelSource:
        """Run a plug-in once at these values, to learn the names of its series."""
        if self.plugin is None:
            return self
        model = _with_understood(self.model.changed(parameters, {}), definitions)
        walks = tuple(Walk(name, 1.0, "plain") for name in walking if name in model.parameters)
        model = replace(model, walks=walks)
        constants = {name: float(evaluate(expr, model.parameters)) for name, expr in model.constants.items()}
        trial = try_out(self.plugin, {**model.parameters, **constants}, times, walks)
        names = [name for name in trial.series if name != "R0"]
        if clash := next(filter(model.knows, set(names) - {"t"}), None):
            raise InputError(Message("job.plugin-series-is-parameter", plugin=self.plugin, series=quoted(clash)))
        nothing = Formula(ZERO, str(self.plugin))
        states = {name: nothing for name in names if not name.startswith("new(") and name != "t"}
        flows = {name.removeprefix("new(").removesuffix(")"): Flow("", "", nothing) for name in names}
        return replace(self, model=replace(self.model, states=states, flows=flows), trial=trial)

    def stored(self) -> tuple[str, dict[str, bytes]]:
        """What a job in a run folder calls this model, and the files to keep beside that job."""
        if self.plugin is None:
            return run_files.MODEL, {run_files.MODEL: self.text.encode()}
        return str(self.plugin), {} if self.plugin.source is None else {self.plugin.home: self.plugin.source}


def _with_understood(model: Model, definitions: Mapping[str, Formula]) -> Model:
    """Add the definitions that mention no series. The others cannot be read yet, and a plug-in cannot need them."""
    for name in in_dependency_order(definitions):
        expr = definitions[name].expr
        if not leaves([expr], *COUNTERS) and all(map(model.knows, leaves([expr]))):
            model = model.changed({}, {name: definitions[name]})
    return model


def read_model(reference: str | os.PathLike[str], base: Path = Path(), *, allow_code: bool = True) -> ModelSource:
    """Read a model file, or load a plug-in. Loading runs the plug-in's module."""
    is_bundled = isinstance(reference, str) and reference in bundled.files("model")
    plugin = None if is_bundled or not allow_code else find_plugin(str(reference), base)
    if plugin is None:
        path = bundled.locate("model", reference, base)
        text = read_text(path)
        plain, stages, variants = parse_unstaged(text, path.stem, bundled.shown(path))
        model = with_variants(staged(plain, stages), variants)
        return ModelSource(model, text, plain=plain, stages=stages, variants=variants)
    defaults = dict(getattr(plugin.target, "parameters", {}))
    for name, value in defaults.items():
        if not is_number(value) and not isinstance(value, np.number):
            raise InputError(
                Message("job.plugin-default-not-a-number", name=quoted(name), plugin=plugin, value=quoted(value))
            )
    model = Model(str(plugin), {str(name): float(value) for name, value in defaults.items()}, states={})
    return ModelSource(model, plugin=plugin)
