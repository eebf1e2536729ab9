"""A subject over a grid of parameter values, and where its solutions end up in the long run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib import limits
from calib.analysis.questions import Result
from calib.analysis.scenarios import FACTOR, TARGET, with_factor, with_r0
from calib.analysis.subject import Subject
from calib.arrays import Array, Mask, subset
from calib.errors import InputError, located, quoted
from calib.models.expressions import ZERO, leaves, number, symbol
from calib.models.model import Flow
from calib.models.parser import Formula
from calib.simulators.compiled import Solver

_FIRST_HORIZON = 4000.0
_WINDOW_POINTS = 1000
_TRICKLE = 1e-30


def parse_grid(name: str, given: str | Sequence[float]) -> Array:
    """A list, "0.1,0.2,0.5", or "low:high:count" for even steps."""
    try:
        if isinstance(given, str) and ":" in given:
            low, high, count = given.split(":")
            values = np.linspace(float(low), float(high), min(int(count), limits.GRID_POINTS + 1))
        else:
            values = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError("Give values as 0.1,0.2,0.5 or as low:high:count.", f"--vary {quoted(f'{name}={given}')}")
    return np.unique(values)


def over_grid(subject: Subject, grids: Mapping[str, Array]) -> tuple[Subject, dict[str, Array]]:
    """One subject that holds each set at each grid point, point by point, and the points' coordinates."""
    count = int(np.prod([len(grid) for grid in grids.values()]))
    if not 1 <= len(grids) <= 2 or count > limits.GRID_POINTS:
        raise InputError(f"Vary one or two parameters, over {limits.GRID_POINTS:,} points at most.", "--vary")
    points = dict(zip(grids, (one.ravel() for one in np.meshgrid(*grids.values(), indexing="ij")), strict=True))
    columns = {name: np.repeat(values, subject.sets) for name, values in points.items()}
    special = {
        name: columns.pop(name) for name in (FACTOR, TARGET) if name in columns and not subject.model.knows(name)
    }
    with located("--vary"):
        if len(special) > 1:
            raise InputError(f"{FACTOR} and {TARGET} both set the transmission. Keep one.")
        for name in columns:
            if subject.model.default(name) is None:
                raise subject.model.unknown("parameter", name)
    draws = subset(subject.draws, np.tile(np.arange(subject.sets), count))
    model = subject.model.changed(
        {name: subject.model.default(name) or float(columns[name].max()) for name in columns}, {}
    )
    subject = replace(subject, model=model, draws=draws | columns)
    if FACTOR in special:
        subject = with_factor(subject, special[FACTOR], 0, "--vary")
    return with_r0(subject, special[TARGET], 0, "--vary") if TARGET in special else subject, points


def long_run(subject: Subject, texts: Sequence[str], last: float | None) -> list[Result]:
    """Each expression's least and greatest value in the last quarter of a long solve.

    Without `last`, the solve is lengthened until the states repeat what they did in the quarter before.
    """
    exprs = [subject.expression(text, f"--long-run {quoted(text)}") for text in texts]
    if leaves(exprs, "new", "total"):
        raise InputError(
            "Counts of flows have no long-run range. Use the flow's rate, such as gamma * I.", "--long-run"
        )
    follows_time = bool({"t", ""} & set(leaves(subject.model.rates.values(), "symbol", "clock")))
    strides = subject.is_continuous and not follows_time and not subject.source.plugin
    if strides:
        subject = replace(subject, solver=Solver("stiff", 1e-8, long_strides=True))
    subject = _with_trickle(subject)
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

    extremes[np.abs(extremes) < 1e10 * _TRICKLE] = 0
    notes = [
        f"{len(unsettled)} of {subject.sets} solves had not settled by day {horizon:,.0f}; see the column settled."
    ]
    results = [
        Result(f"long-run {end} of {text}", "amount", extremes[side, index])
        for index, text in enumerate(texts)
        for side, end in enumerate(("minimum", "maximum"))
    ]
    is_settled = ~np.isin(np.arange(subject.sets), unsettled)
    return [*results, Result("settled", "amount", is_settled.astype(float), notes if len(unsettled) else [])]


def _with_trickle(subject: Subject) -> Subject:
    """Add imports far too small to count.

    While the susceptible slowly build up, infection can fall below the smallest float and stick at exactly
    zero. That would show a disease-free state as lasting where it is unstable.
    """
    model = subject.model
    entries = [state for state, rate in model.infections.items() if rate is not ZERO]
    imports = {f"{state}′": Flow("", state, Formula(number(_TRICKLE), "")) for state in entries}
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
    alike = (abs(later.max(axis=2) - earlier.max(axis=2)) <= slack) & (
        abs(later.min(axis=2) - earlier.min(axis=2)) <= slack
    )
    gone = (size < 1e-14 * size.max(axis=0)) & (size <= np.abs(earlier).max(axis=2))
    return np.asarray((alike | gone).all(axis=0))
