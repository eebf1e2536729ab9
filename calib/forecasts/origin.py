"""The state of each posterior draw at the forecast origin, as far as the walk that drives Re is concerned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array, Indices, Values
from calib.base.labels import split_name
from calib.forecasts.main_series import (
    at_prior_medians,
    delay_shares,
    follows_incidence,
    is_signal,
    last_report,
    main_series_of,
)
from calib.forecasts.sampling_terms import SamplingTerms
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.observations.chain import ObservationChain
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.jobs.job import Job
from calib.models.expressions.graph import ONE, ZERO, Expr, depends_only_on, evaluate, leaves, number, rewrite
from calib.models.reproduction.generation_time import GenerationTime
from calib.models.reproduction.next_generation import NextGeneration
from calib.models.time_varying import Walk
from calib.simulators.protocol import Solution

# The steps of so many days before the origin may still be damped.
_OPEN_DAYS = 21
_FINITE_DIFFERENCE = 1e-3
# A walk with less effect on log Re is not taken to drive it.
_MIN_ELASTICITY = 0.05


@dataclass(frozen=True, kw_only=True)
class OriginState:
    """Where a walk that drives Re stands at the forecast origin. The arrays are (draws,).

    elasticity: the rise of log Re for each unit of the walk's level.
    generation_time: its mean in days, or NaN if the model does not give one.
    main_series: the series that stands for the epidemic.
    last_report: the day as of which infections are reported or unseen.
    first_open_knot: the first knot whose step may still be damped.
    threshold: the level at which Re is 1.
    steady_level: the level that keeps incidence steady, with the susceptibles and imports of the origin.
    log_re: with the walk's level of a week before `last_report`, which the data determine better than its last.
    incidence: what `main_series` would count a day at `first_open_knot`, or its level, were there no delay; NaN if
        unknown.
    seen_until, seen_incidence: the day whose infections the last row shows on average, and the same on that day.
    step_sd, prior_step_sd: the sd of the walk's steps, in each draw and at the priors' medians.
    widening: the factor on that sd, by the day.
    """

    walk: Walk
    elasticity: float
    generation_time: float
    main_series: Observation
    last_report: float
    first_open_knot: int
    threshold: Array
    steady_level: Array
    log_re: Array
    incidence: Array
    seen_until: float
    seen_incidence: Array
    step_sd: Array
    prior_step_sd: float
    widening: Expr

    def of_draws(self, chosen: Indices) -> "OriginState":
        """The state of these draws, which may repeat."""
        return replace(
            self,
            threshold=self.threshold[chosen],
            steady_level=self.steady_level[chosen],
            log_re=self.log_re[chosen],
            incidence=self.incidence[chosen],
            seen_incidence=self.seen_incidence[chosen],
            step_sd=self.step_sd[chosen],
        )


def origin_states(job: Job, points: Array) -> dict[str, OriginState]:
    """The state of the walk that drives Re, by its group, for `points` (draws, parameters).

    A walk that all groups share is under "". There is none if no walk moves Re, or if that walk has a `keep` of its
    own, and so reverts already.
    """
    driving = _driving_walks(job, points[:1])
    if not driving:
        return {}
    solved = _SolvedToOrigin(job, points, [prior for prior, _ in driving])
    return {prior.group: solved.state(prior, elasticity) for prior, elasticity in driving}


def _seen_until(problem: Problem, series: Observation) -> float:
    shares = delay_shares(problem, series)
    day = series.times[-1] - series.lengths[-1] / 2 - shares @ np.arange(len(shares))
    return float(min(max(np.round(day), 1), problem.reach))


def _driving_walks(job: Job, point: Array) -> list[tuple[RandomWalk, float]]:
    """Each group's walk of the parameter that moves Re most, with its elasticity at `point` (1, parameters)."""
    if not (job.quantities.generations or "Re" in job.source.supplies):
        return []
    by_parameter: dict[str, list[RandomWalk]] = {}
    for prior in job.problem.walks:
        if prior.keep is ONE:
            parameter, _ = split_name(prior.walk.name)
            by_parameter.setdefault(parameter, []).append(prior)
    candidates = [list(zip(priors, _elasticities(job, priors, point), strict=True)) for priors in by_parameter.values()]
    strongest = max(candidates, key=lambda walks: max(abs(elasticity) for _, elasticity in walks), default=[])
    return [(prior, elasticity) for prior, elasticity in strongest if abs(elasticity) >= _MIN_ELASTICITY]


def _elasticities(job: Job, priors: Sequence[RandomWalk], point: Array) -> list[float]:
    """Each walk's d log Re / d level, by a finite difference in all their last knots at once, on those knots' day."""
    problem, walk = job.problem, priors[0].walk
    last_knots = [problem.packer.columns[prior.walk.key].stop - 1 for prior in priors]
    pair = point.repeat(2, axis=0)
    pair[1, last_knots] = walk.values_of(walk.levels_of(point[0, last_knots]) + _FINITE_DIFFERENCE)
    values = problem.values(pair)
    times = np.array([0, walk.count(problem.reach) * walk.every])
    with np.errstate(all="ignore"):
        solution = problem.simulator.simulate(values, times)
        if job.quantities.generations:
            # Re is then computed from the states, which can be held so that the difference depletes nobody.
            solution = replace(solution, series={name: series[[0, 0]] for name, series in solution.series.items()})
        re = [_effective_r(_next_generation(job, prior.group), values, solution, times)[:, -1] for prior in priors]
        differences = np.diff(np.log(re))[:, 0]
    return list(map(float, np.nan_to_num(differences / _FINITE_DIFFERENCE, posinf=0, neginf=0)))


class _SolvedToOrigin:
    """One solve of all draws, which all groups share. Their walks have the same knots."""

    def __init__(self, job: Job, points: Array, priors: Sequence[RandomWalk]) -> None:
        problem, walk = job.problem, priors[0].walk
        self._job = job
        self._origin = problem.reach
        self._draws = len(points)
        self._values = problem.values(points)
        self._posterior_medians = problem.values(np.median(points, axis=0)[None])
        self._prior_medians = at_prior_medians(problem)
        self._main_series = {prior.group: main_series_of(job, prior.group) for prior in priors}
        days = np.array(
            [
                day
                for series in self._main_series.values()
                for day in (self._first_open(walk, series)[1], _seen_until(problem, series))
            ]
        )
        self._times = np.unique([0, *days - 1, *days, self._origin])
        with np.errstate(all="ignore"):
            self._solution = problem.simulator.simulate(self._values, self._times)

    def state(self, prior: RandomWalk, elasticity: float) -> OriginState:
        """The state of one group's walk."""
        walk, main_series = prior.walk, self._main_series[prior.group]
        reported, seen_until = last_report(self._job, main_series), _seen_until(self._job.problem, main_series)
        first_open_knot, first_open_day = self._first_open(walk, main_series)
        generation = _next_generation(self._job, prior.group)
        with np.errstate(all="ignore"):
            log_re = np.log(_effective_r(generation, self._values, self._solution, self._times))
        last_week_change = self._level(walk, self._origin) - self._level(walk, max(reported - 7, 0))
        threshold = self._level(walk, self._origin) - log_re[:, -1] / elasticity
        has_constant_sd = depends_only_on([prior.sd], self._prior_medians)
        step_sd = prior.sd if has_constant_sd else ONE
        return OriginState(
            walk=walk,
            elasticity=elasticity,
            generation_time=GenerationTime(generation, self._posterior_medians).mean if generation else np.nan,
            main_series=main_series,
            last_report=reported,
            first_open_knot=first_open_knot,
            threshold=threshold,
            steady_level=self._steady_level(walk, elasticity, generation, log_re, threshold),
            log_re=log_re[:, -1] - elasticity * last_week_change,
            incidence=self._incidence(main_series, first_open_day),
            seen_until=seen_until,
            seen_incidence=self._incidence(main_series, seen_until),
            step_sd=self._by_draw(step_sd, self._values),
            prior_step_sd=float(evaluate(step_sd, self._prior_medians)),
            widening=prior.widening,
        )

    def _first_open(self, walk: Walk, main_series: Observation) -> tuple[int, float]:
        """The first knot whose step may still be damped, and its day."""
        day = last_report(self._job, main_series) - _OPEN_DAYS
        knot = min(max(int(day // walk.every), 0), walk.count(self._origin))
        return knot, max(np.round(knot * walk.every), 1)

    def _steady_level(
        self, walk: Walk, elasticity: float, generation: NextGeneration | None, log_re: Array, threshold: Array
    ) -> Array:
        """The level (draws,) that keeps incidence steady at the origin. `log_re` is (draws, times)."""
        first_level, last_level = self._level(walk, 0), self._level(walk, self._origin)
        steady_at_first = first_level - log_re[:, 0] / elasticity
        # Below 1, imports let cases level off by themselves, so such an Re is not drawn down.
        steady = threshold + np.maximum(self._steady_log_re(generation), np.minimum(log_re[:, -1], 0)) / elasticity
        # Once the susceptibles are spent, Re = 1 would take more transmission than there has ever been.
        highest_fitted = (elasticity * walk.knots(first_level, self._values)).max(axis=-1)
        ceiling = np.maximum(elasticity * steady_at_first, highest_fitted)
        return np.where(np.isfinite(steady), np.minimum(elasticity * steady, ceiling) / elasticity, last_level)

    def _steady_log_re(self, generation: NextGeneration | None) -> Array | float:
        """The log of the Re that keeps incidence steady. With imports, that Re is the share of cases that are local."""
        model = self._job.model
        if generation is None or not model.imports.flows:
            return 0.0
        people = model.states_of_people.intersection(generation.infected)
        local = sum((rate for state, rate in model.infections.items() if state in people), ZERO)
        imported = sum(
            (model.flow_rates[name] for name in model.imports.flows if model.flows[name].target in people), ZERO
        )
        states = {state: self._solution.series[state][:, -1] for state in model.states}
        local_share = self._by_draw(local / (local + imported), {**self._values, **states, "t": self._times[-1]})
        return np.log(np.nan_to_num(local_share, nan=1).clip(1e-9, 1)) / generation.cycle

    def _incidence(self, series: Observation, day: float) -> Array:
        """The series' expected value (draws,) on that day, without delay or day-of-week effect.

        That of a signal is in its usual terms, and is what it would settle at if that day's infections went on.
        """
        terms = SamplingTerms.of(series)
        if (
            (series.columns and not is_signal(series))
            or leaves([series.mean], "total")
            or not follows_incidence(series)
        ):
            return np.full(self._draws, np.nan)
        times = np.array([day])
        starts = times - 1 if series.lengths.any() else times
        undelayed = replace(
            series.without_reporting(), times=times, period_starts=starts, values=np.zeros(1), columns=terms.columns(1)
        )
        if series.delay and (profile := series.delay.profile):
            gain = number(profile.weights(self._posterior_medians, profile.longest).sum())
            undelayed = replace(
                undelayed, mean=rewrite(series.mean, lambda part: gain * part if part.op == "new" else part)
            )
        mean = ObservationChain(undelayed, self._times).predict(self._values, self._solution).mean
        return np.asarray(terms.restate(mean.T, undelayed)[:, 0])

    def _level(self, walk: Walk, day: float) -> Array:
        return self._by_draw(walk.level(), {**self._values, "t": day})

    def _by_draw(self, expr: Expr, values: Values) -> Array:
        return np.broadcast_to(np.ravel(evaluate(expr, values)), self._draws)


def _next_generation(job: Job, group: str) -> NextGeneration | None:
    """What gives the group's Re. Where each group has its own and all share a walk, the main series' stands for all."""
    generations = job.quantities.generations
    for name in (group, "", main_series_of(job, group).group):
        if name in generations:
            return generations[name]
    return next(iter(generations.values()), None)


def _effective_r(generation: NextGeneration | None, values: Values, solution: Solution, times: Array) -> Array:
    """Re, (draws, times): from the next-generation matrix, or as a plug-in supplies it."""
    return generation.effective(values, solution.series, times) if generation else solution.series["Re"]
