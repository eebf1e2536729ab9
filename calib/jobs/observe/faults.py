"""Gives an observation with outliers = "allow" the faults of reporting that its rows may have."""

from dataclasses import replace

import numpy as np

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.faults import DAILY, SAMPLED, WEEKLY, Faults
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar
from calib.jobs.document import JobDocument
from calib.jobs.observe.binding import Observed, Request
from calib.jobs.observe.holidays import holiday_days
from calib.models.expressions.graph import leaves

_LONG_ROW_DAYS = 4


def with_faults(observed: Observed, request: Request, document: JobDocument, calendar: Calendar) -> Observed:
    """The series with its faults, if it allows for any. Raises InputError if it cannot."""
    observation, notes = observed.observation, list(observed.notes)
    faults = faults_of(observation, document, calendar, notes)  # which checks the country
    if request.table.outliers != "allow":
        return observed
    if not can_have_faults(observation):
        why = Message("observe.faults-of-exact") if observation.law.is_exact else Message("observe.faults-of-total")
        raise InputError(why, request.place)
    return replace(observed, observation=replace(observation, faults=faults), notes=notes)


def can_have_faults(observation: Observation) -> bool:
    """Whether a row can be a fault by itself: it is an amount, has noise, and does not hold the rows before it."""
    return not (observation.law.is_exact or leaves([observation.mean], "total") or (observation.values < 0).any())


def faults_of(observation: Observation, document: JobDocument, calendar: Calendar, notes: list[str]) -> Faults:
    """The faults of rows of this length. Holidays hold back reports of events, and not a prevalence."""
    holidays = holiday_days(document, observation.group, calendar, observation.times[-1], notes)
    if observation.signal:
        return Faults(SAMPLED)
    steps = np.diff(observation.times)
    rates = WEEKLY if len(steps) and np.median(steps) >= _LONG_ROW_DAYS else DAILY
    return Faults(rates, holidays) if observation.lengths.any() and not observation.is_level else Faults(rates)
