"""A compartmental model: its parts as the user wrote them, and the equations they add up to."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message
from calib.base.units import DAYS_IN, Unit
from calib.models.expressions.graph import (
    CLOCK,
    COUNTERS,
    ONE,
    TIME,
    ZERO,
    Expr,
    depends_only_on,
    evaluate,
    leaves,
    node,
    number,
    rewrite,
    substitute,
    symbol,
)
from calib.models.expressions.ordering import in_dependency_order
from calib.models.expressions.parser import Formula
from calib.models.expressions.piecewise import as_selections
from calib.models.time_varying import Input, Walk


@dataclass(frozen=True)
class Flow:
    """People a day from `source` to `target`. An empty end is outside the population."""

    source: str
    target: str
    rate: Formula


@dataclass(frozen=True)
class Reproduction:
    """What the next-generation matrix needs. Each infection is the state it enters and its rate."""

    infected: tuple[str, ...]
    infections: tuple[tuple[str, Formula], ...]
    disease_free: Mapping[str, Formula]


@dataclass(frozen=True)
class Imports:
    """The `flows` that bring in cases infected elsewhere, and the `tables` that their rates and the states read."""

    flows: tuple[str, ...] = ()
    tables: tuple[Input, ...] = ()


@dataclass(frozen=True)
class Variants:
    """The variants that a model is written out for, the reference first. models/variants.py writes them.

    `since` are the days of their first odds. Strains have the states that were `infected` before, and the parts of each
    of the `flows` that was split.
    """

    names: tuple[str, ...]
    since: Mapping[str, float]
    is_logistic: bool
    infected: tuple[str, ...] = ()
    flows: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def reference(self) -> str:
        return self.names[0]

    @property
    def others(self) -> tuple[str, ...]:
        return self.names[1:]

    def named(self, quantity: str, variant: str) -> str:
        """The name of a variant's quantity, such as R_ratio. Of only two variants, it need not say whose it is."""
        return quantity if len(self.names) == 2 else f"{quantity}_{variant}"


@dataclass(frozen=True)
class Label:
    """The unit and the description that the model file gives a name."""

    unit: str = ""
    about: str = ""


@dataclass(frozen=True)
class Model:
    """A compartmental model. Constructing one checks it, so one that exists has no unknown name and no circle.

    Its formulas count time in `time_unit`, if it states one. Every expression that it gives out counts days. A job may
    add random `walks`, `inputs` from its data, `imports`, and the time `began` until which nothing happens. `stage_of`
    names, for each stage of an Erlang dwell time and each of the `variants`, the state that it is a part of.
    """

    name: str
    parameters: Mapping[str, float]
    states: Mapping[str, Formula]
    definitions: Mapping[str, Formula] = field(default_factory=dict)
    flows: Mapping[str, Flow] = field(default_factory=dict)
    equations: Mapping[str, Formula] = field(default_factory=dict)
    reproduction: Reproduction | None = None
    stepping: Literal["continuous", "daily"] = "continuous"
    time_unit: Unit | None = None
    description: str = ""
    labels: Mapping[str, Label] = field(default_factory=dict)
    walks: tuple[Walk, ...] = ()
    inputs: tuple[Input, ...] = ()
    imports: Imports = Imports()
    began: Formula | None = None
    stage_of: Mapping[str, str] = field(default_factory=dict)
    variants: Variants | None = None

    def __post_init__(self) -> None:
        # Each of these raises for a mistake in its part of the model.
        _ = self._expanded, self.initial, self.rates, self.infections, self.disease_free, self.first_day

    def changed(self, parameters: Mapping[str, float], definitions: Mapping[str, Formula]) -> Model:
        """The model with these names added, or replacing the parameter, definition, walk or input they had been."""
        names = {*parameters, *definitions}
        walks = [replace(walk, scaled=kept) for walk in self.walks if (kept := _without(walk.scaled, names))]
        kept_parameters = {name: value for name, value in self.parameters.items() if name not in definitions}
        kept_definitions = {name: value for name, value in self.definitions.items() if name not in parameters}
        return replace(
            self,
            parameters=kept_parameters | dict(parameters),
            definitions=kept_definitions | dict(definitions),
            walks=(*(walk for walk in self.walks if not walk.scaled and walk.name not in names), *walks),
            inputs=tuple(table for table in self.inputs if table.name not in names),
        )

    @property
    def is_logistic(self) -> bool:
        """Whether it has only the log odds of variants: no people, and no transmission."""
        return self.variants is not None and self.variants.is_logistic

    @property
    def unit_days(self) -> float:
        return DAYS_IN[self.time_unit or "day"]

    def in_days(self, time: Expr) -> Expr:
        """A time in the model's unit, converted to days."""
        return time * number(self.unit_days)

    def knows(self, name: str) -> bool:
        """Whether a formula may use this name: a parameter, definition, state, input or t."""
        is_input = any(table.name == name for table in self._tables)
        return name in self.parameters or name in self.definitions or name in self.states or name == "t" or is_input

    def unused_name(self, name: str, mark: str = "_") -> str:
        """`name`, with `mark` added until the model has no such name."""
        while self.knows(name):
            name += mark
        return name

    def names_used(self, others: Iterable[Formula]) -> set[str]:
        """The names that the dynamics, R0 or `others` use, directly or through definitions."""
        pending = [*others, *self.states.values(), *self.equations.values()]
        pending += [flow.rate for flow in self.flows.values()] + ([self.began] if self.began else [])
        pending += self.reproduction.disease_free.values() if self.reproduction else []
        used: set[str] = set()
        while pending:
            fresh = set(leaves([pending.pop().expr])) - used
            used |= fresh
            pending += [self.definitions[name] for name in fresh if name in self.definitions]
        return used

    @property
    def infection_flows(self) -> list[str]:
        """The flows that are new infections: those listed as such, or else the one named so."""
        listed = [rate for _, rate in self.reproduction.infections] if self.reproduction else []
        named = [name for name in self.flows if name == "infection"]
        return [name for name, flow in self.flows.items() if flow.rate in listed] or named

    @property
    def entry_states(self) -> list[str]:
        """The infected states that new infections enter."""
        return [state for state, rate in self.infections.items() if rate is not ZERO]

    @property
    def infections_of_people(self) -> list[str]:
        """Those of `infection_flows` that infect people, and not vectors."""
        people = self.states_of_people
        return [name for name in self.infection_flows if self.flows[name].target in people]

    @property
    def linked_states(self) -> list[list[str]]:
        """The states that flows touch, in the groups that they link, each in the model's order."""
        groups: list[set[str]] = []
        for flow in self.flows.values():
            ends = {flow.source, flow.target} - {""}
            groups = [group for group in groups if not group & ends] + [
                ends.union(*(group for group in groups if group & ends))
            ]
        return [[state for state in self.states if state in group] for group in groups if group]

    @property
    def states_of_people(self) -> set[str]:
        """The states that flows link with the population N, and so not those of vectors. All, if that is unclear."""
        linked = self.linked_states
        groups = [[state] for state in self.states if not any(state in group for group in linked)] + linked
        with_n = [group for group in groups if "N" in leaves(self.initial[state] for state in group)]
        # Vectors may be counted as so many a head, so the group that adds up to N itself goes first.
        sizes = [sum(float(evaluate(self.initial[state], self.parameters)) for state in group) for group in with_n]
        whole = [
            group for group, size in zip(with_n, sizes, strict=True) if abs(size - self.parameters["N"]) < 0.01 * size
        ]
        people = set().union(*whole[:1] or with_n)
        return people if people & set(self.infections) else set(self.states)

    @property
    def death_flows(self) -> list[str]:
        """The flows out of infected states that have "death" in their names."""
        return [name for name, flow in self.flows.items() if flow.source in self.infections and "death" in name]

    def default(self, name: str) -> float | None:
        """The value of a parameter, or of a definition on day 0; None if it needs a state or is unknown."""
        if name not in self.definitions:
            return self.parameters.get(name)
        expr = self._expanded[symbol(name)]
        if leaves([expr], *COUNTERS) or not self.states.keys().isdisjoint(leaves([expr])):
            return None
        return float(evaluate(expr, {**self.parameters, "t": 0.0}))

    def expand(self, formula: Formula, extra: Mapping[Expr, Expr] | None = None) -> Expr:
        """The formula in terms of parameters, states, t and flow counts. `extra` names are replaced too."""
        return self._expand(formula, {**(extra or {}), **self._expanded})

    def over(self, formula: Formula, band: str, extra: Mapping[Expr, Expr] | None = None) -> Expr:
        """As `expand`, for some of the model's groups."""
        return self.expand(formula, extra)

    def spread(self, name: str, given: Formula) -> dict[str, Formula]:
        """A new formula for `name`, under each name that must change with it. Without groups, that is `name` alone."""
        return {name: given}

    @property
    def pattern(self) -> Model:
        """The model of one group."""
        return self

    @property
    def group_names(self) -> tuple[str, ...]:
        return ()

    @cached_property
    def constants(self) -> dict[str, Expr]:
        """The definitions that do not change with time, in terms of parameters."""
        expanded = {name: self._expanded[symbol(name)] for name in self.definitions}
        return {name: expr for name, expr in expanded.items() if depends_only_on([expr], self.parameters)}

    @cached_property
    def flow_rates(self) -> dict[str, Expr]:
        """Each flow's rate by the day, in terms of parameters, states and t."""
        return {name: self._daily_rate(flow.rate) for name, flow in self.flows.items()}

    @cached_property
    def rates(self) -> dict[str, Expr]:
        """The time derivative of each state (its change in a day, with daily stepping)."""
        rates = dict.fromkeys(self.states, ZERO)
        rates.update({state: self._daily_rate(equation) for state, equation in self.equations.items()})
        for name, flow in self.flows.items():
            if flow.source:
                rates[flow.source] -= self.flow_rates[name]
            if flow.target:
                rates[flow.target] += self.flow_rates[name]
        return rates

    @cached_property
    def without_imports(self) -> Model:
        """The model with no flow from elsewhere, and nobody who came before day 0."""
        if not self.imports.flows:
            return self
        flows = {name: flow for name, flow in self.flows.items() if name not in self.imports.flows}
        empty = tuple(Input(table.name, (0.0,), (0.0,)) for table in self.imports.tables)
        return replace(self, flows=flows, imports=Imports(tables=empty))

    @cached_property
    def initial(self) -> dict[str, Expr]:
        """Each state on day 0, in terms of parameters. One state's value may refer to another's."""
        return self._state_values(self.states)

    @cached_property
    def disease_free(self) -> dict[str, Expr]:
        """Each state at the disease-free state, in terms of parameters; 0 where none is given."""
        given = self.reproduction.disease_free if self.reproduction else {}
        return self._state_values(dict.fromkeys(self.states, Formula(ZERO, "")) | dict(given))

    @cached_property
    def infections(self) -> dict[str, Expr]:
        """The rate of new infections into each infected state."""
        if self.reproduction is None:
            return {}
        rates = dict.fromkeys(self.reproduction.infected, ZERO)
        for state, rate in self.reproduction.infections:
            rates[state] += self._daily_rate(rate)
        return rates

    @cached_property
    def first_day(self) -> Expr:
        """The day on which the outbreak began."""
        day = self.in_days(self._dynamic(self.began)) if self.began else ZERO
        if self.began and not depends_only_on([day], self.parameters):
            raise InputError(Message("model.first-day-varies"), self.began.place)
        return day

    def first_day_of(self, name: str) -> Expr:
        """The first day of the outbreak that this state or flow belongs to."""
        return self.first_day

    def once_begun(self, rate: Expr, of: str = "") -> Expr:
        """The rate as it is solved: zero until the outbreak of the state or flow `of` has begun.

        R0 and Re take no notice of when the outbreak began.
        """
        if self.began is None or rate is ZERO:
            return rate
        if self.stepping == "daily":
            return rate * node("min", ONE, node("max", ZERO, TIME + ONE - self.first_day_of(of)))
        return node("select", CLOCK, self.first_day_of(of), rate, ZERO)

    def at_first_knots(self, expr: Expr, only: Iterable[Walk] | None = None) -> Expr:
        """The expression with each walk and each input at its first value, or `only` those walks."""
        firsts = {walk.value: walk.start for walk in (self.walks if only is None else only)}
        firsts |= {table.value: number(table.values[0]) for table in self._tables if only is None}

        def at_first(part: Expr) -> Expr:
            return part.args[0] * part.args[1] if part.op == "*" and ONE in part.args else firsts.get(part, part)

        return rewrite(expr, at_first) if firsts else expr

    def on_day_zero(self, expr: Expr) -> Expr:
        """The expression at t = 0, with each walk and input at its first value."""
        return substitute(self.at_first_knots(expr), {TIME: ZERO, CLOCK: ZERO})

    def _state_values(self, formulas: Mapping[str, Formula]) -> dict[str, Expr]:
        """Formulas for the states, which may refer to each other, in terms of parameters on day 0."""
        pending = {name: Formula(self._dynamic(value), value.place) for name, value in formulas.items()}
        known: dict[Expr, Expr] = {}
        for name in in_dependency_order(pending):
            known[symbol(name)] = substitute(self.on_day_zero(pending[name].expr), known)
        return {name: known[symbol(name)] for name in formulas}

    @property
    def _tables(self) -> tuple[Input, ...]:
        return (*self.inputs, *self.imports.tables)

    @cached_property
    def _expanded(self) -> dict[Expr, Expr]:
        """What each definition, input and parameter with a random walk stands for, by its symbol."""
        known = {symbol(table.name): table.value for table in self._tables}
        known |= {name: value for walk in self.walks for name, value in walk.moved.items()}
        for name in in_dependency_order(self.definitions):
            known[symbol(name)] = self._expand(self.definitions[name], known)
        return known

    def _daily_rate(self, rate: Formula) -> Expr:
        return self._dynamic(rate) / number(self.unit_days)

    def _dynamic(self, formula: Formula) -> Expr:
        """Expand a formula of the dynamics, in which new() and total() are not allowed."""
        expr = self._expand(formula, self._expanded)
        if leaves([expr], *COUNTERS):
            raise InputError(Message("model.count-in-dynamics"), formula.place)
        return expr

    def _expand(self, formula: Formula, known: Mapping[Expr, Expr]) -> Expr:
        def expand_part(part: Expr) -> Expr:
            if part in known:
                return known[part]
            if part is TIME:
                return TIME / number(self.unit_days)
            if part.op in ("steps", "ramp"):
                return as_selections(part, self.parameters, self.unit_days)
            if "[" in part.name and not (self.knows(part.name) or part.name in self.flows):
                raise InputError(Message("model.group-not-allowed", name=quoted(part.name)))
            if part.op in COUNTERS and self.variants and part.name in self.variants.flows:
                return sum((node(part.op, name=own) for own in self.variants.flows[part.name]), ZERO)
            if part.op in COUNTERS and part.name not in self.flows:
                raise self.unknown("flow", part.name)
            is_variable = part.name in self.parameters or part.name in self.states
            if part.op == "symbol" and not is_variable:
                names = dict.fromkeys(
                    [*self.parameters, *self.definitions, *self.states, *(leaf.name for leaf in known)]
                )
                raise InputError(
                    Message(
                        "model.undefined-name",
                        name=quoted(part.name),
                        guess=did_you_mean(part.name, names),
                        known=listing(names),
                    )
                )
            return part

        with located(formula.place):
            return rewrite(formula.expr, expand_part)

    def unknown(self, kind: Literal["flow", "state", "parameter"], name: str) -> InputError:
        """The error to raise for a name that the model lacks, with the names that it has."""
        names = {"flow": [*self.flows], "state": [*self.states]}.get(kind, [*self.parameters, *self.definitions])
        model, wrong, guess, known = quoted(self.name), quoted(name), did_you_mean(name, names), listing(names)
        if kind == "flow":
            return InputError(Message("model.lacks.flow", model=model, name=wrong, guess=guess, known=known))
        if kind == "state":
            return InputError(Message("model.lacks.state", model=model, name=wrong, guess=guess, known=known))
        return InputError(Message("model.lacks.parameter", model=model, name=wrong, guess=guess, known=known))


def _without(names: tuple[str, ...], others: set[str]) -> tuple[str, ...]:
    return tuple(name for name in names if name not in others)
