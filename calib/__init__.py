"""Fit epidemic models to case data.

Each command is a function of the same name. They are imported on first use, so `calib --help` stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.errors import InputError

if TYPE_CHECKING:
    from calib.analysis.model_verbs import r0, simulate
    from calib.jobs.draft import init
    from calib.readers.verb import data
    from calib.runs.answers import Answer
    from calib.runs.batching import batch
    from calib.runs.comparing import compare
    from calib.runs.exporting import export
    from calib.runs.fitting import fit
    from calib.runs.forecasts import backtest, forecast, prior
    from calib.runs.refitting import refit
    from calib.runs.reporting import report
    from calib.runs.run import Run, load
    from calib.runs.verifying import verify
    from calib.runs.what_if import ask, scenario, sweep
    from calib.service.server import serve
    from calib.simulators.protocol import Simulator, Solution, Status

__version__ = "0.1.0"

# `list` is public too. It is left out here so that `from calib import *` does not hide Python's own.
__all__ = [
    "Answer",
    "InputError",
    "Run",
    "Simulator",
    "Solution",
    "Status",
    "ask",
    "backtest",
    "batch",
    "compare",
    "data",
    "export",
    "fit",
    "forecast",
    "init",
    "load",
    "prior",
    "r0",
    "refit",
    "report",
    "scenario",
    "serve",
    "simulate",
    "sweep",
    "verify",
]

_HOMES = {
    "calib.analysis.model_verbs": ("r0", "simulate"),
    "calib.runs.batching": ("batch",),
    "calib.service.server": ("serve",),
    "calib.runs.comparing": ("compare",),
    "calib.runs.exporting": ("export",),
    "calib.runs.forecasts": ("backtest", "forecast", "prior"),
    "calib.runs.refitting": ("refit",),
    "calib.runs.verifying": ("verify",),
    "calib.runs.fitting": ("fit",),
    "calib.runs.reporting": ("report",),
    "calib.runs.run": ("Run", "load"),
    "calib.jobs.draft": ("init",),
    "calib.readers.verb": ("data",),
    "calib.runs.answers": ("Answer",),
    "calib.runs.what_if": ("ask", "scenario", "sweep"),
    "calib.simulators.protocol": ("Simulator", "Solution", "Status"),
}


def __getattr__(name: str) -> Any:
    if name == "list":
        return import_module("calib.catalogue").catalogue
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'calib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "list", "__version__"])
