"""The verb `r0`: a model's reproduction number at given parameters."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.models.reproduction.next_generation import root_form
from calib.models.reproduction.r0_formula import r0_formula
from calib.questions.subject import model_subject


@dataclass(frozen=True)
class ReproductionNumber:
    """A model's R0, and its Re on day 0.

    `routes` splits R0 by the infected state that transmits. `formula` is None if there is no short one.
    """

    formula: str | None
    R0: float
    Re0: float | None
    routes: dict[str, float]
    warnings: list[str]


def r0(model: str | os.PathLike[str], *, set: Mapping[str, float | str] | None = None) -> ReproductionNumber:
    """A model's basic reproduction number, its formula and routes, and Re on day 0."""
    subject = model_subject(model, set)
    generation = subject.generation
    values = subject.values
    name = quoted(subject.model.name)
    if "R0" in subject.source.supplies:
        first = {key: float(series[0, 0]) for key, series in subject.solve(np.zeros(1)).series.items()}
        return ReproductionNumber(formula=None, R0=first["R0"], Re0=first.get("Re"), routes={}, warnings=[])
    if generation is None:
        if subject.source.plugin:
            raise InputError(Message("question.plugin-without-r0", model=name))
        raise InputError(Message("question.model-without-r0", model=name))
    basic = generation.basic(values)
    if not math.isfinite(basic.total[0]):
        raise InputError(Message("question.r0-undefined", model=name))
    drift = generation.drift(values)
    cycle = generation.cycle
    warnings: list[str] = [drift.message] if drift else []
    if cycle > 1:
        value = rounded(basic.total[0] ** cycle, 5)
        warnings.append(
            Message("question.r0-from-host-to-host", explanation=root_form(cycle), cycle=cycle, value=value)
        )
    return ReproductionNumber(
        formula=r0_formula(generation),
        R0=float(basic.total[0]),
        Re0=float(generation.initial(values)[0]),
        routes={state: float(part[0]) for state, part in basic.routes.items()},
        warnings=warnings,
    )
