"""The verbs `simulate` and `r0`: a model at given parameters."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.questions.subject import EXACT, model_subject
from calib.simulators.compiled import Method, Solver

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReproductionNumber:
    """`routes` splits R0 by the infected state that transmits. `formula` is None if there is no short one."""

    formula: str | None
    R0: float
    Re0: float | None
    routes: dict[str, float]
    warnings: list[str]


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


def r0(model: str | os.PathLike[str], *, set: Mapping[str, float | str] | None = None) -> ReproductionNumber:
    """A model's basic reproduction number, its formula and routes, and Re on day 0."""
    from calib.models.symbolic import r0_formula  # SymPy is slow to import, and `simulate` has no need of it

    subject = model_subject(model, set)
    generation, values, name = subject.generation, subject.values, quoted(subject.model.name)
    if "R0" in subject.source.supplies:
        first = {key: float(series[0, 0]) for key, series in subject.solve(np.zeros(1)).series.items()}
        return ReproductionNumber(None, first["R0"], first.get("Re"), {}, [])
    if generation is None:
        remedy = "Add a [reproduction] table with infected, infections and disease_free."
        raise InputError(f"The model {name} has no R0. {'Return one as R0.' if subject.source.plugin else remedy}")
    basic = generation.basic(values)
    if not math.isfinite(basic.total[0]):
        raise InputError(
            f"The R0 of {name} is infinite or undefined at these values. Check that people leave "
            "every infected state, and that disease_free gives the susceptible population."
        )
    drift = generation.drift(values)
    return ReproductionNumber(
        formula=r0_formula(generation),
        R0=float(basic.total[0]),
        Re0=float(generation.initial(values)[0]),
        routes={state: float(part[0]) for state, part in basic.routes.items()},
        warnings=[str(drift)] if drift else [],
    )
