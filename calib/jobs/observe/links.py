"""Gives an observation the links that its [[observe]] table asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.errors import InputError, located
from calib.base.labels import element_name
from calib.base.messages import Message
from calib.inference.blocks import FreeParameter
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar
from calib.jobs.observe.binding import Observed, Request, grows_with_its_period
from calib.jobs.observe.delays import delay_of
from calib.jobs.observe.profiles import profile_of
from calib.jobs.observe.right_truncation import truncation_of, with_truncation
from calib.jobs.observe.signals import check_accuracy
from calib.jobs.observe.testing import tests_column, with_tests
from calib.models.expressions.graph import leaves
from calib.models.model import Model
from calib.readers.series import Series

# A weekday is closed once its zeros would have had a probability below 1 in 20,000, as in the reader.
_SURPRISE, _MIN_WEEKS = 10.0, 3


def with_links(
    requests: Sequence[Request],
    observed: Sequence[Observed],
    model: Model,
    free: Sequence[FreeParameter],
    each_series: Sequence[Series],
    calendar: Calendar,
) -> list[Observed]:
    """Each of `observed` with its links, and notes on them. A new kind is added here, by `Observation.with_link`."""
    has_several_weeks = len({request.number for request in requests if request.table.weekday}) > 1
    has_several_tests = len({request.number for request in requests if tests_column(request)}) > 1
    linked = []
    for number, (request, plain, series) in enumerate(zip(requests, observed, each_series, strict=True), 1):
        observation, notes = plain.observation, list(plain.notes)
        if request.table.weekday:
            name = f"weekday{request.number}" if has_several_weeks else "weekday"
            observation = _with_day_of_week(observation, name, request, series, calendar, notes)
        check_accuracy(request.accuracy, model, request.group, free)
        if spread := request.profile or request.delay:
            with located(spread.place):
                profile = profile_of(request.profile, model, free) if request.profile else None
                observation = replace(observation, delay=delay_of(request.delay, profile, observation, model, free))
        if request.incomplete:
            truncation = truncation_of(
                request.incomplete, observation, model, free, series, calendar, request.table.column, f"pace{number}"
            )
            observation = with_truncation(observation, truncation, calendar, notes)
        if tests_column(request):
            with located(request.place):
                block = f"tests{request.number}" if has_several_tests else "tests"
                observation = with_tests(observation, block, request, series, calendar, notes)
        linked.append(Observed(observation, notes, plain.warnings))
    return linked


def blocks_of(observations: Sequence[Observation]) -> list[FreeParameter]:
    """The free parameters that the links add to the job's: each once, by stage and then by observation."""
    links = [(link, observation) for observation in observations for link in observation.links]
    links.sort(key=lambda pair: pair[0].stage)
    return list({block.name: block for link, observation in links for block in link.blocks(observation)}.values())


def _with_day_of_week(
    observation: Observation, name: str, request: Request, series: Series, calendar: Calendar, notes: list[str]
) -> Observation:
    """With the effect, unless no row could show it, and without the rows of closed days. Adds to `notes`."""
    with located(request.place):
        _check_weekdays(observation, series)
    is_part_of_a_week = (observation.lengths % 7 > 0) | (observation.lengths == 0)
    if len(np.unique(observation.times[is_part_of_a_week] % 7)) < 2:
        notes.append(Message("observe.weekday-left-out"))
        return observation
    closed_days = _closed_days(observation)
    notes += [Message("observe.closed-day", weekday=calendar.weekday(day)) for day in closed_days]
    if request.table.weekday == "each":
        name = element_name(name, request.group)
    is_open = ~np.isin(observation.times % 7, closed_days)
    return replace(observation.only(is_open), weekday=name, closed_days=closed_days)


def _closed_days(observation: Observation) -> tuple[int, ...]:
    """The weekdays, modulo 7, that never have a report. No prior could take a factor all the way to 0."""
    times, values = observation.times, observation.values
    if (observation.lengths > 1).any() or values.min() < 0:
        return ()
    sums = np.append(0, np.cumsum(values))
    nearby = (sums[np.searchsorted(times, times + 3, side="right")] - sums[np.searchsorted(times, times - 3)]) / 7
    weekdays = [times % 7 == day for day in range(7)]
    return tuple(
        day
        for day, rows in enumerate(weekdays)
        if rows.sum() >= _MIN_WEEKS and not values[rows].any() and np.log1p(nearby[rows]).sum() >= _SURPRISE
    )


def _check_weekdays(observation: Observation, series: Series) -> None:
    """Raise InputError if a day-of-week effect has no meaning for these rows."""
    times, lengths, mean = observation.times, observation.lengths, observation.mean
    if (times % 1).any() or (lengths % 1).any():
        raise InputError(Message("observe.no-weekdays.part-days"))
    if leaves([mean], "total") or (series.meanings[observation.label].holds == "total" and not lengths.any()):
        raise InputError(Message("observe.no-weekdays.total"))
    if lengths.any() and not grows_with_its_period(mean):
        raise InputError(Message("observe.no-weekdays.ratio"))
