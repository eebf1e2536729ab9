"""The ascertainment of imports: the share of them that a job's column has, by default that of the local cases.

Both are then scaled alike, so that Re does not depend on it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.jobs.observe.binding import Request
from calib.jobs.parameters.binding import refuse_prior
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import (
    COUNTERS,
    ONE,
    TIME,
    Expr,
    dependents,
    evaluate,
    leaves,
    node,
    number,
    postorder,
    rewrite,
    substitute,
    symbol,
)
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model


@dataclass(frozen=True)
class Share:
    """The ascertainment of imports.

    It is `formula` on the day of infection, times `known`, of t and data columns, on the day of the row.
    """

    formula: Formula
    known: Expr = ONE
    is_of_series: bool = True

    def known_at(self, model: Model, table: pd.DataFrame, days: Array) -> Array:
        """The factor `known` on the day of each of the table's rows, (rows,)."""
        columns = [name for name in leaves([self.known]) if name in table and not model.knows(name)]
        expr = model.expand(Formula(self.known, self.formula.place), {symbol(name): symbol(name) for name in columns})
        values = {name: table[name].to_numpy(float) for name in columns}
        return np.asarray(evaluate(expr, values | {"t": days}) * np.ones(len(days)))


def given_share(text: str, where: str, clock: DayNumber) -> Share:
    """The ascertainment that [imports] states as its `share`."""
    refuse_prior(text, "share", "imports_found", where)
    return Share(formula(text, where, clock), is_of_series=False)


def inlined(expr: Expr, definitions: Mapping[str, Expr], if_uses: Callable[[Expr], bool] | None = None) -> Expr:
    """The expression with its definitions written out: all, or only those with a part for which `if_uses` is true."""

    def written_out(part: Expr) -> Expr:
        if part.op != "symbol" or part.name not in definitions:
            return part
        inner = inlined(definitions[part.name], definitions, if_uses)
        return inner if if_uses is None or any(map(if_uses, postorder([inner]))) else part

    return rewrite(expr, written_out)


def counted_in(request: Request, model: Model, definitions: Mapping[str, Expr]) -> list[str]:
    """The flows that the local cases are compared with."""
    names = leaves([inlined(request.mean.expr, definitions)], *COUNTERS)
    if not (flows := list(dict.fromkeys(split_name(name)[0] for name in names))):
        raise InputError(Message("imports.series-not-new-cases", series=quoted(request.name)))
    if unknown := [name for name in flows if name not in model.flows]:
        raise InputError(model.unknown("flow", unknown[0]).message, request.mean.place)
    return flows


def share_of(
    requests: Sequence[Request], model: Model, definitions: Mapping[str, Expr], gates: Mapping[str, float], delay: float
) -> Share:
    """What the local series counts of one case that passes the `gates`, and is reported `delay` days later."""
    request, case = requests[0], symbol("′case")

    def of_a_case(part: Expr) -> Expr:
        return number(gates[split_name(part.name)[0]]) * case if part.op in COUNTERS else part

    mean = rewrite(inlined(request.mean.expr, definitions, lambda part: part.op in COUNTERS), of_a_case)
    slope = _slope(mean, case)
    unclear = InputError(Message("imports.unclear-share", series=quoted(request.name)))
    if slope is None or len({request.mean.expr for request in requests}) > 1:
        raise unclear
    known, fitted = [], []
    for factor in _factors(slope):
        whole = inlined(factor, definitions)
        names = leaves([whole])
        if names and all(name == TIME.name or not model.knows(split_name(name)[0]) for name in names):
            known.append(whole)
        elif any(name in model.states or not model.knows(name) for name in names):
            raise unclear
        else:
            fitted.append(_later(inlined(factor, definitions, lambda part: part is TIME), delay / model.unit_days))
    return Share(Formula(prod(fitted, start=ONE), request.mean.place), prod(known, start=ONE))


def _slope(expr: Expr, case: Expr) -> Expr | None:
    """The derivative by `case`, or None unless the expression is linear in it."""
    varying = dependents([expr], [case])
    if any(part.op not in ("+", "-", "*", "/", "neg") for part in varying - {case}):
        return None
    slope = derivatives([expr], case)[0]
    return None if case in postorder([slope]) else slope


def _factors(expr: Expr) -> Iterator[Expr]:
    """The factors of a product or a quotient, with divisors inverted."""
    if expr.op in ("*", "/"):
        yield from _factors(expr.args[0])
        yield from (factor if expr.op == "*" else ONE / factor for factor in _factors(expr.args[1]))
    else:
        yield expr


def _later(expr: Expr, wait: float) -> Expr:
    """The expression's value `wait` later.

    steps() and ramp() must keep a plain t, so their days come sooner instead.
    """
    if not wait:
        return expr
    shifted = TIME + number(wait)

    def sooner(part: Expr) -> Expr:
        if part.op not in ("steps", "ramp") or part.args[0] is not shifted:
            return part
        first_day = 1 if part.op == "steps" else 0
        rest = [
            argument - number(wait) if index % 2 == first_day else argument
            for index, argument in enumerate(part.args[1:])
        ]
        return node(part.op, TIME, *rest)

    return rewrite(substitute(expr, {TIME: shifted}), sooner)
