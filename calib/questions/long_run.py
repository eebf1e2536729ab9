"""Where a subject's solutions end up in the long run: the points of a bifurcation diagram."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, quoted
from calib.base.messages import Message, in_option
from calib.models.expressions.graph import COUNTERS, depends_only_on, leaves, number, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Flow
from calib.questions.answering import Result
from calib.questions.subject import Subject
from calib.simulators.compiled import Solver

_FIRST_HORIZON = 4000.0
_WINDOW_POINTS = 1000
_TINY_IMPORT = 1e-30


def long_run_ranges(subject: Subject, texts: Sequence[str], last: float | None) -> tuple[list[Result], Mask]:
    """Each expression's least and greatest value in the last quarter of a long solve, and which sets settled.

    Without `last`, the solve is lengthened until the states repeat what they did in the quarter before.
    """
    exprs = [subject.expression(text, in_option("long-run", quoted(text))) for text in texts]
    if leaves(exprs, *COUNTERS):
        raise InputError(Message("question.counts-without-long-run"), in_option("long-run"))
    if subject.is_stochastic:
        raise InputError(Message("question.chance-without-long-run"), in_option("long-run"))
    model = subject.model
    follows_time = not depends_only_on(model.rates.values(), {*model.parameters, *model.states})
    strides = subject.is_continuous and not follows_time and not subject.source.plugin
    if strides:
        subject = replace(subject, solver=Solver("stiff", 1e-8, long_strides=True))
    subject = _with_tiny_imports(subject)
    longest = last or (limits.LONG_RUN_DAYS if strides else limits.DAYS)
    states = [symbol(state) for state in subject.model.states]

    extremes = np.full((2, len(exprs), subject.sets), np.nan)
    unsettled, horizon = np.arange(subject.sets), last or _FIRST_HORIZON
    while True:
        times = _windows(horizon, whole_days=not subject.is_continuous)
        settled = []
        for rows in np.array_split(unsettled, -(-len(unsettled) // 256)):
            earlier, later = np.array_split(subject.trace([*exprs, *states], times, rows), 2, axis=2)
            solved = ~np.isnan(later[-1, :, -1])
            extremes[:, :, rows[solved]] = np.array([later.min(axis=2), later.max(axis=2)])[:, : len(exprs), solved]
            settled.append(_repeats(earlier[len(exprs) :], later[len(exprs) :]))
        unsettled = unsettled[~np.concatenate(settled)]
        if not len(unsettled) or horizon >= longest:
            break
        horizon = min(4 * horizon, longest)

    extremes[np.abs(extremes) < 1e10 * _TINY_IMPORT] = 0
    results = [
        Result(f"long-run {end} of {text}", "amount", extremes[side, index])
        for index, text in enumerate(texts)
        for side, end in enumerate(("minimum", "maximum"))
    ]
    if len(unsettled):
        results[-1].notes.append(Message("question.not-settled", count=len(unsettled), total=subject.sets, day=horizon))
    return results, ~np.isin(np.arange(subject.sets), unsettled)


def _with_tiny_imports(subject: Subject) -> Subject:
    """Add imports far too small to count.

    While the susceptible slowly build up, infection can fall below the smallest float and stick at exactly
    zero. That would show a disease-free state as lasting where it is unstable.
    """
    model = subject.model
    imports = {f"{state}′": Flow("", state, Formula(number(_TINY_IMPORT), "")) for state in model.entry_states}
    return replace(subject, model=replace(model, flows={**model.flows, **imports}))


def _windows(horizon: float, *, whole_days: bool) -> Array:
    """Times in the second half, spaced by the golden ratio so that they keep step with no cycle."""
    shares = np.arange(1, 2 * _WINDOW_POINTS) * (np.sqrt(5) - 1) / 2 % 1
    times = horizon * (1 + np.append(shares, [0, 1])) / 2
    return np.unique(np.round(times) if whole_days else times)


def _repeats(earlier: Array, later: Array) -> Mask:
    """Whether every state, (states, sets, times), has the same range in both windows or is dying away."""
    size = np.abs(later).max(axis=2)
    slack = 1e-6 * size + 0.005 * np.ptp(later, axis=2)
    alike = np.all([abs(end(later, axis=2) - end(earlier, axis=2)) <= slack for end in (np.min, np.max)], axis=0)
    gone = (size < 1e-14 * size.max(axis=0)) & (size <= np.abs(earlier).max(axis=2))
    return np.asarray((alike | gone).all(axis=0))
