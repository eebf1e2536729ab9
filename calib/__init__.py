"""Fit epidemic models to case data.

Each command is a function of the same name. They are imported on first use, so `calib --help` stays quick.
"""

import logging
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib.base.errors import InputError

if TYPE_CHECKING:
    from calib.reports.answer import Answer
    from calib.runs.refit_task import refit
    from calib.runs.run import Run, load
    from calib.service.server import serve
    from calib.simulators.protocol import Simulator, Solution, Status
    from calib.verbs.backtest import backtest
    from calib.verbs.batch import batch
    from calib.verbs.compare import compare
    from calib.verbs.data import data
    from calib.verbs.export import export
    from calib.verbs.fit import fit
    from calib.verbs.forecast import forecast
    from calib.verbs.init import init
    from calib.verbs.prior import prior
    from calib.verbs.report import report
    from calib.verbs.scenario import ask, scenario, sweep
    from calib.verbs.simulate import r0, simulate
    from calib.verbs.verify import verify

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
    "Answer": "reports.answer",
    "Run": "runs.run",
    "Simulator": "simulators.protocol",
    "Solution": "simulators.protocol",
    "Status": "simulators.protocol",
    "ask": "verbs.scenario",
    "backtest": "verbs.backtest",
    "batch": "verbs.batch",
    "compare": "verbs.compare",
    "data": "verbs.data",
    "export": "verbs.export",
    "fit": "verbs.fit",
    "forecast": "verbs.forecast",
    "init": "verbs.init",
    "load": "runs.run",
    "prior": "verbs.prior",
    "r0": "verbs.simulate",
    "refit": "runs.refit_task",
    "report": "verbs.report",
    "scenario": "verbs.scenario",
    "serve": "service.server",
    "simulate": "verbs.simulate",
    "sweep": "verbs.scenario",
    "verify": "verbs.verify",
}


# A notebook has no command line to show the log, and would otherwise wait in silence and hide the reader's decisions.
if "ipykernel" in sys.modules and not logging.getLogger(__name__).hasHandlers():
    logging.getLogger(__name__).addHandler(logging.StreamHandler(sys.stdout))
    logging.getLogger(__name__).setLevel(logging.INFO)


def __getattr__(name: str) -> Any:
    if name == "list":
        return import_module("calib.verbs.list").catalogue
    if name in _HOMES:
        return getattr(import_module(f"calib.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'calib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "list", "__version__"])
