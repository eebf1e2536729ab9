"""First priors for a model's parameters, put on the scale of the population and of the first cases."""

import math
from collections.abc import Mapping
from dataclasses import replace

from calib.base.diseases import Duration
from calib.drafting.ascertainment import ReportedShare
from calib.drafting.dwell_times import DwellTimes, SteadyStart
from calib.drafting.immunity import Immunity
from calib.drafting.roles import Roles
from calib.jobs.lines import Line
from calib.jobs.parameters.plausible import lognormal_prior
from calib.jobs.parameters.population import IMMUNE
from calib.models.expressions.graph import evaluate
from calib.models.expressions.parser import parse_call
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration

_FIRST_RE = 2
_SEED_SIGMA = 1.5
# Where a seed's prior has a tail beyond this share of the population, so many sds out, it is cut there.
_MOST_SEEDED, _FAR_TAIL = 0.5, 4
_BETWEEN_PLACES = 0.1
_INFECTED_PER_DAILY_CASE = 5
_INFLOW_PER_DAILY_CASE = 0.1
_INFLOW_COMMENT = "makes cases without contact, so scaled to the data: CHECK THIS"


def parameter_lines(
    model: Model,
    roles: Roles,
    first_cases: float,
    durations: list[Line],
    dwell_times: DwellTimes | None,
    reported: ReportedShare,
    immunity: Immunity,
    fewest: float,
) -> list[Line]:
    """The lines of [parameters] for the population, transmission, durations, seeds and immunity.

    `model` already has the population as its N, and the values of the lines `durations`. Cases are a day's.

    The seeds' priors are centred on no fewer infected than `fewest`.
    """

    def line(name: str, value: float | str, why: str) -> Line:
        label = model.labels.get(name)
        return Line(name, value, f"{label.about}; {why}" if label and label.about else why)

    def free(name: str, factor: float, sigma: float, why: str) -> Line:
        return line(name, f"lognormal({factor * model.parameters[name]:.3g}, {sigma:.2g})", why)

    def transmission(name: str) -> Line:
        if r0 := immunity.r0:
            why = f"for an R0 of {r0.low:g} to {r0.high:g} ({r0.source}); with the growth, that tells who is immune"
            return line(name, lognormal_prior(r0, to_first_re / _FIRST_RE * model.parameters[name]), why)
        return free(name, to_first_re / (1 - immunity.typical), 1, f"centred on Re = {_FIRST_RE}")

    def seed(name: str) -> Line:
        drafted = free(name, infected / seeded, seed_sigma, "from the first cases")
        if infected / seeded * math.exp(_FAR_TAIL * seed_sigma) < most:
            return drafted
        return replace(drafted, value={"prior": drafted.value, "max": float(f"{most * model.parameters[name]:.2g}")})

    population = model.parameters["N"] * (1 - immunity.typical)
    daily_cases = first_cases / reported.typical
    # So wide that the first cases, through this prior, say next to nothing of the share.
    seed_sigma = math.hypot(_SEED_SIGMA, _SEED_SIGMA * reported.log_sd)
    ratios = [start.ratio for start in dwell_times.starts.values()] if dwell_times else []
    start_per_seed = (1 + sum(ratios)) / (1 + len(ratios))
    seed_days = dwell_times.seed_days if dwell_times else None
    infected = min(max(fewest, (seed_days or _INFECTED_PER_DAILY_CASE) * daily_cases), population / 100)
    seeded = _seeded(model)
    to_first_re = _factor_for_re(model)
    most = _MOST_SEEDED * model.parameters["N"] / seeded / max(1, start_per_seed)
    inflow = _INFLOW_PER_DAILY_CASE * daily_cases
    return [
        Line("N", int(model.parameters["N"]), "population"),
        *map(transmission, roles.transmission),
        *(line(duration.name, duration.value, duration.comment) for duration in durations),
        *(
            line(name, f"halfnormal({inflow / people * model.parameters[name]:.3g})", _INFLOW_COMMENT)
            for name, people in roles.inflows.items()
        ),
        *map(seed, roles.seeds),
        *(line(name, 0, "none at the start") for name in roles.other_starts),
        *immunity.lines,
    ]


def with_seeds_fixed(lines: list[Line], roles: Roles) -> list[Line]:
    """The lines of [parameters] with each seed at its prior's median, for data that cannot tell it from their scale."""
    why = "these data do not tell how many are infected; with so few, the susceptible never run out"
    return [Line(line.name, arguments_of(line.value)[0], why) if line.name in roles.seeds else line for line in lines]


def batch_lines(model: Model, roles: Roles, cases_a_count: float, seed_days: float | None) -> list[Line]:
    """The lines of [batch]. `cases_a_count` are the infections that one count of the data stands for."""
    seeded = _seeded(model)
    infected = (seed_days or _INFECTED_PER_DAILY_CASE) * cases_a_count
    return own_start_lines({name: infected / seeded * model.parameters[name] for name in roles.seeds})


def own_start_lines(factors: Mapping[str, float]) -> list[Line]:
    """The lines of [batch], for parameters that are so many times a region's first values."""
    seeds = {name: float(f"{factor:.3g}") for name, factor in factors.items()}
    return [
        Line("own_start", True, "in calib batch, each region's day 0 is just before its own first case"),
        *([Line("seeds", seeds, "and this prior is centred on so many times its first counts a day")] if seeds else []),
    ]


def duration_lines(
    model: Model, roles: Roles, timing: tuple[Duration, DwellTimes] | None, *, has_walk: bool
) -> tuple[list[Line], list[Line]]:
    """The lines of [parameters] and of [define] that set the dwell times.

    Beside a walk they are fixed, or its prior would move them.
    """
    if timing is None:
        fixed = ", fixed because of the walk" if has_walk else ""
        why = f"the model's default{fixed}: CHECK THIS"
        defaults = {name: model.parameters[name] for name in roles.durations}
        return [
            Line(name, float(f"{default:.4g}") if has_walk else f"lognormal({default:.3g}, 0.3)", why)
            for name, default in defaults.items()
        ], []
    wanted, dwell_times = timing
    why = f"for a generation time of {replace(wanted, sd=float(f'{dwell_times.sd:.3g}'))}"
    why += f" (after {wanted.source})" if wanted.source else ""
    *others, (lead, value) = dwell_times.values.items()
    if has_walk or not wanted.source:
        return [
            Line(lead, value, why),
            *(Line(name, other, "for the same; neither alone need be a clinical period") for name, other in others),
        ], []
    # One study's interval leaves out the differences between places.
    sigma = math.hypot(
        math.log(wanted.high / wanted.low) / 3.92 if wanted.high and wanted.low else 0.1, _BETWEEN_PLACES
    )
    tied = [
        Line(
            name,
            f"{other / value:.4g} * {lead}"
            if dwell_times.powers[name] == dwell_times.powers[lead]
            else f"{other * value:.4g} / {lead}",
            "keeps the generation time's shape",
        )
        for name, other in others
    ]
    return [Line(lead, f"lognormal({value:g}, {sigma:.2g})", why)], tied


def start_lines(model: Model, roles: Roles, dwell_times: DwellTimes, immunity: Immunity) -> list[Line]:
    """The lines of [define] that start the infected states as in steady growth.

    A mix of the infected that does not suit the first Re makes waves, which a walk would follow.
    """

    def growth(start: SteadyStart) -> str:
        name, *others = roles.transmission
        susceptible = f" * (1 - {IMMUNE})" if immunity.lines else ""
        pressure = f"{name}{susceptible} / {start.factor * model.parameters[name]:.3g}"
        return "" if others or not round(start.power, 2) else f" * ({pressure})^{start.power:.2f}"

    return [
        Line(name, f"{start.ratio:.3g} * {roles.seeds[0]}{growth(start)}", "as in steady growth or decline")
        for name, start in dwell_times.starts.items()
    ]


def arguments_of(prior: str) -> list[float]:
    """The arguments of a drafted prior, which must be numbers."""
    return [float(evaluate(argument, {})) for argument in parse_call(prior, lambda when: 0.0)[1]]


def _seeded(model: Model) -> float:
    """The infected on day 0, at the model's defaults."""
    return sum(float(evaluate(model.initial[state], model.parameters)) for state in model.infections)


def _factor_for_re(model: Model) -> float:
    """The factor on transmission that makes Re equal _FIRST_RE, in a population of N that is free of the disease."""
    r0 = float(NextGeneration(model).basic(model.parameters).total[0])
    living = sum(float(evaluate(expr, model.parameters)) for expr in model.disease_free.values())
    factor = _FIRST_RE / r0 * living / model.parameters["N"] if r0 > 0 and living > 1 else math.nan
    return factor if 0 < factor < math.inf else 1.0
