"""Fit epidemic models to case data.

Each command is a function of the same name. They are imported on first use, so `calib --help` stays quick.
"""

import logging
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.errors import InputError

if TYPE_CHECKING:
    from calib.analysis.model_verbs import r0, simulate
    from calib.drafting.verb import init
    from calib.readers.verb import data
    from calib.runs.answers import Answer
    from calib.runs.backtesting import backtest
    from calib.runs.batching import batch
    from calib.runs.comparing import compare
    from calib.runs.exporting import export
    from calib.runs.fitting import fit
    from calib.runs.forecasting import forecast
    from calib.runs.prior_predictive import prior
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
    "Answer": "runs.answers",
    "Run": "runs.run",
    "Simulator": "simulators.protocol",
    "Solution": "simulators.protocol",
    "Status": "simulators.protocol",
    "ask": "runs.what_if",
    "backtest": "runs.backtesting",
    "batch": "runs.batching",
    "compare": "runs.comparing",
    "data": "readers.verb",
    "export": "runs.exporting",
    "fit": "runs.fitting",
    "forecast": "runs.forecasting",
    "init": "drafting.verb",
    "load": "runs.run",
    "prior": "runs.prior_predictive",
    "r0": "analysis.model_verbs",
    "refit": "runs.refitting",
    "report": "runs.reporting",
    "scenario": "runs.what_if",
    "serve": "service.server",
    "simulate": "analysis.model_verbs",
    "sweep": "runs.what_if",
    "verify": "runs.verifying",
}


# A notebook has no command line to show the log, and would otherwise wait in silence and hide the reader's decisions.
if "ipykernel" in sys.modules and not logging.getLogger(__name__).hasHandlers():
    logging.getLogger(__name__).addHandler(logging.StreamHandler(sys.stdout))
    logging.getLogger(__name__).setLevel(logging.INFO)


def __getattr__(name: str) -> Any:
    if name == "list":
        return import_module("calib.catalogue").catalogue
    if name in _HOMES:
        return getattr(import_module(f"calib.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'calib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "list", "__version__"])
