"""The verb `simulate`: a model's states at given parameters."""

import logging
import os
from collections.abc import Mapping

import pandas as pd

from calib.base import limits
from calib.base.errors import InputError
from calib.questions.subject import EXACT, model_subject
from calib.simulators.compiled import Method, Solver

logger = logging.getLogger(__name__)


def simulate(
    model: str | os.PathLike[str],
    days: int,
    *,
    set: Mapping[str, float | str] | None = None,
    solver: Method = "auto",
    step: float = 1.0,
) -> pd.DataFrame:
    """Solve a model from day 0 to `days`. The columns are t, the states, and Re if the model defines it."""
    if not 0 <= days <= limits.DAYS or days % 1:
        raise InputError(f"days is {days}. Give a whole number from 0 to {limits.DAYS:,}.")
    if step != 1 and solver != "rk4":
        raise InputError("A step belongs to the fixed-step solver. Add --solver rk4, or leave the step out.")
    subject = model_subject(model, set, Solver(solver, EXACT, step))
    subject.require_solved(days)
    times = subject.grid(days)
    series = subject.solve(times).series
    table = pd.DataFrame({"t": times.astype(int), **{name: series[name][0] for name in subject.model.states}})
    lowest = table.iloc[:, 1:].min()
    if not subject.is_continuous and lowest.min() < -1e-6:
        logger.warning(f"{lowest.idxmin()} goes below zero: one step takes out more than it holds.")
    if subject.generation and "Re" not in table:
        table["Re"] = subject.generation.effective(subject.values, series, times)[0]
    return table
