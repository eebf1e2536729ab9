"""Peaks, final values and first dates, for every parameter set of a subject."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from calib.base.arrays import Array, Indices, Mask
from calib.base.errors import InputError, quoted
from calib.base.messages import Message, in_option
from calib.models.expressions.graph import Expr, depends_only_on, leaves
from calib.models.variants import share_of
from calib.questions.subject import Subject

Texts: TypeAlias = str | Sequence[str]
# From curves (sets, times), the indices of the times that bracket each set's answer: both (sets,).
_Bracketing: TypeAlias = Callable[[Array], tuple[Indices, Indices]]

_COMPARISON = re.compile(r"(<=|>=|<|>)")
_OPERATORS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
# Each round solves again on a finer grid around the answer. Interpolating would round off the corner
# that a change of rate leaves, which is just where peaks and crossings tend to be.
_REFINEMENTS = 4
_SUBINTERVALS = 16
# Sets that are solved together are solved at all of each other's times.
_SETS_AT_ONCE = 32
# A curve has settled if, in the last twentieth of the time, it moves by no more than this share of its largest value.
_SETTLED_CHANGE = 0.002


@dataclass(frozen=True)
class Questions:
    """Expressions whose peak or last value is wanted, and conditions whose first day is."""

    peak: Sequence[str] = ()
    final: Sequence[str] = ()
    when: Sequence[str] = ()

    @classmethod
    def of(cls, peak: Texts, final: Texts, when: Texts) -> "Questions":
        return cls(listed(peak), listed(final), listed(when))

    def __bool__(self) -> bool:
        return bool(self.peak or self.final or self.when)

    def or_usual(self, subject: Subject) -> "Questions":
        """These questions or, if there are none: each infected state's peak, the final size, deaths, and Re < 1.

        With variants, the peaks are of all together, and each is asked when it passes half.
        """
        if self:
            return self
        model = subject.model.pattern
        variants = model.variants
        takeovers = [f"{share_of(name)} > 0.5" for name in variants.others] if variants else []
        if model.is_logistic:
            return Questions(when=takeovers)
        if model.reproduction is None:
            return Questions(peak=list(model.states), final=list(model.states))
        infected = variants.infected if variants else model.reproduction.infected
        counted = (model.infection_flows, model.death_flows)
        totals = [" + ".join(f"total({name})" for name in names) for names in counted if names]
        control = ["Re < 1"] if subject.generation else []
        return Questions(peak=infected, final=totals or list(model.states), when=control + takeovers)

    @property
    def curves(self) -> list[str]:
        """The expressions that a figure of the answers should show."""
        return list(dict.fromkeys([*self.peak, *self.final, *(split_condition(text)[0] for text in self.when)]))


@dataclass(frozen=True)
class Result:
    """The answer to one question. `values` are (sets,).

    A day that does not come in time is infinite. A "probability" is the mean of its values.
    """

    label: str
    kind: Literal["amount", "day", "probability"]
    values: Array
    notes: list[str] = field(default_factory=list)


def listed(texts: Texts) -> list[str]:
    """One text or several as a list, stripped and without repeats."""
    return list(dict.fromkeys(text.strip() for text in ([texts] if isinstance(texts, str) else texts)))


def notes_of(results: Iterable[Result]) -> list[str]:
    """The notes of all these results."""
    return [note for result in results for note in result.notes]


def split_condition(text: str) -> tuple[str, str, str]:
    """Split "Re < 1" into its left side, its operator and its right side."""
    parts = [part.strip() for part in _COMPARISON.split(text)]
    if len(parts) != 3:
        raise InputError(Message("question.bad-condition"), in_option("when", quoted(text)))
    return parts[0], parts[1], parts[2]


def answer(subject: Subject, questions: Questions, last: float) -> list[Result]:
    """Answer the questions over the days 0 to `last`. A peak gives two results: its height and its day."""
    subject.require_solved(last)
    times = subject.grid(last)
    results = []
    for text in questions.peak:
        results += _peak(subject, text, times)
    for text in questions.final:
        results.append(_final(subject, text, times))
    for text in questions.when:
        results.append(_first_day(subject, text, times))
    return results


def _in_how_many(subject: Subject, applies: Mask | np.bool_) -> str:
    """For a note, the number of sets that it applies to; nothing if that is all."""
    if np.all(applies):
        return ""
    return Message("question.in-some-cases", count=np.count_nonzero(applies), total=subject.sets)


def _curves(subject: Subject, expr: Expr, times: Array, place: str) -> Array:
    """The expression's values, (sets, times). Raises InputError if any is undefined."""
    curves = subject.trace([expr], times)[0]
    if leaves([expr], "new") and len(times) > 1:  # nothing is new on day 0, so a ratio of counts begins with day 1's
        curves[:, 0] = np.where(np.isnan(curves[:, 0]), curves[:, 1], curves[:, 0])
    if np.isnan(curves).any():
        day = times[np.isnan(curves).any(axis=0).argmax()]
        raise InputError(Message("question.undefined", day=day), place)
    return np.asarray(curves)


def _peak(subject: Subject, text: str, times: Array) -> list[Result]:
    place = in_option("peak", quoted(text))
    expr = subject.expression(text, place)
    curves = _curves(subject, expr, times, place)
    if _can_refine(subject, expr):
        low, high = _bracket_maximum(curves)
        grids, curves = _refine(subject, expr, times[low], times[high], _bracket_maximum)
        days = grids[np.arange(len(grids)), curves.argmax(axis=1)]
        is_rising = days > times[-1] - 1e-3
    else:
        days = times[curves.argmax(axis=1)]
        is_rising = days == times[-1]
    notes: list[str] = []
    if is_rising.any():
        how_many = _in_how_many(subject, is_rising)
        notes.append(Message("question.still-rising", quantity=text, how_many=how_many))
    return [
        Result(f"peak of {text}", "amount", curves.max(axis=1), notes),
        Result(f"day of the peak of {text}", "day", np.where(is_rising, np.inf, days)),
    ]


def _bracket_maximum(curves: Array) -> tuple[Indices, Indices]:
    highest = curves.argmax(axis=1)
    return np.maximum(highest - 1, 0), np.minimum(highest + 1, curves.shape[1] - 1)


def _final(subject: Subject, text: str, times: Array) -> Result:
    place = in_option("final", quoted(text))
    expr = subject.expression(text, place)
    curves = _curves(subject, expr, times, place)
    tails = curves[:, -max(2, len(times) // 20) :]
    is_changing = np.ptp(tails, axis=1) > _SETTLED_CHANGE * np.abs(curves).max(axis=1)
    notes: list[str] = []
    if is_changing.any():
        how_many = _in_how_many(subject, is_changing)
        notes.append(Message("run.still-changing", quantity=text, how_many=how_many))
    is_constant = depends_only_on([expr], {"R0", *subject.model.parameters})
    label = text if is_constant else f"{text} on day {times[-1]:g}"
    return Result(label, "amount", curves[:, -1], notes)


def _first_day(subject: Subject, text: str, times: Array) -> Result:
    """The first passage time of a condition."""
    left, operator, right = split_condition(text)
    place = in_option("when", quoted(text))
    margin = subject.expression(left, place) - subject.expression(right, place)
    compare = _OPERATORS[operator]

    def bracket_crossing(curves: Array) -> tuple[Indices, Indices]:
        holds = compare(curves, 0)
        first = np.where(holds.any(axis=1), holds.argmax(axis=1), curves.shape[1] - 1)
        return np.maximum(first - 1, 0), first

    curves = _curves(subject, margin, times, place)
    never_holds = ~compare(curves, 0).any(axis=1)
    low, high = bracket_crossing(curves)
    days = times[high]
    if _can_refine(subject, margin):
        grids, curves = _refine(subject, margin, times[low], times[high], bracket_crossing)
        _, first = bracket_crossing(curves)
        days = grids[np.arange(len(grids)), first]
    notes: list[str] = []
    if never_holds.any():
        notes.append(
            Message("question.never-holds", condition=text, day=times[-1], how_many=_in_how_many(subject, never_holds))
        )
    return Result(f"first day with {text}", "day", np.where(never_holds, np.inf, days), notes)


def _can_refine(subject: Subject, expr: Expr) -> bool:
    """Whether the expression has values between whole days. new() has none, as it counts whole days."""
    return subject.is_continuous and not leaves([expr], "new")


def _refine(subject: Subject, expr: Expr, low: Array, high: Array, bracket: _Bracketing) -> tuple[Array, Array]:
    """Narrow each set's bracket, from the days `low` to `high` (sets,), by a grid search.

    Returns the last round's days and values, both (sets, _SUBINTERVALS + 1).
    """
    all_sets = np.arange(len(low))
    curves = np.empty((len(all_sets), _SUBINTERVALS + 1))
    for _ in range(_REFINEMENTS):
        grids = np.linspace(low, high, _SUBINTERVALS + 1, axis=1)
        for sets in np.array_split(all_sets, math.ceil(len(all_sets) / _SETS_AT_ONCE)):
            times, own_times = np.unique(grids[sets], return_inverse=True)
            curves[sets] = subject.trace([expr], times, sets, own_times.reshape(len(sets), -1))[0]
        lower, upper = bracket(curves)
        low, high = grids[all_sets, lower], grids[all_sets, upper]
    return grids, curves
