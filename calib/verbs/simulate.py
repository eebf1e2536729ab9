"""The verb `simulate`: a model's states at given parameters."""

import logging
import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.questions.subject import USUAL_STEP, model_subject, solver_for
from calib.simulators.compiled import Method

logger = logging.getLogger(__name__)


def simulate(
    model: str | os.PathLike[str],
    days: int,
    *,
    set: Mapping[str, float | str] | None = None,
    solver: Method = "auto",
    step: float | None = USUAL_STEP,
    runs: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Solve a model from day 0 to `days`. The columns are t, the states, and Re if the model defines it.

    runs: so many outbreaks with chance, numbered from 1 in a first column, run. seed: of their chance.
    """
    if not 0 <= days <= limits.DAYS or days % 1:
        raise InputError(Message("question.bad-days", days=days, most=limits.DAYS))
    chosen = solver_for(solver, step, runs)
    if step not in (None, 1) and chosen.fixed_step is None:
        raise InputError(Message("question.step-needs-rk4"))
    subject = model_subject(model, set, chosen).with_realisations(1 if runs is None else runs).seeded(seed)
    times = subject.grid(days)
    states = list(subject.model.states)
    if (cells := subject.sets * len(times) * len(states)) > limits.CELLS and subject.sets > 1:
        raise InputError(Message("question.too-many-values", count=cells, most=limits.CELLS))
    subject.require_solved(days)
    series = subject.solve(times).series
    table = pd.DataFrame(
        {"t": np.tile(times.astype(int), subject.sets), **{state: series[state].ravel() for state in states}}
    )
    lowest = table[states].min()
    if not subject.is_continuous and lowest.min() < -1e-6:
        logger.warning(Message("question.state-below-zero", state=lowest.idxmin()))
    if subject.generation and "Re" not in table:
        table["Re"] = subject.generation.effective(subject.values, series, times).ravel()
    if subject.is_stochastic:
        table.insert(0, subject.model.unused_name("run"), np.repeat(np.arange(1, subject.sets + 1), len(times)))
    return table
