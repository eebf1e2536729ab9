"""Adds walks to a draft: of transmission, and of a second series' share."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.diseases import Duration, disease_named
from calib.drafting.job_text import Draft
from calib.drafting.outbreak import Outbreak
from calib.drafting.priors import arguments_of
from calib.drafting.roles import Roles
from calib.jobs.lines import Line
from calib.jobs.observe.overall_fatality import FATALITIES, OVERALL_FATALITY
from calib.models.model import Model

_MOST_KNOTS = 320
# From a drift of 2% a week to a halving within one, as when an outbreak is contained.
_WEEKLY_SD, _SIGMA = 0.14, 0.9
_WEEKLY_SD_OF_SHARE, _SIGMA_OF_SHARE = 0.1, 0.5
_WEEKLY_SD_OF_SCALE, _SIGMA_OF_SCALE = 0.07, 0.7
_LEAST_SHARE_DAYS, _LEAST_SCALE_DAYS = 90, 42
_NEW_YEAR = 5
_HALF_A_WEEK, _CLOSEST_DAYS, _MOST_CLOSE_KNOTS = 3.5, 2, 70


@dataclass(frozen=True)
class WalkChoice:
    """The decision that transmission walks: `why`, and the `note` that the user should have of it.

    A walk that `has_min_sd` stands for a fall in transmission, so it may not stiffen into a steady rate. The reported
    share is at least `least_share`.
    """

    why: str
    note: str = ""
    has_min_sd: bool = False
    least_share: float = 0.0


def with_walk(
    draft: Draft, model: Model, roles: Roles, outbreak: Outbreak, walk_choice: WalkChoice, timing: Duration | None
) -> Draft:
    """The draft with a random walk of transmission, and a prior for the sd of its steps."""
    every = _knot_days_of_transmission(outbreak, timing)
    is_plain = len(roles.transmission) == 1 and not any(line.name in roles.transmission for line in draft.define)
    name = roles.transmission[0] if is_plain else "transmission"
    sd = model.unused_name(f"{name}_sd")
    prior = _step_line(sd, name, every, _WEEKLY_SD, _SIGMA)
    if walk_choice.has_min_sd:
        entry = {"prior": prior.value, "min": arguments_of(prior.value)[0]}
        prior = Line(sd, entry, f"{prior.comment}; enough to turn a wave")
    lines = [Line("every", every, f"days between knots; a walk, {walk_choice.why}"), Line("sd", sd)]
    if draft.disease and outbreak.calendar.is_dated and (source := disease_named(draft.disease).turns_at_new_year):
        lines.append(Line("new_year", _NEW_YEAR, f"so many times as far then, as the holidays turn waves ({source})"))
    return replace(draft, parameters=[*draft.parameters, prior], tables=draft.tables | {f"walk.{name}": lines})


def with_moving_share(draft: Draft, model: Model, name: str, outbreak: Outbreak) -> Draft:
    """The draft with a walk of the share `name`, if the series is long.

    Over months, testing and treatment change how many deaths or admissions go with a case.
    """
    sd = model.unused_name(f"{name}_sd")
    if outbreak.last_day < _LEAST_SHARE_DAYS:
        return draft
    every = 2 * _knot_days(outbreak)
    lines = [Line("every", every, "the share moves too, as testing and treatment change"), Line("sd", sd)]
    parameters = [*draft.parameters, _step_line(sd, name, every, _WEEKLY_SD_OF_SHARE, _SIGMA_OF_SHARE)]
    derived = [
        replace(line, value=re.sub(rf"\b{name}\b", OVERALL_FATALITY, line.value)) if name in FATALITIES else line
        for line in draft.derived
    ]
    return replace(draft, parameters=parameters, derived=derived, tables=draft.tables | {f"walk.{name}": lines})


def with_moving_scales(draft: Draft, model: Model, names: Sequence[str], outbreak: Outbreak) -> Draft:
    """The draft with a walk of each of these scales, if the series is long enough, and one sd for them all.

    A site or a signal has its own part of the people behind it, whose wave is not quite that of the whole.
    """
    if not names or outbreak.last_day < _LEAST_SCALE_DAYS:
        return draft
    weeks = math.ceil(outbreak.last_day / 7 * len(names) / _MOST_KNOTS)
    every, sd = max(2 * _knot_days(outbreak), 7 * weeks), model.unused_name("scale_sd")
    lines = [Line("every", every, "it drifts against the infections of the whole population"), Line("sd", sd)]
    parameters = [*draft.parameters, _step_line(sd, "scale", every, _WEEKLY_SD_OF_SCALE, _SIGMA_OF_SCALE)]
    return replace(draft, parameters=parameters, tables=draft.tables | {f"walk.{name}": lines for name in names})


def with_delays_fixed(draft: Draft, estimates: Callable[[str], Mapping[str, float]]) -> Draft:
    """The draft with the delay fixed for each series whose share walks, as the two could stand in for each other.

    For that reason a trial fit tells the delay poorly, so it is taken halfway back to its prior.
    """
    delays = {
        line.value["mean"].split()[-1]
        for lines in draft.observe
        if any(f"walk.{word}" in draft.tables for line in lines if line.name == "model" for word in line.value.split())
        for line in lines
        if line.name == "delay" and isinstance(line.value["mean"], str)
    }
    estimated = estimates(draft.to_toml()) if delays else {}

    def fixed(line: Line) -> Line:
        usual = arguments_of(line.value)[0]
        how = "between a trial fit's and the usual" if estimated else "the usual, as a trial fit did not end"
        days = round(math.sqrt(estimated.get(line.name, usual) * usual), 1)
        return Line(line.name, days, f"{line.comment}; {how}, and fixed as the share moves")

    return replace(draft, parameters=[fixed(line) if line.name in delays else line for line in draft.parameters])


def _knot_days(outbreak: Outbreak) -> int:
    """The days between knots: a week, unless the rows are longer or there would be too many knots."""
    weeks = np.round(np.median(np.diff(outbreak.days)) / 7), np.ceil(outbreak.last_day / 7 / _MOST_KNOTS)
    return 7 * int(max(*weeks, 1))


def _knot_days_of_transmission(outbreak: Outbreak, timing: Duration | None) -> int:
    """Less than a week where weekly knots would make a day's Re seem surer than it is, as far as that is affordable.

    The shorter the generation, the better growth tells a week's mean Re. What is left in doubt is how Re moves within
    the week, and a straight line between weekly knots leaves that out.
    """
    if timing is None or max(timing.mean, float(np.median(np.diff(outbreak.days)))) > _HALF_A_WEEK:
        return _knot_days(outbreak)
    close = max(math.ceil(outbreak.last_day / _MOST_CLOSE_KNOTS), _CLOSEST_DAYS)
    return close if close < 7 else _knot_days(outbreak)


def _step_line(sd: str, name: str, every: int, weekly_sd: float, sigma: float) -> Line:
    """The prior for the sd of a walk's steps, scaled from a week to `every` days."""
    median = weekly_sd * (every / 7) ** 0.5
    return Line(sd, f"lognormal({median:.2g}, {sigma})", f"how far log {name} moves in {every} days")
