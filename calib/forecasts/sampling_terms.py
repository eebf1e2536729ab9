"""The terms on which a sampled series is forecast, since nobody knows how its next samples will be taken.

They are the usual number tested, flow, limit of detection and number of replicates. So that rows can be compared,
positives are restated as a share of the number tested, and a concentration as it would be at the usual flow.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.inference.observations.observation import Observation, SetAside
from calib.models.expressions.graph import ONE, Expr, depends_only_on, evaluate, leaves, postorder, symbol

_RECENT_DAYS, _MIN_RECENT_ROWS = 56, 5
# Columns of restated rows. None that an expression uses can have such a name.
_LIMIT, TESTED = "restated limit", "number tested"


@dataclass(frozen=True)
class SamplingTerms:
    """The `usual` value of each column that a series' expressions use.

    trials: the number tested or sequenced, if the series is forecast as a share of it.
    flow: what the whole of a level is divided by; 1 if nothing is.
    """

    usual: Mapping[str, float]
    trials: Expr | None
    flow: Expr

    @classmethod
    def of(cls, fitted: Observation) -> "SamplingTerms":
        """The terms of the fitted series' last weeks."""
        if not (fitted.columns or fitted.is_level):
            return cls({}, None, ONE)
        recent = recent_rows(fitted)
        usual = {name: float(np.quantile(column, 0.5, method="lower")) for name, column in recent.columns.items()}
        if (trials := trials_of(fitted)) is None:
            return cls(usual, None, _divisor(fitted.mean, fitted) if fitted.is_level else ONE)
        # Columns that add up to the number tested are taken from one row.
        middle = np.argsort(_by_row(trials, recent), kind="stable")[(len(recent.times) - 1) // 2]
        return cls(usual | {name: float(recent.columns[name][middle]) for name in leaves([trials])}, trials, ONE)

    def columns(self, rows: int) -> dict[str, Array]:
        """The usual columns of so many rows."""
        return {name: np.full(rows, value) for name, value in self.usual.items()}

    def out_of(self, rows: Observation) -> Array | None:
        """The number tested in each row, if the series is a share of it."""
        return None if self.trials is None else _by_row(self.trials, rows)

    def restate(self, amounts: Array, rows: Observation) -> Array:
        """Amounts (..., rows) that were measured as these rows were, in these terms."""
        if self.trials is not None:
            return amounts / _by_row(self.trials, rows)
        if self.flow is ONE:
            return amounts
        return np.asarray(amounts * (_by_row(self.flow, rows) / evaluate(self.flow, self.usual)))

    def restated(self, rows: Observation) -> Observation:
        """The rows in these terms, to be shown or scored. They can be neither fitted nor drawn."""
        if self.trials is None and self.flow is ONE:
            return rows
        trials = rows.law.denominator(rows.noise_arguments)
        columns = {**rows.columns, **{name: self.columns(len(rows.times))[name] for name in leaves([self.flow])}}
        if (tested := self.out_of(rows)) is not None:
            columns[TESTED] = tested
        arguments = tuple(ONE if argument is trials else argument for argument in rows.noise_arguments)
        if rows.law.limit(arguments) is not None:
            columns[_LIMIT], arguments = self.restate(rows.limits, rows), (*arguments[:-1], symbol(_LIMIT))
        return replace(
            rows,
            values=self.restate(rows.values, rows),
            mean=rows.mean if self.trials is None else rows.mean / self.trials,
            noise_arguments=arguments,
            columns=columns,
            is_uneven=False,
            set_aside=SetAside(),
        )

    def notes(self, fitted: Observation) -> list[str]:
        """What is assumed of the series' next samples."""
        notes: list[str] = []
        if self.trials is not None:
            notes.append(Message("forecast.as-share", series=fitted.name, trials=evaluate(self.trials, self.usual)))
        of_trials = leaves([self.trials] if self.trials else [])
        assumed = [f"{name} = {value:.4g}" for name, value in self.usual.items() if name not in of_trials]
        if assumed:
            notes.append(Message("forecast.usual-columns", series=fitted.name, assumed=assumed))
        if self.flow is not ONE:
            notes.append(Message("forecast.at-usual-flow", series=fitted.name, flow=leaves([self.flow])))
        if fitted.law.limit(fitted.noise_arguments) is not None:
            notes.append(Message("forecast.at-limit", series=fitted.name))
        return notes

    def notes_on_scores(self, fitted: Observation) -> list[str]:
        """In what terms a backtest scores the series."""
        if self.trials is not None:
            return [Message("forecast.scored-as-share", series=fitted.name)]
        if self.flow is not ONE:
            return [Message("forecast.scored-at-usual-flow", series=fitted.name, flow=leaves([self.flow]))]
        return []


def recent_rows(fitted: Observation) -> Observation:
    """The rows that tell how a series is sampled now."""
    is_recent = fitted.times > fitted.times[-1] - _RECENT_DAYS
    is_recent[-_MIN_RECENT_ROWS:] = True
    return fitted.only(is_recent)


def check_future_columns(fitted: Observation) -> None:
    """Raise InputError if the series needs a column that is no term of its sampling, as a temperature is none."""
    law, arguments = fitted.law, fitted.noise_arguments
    terms = [trials_of(fitted), law.limit(arguments)]
    if fitted.is_level:
        terms += [part.args[1] for part in postorder([fitted.mean]) if part.op == "/"]
    # What only a level's noise depends on tells how well it was measured.
    checked = [fitted.mean] if fitted.is_level else fitted.expressions
    known = leaves(factor for term in terms if term is not None for factor in _known_factors(term, fitted))
    for name in leaves(checked):
        if name in fitted.columns and name not in known:
            raise InputError(Message("forecast.future-column-unknown", series=fitted.label, column=quoted(name)))


def trials_of(fitted: Observation) -> Expr | None:
    """The law's denominator, if the data give it. Cases out of a fixed population stay a count."""
    trials = fitted.law.denominator(fitted.noise_arguments)
    is_given = trials is not None and depends_only_on([trials], fitted.columns)
    return trials if trials is not None and is_given and (fitted.is_level or leaves([trials])) else None


def _divisor(expr: Expr, fitted: Observation) -> Expr:
    """The product of the columns that divide the whole expression."""
    if expr.op == "*":
        return _divisor(expr.args[0], fitted) * _divisor(expr.args[1], fitted)
    if expr.op == "/":
        return math.prod(_known_factors(expr.args[1], fitted), start=_divisor(expr.args[0], fitted))
    return ONE


def _known_factors(expr: Expr, fitted: Observation) -> Iterable[Expr]:
    """The factors of a product that the data's columns alone give."""
    if depends_only_on([expr], fitted.columns):
        return [expr] if leaves([expr]) else []
    return [factor for part in expr.args for factor in _known_factors(part, fitted)] if expr.op == "*" else []


def _by_row(expr: Expr, rows: Observation) -> Array:
    return np.broadcast_to(evaluate(expr, rows.columns), rows.times.shape)
