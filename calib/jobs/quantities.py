"""What a fit reports for each parameter set: the free parameters, R0 and its kin, [derived], and the RMSE."""

from collections.abc import Mapping
from copy import copy
from datetime import date

import numpy as np

from calib.base.arrays import Array, Values, block_key
from calib.base.errors import InputError, located, quoted
from calib.base.labels import element_name, split_name
from calib.base.messages import Message
from calib.inference.observations import day_of_week
from calib.inference.observations.testing import share_by_tests
from calib.inference.problem import Problem
from calib.jobs.basic_reproduction import DayRange, changes_with_time, mean_r0_over, r0_when_begun
from calib.jobs.calendar import Calendar
from calib.jobs.observe.overall_fatality import OverallFatality
from calib.jobs.variants import Advantages
from calib.models.expressions.graph import Evaluator, Expr, break_days, depends_only_on, leaves, symbol
from calib.models.expressions.ordering import in_dependency_order
from calib.models.expressions.parser import Formula, check_name
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration, generations_of

ROUTE_PREFIX = "R0_via_"
HOST_TO_HOST = "R0_host_to_host"


def routes_among(quantities: Mapping[str, Array]) -> dict[str, Array]:
    """The parts of R0, by the state that transmits."""
    return {
        name.removeprefix(ROUTE_PREFIX): quantity
        for name, quantity in quantities.items()
        if name.startswith(ROUTE_PREFIX)
    }


def free_days(model: Model, problem: Problem) -> list[str]:
    """The free parameters that are days: of a steps() or ramp(), or that on which the outbreak began."""
    observed = [expr for observation in problem.observations for expr in observation.expressions]
    days = [*break_days([*model.rates.values(), *observed]), *map(model.first_day_of, model.states)]
    return [name for name in problem.scalar_names if model.in_days(symbol(name)) in days]


def _derived(name: str, given: Formula, model: Model, known: dict[Expr, Expr]) -> dict[str, Expr]:
    """The expressions of one line of [derived]: one for each group, if it differs between them.

    They are added to `known`.
    """
    names = [quantity.name for quantity in known]
    with located(given.place):
        check_name(name)
        if model.knows(name) or name in (*(split_name(name)[0] for name in names), "rmse"):
            raise InputError(Message("job.derived-name-taken", name=quoted(name)))
        try:
            exprs = {name: model.expand(given, known)}
        except InputError:
            if not model.group_names:
                raise
            exprs = {}
            for group in model.group_names:
                of_group = {
                    symbol(base): known[symbol(name)]
                    for name in names
                    for base, label in [split_name(name)]
                    if label == group
                }
                exprs[element_name(name, group)] = model.over(given, group, known | of_group)
        exprs = {key: model.at_first_knots(expr, model.walks) for key, expr in exprs.items()}
        if not depends_only_on(exprs.values(), {*model.parameters, *names}):
            raise InputError(Message("job.derived-changes"))
    known |= {symbol(key): expr for key, expr in exprs.items()}
    return exprs


class Quantities:
    """Computes the reported quantities from points of a problem.

    R0 is that of the day on which the outbreak began or, for the groups that have `windows`, its mean over those.

    A job that `has_free_r0` has a free parameter of that name, which keeps its draws, and so its value on day 0.
    """

    def __init__(
        self, model: Model, problem: Problem, derived: Mapping[str, Formula], calendar: Calendar, *, supplied_r0: bool
    ) -> None:
        self._supplied_r0 = supplied_r0
        self._model, self._problem = model, problem
        self.windows: Mapping[str, DayRange] = {}
        self.has_free_r0 = any(split_name(name)[0] == "R0" for name in problem.scalar_names)
        first = calendar.start.weekday() if isinstance(calendar.start, date) else 0
        self._weekdays = {day % 7: calendar.weekday(day % 7) for day in range(-first, 7 - first)}
        self.generations = generations_of(model)
        self.generation = self.generations.get("")
        # A job may have worked it out by itself under that name.
        self._may_add_cycle = not model.knows(HOST_TO_HOST) and HOST_TO_HOST not in derived
        self._automatic = list(self.reproduction(problem.start[None]))
        self._advantages = Advantages(model, problem) if model.variants else None
        self._fatality = OverallFatality(problem)
        computed = [*self._automatic, *(self._advantages.names if self._advantages else ()), *self._fatality.names]
        known: dict[Expr, Expr] = {symbol(name): symbol(name) for name in computed}
        exprs = {name: _derived(name, derived[name], model, known) for name in in_dependency_order(derived)}
        self.derived = {key: expr for name in derived for key, expr in exprs[name].items()}
        self._evaluate = Evaluator(list(self.derived.values()))
        self._require_no_clashes()

    def of(self, problem: Problem) -> "Quantities":
        """These quantities for a problem that has the same parameters, solved in another way."""
        other = copy(self)
        other._problem = problem
        return other

    def over(self, windows: Mapping[str, DayRange]) -> "Quantities":
        """These quantities with each group's R0 averaged over its window."""
        other = copy(self)
        other.windows = windows
        return other

    @property
    def generation_of_formula(self) -> NextGeneration | None:
        """That whose R0 has one formula for all groups. Where groups meet, R0 is an eigenvalue and has none."""
        if not self._model.group_names:
            return self.generation
        return NextGeneration(self._model.pattern) if self.generations and not self.generation else None

    @property
    def not_of_day_0(self) -> list[str]:
        """The quantities that are taken with the rates of later days."""
        is_late = any(
            generation.model.began and changes_with_time(generation) for generation in self.generations.values()
        )
        return self.dependent_on_r0 if self.windows or (is_late and not self.has_free_r0) else []

    @property
    def dependent_on_r0(self) -> list[str]:
        """The quantities that change with the days over which R0 is taken."""
        computed = [
            name for name in self._automatic if split_name(name)[0] != "Re0" and name not in self._problem.names
        ]
        return [
            *computed,
            *(name for name, expr in self.derived.items() if not set(computed).isdisjoint(leaves([expr]))),
        ]

    def __call__(self, points: Array) -> dict[str, Array]:
        """One array (sets,) for each name, the free parameters first."""
        free = dict(zip(self._problem.names, points.T, strict=True))
        # Again at the end, so that a free parameter called R0 keeps its own draws.
        return {**free, **self.of_parameters(points), "rmse": self._problem.rmse(points), **free}

    def of_parameters(self, points: Array) -> dict[str, Array]:
        """The quantities that do not depend on the data."""
        quantities = (self._advantages(points) if self._advantages else {}) | self.reproduction(points)
        parameters = self._problem.values(points)
        quantities |= self._fatality(parameters)
        values = self._evaluate({**quantities, **parameters})
        quantities |= {name: np.full(len(points), value) for name, value in zip(self.derived, values, strict=True)}
        observations = self._problem.observations
        closed_days = {
            observation.weekday: observation.closed_days for observation in observations if observation.weekday
        }
        for name, closed in closed_days.items():
            factors = day_of_week.factors(points[:, self._problem.packer.columns[block_key(name)]], closed)
            quantities |= {element_name(name, label): factors[day] for day, label in self._weekdays.items()}
        for link in filter(None, map(share_by_tests, observations)):
            quantities[f"{link.block}_power"] = link.power(parameters)
        return quantities

    def reproduction(self, points: Array) -> dict[str, Array]:
        """The reproduction numbers of all groups at `points` (sets, parameters), each (sets,)."""
        values = self._problem.values(points)
        if self._supplied_r0:
            return {"R0": self._problem.simulator.simulate(values, np.zeros(1)).series["R0"][:, 0]}
        by_group = {group: self._numbers(group, values) for group in self.generations}
        names = dict.fromkeys(name for numbers in by_group.values() for name in numbers)
        return {
            element_name(name, group): numbers[name]
            for name in names
            for group, numbers in by_group.items()
            if name in numbers
        }

    def _numbers(self, group: str, values: Values) -> dict[str, Array]:
        """One group's R0, its parts by route, and Re on day 0."""
        generation = self.generations[group]
        if group in self.windows:
            basic = mean_r0_over(generation, values, self.windows[group])
        else:
            basic = generation.basic(values) if self.has_free_r0 else r0_when_begun(generation, values)
        cycle = generation.cycle
        routes = {ROUTE_PREFIX + state: part for state, part in basic.routes.items() if len(basic.routes) > 1}
        whole = {HOST_TO_HOST: basic.total**cycle} if cycle > 1 and self._may_add_cycle else {}
        return {"R0": basic.total, **whole, **routes, "Re0": generation.initial(values)}

    def _require_no_clashes(self) -> None:
        """Raise InputError if a free parameter has the name of a computed quantity, but not its value.

        A model may be written in terms of R0, provided that its R0 is the one that its flows give.
        """
        clashes = [name for name in self._problem.names if name in (*self._automatic, "rmse")]
        points = self._problem.prior.draw(np.random.default_rng(0), 8) if clashes else np.empty(0)
        for name in clashes:
            computed = self.reproduction(points).get(name)
            if computed is None or not np.allclose(computed, points[:, self._problem.names.index(name)], rtol=1e-8):
                raise InputError(Message("job.parameter-is-computed", parameter=quoted(name), quantity=name))
