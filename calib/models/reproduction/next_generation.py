"""R0, its routes and Re(t) by the next-generation matrix (van den Driessche and Watmough, 2002).

With x the infected states, x' = infections(x) - transitions(x). F and V are the Jacobians of those two
terms, and the reproduction number is the spectral radius of F V⁻¹.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from calib.base.arrays import Array, Indices, Values, as_columns, batch_size, subset
from calib.base.caching import cached_property
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.models.expressions.derivatives import derivatives
from calib.models.expressions.graph import ZERO, Evaluator, Expr, evaluate, substitute, symbol
from calib.models.groups.grouped_model import GroupedModel
from calib.models.model import Model
from calib.models.reproduction import generation_graph as graph
from calib.models.reproduction.growth import GrowthRate
from calib.models.reproduction.line_averages import LineAverages
from calib.models.reproduction.perron import leading_eigenvalue, leading_vector

_CHUNK_ELEMENTS = 300_000
# With many groups there are thousands of entries, and each costs a few calls of NumPy for every chunk.
_MIN_CHUNK = 128


@dataclass(frozen=True)
class BasicReproductionNumber:
    """R0 for each parameter set, and the parts of it due to each infectious state. NaN where undefined."""

    total: Array
    routes: dict[str, Array]


@dataclass(frozen=True)
class Drift:
    """The states that change at the disease-free state, which R0 takes to be at rest."""

    states: tuple[str, ...]
    feeds_infection: bool

    @property
    def message(self) -> Message:
        if self.feeds_infection:
            return Message("model.drift.feeds-infection", states=self.states)
        return Message("model.drift.without-infection", states=self.states)


def root_form(cycle: int) -> str:
    """The note for a user whose R0 is a root, as an infection takes `cycle` generations from host to host."""
    return Message("model.root-form.square") if cycle == 2 else Message("model.root-form.higher", cycle=cycle)


class NextGeneration:
    """The reproduction numbers of a model that has a [reproduction] table, for batches of parameter sets.

    With `group`, they are those of one group that meets no other.
    """

    def __init__(self, model: Model, group: str = "") -> None:
        self.model = model
        self.states = [state for state in model.states if not group or split_name(state)[1] == group]
        self.infected = [state for state in model.infections if not group or split_name(state)[1] == group]
        self.entry_states = [index for index, state in enumerate(self.infected) if model.infections[state] is not ZERO]

    @cached_property
    def entries(self) -> dict[tuple[int, int], Expr]:
        """F stacked on V, without the entries that are always zero."""
        infections = [self.model.infections[state] for state in self.infected]
        transitions = [new - self.model.rates[state] for new, state in zip(infections, self.infected, strict=True)]
        columns = [derivatives(infections + transitions, symbol(state)) for state in self.infected]
        return {
            (row, column): entry
            for column, jacobian_column in enumerate(columns)
            for row, entry in enumerate(jacobian_column)
            # V is the new infections less the whole rate, and most of that cancels.
            if entry is not ZERO and not (entry.op == "-" and entry.args[0] is entry.args[1])
        }

    @cached_property
    def routes(self) -> list[int]:
        """The places among `infected` of the infectious states: the columns of F that are not always zero."""
        return sorted({column for row, column in self.entries if row < len(self.infected)})

    @cached_property
    def _entries(self) -> Evaluator:
        return Evaluator(list(self.entries.values()))

    @cached_property
    def cycle(self) -> int:
        """How many generations an infection needs to come back to its own kind: 2 with hosts and vectors.

        R0 is then that root of the number of cases that one case leads to.
        """
        parameters = self.model.parameters
        values = {**parameters, **self._states(self.model.disease_free, parameters), "t": 0.0}
        new, durations = self._matrices(self._entries(values), 1)
        generation = np.abs(new @ durations)[0, self.entry_states]
        # Hosts and vectors may be counted in units far apart, so each entry is judged beside its own terms.
        terms = np.outer(np.abs(new[0, self.entry_states]).max(axis=1), np.abs(durations[0]).max(axis=0))
        infects = generation > 1e-14 * terms
        returns = []
        reached = infects
        for generations in range(1, len(self.entry_states) + 1):
            if reached.diagonal().any():
                returns.append(generations)
            reached = infects @ reached
        return math.gcd(*returns) or 1

    def basic(self, parameters: Values, day: float = 0.0) -> BasicReproductionNumber:
        """R0: at the disease-free state, with the rates of one day."""
        chunk = max(_MIN_CHUNK, 10 * _CHUNK_ELEMENTS // len(self.infected) ** 2)
        starts = range(0, max(1, batch_size(parameters)), chunk)
        parts = [self._basic(subset(parameters, slice(first, first + chunk)), day) for first in starts]
        routes = {state: np.concatenate([part.routes[state] for part in parts]) for state in parts[0].routes}
        return BasicReproductionNumber(np.concatenate([part.total for part in parts]), routes)

    def _basic(self, parameters: Values, day: float) -> BasicReproductionNumber:
        sets = batch_size(parameters)
        values = {**parameters, **self._states(self.model.disease_free, parameters), "t": day}
        new, durations = self._matrices(self._entries(values), sets)
        generation = new[:, self.entry_states] @ durations
        total = _spectral_radius(generation)
        right, left = leading_vector(generation, total), leading_vector(generation.transpose(0, 2, 1), total)
        # R0 = left·F·V⁻¹·right / left·right is a sum over the columns of F: one term for each route.
        with np.errstate(all="ignore"):
            caused = np.einsum("si,sij->sj", left, new[:, self.entry_states])
            time_spent = np.einsum("sjk,sk->sj", durations, right)
            parts = caused * time_spent / (left * right).sum(axis=1, keepdims=True)
        routes: dict[str, Array] = {}
        for route in self.routes:
            state = self.model.stage_of.get(self.infected[route], self.infected[route])
            routes[state] = routes.get(state, 0) + parts[:, route]
        return BasicReproductionNumber(total, routes)

    def without_disease(self, parameters: Values) -> tuple[Array, Array]:
        """F and V at the disease-free state on day 0, each (sets, infected, infected)."""
        values = {**parameters, **self._states(self.model.disease_free, parameters), "t": 0.0}
        return self._stacked(self._entries(values), batch_size(parameters))

    def _stacked(self, entries: list[Array], count: int) -> tuple[Array, Array]:
        """F and V from their entries, each (count, infected, infected)."""
        size = len(self.infected)
        stacked = np.zeros((count, 2 * size, size))
        for (row, column), entry in zip(self.entries, entries, strict=True):
            stacked[:, row, column] = entry
        return stacked[:, :size], stacked[:, size:]

    def initial(self, parameters: Values) -> Array:
        """Re on day 0, at the actual state; shape (sets,)."""
        sets = batch_size(parameters)
        states = self._states(self.model.initial, parameters)
        columns = {name: np.broadcast_to(value, sets)[:, None] for name, value in states.items()}
        return self.effective(parameters, columns, np.zeros(1))[:, 0]

    def effective(self, parameters: Values, states: Mapping[str, Array], times: Array) -> Array:
        """Re(t) along trajectories of shape (sets, times).

        The Jacobians are averaged along the line from no infection to the present state. Then F·x and V·x
        are the actual flows, so Re is 1 at an endemic equilibrium even when contact rates saturate.
        """
        return self._along(parameters, states, times, [self._effective])[0]

    def effective_and_growth(
        self, parameters: Values, states: Mapping[str, Array], times: Array
    ) -> tuple[Array, Array]:
        """Re(t) and the growth rate along trajectories, each of shape (sets, times).

        Growth is the daily rate that infections would come to if all stayed as it is. It is 0 where Re is 1.
        """
        effective, rates = self._along(parameters, states, times, [self._effective, self._growth])
        with np.errstate(all="ignore"):
            return effective, np.log1p(rates) if self.model.stepping == "daily" else rates

    @cached_property
    def expression(self) -> Expr | None:
        """Re in terms of parameters, states and t; None for a large model."""
        if len(self.infected) > graph.MAX_STATES or len(self.entry_states) > 4:
            return None
        parameters = self.model.parameters
        healthy = self._states(self.model.disease_free, parameters)
        many = {**parameters, **healthy, **dict.fromkeys(self.infected, 0.01 * np.max([*healthy.values()])), "t": 0.0}
        averages = dict(zip(self.entries, self._averages.expressions(many), strict=True))
        return graph.reproduction_number(*graph.split(averages, len(self.infected)), self.entry_states)

    def _along(
        self,
        parameters: Values,
        states: Mapping[str, Array],
        times: Array,
        measures: Sequence[Callable[[list[Array]], Array]],
    ) -> Array:
        """Each measure of the averaged entries: (measures, sets, days)."""
        sets, days = next(iter(states.values())).shape
        result = np.empty((len(measures), sets, days))
        if times.ndim == 2:
            times = np.broadcast_to(times, (sets, days))
        width = len(self.infected) ** (1 if self._named else 2)
        chunk = max(1, max(_MIN_CHUNK, _CHUNK_ELEMENTS // max(self._averages.most_nodes, width)) // days)
        for first in range(0, sets, chunk):
            rows = slice(first, first + chunk)
            shape = (min(chunk, sets - first), days)
            values = as_columns(subset(parameters, rows)) | {name: states[name][rows] for name in self.states}
            averages = self._averaged(values | {"t": times[rows] if times.ndim == 2 else times}, math.prod(shape))
            result[:, rows] = [
                measure([np.broadcast_to(average, shape) for average in averages]) for measure in measures
            ]
        return result

    def _averaged(self, values: Values, elements: int) -> list[Array]:
        return self._averages(values, elements)

    @cached_property
    def _averages(self) -> LineAverages:
        return LineAverages(list(self.entries.values()), self.infected)

    @cached_property
    def _growth(self) -> GrowthRate:
        return GrowthRate(list(self.entries), len(self.infected), self._named)

    @cached_property
    def _named(self) -> tuple[graph.Matrix, graph.Matrix] | None:
        """F and V with a symbol for each entry, if the model is small enough for formulas."""
        named = {place: symbol(str(index)) for index, place in enumerate(self.entries)}
        return graph.split(named, len(self.infected)) if len(self.infected) <= graph.MAX_STATES else None

    def _effective(self, entries: list[Array]) -> Array:
        """Re from the averaged entries of F and V, in their shape. NaN where undefined."""
        if self._named and 1 <= len(self.entry_states) <= 2:
            formula = graph.reproduction_number(*self._named, self.entry_states)
            effective = evaluate(formula, {str(index): entry for index, entry in enumerate(entries)})
            return np.where(np.isfinite(effective), effective, np.nan)
        new, durations = self._matrices([entry.ravel() for entry in entries], entries[0].size)
        return _spectral_radius(new[:, self.entry_states] @ durations).reshape(entries[0].shape)

    def drift(self, parameters: Values) -> Drift | None:
        """Why R0 at these parameters is not the threshold that it usually is; None if it is."""
        states = self._states(self.model.disease_free, parameters)
        rates = self._states(self.model.without_imports.rates, {**parameters, **states, "t": 0.0})
        negligible = 1e-10 * max(float(np.max(np.abs(value))) for value in states.values())
        moving = [state for state, rate in rates.items() if np.any(abs(rate) > negligible)]
        fed = [state for state in moving if state in self.infected]
        return Drift(tuple(fed or moving), feeds_infection=bool(fed)) if moving else None

    def at_disease_free(self, entry: Expr) -> Expr:
        """An entry of F or V in terms of parameters alone."""
        return substitute(self.model.on_day_zero(entry), {symbol(k): v for k, v in self.model.disease_free.items()})

    def _states(self, exprs: Mapping[str, Expr], parameters: Values) -> dict[str, Array]:
        return dict(zip(self.states, Evaluator([exprs[state] for state in self.states])(parameters), strict=True))

    @cached_property
    def _blocks(self) -> list[tuple[Indices, Indices]]:
        """Where V's blocks lie, those of one size together. Groups between which nobody moves are a block each."""
        size = len(self.infected)
        labels = np.arange(size)
        for row, column in self.entries:
            if row >= size:
                labels[labels == labels[row - size]] = labels[column]
        blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        alike = [np.array(list(same)) for _, same in groupby(sorted(blocks, key=len), key=len)]
        return [(indices[:, :, None], indices[:, None, :]) for indices in alike]

    def _matrices(self, entries: list[Array], count: int) -> tuple[Array, Array]:
        """F, and the columns of V⁻¹ for the states that infections enter. NaN where V has no inverse."""
        new, transitions = self._stacked(entries, count)
        undefined = ~(np.isfinite(new) & np.isfinite(transitions)).all(axis=(1, 2))
        new[undefined] = transitions[undefined] = 0
        for rows, columns in self._blocks:
            blocks = transitions[:, rows, columns]
            # An infection that never ends, or grows without new infections, has no finite R0.
            undefined |= (np.linalg.slogdet(blocks).sign <= 0).any(axis=1)
            blocks[undefined] = np.eye(blocks.shape[-1])
            transitions[:, rows, columns] = np.linalg.inv(blocks)
        durations = transitions[:, :, self.entry_states]
        durations[undefined] = np.nan
        return new, durations


def generations_of(model: Model) -> dict[str, NextGeneration]:
    """A model's `NextGeneration`s: one for each group if they meet no other, and else one under "".

    There are none without a [reproduction] table.
    """
    if model.variants and model.reproduction:
        from calib.models.reproduction.strains import StrainGeneration  # which builds on this module

        return {"": StrainGeneration(model)}
    groups = model.groups.names if isinstance(model, GroupedModel) and not model.is_linked else ("",)
    return {group: NextGeneration(model, group) for group in groups} if model.reproduction else {}


def _spectral_radius(matrices: Array) -> Array:
    """The spectral radius of each of (matrices, n, n); NaN for one that is not finite."""
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    defined = np.isfinite(matrices).all(axis=(1, 2))
    radius = np.full(len(matrices), np.nan)
    radius[defined] = leading_eigenvalue(matrices[defined], by_size=True)
    return radius
