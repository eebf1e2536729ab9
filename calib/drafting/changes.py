"""Adds change points to a draft: days, to be estimated, from which all transmission is multiplied by a factor."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message, in_option
from calib.drafting.job_text import Draft
from calib.drafting.outbreak import Outbreak
from calib.jobs.lines import Line, written_day
from calib.jobs.schema import When, as_moment
from calib.models.model import Model

# People react before a measure, and reported cases follow infections by weeks.
_DAYS_BEFORE, _DAYS_AFTER = 7, 28


def with_changes(
    draft: Draft, model: Model, transmission: Sequence[str], outbreak: Outbreak, changes: Sequence[When]
) -> Draft:
    """The draft with a change point near each of these days, whose day and factor are free."""
    days = sorted({_day(when, outbreak) for when in changes})
    fences = [0, *(later - (later - earlier) // 2 for earlier, later in pairwise(days)), outbreak.last_day]
    calendar = outbreak.calendar
    added, derived = [], []
    pieces = ""
    for number, (day, (floor, ceiling)) in enumerate(zip(days, pairwise(fences), strict=True), 1):
        suffix = str(number) if len(days) > 1 else ""
        change, factor, after = (model.unused_name(stem + suffix) for stem in ("change", "factor", "R0_after"))
        low, high = (
            written_day(end, calendar, model.unit_days)
            for end in (max(day - _DAYS_BEFORE, floor), min(day + _DAYS_AFTER, ceiling))
        )
        added.append(
            Line(change, f"uniform({low}, {high})", f"when the change of {calendar.label(day)} shows in the data")
        )
        added.append(Line(factor, "lognormal(1, 1.5)", "the transmission from then on, against that at the start"))
        derived.append(Line(after, f"R0 * {factor}"))
        pieces += f", {change}, {factor}"
    before = {name: model.unused_name(f"{name}_before") for name in transmission}
    return replace(
        draft,
        parameters=[replace(line, name=before.get(line.name, line.name)) for line in draft.parameters] + added,
        define=draft.define + [Line(name, f"{before[name]} * steps(t, 1{pieces})") for name in transmission],
        derived=derived,
    )


def _day(when: When, outbreak: Outbreak) -> float:
    """The model's day of a change. Raises InputError if it is outside the days that are fitted."""
    calendar = outbreak.calendar
    with located(in_option("change", quoted(when))):
        day = calendar.day(as_moment(when))
        if not 0 < day < outbreak.last_day:
            raise InputError(
                Message("draft.change-outside-window", first=calendar.label(0), last=calendar.label(outbreak.last_day))
            )
    return day
