"""What a fit can answer if its data do not tell how many were infected.

Its seed is then fixed and tiny, so its numbers of people are arbitrary and nobody runs out. What running out did
happen is in the fitted transmission, which therefore holds for the fitted course alone.
"""

from collections.abc import Sequence

import numpy as np

from calib.base.errors import InputError, listing
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.jobs.job import Job
from calib.models.expressions.graph import COUNTERS, Expr, evaluate, leaves
from calib.models.model import Model

_SCALES = np.array([1e-6, 1.0, 1e6])


def require_size_known(job: Job, model: Model, exprs: Sequence[Expr] | None, last: float, *, is_changed: bool) -> None:
    """Raise InputError if the answer would rest on a size that the job's data do not tell.

    `exprs` are asked of `model` up to the day `last`. None stands for the job's own series, whose scale is fitted.
    """
    if model.is_logistic:  # it has no people to count, and none to run out of
        return
    if job.tells_size or (exprs is not None and not _follow_the_outbreak(model, exprs)):
        return
    if exprs is not None and not all(_is_free_of_scale(model, expr) for expr in exprs):
        why = Message("question.size.rests-on-people")
    elif is_changed:
        why = Message("question.size.rests-on-another-course")
    elif last > job.problem.reach:
        why = Message("question.size.rests-on-later-days", last=job.calendar.label(job.problem.reach))
    else:
        return
    series = listing(list(dict.fromkeys(observation.name for observation in job.problem.observations)))
    raise InputError(Message("question.size.unknown", series=series, why=why))


def _follow_the_outbreak(model: Model, exprs: Sequence[Expr]) -> bool:
    """Whether any reads a state, a count or Re. Parameters and R0 need no solution."""
    return bool(leaves(exprs, *COUNTERS)) or any(
        name in model.states or (split_name(name)[0] == "Re" and name not in model.parameters) for name in leaves(exprs)
    )


def _is_free_of_scale(model: Model, expr: Expr) -> bool:
    """Whether it is the same however many are infected, as Re and a variant's share are."""
    states = [name for name in leaves([expr]) if name in model.states]
    if not set(states) <= set(model.infections):
        return False
    rng = np.random.default_rng(0)
    amounts = [*states, *(f"{kind}({flow})" for kind in COUNTERS for flow in leaves([expr], kind))]
    # No parameter is 0, which would hide its term.
    values = {name: model.parameters.get(name) or 0.37 for name in [*leaves([expr]), "t"]}
    results = evaluate(expr, values | {name: rng.uniform(1, 2) * _SCALES for name in amounts}) * np.ones(len(_SCALES))
    return bool(np.allclose(results, results[0], rtol=1e-12, atol=0))
