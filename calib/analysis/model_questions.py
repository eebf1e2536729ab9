"""The verbs `simulate` and `r0`: a model at given parameters."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib import limits
from calib.errors import InputError, located, quoted
from calib.jobs.model_source import read_model
from calib.models.model import Model
from calib.models.parser import Formula, constant_value, formula
from calib.models.reproduction import NextGeneration
from calib.simulators.compiled import CompiledSimulator, Method, Solver
from calib.simulators.protocol import Status


@dataclass(frozen=True)
class ReproductionNumber:
    """`routes` splits R0 by the infected state that transmits. `formula` is None if there is no short one."""

    formula: str | None
    R0: float
    Re0: float
    routes: dict[str, float]
    warnings: list[str]


def with_values(model: Model, values: Mapping[str, float | str]) -> Model:
    """The model with parameters or definitions replaced by numbers or expressions."""
    numbers: dict[str, float] = {}
    definitions: dict[str, Formula] = {}
    for name, value in values.items():
        given = formula(str(value), f"--set {quoted(f'{name}={value}')}")
        if name not in model.parameters and name not in model.definitions:
            with located(given.place):
                raise model.unknown("parameter", name)
        number = constant_value(given.expr)
        if number is None:
            definitions[name] = given
        else:
            numbers[name] = number
    return model.changed(numbers, definitions)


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
    changed = with_values(read_model(model).model, set or {})
    times = np.arange(days + 1.0)
    solution = CompiledSimulator(changed, solver=Solver(solver, 1e-10, step)).simulate({}, times)
    if solution.status[0] != Status.OK:
        raise InputError(
            f"The model {quoted(changed.name)} cannot be solved: {Status(solution.status[0]).explanation}."
        )
    table = pd.DataFrame({"t": times.astype(int), **{name: series[0] for name, series in solution.series.items()}})
    if changed.reproduction is not None and "Re" not in table:
        table["Re"] = NextGeneration(changed).effective(changed.parameters, solution.series, times)[0]
    return table


def r0(model: str | os.PathLike[str], *, set: Mapping[str, float | str] | None = None) -> ReproductionNumber:
    """A model's basic reproduction number, its formula and routes, and Re on day 0."""
    from calib.models.symbolic import r0_formula  # SymPy is slow to import, and `simulate` has no need of it

    changed = with_values(read_model(model).model, set or {})
    if changed.reproduction is None:
        raise InputError(
            f"The model {quoted(changed.name)} does not say which states are infected, so it has no R0. "
            "Add a [reproduction] table with infected, infections and disease_free."
        )
    generation = NextGeneration(changed)
    basic = generation.basic(changed.parameters)
    if not math.isfinite(basic.total[0]):
        raise InputError(
            f"The R0 of {quoted(changed.name)} is infinite or undefined at these values. Check that people leave "
            "every infected state, and that disease_free gives the susceptible population."
        )
    return ReproductionNumber(
        formula=r0_formula(generation),
        R0=float(basic.total[0]),
        Re0=float(generation.initial(changed.parameters)[0]),
        routes={state: float(part[0]) for state, part in basic.routes.items()},
        warnings=generation.warnings(changed.parameters),
    )
