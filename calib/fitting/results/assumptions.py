"""The few assumptions that a job's result rests on, each as a short text with its source."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from calib.base.arrays import Array, Values, subset
from calib.base.labels import listed, split_name
from calib.base.rounding import rounded
from calib.base.signals import SURVEYS
from calib.fitting.results.at_risk import share_in_doubt
from calib.fitting.results.samples import has_survey, has_trials
from calib.fitting.results.variant_assumptions import variant_assumptions
from calib.inference.observations.lags import Lags
from calib.inference.observations.observation import Observation
from calib.inference.observations.profile import Profile
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import factors_of, lead_series
from calib.jobs.parameters.plausible import event_counted_in
from calib.jobs.parameters.population import IMMUNE, IMMUNITY, immune_share, named, people_in
from calib.jobs.parameters.prior_draws import LEVELS, PriorDraws, prior_quantiles
from calib.models.expressions.graph import Expr, depends_only_on, evaluate, leaves
from calib.models.expressions.parser import formula
from calib.models.groups.grouped_model import POPULATION
from calib.models.reproduction.generation_time import GenerationTime
from calib.models.reproduction.next_generation import NextGeneration

Source: TypeAlias = Literal["user", "table", "default", "data"]
# A name, its value, and whether the job itself says anything of it.
_Derived: TypeAlias = tuple[str, str, bool]

NONE, ALL = "none", "all"
_YEAR = 365.25
# A smaller share of immune people moves no reproduction number by a digit that is shown.
_NEGLIGIBLE = 0.005
# A prior of R0 whose 95% range spans less than this factor says something.
_TELLING = 5
_SETS_OF_DURATIONS = 79


@dataclass(frozen=True)
class Assumption:
    """Something that a result rests on.

    `value` is a fixed number or a prior's 95% range, as people read it. It is the same on any processor.
    """

    name: str
    value: str
    source: Source


def assumptions_of(job: Job) -> list[Assumption]:
    """The job's assumptions. An entry of [assumed] gives the source for as long as its value is the job's."""
    priors, entries = PriorDraws(job.problem), job.document.settings.assumed
    found = []
    of_the_data = (_delay, _death_delay, _profiles, _accuracy, _limits, _reported_share, _testing)
    derivers = (_generation_time, *of_the_data, _immunity, _imports, _population, _replenishment)
    for derive in (*(() if job.model.is_logistic else derivers), variant_assumptions):
        for name, value, is_said in derive(job, priors):
            holds = name in entries and entries[name].value == value
            found.append(Assumption(name, value, entries[name].source if holds else "user" if is_said else "default"))
        found += _reporting_delay(job) if derive is _delay else []
    return found


def immune_ranges(job: Job, priors: PriorDraws, group: str = "") -> list[Array]:
    """Of this group or of each, the LEVELS of the share that is immune on day 0. Empty if that is unknown."""
    shares = [immune_share(job.model, own) for own in ([group] if group else job.model.group_names or [""])]
    ranges = [np.clip(priors.range_of(share), 0, 1) for share in shares if share]
    return [ends * (ends[2] >= _NEGLIGIBLE) for ends in ranges if np.isfinite(ends).all()]


def is_immunity_free(job: Job, group: str = "") -> bool:
    """Whether the share that is immune on day 0 is fitted. Seeds take next to nobody out of the susceptible."""
    return any(np.ptp(ends) >= _NEGLIGIBLE for ends in immune_ranges(job, PriorDraws(job.problem), group))


def _testing(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    if columns := dict.fromkeys(table.tests for table in job.document.settings.observe if table.tests):
        yield "testing", f"the share that is found follows {', '.join(columns)}", False


def _generation_time(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    generations = job.quantities.generations.values()
    setting = [_setting_durations(job, generation, priors) for generation in generations]
    each = [_durations(job, generation, names, priors) for generation, names in zip(generations, setting, strict=True)]
    if not each or not np.isfinite(each).all():
        return
    value = _duration_text([means for means, _ in each], [sds for _, sds in each])
    mean, sd = _moments(NextGeneration(job.source.model), job.source.model.parameters)
    yield (
        "generation_time",
        value,
        any(setting) or value != _duration_text([prior_quantiles(mean)], [prior_quantiles(sd)]),
    )


def _moments(generation: NextGeneration, values: Values) -> tuple[float, float]:
    found = GenerationTime(generation, values)
    return found.mean, found.sd


def _setting_durations(job: Job, generation: NextGeneration, priors: PriorDraws) -> list[str]:
    """The job's parameters that have a say in the generation time. Groups' values of one name move together."""
    kinds, usual = defaultdict[str, list[str]](list), _moments(generation, priors.medians)
    for name in leaves(generation.entries.values()):
        if name in priors.medians and _is_set(job, name):
            kinds[split_name(name)[0]].append(name)
    raised = {kind: {name: 1.1 * priors.medians[name] for name in names} for kind, names in kinds.items()}
    return [
        name
        for changes in raised.values()
        if not np.allclose(_moments(generation, priors.medians | changes), usual, rtol=1e-3)
        for name in changes
    ]


def _durations(job: Job, generation: NextGeneration, setting: Sequence[str], priors: PriorDraws) -> tuple[Array, Array]:
    """The ranges of the generation time's mean and sd."""
    free = [name for name in setting if name in job.problem.scalar_names]
    if len({split_name(name)[0] for name in free}) <= 1:
        ends = {name: prior_quantiles(priors.values[name]) for name in free}
        levels = range(len(LEVELS) if free else 1)
        found = np.sort([_moments(generation, priors.medians | subset(ends, level)) for level in levels], axis=0)
        return np.resize(found[:, 0], len(LEVELS)), np.resize(found[:, 1], len(LEVELS))
    few = PriorDraws(job.problem, _SETS_OF_DURATIONS).values
    sets = [subset({name: few[name] for name in free}, row) for row in range(_SETS_OF_DURATIONS)]
    found = np.array([_moments(generation, priors.medians | changes) for changes in sets])
    return prior_quantiles(found[:, 0]), prior_quantiles(found[:, 1])


def _delay(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    leads = lead_series(job)
    each = [_lag_moments(own.delay.lags, priors) for own in leads if own.delay and job.table_of(own).delay]
    if each or not job.table_of(leads[0]).profile:
        yield "delay", _duration_text(*zip(*each, strict=True)) if each else NONE, bool(each)


def _death_delay(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    """The delay of deaths beside another lead, on which the deaths that are still to come rest."""
    leads = {own.name for own in lead_series(job)}
    deaths = [
        own for own in job.problem.observations if own.name not in leads and event_counted_in(own.name) == "death"
    ]
    if each := [_lag_moments(own.delay.lags, priors) for own in deaths if own.delay and job.table_of(own).delay]:
        yield "death_delay", _duration_text(*zip(*each, strict=True)), True


def _by_series(name: str, texts: Sequence[tuple[Observation, str]], is_said: bool) -> Iterator[_Derived]:
    """One assumption for all series that have it. Where they differ, each value names its own."""
    series = defaultdict[str, dict[str, None]](dict)
    for observation, text in texts:
        series[text][observation.name] = None
    parts = [f"{text} for {listed(list(names), 3)}" if len(series) > 1 else text for text, names in series.items()]
    if parts:
        yield name, "; ".join(parts), is_said


def _profiles(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    texts = [
        (own, _profile_text(own.delay.profile, own.signal == "prevalence", priors))
        for own in job.problem.observations
        if own.delay and own.delay.profile
    ]
    return _by_series("profile", texts, True)


def _profile_text(profile: Profile, is_chance: bool, priors: PriorDraws) -> str:
    """Its mean and sd, or how long it lasts. One that `is_chance` of testing positive adds up to days."""
    if profile.half_life is not None:
        return f"a half-life of {_range_text([priors.range_of(profile.half_life)], 3)} days"
    if profile.shape:
        return _duration_text(*zip(_lag_moments(profile.shape, priors)))
    weights = np.array(profile.listed)
    if profile.is_lasting:
        last = int(np.flatnonzero(weights >= weights.max() / 2)[-1])
        return f"lasts {last:,} days" if last == profile.longest else f"halves in {last + 1:,} days"
    text = _duration_text(*zip(_moments_of(weights / weights.sum())))
    return f"{text}, positive for {_number_text(weights.sum(), 3)} days in all" if is_chance else text


def _accuracy(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    model, clock = job.model, job.calendar.clock(job.model.unit_days)
    surveys = [(own, job.table_of(own)) for own in job.problem.observations if has_trials(own)]
    for key in ("sensitivity", "specificity"):
        texts = []
        for own, table in surveys:
            if given := getattr(table, key):
                ends = priors.range_of(model.on_day_zero(model.over(formula(given, "", clock), own.group)))
                texts.append((own, _range_text([100 * ends], 3, "%")))
            elif own.signal in SURVEYS:
                texts.append((own, "as in the profile" if key == "sensitivity" and table.profile else "100%"))
        yield from _by_series(key, texts, any(getattr(table, key) for _, table in surveys))


def _limits(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    """The range of all limits of detection, in the terms of the measurements and not their logarithms."""
    if series := [own for own in job.problem.observations if np.isfinite(own.limits).all()]:
        ranges = [np.percentile(own.limits, [0, 50, 100]) for own in series]
        yield "limit", _range_text(ranges, 3), True


def _reporting_delay(job: Job) -> list[Assumption]:
    """How fast the rows of the fullest series fill up, if the job allows for that and does not fit it."""
    unfinished = [observation for observation in lead_series(job) if observation.incomplete]
    if not unfinished:
        return []
    observation = max(unfinished, key=lambda own: float(np.nansum(own.values)))
    truncation, table = observation.incomplete, job.table_of(observation).incomplete
    assert truncation is not None
    if set(truncation.parameter_names) & set(job.problem.scalar_names):
        return []
    ages = np.maximum(truncation.known_on - observation.times, 0)[::-1]
    shares = 1 - truncation.lacking(observation.period_starts, observation.times)[::-1].round(4)
    rows = dict.fromkeys(int(np.argmax(shares >= min(level, shares.max()))) for level in (0.5, 0.95))
    value = ", ".join(f"{shares[row]:.0%} within {ages[row]:g} day{'' if ages[row] == 1 else 's'}" for row in rows)
    return [Assumption("reporting_delay", value, "data" if table and table.estimate else "user")]


def _lag_moments(lags: Lags, priors: PriorDraws) -> tuple[Array, Array]:
    if lags.moments:
        return priors.range_of(lags.moments[0]), priors.range_of(lags.moments[1])
    return _moments_of(np.array(lags.listed))


def _moments_of(shares: Array) -> tuple[Array, Array]:
    days = np.arange(len(shares))
    mean = days @ shares
    return prior_quantiles(mean), prior_quantiles(np.sqrt((days - mean) ** 2 @ shares))


def _reported_share(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    model, ranges, is_moving = job.model, [], False
    for observation in lead_series(job):
        if not (factors := factors_of(model, observation)):
            return
        first_row = {name: column[0] for name, column in observation.columns.items()}
        for factor in dict.fromkeys(factors.values()):
            is_moving |= model.on_day_zero(factor) is not factor or not depends_only_on([factor], model.parameters)
            ranges.append(prior_quantiles(evaluate(model.on_day_zero(factor), priors.values | first_row)))
    # Beside a survey, a share that is free is a finding.
    if has_survey(job) and (is_moving or any(np.ptp(ends) > 1e-9 * ends[1] for ends in ranges)):
        return
    # A factor above 1 is the unit of an index, and no share.
    if all(0 < ends[1] <= 1 + 1e-9 for ends in ranges):
        is_all = np.allclose(ranges, 1) and not is_moving
        yield (
            "reported_share",
            ALL if is_all else _percent_text(ranges) + (" at first" if is_moving else ""),
            not is_all,
        )


def _immunity(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    if not (ranges := immune_ranges(job, priors)):
        return
    is_anybody = bool(np.any(ranges))
    yield "immune", _percent_text(ranges) if is_anybody else NONE, is_anybody or _is_set(job, IMMUNE)
    if any(np.ptp(ends) >= _NEGLIGIBLE for ends in ranges) and job.quantities.generations:
        basic = [prior_quantiles(own.basic(priors.values).total) for own in job.quantities.generations.values()]
        if all(0 < ends[2] < _TELLING * ends[0] for ends in basic):
            yield "R0", _range_text(basic, 2), True


def _imports(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    table, model = job.document.settings.imports, job.model
    if table is None:
        if model.reproduction and not _has_inflow(job):
            yield "imports", NONE, False
        return
    parts = [f"the column {' + '.join(table.column)}"] if table.column else []
    if table.rate is not None:
        rate = formula(table.rate, "", job.calendar.clock(model.unit_days))
        each = [priors.range_of(model.on_day_zero(model.over(rate, group))) for group in model.group_names or [""]]
        parts.append(f"{_range_text(each, 2)} a day unseen" if job.tells_size else "some each day, unseen")
    yield "imports", ", and ".join(parts), True


def _has_inflow(job: Job) -> bool:
    """Whether the model's own flows bring in infected people."""
    model = job.model
    entries = model.states_of_people.intersection(model.infections)
    return any(
        not flow.source and flow.target in entries and name not in model.infection_flows
        for name, flow in model.flows.items()
    )


def _population(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    if not job.tells_size or (people := people_in(job.model)) is None or not (ends := priors.range_of(people))[1] > 1.5:
        return
    is_fixed = np.ptp(ends) < 1e-9 * ends[1]
    is_said = _is_set(job, POPULATION, *leaves([people])) or bool(job.model.group_names)
    doubt = ", or perhaps fewer at risk" if share_in_doubt(job) else ""
    yield "population", f"{ends[1]:,.0f}{doubt}" if is_fixed else _range_text([ends], 3), is_said


def _replenishment(job: Job, priors: PriorDraws) -> Iterator[_Derived]:
    model, years = job.model, job.model.unit_days / _YEAR
    for name, parameter, factor, unit in (
        ("births", "birth_rate", 1000 / years, "a year for 1,000 people"),
        ("waning", IMMUNITY, years, "years"),
    ):
        each: list[Expr] = [expr for group in model.group_names or [""] if (expr := named(model, parameter, group))]
        if each and np.all(ranges := [factor * priors.range_of(expr) for expr in each]):
            yield name, f"{_range_text(ranges, 2)} {unit}", _is_set(job, parameter)


def _is_set(job: Job, *names: str) -> bool:
    given = (*job.document.parameters, *job.document.settings.define)
    return any(split_name(own)[0] == split_name(name)[0] for own in given for name in names)


def _duration_text(means: Sequence[Array], sds: Iterable[Array]) -> str:
    """Such as "5.2 days, sd 1.7". An sd that is not fixed is given as its median."""
    sds = list(sds)
    middles = [ends[[1, 1, 1]] for ends in sds]
    about = "about " if any(np.ptp(ends) > 1e-6 * ends[1] for ends in sds) else ""
    mean = _range_text(means, 2 if any(np.ptp(ends) > 1e-6 * ends[1] for ends in means) else 3)
    return f"{mean} day{'' if mean == '1' else 's'}, sd {about}{_range_text(middles, 2)}"


def _percent_text(ranges: Sequence[Array]) -> str:
    return _range_text([100 * ends for ends in ranges], 2, "%")


def _range_text(ranges: Sequence[Array], digits: int, unit: str = "") -> str:
    """The range from the lowest group's lower end to the highest group's upper."""
    low, high = min(ends[0] for ends in ranges), max(ends[2] for ends in ranges)
    # What is given, as 0.125 or 99.5%, is shown whole.
    is_fixed = high - low <= 1e-6 * abs(high)
    ends = [_number_text(end, 3 if unit and (is_fixed or 99 < end < 100) else digits) for end in (low, high)]
    return " to ".join(end + unit for end in dict.fromkeys(ends))


def _number_text(value: float, digits: int) -> str:
    # The last bits differ between processors, and must not decide which way a 5 is rounded.
    text = rounded(float(f"{float(f'{value:.6g}'):.{digits}g}"), digits)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
