"""A model repeated over groups, written out as one model in which every name has its group: S[Lazio].

So all that reads a model reads this one too. Only the compiler looks for the pattern again, to make it a loop.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.errors import InputError, located, quoted
from calib.base.labels import ALL, Labels, element_name, split_name
from calib.base.messages import Message
from calib.models.expressions.graph import COUNTERS, ONE, ZERO, Expr, evaluate, leaves, node, postorder, rewrite, symbol
from calib.models.expressions.parser import Formula
from calib.models.groups.mixing import Layer, net_movement, pairs_of, with_mixing
from calib.models.model import Model

POPULATION = "N"


@dataclass(frozen=True, eq=False, kw_only=True)
class Groups:
    """How a model is stratified: the groups, the model `pattern` of one group, and how they mix.

    The `contacts` add up to the matrix whose row i has one person of group i's contacts with each group. Row i of
    `moves` (groups, groups) has the rates from group i to each, which apply to the `movers`. `factors` name the hidden
    parameter through which a random walk multiplies a name.
    """

    labels: Labels
    pattern: Model
    contacts: tuple[Layer, ...] = ()
    moves: Array | None = None
    movers: tuple[str, ...] = ()
    factors: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels.names

    def has(self, part: Expr) -> bool:
        """Whether this leaf is a name of the pattern, with or without a group."""
        name = split_name(part.name)[0]
        if part.op in COUNTERS:
            return name in self.pattern.flows
        return part.op == "symbol" and name != "t" and self.pattern.knows(name)

    def within(self, formula: Formula, group: str) -> Formula:
        """The formula with this group, or band, on each name that has none."""

        def labelled(part: Expr) -> Expr:
            is_bare = self.has(part) and "[" not in part.name
            return node(part.op, name=element_name(part.name, group)) if is_bare else part

        return Formula(rewrite(formula.expr, labelled), formula.place)

    def resolved(self, formula: Formula, extra: Container[Expr] = ()) -> Formula:
        """The formula in the stratified model's names. Without a group, a name stands for all.

        The leaves in `extra` are left as they are.
        """

        def spelt_out(part: Expr) -> Expr:
            name, group = split_name(part.name)
            if part in extra:
                return part
            if self.has(part):
                return self._over(node(part.op, name=name), self.labels.members(group or ALL))
            if group:
                raise self.pattern.unknown("flow" if part.op in COUNTERS else "parameter", name)
            return part

        with located(formula.place):
            return Formula(rewrite(formula.expr, spelt_out), formula.place)

    def _over(self, leaf: Expr, members: Sequence[str]) -> Expr:
        """A leaf over several groups: the sum of an amount, or else a node "common" of values that must agree."""
        names = [element_name(leaf.name, member) for member in members]
        terms = [node(leaf.op, name=name) for name in names]
        if leaf.op == "symbol":
            pairs = zip(terms, names, strict=True)
            terms = [term * symbol(self.factors[name]) if name in self.factors else term for term, name in pairs]
        if len(terms) == 1 or self.adds_up(Formula(leaf, "")):
            return sum(terms, ZERO)
        return node("common", *terms)

    def adds_up(self, formula: Formula) -> bool:
        """Whether the formula is an amount of people, which doubles with them. A share or a rate is not."""
        pattern = self.pattern
        rng = np.random.default_rng(0)
        plain = rewrite(formula.expr, lambda part: ONE if "[" in part.name else part)
        others = {symbol(name): ONE for name in leaves([plain]) if not pattern.knows(name)}
        expr = pattern.expand(Formula(plain, formula.place), others)
        people = [*pattern.states, *(f"{kind}({flow})" for kind in COUNTERS for flow in pattern.flows)]
        # No parameter is 0, which would hide its term.
        values = {name: value or 0.37 for name, value in pattern.parameters.items()} | {"t": 1.0}
        size = values.get(POPULATION, 1.0)
        amounts = {name: rng.uniform(0.01, 0.1) * size for name in people} | {POPULATION: size}
        once, twice = evaluate(
            expr, values | {name: np.array([amount, 2 * amount]) for name, amount in amounts.items()}
        ) * np.ones(2)
        return bool(once != 0 and np.isclose(twice, 2 * once, rtol=1e-9, atol=0))


@dataclass(frozen=True)
class GroupedModel(Model):
    """A stratified model, written out for all its groups.

    Every name of the pattern is there for each group; one that they share, as a definition of the shared one.
    `began` is in the pattern's names.
    """

    _: KW_ONLY
    groups: Groups

    def knows(self, name: str) -> bool:
        return super().knows(name) or self.groups.pattern.knows(name)

    def expand(self, formula: Formula, extra: Mapping[Expr, Expr] | None = None) -> Expr:
        """As `Model.expand`, for a formula in the pattern's names.

        A name may have a group or a band. Over several, amounts add up, and all else must be the same in each.
        """

        def agreed(part: Expr) -> Expr:
            return part.args[0] if part.op == "common" and len(set(part.args)) == 1 else part

        resolved = self.groups.resolved(formula, extra or ())
        for part in (part for part in postorder([resolved.expr]) if part.op == "common"):
            if agreed(super().expand(Formula(part, formula.place), extra)).op == "common":
                name = split_name(leaves([part])[0])[0]
                raise InputError(
                    Message("model.differs-between-groups", name=quoted(name), example=leaves([part])[0]), formula.place
                )
        return rewrite(super().expand(resolved, extra), agreed)

    def over(self, formula: Formula, band: str, extra: Mapping[Expr, Expr] | None = None) -> Expr:
        """The formula for a group or a band: for an amount the sum of its groups', and else that of their sums."""
        groups = self.groups
        band = band or ALL
        members = groups.labels.members(band)
        if len(members) > 1 and groups.adds_up(formula):
            return sum((self.expand(groups.within(formula, member), extra) for member in members), ZERO)
        return self.expand(groups.within(formula, band), extra)

    @property
    def pattern(self) -> Model:
        return self.groups.pattern

    @property
    def group_names(self) -> tuple[str, ...]:
        return self.groups.names

    def spread(self, name: str, given: Formula) -> dict[str, Formula]:
        """A new formula for a name, which may have a group or a band, as one for each of those groups."""
        groups = self.groups
        name, band = split_name(name)
        if name not in self.pattern.parameters and name not in self.pattern.definitions:
            raise self.pattern.unknown("parameter", name)
        group_of = {element_name(name, group): group for group in groups.labels.members(band or ALL)}
        # A walk's factor comes on top of the new value, so the old one goes without it.
        return {
            element: groups.resolved(groups.within(given, group), {symbol(element)})
            for element, group in group_of.items()
        }

    def names_used(self, others: Iterable[Formula]) -> set[str]:
        factors = [factor for layer in self.groups.contacts for factor in layer.factors]
        used = super().names_used([*others, *factors])
        # A factor on contacts is read in the first group, and counts for all.
        shared = {split_name(name)[0] for name in super().names_used(factors) - super().names_used([])}
        return used | {element_name(name, group) for name in shared for group in self.groups.names}

    def owners(self, exprs: Iterable[Expr]) -> set[str]:
        """The groups whose own states, parameters or walks these use."""
        names = (getattr(part.time_varying, "name", part.name) for part in postorder(exprs))
        return {split_name(name)[1] for name in names}.intersection(self.groups.names)

    @cached_property
    def is_linked(self) -> bool:
        """Whether the rates of one group depend on the states of another."""
        pairs = ((state, used) for state, rate in self.rates.items() for used in leaves([rate]) if used in self.states)
        return any(split_name(state)[1] != split_name(used)[1] for state, used in pairs)

    def with_contacts_scaled(self, whose: str, factor: Formula) -> GroupedModel:
        """The model with some contacts multiplied by `factor`: those of "A" with everyone, or of "A with B"."""
        if not self.groups.contacts:
            raise InputError(Message("model.no-contacts"))
        self.expand(factor)  # refuses what differs between groups
        pairs = pairs_of(self.groups.labels, whose)
        factor = self.groups.resolved(self.groups.within(factor, self.groups.names[0]))
        layers = tuple(part for layer in self.groups.contacts for part in layer.split(pairs, factor))
        return replace(self, groups=replace(self.groups, contacts=layers))

    @property
    def states_of_people(self) -> set[str]:
        return {
            element_name(state, name) for state in self.groups.pattern.states_of_people for name in self.groups.names
        }

    @property
    def sizes(self) -> Array:
        """Each group's N, which must be a fixed number."""
        return np.array([self.default(element_name(POPULATION, name)) for name in self.groups.names], dtype=float)

    @cached_property
    def first_day(self) -> Expr:
        """The day on which the first group's outbreak began."""
        return self._first_days[self.groups.names[0]]

    def first_day_of(self, name: str) -> Expr:
        return self._first_days[split_name(name)[1]]

    @cached_property
    def flow_rates(self) -> dict[str, Expr]:
        """Each flow's rate by the day. With contacts, infections follow the infected whom each group meets."""
        rates, groups = dict(super().flow_rates), self.groups
        if not groups.contacts or not self.reproduction:
            return rates
        factors = [self._product(layer.factors) for layer in groups.contacts]
        sizes = self.sizes
        infected = list(groups.pattern.infections)
        uninfected = {symbol(name) for name in self.states if split_name(name)[0] not in infected}
        for name in self.infection_flows:
            group = split_name(name)[1]
            contacted = {
                symbol(element_name(state, group)): sum(
                    (
                        factor * layer.contacted_by(state, group, groups.names, sizes)
                        for factor, layer in zip(factors, groups.contacts, strict=True)
                    ),
                    ZERO,
                )
                for state in infected
            }
            size = symbol(element_name(POPULATION, group))
            rates[name] = with_mixing(rates[name], contacted, {*uninfected, self._expanded.get(size, size)})
        return rates

    @cached_property
    def infections(self) -> dict[str, Expr]:
        if not self.groups.contacts:
            return super().infections
        rates = dict.fromkeys(super().infections, ZERO)
        for name in self.infection_flows:
            rates[self.flows[name].target] += self.flow_rates[name]
        return rates

    @cached_property
    def rates(self) -> dict[str, Expr]:
        """The time derivative of each state, with the movement between groups."""
        rates, groups = dict(super().rates), self.groups
        if groups.moves is None:
            return rates
        for state in groups.movers:
            for name, net in net_movement(state, groups.names, groups.moves / self.unit_days).items():
                rates[name] += net
        return rates

    @cached_property
    def _first_days(self) -> dict[str, Expr]:
        began, names = self.began, self.groups.names
        return {name: self.in_days(self.over(began, name)) if began else ZERO for name in names}

    def _product(self, factors: Sequence[Formula]) -> Expr:
        product = ONE
        for factor in factors:
            product = product * self._dynamic(factor)
        return product
