"""The keys of an [[observe]] table that are for samples: a test's accuracy, a limit of detection, and logarithms."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message
from calib.base.signals import LOG_BASES, Signal
from calib.base.tomlfile import place
from calib.inference.blocks import FreeParameter
from calib.inference.observations.censoring import Censored
from calib.inference.observations.law import Law
from calib.jobs.calendar import Calendar
from calib.jobs.parameters.binding import refuse_prior
from calib.jobs.schema import ObserveTable
from calib.models.expressions.graph import COUNTERS, ONE, Expr, evaluate, leaves, node, number, postorder
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model

# Keys that tell how cases are reported.
_OF_CASES = ("cumulative", "tests", "incomplete")


def signal_of(table: ObserveTable, law: Law, arguments: Sequence[Expr]) -> Signal | None:
    """The table's signal: that which it names, or that which its other keys are for."""
    is_survey = law.denominator(arguments) is not None and (table.profile or table.sensitivity or table.specificity)
    signal = table.signal or ("prevalence" if is_survey else "concentration" if table.logged else None)
    # A concentration's 0 is a non-detect, and one of positives a result.
    may_pause = signal == "share" and law.denominator(arguments) is None
    keys = _OF_CASES if may_pause else (*_OF_CASES, "pauses")
    if (signal or table.profile) and (idle := [key for key in keys if getattr(table, key) not in (None, False, "fit")]):
        raise InputError(Message("signal.key-for-cases", key=idle[0]))
    if (signal or table.profile) and table.outliers == "skip":
        raise InputError(Message("observe.outliers-need-counts"))
    return signal


def parse_accuracy(table: ObserveTable, file: str, title: str, clock: DayNumber) -> tuple[Formula, ...]:
    """The sensitivity and the specificity, if the table has either."""
    if table.sensitivity is None and table.specificity is None:
        return ()
    parsed = []
    for key in ("sensitivity", "specificity"):
        text = getattr(table, key) or "1"
        refuse_prior(text, key, key, where := place(file, title, key, text))
        parsed.append(formula(text, where, clock))
    return tuple(parsed)


def as_tested(mean: Formula, accuracy: Sequence[Formula], trials: Expr | None) -> Formula:
    """The expected positive tests, where `mean` of those tested are truly positive (Rogan and Gladen, 1978)."""
    if not accuracy:
        return mean
    if trials is None:
        raise InputError(Message("signal.accuracy-needs-trials"), accuracy[0].place)
    sensitivity, specificity = (given.expr for given in accuracy)
    return Formula(sensitivity * mean.expr + (ONE - specificity) * (trials - mean.expr), mean.place)


def check_accuracy(accuracy: Sequence[Formula], model: Model, group: str, free: Sequence[FreeParameter]) -> None:
    """Raise InputError unless both are shares, whatever their priors allow, and the test is better than a coin."""
    usual = []
    for given in accuracy:
        expr = model.on_day_zero(model.over(given, group))
        for parameter in free:
            if expr.name == parameter.name and not 0 <= parameter.prior.low <= parameter.prior.high <= 1:
                raise InputError(Message("signal.accuracy-prior", name=parameter.name), given.place)
        if leaves([expr], *COUNTERS) or not set(leaves([expr])) <= {*model.parameters, "t"}:
            raise InputError(Message("signal.accuracy-changes"), given.place)
        usual.append(float(evaluate(expr, {**model.parameters, "t": 0.0})))
        if not 0 < usual[-1] <= 1:
            raise InputError(Message("signal.accuracy-out-of-range", value=usual[-1]), given.place)
    if usual and sum(usual) <= 1:
        raise InputError(Message("signal.useless-test", sensitivity=usual[0], specificity=usual[1]), accuracy[0].place)


def with_limit(
    table: ObserveTable, law: Law, arguments: tuple[Formula, ...], where: str, clock: DayNumber
) -> tuple[Law, tuple[Formula, ...]]:
    """The law and its arguments, censored if the table has a limit. That is in the column's own terms."""
    if table.below is None:
        return law, arguments
    if not law.has_cdf:
        raise InputError(Message("signal.limit-of-law", noise=quoted(law.name)), where)
    with located(where):
        limit = formula(table.below, where, clock).expr
    limit = node("^", number(LOG_BASES[table.logged]), limit) if table.logged else limit
    return Censored(law), (*arguments, Formula(limit, where))


def as_measured(table: ObserveTable, values: Array) -> Array:
    """The column's values, out of their logarithms."""
    with np.errstate(over="ignore"):
        return LOG_BASES[table.logged] ** values if table.logged else values.copy()


def of_rows(expr: Expr | None, columns: Mapping[str, Array], rows: int) -> Array | None:
    """An expression's value in each row, if the data alone give it."""
    if expr is None or leaves([expr], *COUNTERS) or not set(leaves([expr])) <= set(columns):
        return None
    return np.broadcast_to(evaluate(expr, columns), rows)


def divides_by_zero(mean: Expr, columns: Mapping[str, Array], rows: int) -> Mask:
    """The rows in which the mean is divided by a column that is 0, as a flow is when its meter fails."""
    divisors = [of_rows(part.args[1], columns, rows) for part in postorder([mean]) if part.op == "/"]
    return np.asarray(np.any([np.zeros(rows, bool), *(own == 0 for own in divisors if own is not None)], axis=0))


def check_trials(values: Array, trials: Array, days: Array, calendar: Calendar) -> None:
    """Raise InputError unless each row is so many out of a whole number."""
    is_wrong: Mask = (values > trials) | (np.abs(trials - np.rint(trials)) > 1e-6)
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise InputError(
            Message("signal.above-trials", date=calendar.label(days[row]), value=values[row], trials=trials[row])
        )
