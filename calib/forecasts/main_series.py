"""Which of a job's series stands for the epidemic in a forecast, and the day up to which it has seen infections."""

import numpy as np

from calib.base.arrays import Array, Values
from calib.forecasts.sampling_terms import trials_of
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.jobs.job import Job
from calib.models.expressions.graph import COUNTERS, Evaluator, leaves
from calib.models.model import Model

# One row shows a level, and so many a trend.
_ROWS_OF_A_TREND = 3
# New infections are a small part of what adds them all up, so such a series is taken to be so many days behind.
_LASTING_LAG = 28


def main_series_of(job: Job, group: str) -> Observation:
    """The series that tells most about the newest infections; of this group, if it has any.

    Of counts it is that with the highest. A level's size is only that of its unit, so it goes by how new it is.
    """
    observations = job.problem.observations
    own = [observation for observation in observations if group and observation.group == group] or observations
    counts = [observation for observation in own if not is_signal(observation)]
    candidates = [*([max(counts, key=_daily_mean)] if counts else []), *filter(is_signal, own)]
    if len(candidates) == 1:
        return candidates[0]
    ages = _ages_of_infection(job.model)
    return max(candidates, key=lambda series: (series.signal != "variant", _trend_day(job, series, ages)))


def last_report(job: Job, main_series: Observation) -> float:
    """The day as of which infections are reported or unseen. A later survey of antibodies does not move it."""
    has_signals = any(map(is_signal, job.problem.observations))
    return float(main_series.times[-1] if has_signals else job.problem.reach)


def is_signal(series: Observation) -> bool:
    """Whether its values are no counts that could be compared with others."""
    return series.is_level or trials_of(series) is not None


def follows_incidence(series: Observation) -> bool:
    """Whether it rises and falls with the infections, as neither antibodies nor a variant's share do."""
    profile = series.delay and series.delay.profile
    return not (series.signal in ("antibodies", "variant") or (profile and profile.is_lasting))


def at_prior_medians(problem: Problem) -> Values:
    """The fixed values, and each free scalar at its prior's median."""
    return {**problem.fixed, **{parameter.name: parameter.prior.median for parameter in problem.scalars}}


def delay_shares(problem: Problem, series: Observation) -> Array:
    """The share of a day's infections that the series shows so many days later, at the priors' medians."""
    return series.delay.first_shown(at_prior_medians(problem))[:, 0] if series.delay else np.ones(1)


def _daily_mean(series: Observation) -> float:
    """The mean count a day. A prevalence is taken to hold a week's cases."""
    return float(series.values.sum() / (series.lengths.sum() or 7 * len(series.values)))


def _trend_day(job: Job, series: Observation, ages: dict[str, float]) -> float:
    """The day whose infections the series' last rows show, on average."""
    model, shares = job.model, delay_shares(job.problem, series)
    flows = [name for name in leaves([series.mean], *COUNTERS) if name in model.flows]
    states = [model.flows[name].source for name in flows] or [name for name in leaves([series.mean]) if name in ages]
    in_model = min((ages.get(state or "", 0.0) for state in states), default=0.0)
    adds_up = not follows_incidence(series) or leaves([series.mean], "total")
    lag = shares @ np.arange(len(shares)) + (_LASTING_LAG if adds_up else min(in_model, _LASTING_LAG))
    return float((series.times - series.lengths / 2)[-_ROWS_OF_A_TREND:].mean() - lag)


def _ages_of_infection(model: Model) -> dict[str, float]:
    """The mean days since infection of those in each state that the infected pass through, on day 0."""
    infections = [model.flows[name] for name in model.infection_flows]
    susceptible = {flow.source for flow in infections}
    place = {state: index for index, state in enumerate(state for state in model.states if state not in susceptible)}
    moves = {name: flow for name, flow in model.flows.items() if flow.source in place}
    values = {**model.parameters, **dict.fromkeys(model.states, 1.0), "t": 0.0}
    rates = Evaluator([model.on_day_zero(model.flow_rates[name]) for name in moves])(values)
    # With a slow way out of every state, one that nobody leaves has a long age and not an infinite one.
    transitions, entries = np.eye(len(place)) / 1000, np.zeros(len(place))
    for flow, rate in zip(moves.values(), np.nan_to_num(np.array(rates, dtype=float)).clip(min=0), strict=True):
        transitions[place[flow.source], place[flow.source]] += rate
        if flow.target in place:
            transitions[place[flow.target], place[flow.source]] -= rate
    entries[[place[flow.target] for flow in infections if flow.target in place]] = 1
    days_spent = np.linalg.solve(transitions, entries)
    ages = np.linalg.solve(transitions, days_spent) / np.maximum(days_spent, 1e-300)
    return {state: float(ages[index]) for state, index in place.items() if days_spent[index] > 0}
