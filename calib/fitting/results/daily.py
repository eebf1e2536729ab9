"""What a fit says of each day: Re, growth, incidence of infection, each walk, and each observation's expected value.

A fit with latent states has those too. Where the data do not tell the epidemic's size, nothing is a number of people.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Values, as_columns
from calib.base.labels import element_name, split_name
from calib.fitting.engines.choice import engine_for
from calib.fitting.results.samples import on_every_day, row_factors
from calib.fitting.results.variant_courses import variant_series
from calib.inference.observations.chain import ObservationChain, times_needed
from calib.inference.observations.observation import Observation, counted_flows
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.basic_reproduction import first_days
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import lead_series
from calib.jobs.observe.cases import has_cases
from calib.models.expressions.graph import COUNTERS, ZERO, evaluate, leaves
from calib.models.expressions.parser import Formula
from calib.models.model import Flow
from calib.simulators.protocol import Simulator, Solution

# Draws times days: of all the series' tables, and of one solve.
_MOST_ELEMENTS, _PART_ELEMENTS = 3_000_000, 100_000
_LEAST_DRAWS = 100
# So many entries of a next-generation matrix take as long as one element of a table.
_MATRIX_ELEMENTS = 50


@dataclass(frozen=True)
class Daily:
    """A fit's daily series, and the draws that the summary needs of them.

    `table` is series.csv. `last` has the draws of Re and of growth on the last day, where the model has them.

    Those, and the draws of all `infections` up to that day, are by group; "" is the whole. So are those of Re at
    `first`: its mean over the days of R0, or its value when the outbreak began. `earlier` are the infections before day
    0 that the lead series goes on to count. All these draws are those of `points`.
    """

    table: pd.DataFrame
    last: dict[str, dict[str, Array]]
    infections: dict[str, Array]
    last_day: float
    first: dict[str, Array]
    earlier: Array
    points: Array


def rows_of(table: pd.DataFrame, name: str, group: str = "") -> pd.DataFrame:
    """One series of a table like series.csv."""
    return table[(table["series"] == name) & (table.get("group", "") == group)]


def daily_series(
    job: Job, points: Array, *, has_posterior: bool, unseen_days: Callable[[Job, Array], Array] | None = None
) -> Daily:
    """Solve the model at `points`, or at what `unseen_days` makes of a posterior's.

    Without a posterior the best fit stands for the median, and other quantiles are empty.
    """
    engine = engine_for(job)
    source = _Source(job, with_states=engine.has_latent_states)
    width = len(source.times) * max(1, len(job.model.group_names) // 3)
    if job.model.group_names and job.quantities.generation:
        width = max(width, len(source.times) * len(job.quantities.generation.infected) ** 2 // _MATRIX_ELEMENTS)
    points = engine.trajectory_points(points, min(engine.series_draws(job), max(_MOST_ELEMENTS // width, _LEAST_DRAWS)))
    solved = unseen_days(job, points) if unseen_days and has_posterior else points
    size = 32 * max(1, _PART_ELEMENTS // width // 32)
    tables: dict[tuple[str, str], tuple[Array, Array]] = {}
    earlier = np.zeros(len(points))
    with np.errstate(all="ignore"):
        for first in range(0, len(points), size):
            parameters = job.problem.values(solved[first : first + size])
            solution = source.solve(parameters)
            earlier[first : first + size] = source.infected_earlier(parameters, solution)
            for key, days, values in source.series(parameters, solution):
                if key not in tables:
                    tables[key] = days, np.empty((len(days), len(points)), dtype=np.float32)
                tables[key][1][:, first : first + size] = values.T
        groups = list(job.quantities.generations) or [""]
        starts = {
            group: _re_at_first(job, group, points, *tables["Re", group]) for group in groups if source.indicators
        }
        for group in (group for group in starts if not has_cases(job, group)):
            for name in source.indicators:
                tables[name, group][1][:] = np.nan
        last = {
            group: {name: tables[name, group][1][-1].astype(float) for name in source.indicators} for group in groups
        }
        infections = {
            group: np.diff(source.days) @ tables["infections", group][1]
            for group in source.infections
            if len(source.days) > 1 and job.tells_size
        }
        frames = [_frame(job, key, days, values, has_posterior) for key, (days, values) in tables.items()]
    return Daily(
        pd.concat(frames, ignore_index=True), last, infections, float(source.days[-1]), starts, earlier, points
    )


def _re_at_first(job: Job, group: str, points: Array, days: Array, effective: Array) -> Array:
    """Each point's Re over the days of R0, or when the outbreak began. `effective` is (days, points)."""
    if window := job.quantities.windows.get(group):
        return np.asarray(effective[(days >= window.first) & (days <= window.last)].mean(axis=0, dtype=float))
    generation = job.quantities.generations.get(group)
    began = first_days(generation, job.problem.values(points)) if generation else np.zeros(1)
    return effective[np.searchsorted(days[:-1], began), np.arange(len(points))].astype(float)


def _frame(job: Job, key: tuple[str, str], days: Array, values: Array, has_posterior: bool) -> pd.DataFrame:
    values.sort(axis=1)
    places = np.divide(QUANTILES, 100) * (values.shape[1] - 1)
    low, high = (values[:, rounding(places).astype(int)].astype(float) for rounding in (np.floor, np.ceil))
    quantiles = low + (high - low) * (places % 1)
    quantiles[~np.isfinite(values[:, [0, -1]]).all(axis=1)] = np.nan
    quantiles[:, [0, 1, 3, 4]] *= 1 if has_posterior else np.nan
    # As the file has them, so that the summary and a report made later agree with it.
    quantiles = np.char.mod("%.7g", quantiles).astype(float)
    dates = [job.calendar.label(day) for day in days] if job.calendar.is_dated else None
    names = {"series": key[0], "group": key[1]} if job.model.group_names else {"series": key[0]}
    return pd.DataFrame({**names, "date": dates, "t": days, **dict(zip(QUANTILE_NAMES, quantiles.T, strict=True))})


class _Source:
    """Solves a job day by day, and reads each series off the solution."""

    def __init__(self, job: Job, *, with_states: bool) -> None:
        self._with_states = with_states
        self._job, last = job, float(job.problem.times[-1])
        self.days = np.append(np.arange(0, last - 1e-9, job.solver.days_apart), last)
        observations = [self._by_the_day(observation) for observation in job.problem.observations]
        shares = [daily for own in job.problem.observations if (daily := on_every_day(own, self.days))]
        self.times = np.unique(np.concatenate([self.days, *map(times_needed, [*observations, *shares])]))
        self._share_readers = [ObservationChain(observation, self.times) for observation in shares]
        self._simulator, flows = self._counting_infections()
        self.infections = {
            group: [flow for flow in flows if split_name(flow)[1] == group] for group in job.model.group_names if flows
        }
        self.infections |= {"": flows} if flows else {}
        self._readers = [
            ObservationChain(observation, self.times) for observation in observations if len(observation.times)
        ]
        self.indicators = (
            ["Re", "growth"] if job.quantities.generations else ["Re"] if "Re" in job.source.supplies else []
        )

    def solve(self, values: Values) -> Solution:
        return self._simulator.simulate(values, self.times)

    def infected_earlier(self, values: Values, solution: Solution) -> Array:
        """Those infected before day 0 who come into the lead series: still on their way to it, or in its delay."""
        model, found = self._job.model, np.zeros(len(solution.status))
        if not self.infections:
            return found
        lead = {observation.label for observation in lead_series(self._job)}
        readers = [reader for reader in self._readers if reader.observation.label in lead]
        counted = {name: reader for reader in readers for name in leaves([reader.observation.mean], *COUNTERS)}
        if counted.keys().isdisjoint(self.infections[""]):
            people = model.states_of_people
            found += sum(solution.series[state][:, 0] for state in model.infections if state in people)
        for name, reader in counted.items():
            if (delay := reader.observation.delay) and not (delay.profile and delay.profile.is_lasting):
                flow = np.broadcast_to(
                    (solution.smooth or solution).series[f"new({name})"], (len(found), len(self.times))
                )
                still_to_come = np.cumsum(delay.first_shown(values)[:0:-1], axis=0)
                found += (delay.past(reader.daily(flow.T)) * still_to_come).sum(axis=0)
        return found

    def series(self, values: Values, solution: Solution) -> Iterator[tuple[tuple[str, str], Array, Array]]:
        """Each series by its name and group, with its days, and its values (sets, days)."""
        taken = set[tuple[str, str]]()
        for wanted, group, days, table in self._each(values, solution):
            name = wanted
            while (name, group) in taken:
                name = f"expected {name}"
            taken.add((name, group))
            yield (name, group), days, table

    def _each(self, values: Values, solution: Solution) -> Iterator[tuple[str, str, Array, Array]]:
        job, days, rows = self._job, self.days, np.searchsorted(self.times, self.days)
        for group, generation in job.quantities.generations.items():
            states = {name: solution.series[name][:, rows] for name in generation.states}
            effective, growth = generation.effective_and_growth(values, states, days)
            yield "Re", group, days, effective
            yield "growth", group, days, growth
        if self.indicators == ["Re"]:
            yield "Re", "", days, solution.series["Re"][:, rows]
        for group, flows in self.infections.items() if len(days) > 1 else ():
            counts = sum(solution.series[f"new({flow})"] for flow in flows)
            daily = np.add.reduceat(counts, rows[:-1] + 1, axis=1) / np.diff(days)
            if job.tells_size:
                yield "infections", group, days[1:], daily
            else:
                yield "relative_infections", group, days[1:], daily / daily.mean(axis=1, keepdims=True)
        yield from variant_series(job, values)
        for state in job.model.states if self._with_states and job.tells_size else ():
            yield state, "", days, solution.series[state][:, rows]
        for walk in job.model.walks:
            yield *split_name(walk.name), days, evaluate(walk.value, as_columns(values) | {"t": days})
        for reader in self._readers:
            observation = reader.observation
            yield observation.name, observation.group, observation.times, reader.predict(values, solution).mean.T
        for reader in self._share_readers:
            own = reader.observation
            yield f"{own.name} share", own.group, own.times, reader.predict(values, solution).mean.T / row_factors(own)

    def _by_the_day(self, observation: Observation) -> Observation:
        """The observation for every day. One that uses other columns of the data keeps to its rows."""
        observation = observation.once_complete()
        if observation.columns:
            return observation
        counts = bool(leaves(observation.expressions, "new"))
        is_whole = np.diff(self.days) >= 1 - 1e-9
        times, starts = (self.days[1:][is_whole], self.days[:-1][is_whole]) if counts else (self.days, self.days)
        if not len(times):
            return observation
        return replace(observation, times=times, period_starts=starts, values=np.zeros(len(times)))

    def _counting_infections(self) -> tuple[Simulator, list[str]]:
        """A simulator that counts the infections of people as well, and the flows that those are."""
        job, model = self._job, self._job.model
        counted = counted_flows(job.problem.observations)
        if job.source.plugin or not (model.reproduction or model.infection_flows):
            return job.problem.simulator, []
        people, flows = model.states_of_people, model.infections_of_people
        if self._with_states:
            return job.problem.simulator, flows
        if not flows and model.reproduction:
            name, added = model.unused_name("infections′", "′"), dict[str, Flow]()
            for group in model.group_names or [""]:
                own = [
                    term.expr
                    for to, term in model.reproduction.infections
                    if to in people and split_name(to)[1] == group
                ]
                added[element_name(name, group)] = Flow("", "", Formula(sum(own, ZERO), ""))
            model, flows = replace(model, flows={**model.flows, **added}), list(added)
        return job.source.simulator(model, list(dict.fromkeys([*counted, *flows])), job.solver), flows
