"""What a question is put to: a model at one parameter set, or at many draws of a posterior."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeAlias

import numpy as np

from calib.base import limits
from calib.base.arrays import RUN, Array, Indices, Values, as_columns, batch_size, is_block, subset
from calib.base.caching import cached_property
from calib.base.errors import InputError, located, quoted
from calib.base.labels import ALL, element_name, split_name
from calib.base.messages import Message, in_option
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.jobs.calendar import Calendar
from calib.jobs.inputs import notes_on_inputs
from calib.jobs.job import Job
from calib.jobs.model_source import ModelSource, read_model
from calib.jobs.schema import DEFAULT_SEED, When, as_moment
from calib.models.expressions.graph import COUNTERS, Evaluator, Expr, leaves, substitute, symbol
from calib.models.expressions.parser import DayNumber, Formula, constant_value, formula
from calib.models.groups.grouped_model import GroupedModel
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration, generations_of
from calib.questions.inputs import input_names, is_input, spread, with_inputs_renamed
from calib.questions.size import require_size_known
from calib.simulators.compiled import Method, Solver
from calib.simulators.protocol import Simulator, Solution
from calib.simulators.stochastic.process import Process

Settings: TypeAlias = Mapping[str, float | str]

EXACT = 1e-10
USUAL_RUNS = 2000
# The default of `step`. It is told from a step of 1 by identity: in a stochastic model, that means daily steps, and
# this none.
USUAL_STEP = float("1")
_PART_ELEMENTS = 400_000
# A state is overdrawn once it is below zero by this share of the most that it held, and by more than rounding.
_OVERDRAWN, _ROUNDING = 0.001, 1e-7


@dataclass(frozen=True)
class FittedTrajectories:
    """The latent trajectories that a fit's data imply, and the point of each set, (sets, parameters)."""

    trajectories: LatentTrajectories
    points: Array


@dataclass(frozen=True)
class Subject:
    """A model with its solver and its parameter sets, ready to be solved for a question.

    `draws` replace the model's own parameters, one array (sets,) each. Without any there is one set.

    In a stochastic model each set is one realisation, which follows its `fitted` trajectory, if it has one, and then
    goes by `seed`.

    A run's subject has its `job`. A changed one has the `changed_names`, without their groups, and the `unchanged`
    subject, whose sets its own repeat in turn.
    """

    source: ModelSource
    model: Model
    solver: Solver
    calendar: Calendar = field(default_factory=Calendar)
    draws: Values = field(default_factory=dict)
    is_posterior: bool = False
    fitted: FittedTrajectories | None = None
    seed: int = DEFAULT_SEED
    job: Job | None = None
    unchanged: Subject | None = None
    changed_names: frozenset[str] = frozenset()

    @property
    def is_stochastic(self) -> bool:
        """Whether each set is one realisation of a stochastic model."""
        return self.solver.is_stochastic

    @property
    def has_spread(self) -> bool:
        """Whether the sets differ, so that an answer has an interval."""
        return self.is_posterior or self.is_stochastic

    @property
    def sets(self) -> int:
        return batch_size(self.draws)

    @property
    def values(self) -> Values:
        return {**self.model.parameters, **self.draws}

    @property
    def is_continuous(self) -> bool:
        """Whether the solution means anything between whole days."""
        return self.model.stepping == "continuous" and self.solver.method not in ("rk4", "stochastic")

    @property
    def clock(self) -> DayNumber:
        return self.calendar.clock(self.model.unit_days)

    @cached_property
    def generations(self) -> dict[str, NextGeneration]:
        return generations_of(self.model)

    @property
    def generation(self) -> NextGeneration | None:
        return self.generations.get("")

    def with_settings(self, settings: Settings) -> Subject:
        """A copy with parameters, definitions or inputs replaced, by numbers or by expressions.

        In an input's expression, its own name stands for the data's values.
        """
        reads = self.source.trial.reads if self.source.trial else ()
        given: dict[str, Formula] = {}
        for name, setting in _formulas(settings, self.clock).items():
            with located(setting.place):
                by_group = spread(self.model, name, setting)
                given |= by_group
                if not is_input(self.model, name) and not all(
                    key in self.model.parameters or key in self.model.definitions or key in reads for key in by_group
                ):
                    raise self.model.unknown("parameter", name)
        if not given:
            return self
        kept = {name: self.unused_name(name) for name in given if is_input(self.model, name)}
        for name, own in kept.items():
            given[name] = Formula(substitute(given[name].expr, {symbol(name): symbol(own)}), given[name].place)
        model = with_inputs_renamed(self.model, kept).changed(*_split_constants(given))
        draws = {name: values for name, values in self.draws.items() if name not in given}
        return replace(self.changing(given), model=model, draws=draws).fitted_until(0)

    def changing(self, names: Iterable[str]) -> Subject:
        """A copy that remembers what it was, for a change of these names to start from."""
        changed_names = self.changed_names.union(split_name(name)[0] for name in names)
        return replace(self, unchanged=self.unchanged or self, changed_names=changed_names)

    def unused_name(self, name: str) -> str:
        """A new name like this one. Primes cannot be typed in an expression, so it never clashes with the user's."""
        return self.model.unused_name(name + "′", "′")

    def fitted_until(self, day: float) -> Subject:
        """A copy that follows its fitted trajectories only up to `day`, and is simulated anew from there.

        What the data imply does not hold for a changed model, from its first changed day on.
        """
        if self.fitted is None or day >= self.fitted.trajectories.until:
            return self
        return replace(
            self,
            fitted=replace(self.fitted, trajectories=replace(self.fitted.trajectories, until=day)) if day else None,
        )

    def seeded(self, seed: int | None) -> Subject:
        """A copy with this random seed, if one is given. A deterministic model refuses it."""
        if seed is not None and not self.is_stochastic:
            raise InputError(Message("question.seed-without-chance"))
        if seed is not None and not 0 <= seed < 2**63:
            raise InputError(Message("question.bad-seed", seed=seed))
        return self if seed is None else replace(self, seed=seed)

    def with_realisations(self, runs: int | None) -> Subject:
        """A copy with so many realisations of one parameter set. A deterministic subject stays as it is."""
        if not self.is_stochastic:
            return self
        return replace(self, draws={**self.draws, RUN: np.arange(checked_runs(runs), dtype=float)})

    def day(self, when: When, option: str) -> float:
        """The day's number for `when`: a date, or a day counted from day 0. `option` names it in errors."""
        with located(Message("question.option-with-value", option=option, value=quoted(when))):
            parsed = as_moment(when)
            day = self.calendar.day(parsed) if isinstance(parsed, date) else parsed
            if not 0 <= day <= limits.DAYS:
                raise InputError(Message("question.day-out-of-range", day=day, most=limits.DAYS))
        return day

    def last_day(self, days: When | None) -> float:
        """The day's number for the option `days`. For a run, the default is its last fitted row."""
        if days is not None:
            return self.day(days, in_option("days"))
        if self.job is None:
            raise InputError(Message("question.needs-days"))
        return self.job.problem.reach

    def notes_until(self, last: float) -> list[str]:
        """What is assumed of the data's inputs and imports, to reach the day `last`."""
        return notes_on_inputs(self.job.model, self.calendar, last) if self.job else []

    def grid(self, last: float) -> Array:
        """Every day up to `last`, or every step of a fixed-step solver that takes longer ones."""
        return np.arange(0, last + 1e-9, self.solver.days_apart)

    def expression(self, text: str, place: str) -> Expr:
        """An expression of states, parameters, flow counts and, where the model has them, R0 and Re."""
        offered = ("R0", "Re") if self.generation else ("R0",) if "R0" in self.source.supplies else ()
        extra = {symbol(name): symbol(name) for name in offered if not self.model.knows(name)}
        given = formula(text, place, self.clock)
        for name in (leaf for leaf in leaves([given.expr]) if self.generations and symbol(leaf) not in extra):
            base, group = split_name(name)
            if base not in ("R0", "Re") or self.model.knows(base):
                continue
            if not isinstance(self.model, GroupedModel) or self.generation:
                raise InputError(Message("question.one-for-all", name=base), place)
            with located(place):
                members = self.model.groups.labels.members(group or ALL)
            if len(members) > 1:
                raise InputError(
                    Message("question.one-for-each", name=base, example=element_name(base, members[0])), place
                )
            extra[symbol(name)] = symbol(element_name(base, members[0]))
        return self.model.expand(given, extra)

    def trace(
        self, exprs: Sequence[Expr], times: Array, rows: Indices | None = None, picks: Indices | None = None
    ) -> Array:
        """The expressions along the solutions of the sets `rows`: (expressions, sets, times).

        With `picks` (sets, k), only those of the times, which may differ from set to set. Failed sets are NaN.
        """
        self.require_size_known(exprs, times[-1])
        rows = np.arange(self.sets) if rows is None else rows
        parts = [
            self._trace(exprs, times, rows[part], None if picks is None else picks[part])
            for part in self.parts(np.arange(len(rows)), times)
        ]
        return np.concatenate(parts, axis=1)

    def curves(self, texts: Sequence[str], times: Array) -> dict[str, Array]:
        """Each expression along the solutions, (sets, times)."""
        exprs = [self.expression(text, quoted(text)) for text in texts]
        return dict(zip(texts, self.trace(exprs, times), strict=True)) if exprs else {}

    def solve(self, times: Array, rows: Indices | slice = slice(None), flows: Sequence[str] = ()) -> Solution:
        """Solve the sets `rows` at `times`, counting `flows`. Fitted trajectories are continued, if there are any."""
        if self.fitted:
            values, points = subset(self.values, rows), self.fitted.points[rows]
            return self.fitted.trajectories.carried_on(points, self._process, values, times, self.seed)
        key = tuple(flows)
        if key not in self._simulators:
            self._simulators[key] = self.source.simulator(self.model, flows, self.solver, self.seed)
        return self._simulators[key].simulate(subset(self.values, rows), times)

    def require_size_known(self, exprs: Sequence[Expr] | None, last: float) -> None:
        """Raise InputError if these up to the day `last` rest on a size that the run's data do not tell.

        None stands for the run's own series.
        """
        if self.job:
            require_size_known(self.job, self.model, exprs, last, is_changed=self.unchanged is not None)

    def require_solved(self, last: float) -> None:
        """Raise InputError if any set cannot be solved to day `last`.

        Leaving out the sets that fail would narrow an interval unnoticed.
        """
        solution = self.solve(self.grid(last)[-1:])
        if len(failed := np.flatnonzero(solution.status)):
            example = subset(self.draws, int(failed[0]))
            at = [f"{name} = {value:.6g}" for name, value in example.items() if not is_block(name)]
            which = Message("question.for-some-sets", count=len(failed), total=self.sets, example=at) if at else ""
            model, why = quoted(self.model.name), solution.explain(int(failed[0]))
            raise InputError(Message("question.unsolvable", model=model, day=last, which=which, why=why))
        if self.job and input_names(self.job.model) and not self.is_stochastic:
            self._require_people_left(last)

    def _require_people_left(self, last: float) -> None:
        """Raise InputError if a flow that follows an input, as doses do, takes more out of a state than it holds."""
        model = self.model
        sources = dict.fromkeys(flow.source for flow in model.flows.values() if flow.source)
        times = self.grid(last)
        for rows in self.parts(np.arange(self.sets), times):
            series = self.solve(times, rows).series
            most = {state: series[state].max(axis=1, keepdims=True) for state in sources}
            rounding = _ROUNDING * np.max([*most.values()], axis=0, initial=0)
            for state in sources:
                is_below = series[state] < -_OVERDRAWN * most[state] - rounding
                if is_below.any():
                    day = self.calendar.label(times[is_below.any(axis=0).argmax()])
                    raise InputError(Message("question.overdrawn", state=state, day=day))

    def parts(self, rows: Indices, times: Array) -> list[Indices]:
        """The `rows` in parts that can each be solved at `times` in bounded memory."""
        size = max(32, _PART_ELEMENTS // len(times) // max(1, len(self.model.group_names)))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    @cached_property
    def _process(self) -> Process:
        return Process(self.model, self.solver.continuous, self.solver.step)

    @cached_property
    def _simulators(self) -> dict[tuple[str, ...], Simulator]:
        return {}

    def _trace(self, exprs: Sequence[Expr], times: Array, rows: Indices, picks: Indices | None) -> Array:
        parameters, flows, names = subset(self.values, rows), leaves(exprs, *COUNTERS), leaves(exprs)
        solution = self.solve(times, rows, flows)
        series = dict(solution.series) | {f"total({x})": np.cumsum(solution.series[f"new({x})"], axis=1) for x in flows}
        if picks is not None:
            series, times = {name: np.take_along_axis(curve, picks, 1) for name, curve in series.items()}, times[picks]
        values = {**series, **as_columns(parameters), "t": times}
        for name, (base, group) in ((name, split_name(name)) for name in names if name not in values):
            if base == "Re":
                values[name] = self.generations[group].effective(parameters, series, times)
            elif base == "R0":
                values[name] = self.generations[group].basic(parameters).total[:, None]
        shape = (len(rows), times.shape[-1])
        results = np.array([np.broadcast_to(result, shape) for result in Evaluator(exprs)(values)], dtype=float)
        results[:, solution.status != 0] = np.nan
        return results


def checked_runs(runs: int | None) -> int:
    """The number of realisations, or the default for None. Raise InputError if it is not a valid count."""
    if runs is not None and not (1 <= runs <= limits.RUNS and runs % 1 == 0):
        raise InputError(Message("question.bad-runs", runs=runs, most=limits.RUNS))
    return int(runs or USUAL_RUNS)


def solver_for(method: Method, step: float | None, runs: int | None) -> Solver:
    """The solver for a question's options. A number of runs asks for the stochastic one."""
    method = "stochastic" if runs is not None and method == "auto" else method
    if method != "stochastic" and runs is not None:
        raise InputError(Message("question.solver-without-chance", method=quoted(method)))
    return Solver(method, EXACT, None if step is USUAL_STEP else step)


def _place(name: str, value: float | str) -> str:
    return in_option("set", quoted(f"{name}={value}"))


def parse_settings(settings: Settings, clock: DayNumber) -> tuple[dict[str, float], dict[str, Formula]]:
    """Parse the values of --set into those that are numbers and those that are formulas."""
    return _split_constants(_formulas(settings, clock))


def _formulas(settings: Settings, clock: DayNumber) -> dict[str, Formula]:
    return {name: formula(str(value), _place(name, value), clock) for name, value in settings.items()}


def _split_constants(given: Mapping[str, Formula]) -> tuple[dict[str, float], dict[str, Formula]]:
    """Split formulas into the constant ones, as numbers, and the others."""
    values = {name: constant_value(setting.expr) for name, setting in given.items()}
    numbers = {name: value for name, value in values.items() if value is not None}
    return numbers, {name: setting for name, setting in given.items() if name not in numbers}


def model_subject(
    model: str | os.PathLike[str],
    settings: Settings | None = None,
    solver: Solver | None = None,
    start: date | str | None = None,
) -> Subject:
    """The subject for a model that was not fitted, given by its name or its file."""
    with located(in_option("start", quoted(start))):
        calendar = Calendar() if start is None else Calendar(as_moment(start))
    source = read_model(model)
    source = source.tried(*parse_settings(settings or {}, calendar.clock(source.model.unit_days)), np.arange(3.0))
    return Subject(source, source.model, solver or Solver(tolerance=EXACT), calendar).with_settings(settings or {})
