"""Translates between the data's dates and the model's day numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.units import DAYS_IN, WEEKDAYS, Unit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Calendar:
    """Converts between the data's times and the model's days.

    `start` is day 0: a date for dated data, otherwise a number in the data's own count, which is of `unit`.
    """

    start: date | float = 0.0
    unit: Unit = "day"

    @property
    def is_dated(self) -> bool:
        return isinstance(self.start, date)

    def day(self, when: date | float) -> float:
        """The model's day of a date or a number. With dated data, a number is a day already."""
        if isinstance(when, date) and isinstance(self.start, date):
            return float((when - self.start).days)
        if isinstance(when, date):
            raise InputError(Message("job.date-without-dates", date=when))
        return when if isinstance(self.start, date) else (when - self.start) * DAYS_IN[self.unit]

    def shifted(self, days: float) -> Calendar:
        """The calendar whose day 0 is so many days later."""
        return Calendar(self.moment(days), self.unit)

    def clock(self, unit_days: float) -> Callable[[date], float]:
        """Gives a date's t in a model whose unit of time is so many days."""
        return lambda when: self.day(when) / unit_days

    def days(self, index: pd.Index) -> Array:
        """The model's day of each row of a series, (rows,)."""
        if isinstance(self.start, date):
            return (index.to_numpy("datetime64[D]") - np.datetime64(self.start)).astype(float)
        # Rounded, so that 0.3 - 0.1 and 0.2 are one time.
        return np.round((index.to_numpy(float) - self.start) * DAYS_IN[self.unit], 9)

    def moments(self, days: Array) -> np.ndarray:
        """Dates (to the second) or the data's own numbers, for axes and tables."""
        if isinstance(self.start, date):
            return np.datetime64(self.start, "s") + np.round(days * 86400).astype("timedelta64[s]")
        return days / DAYS_IN[self.unit] + self.start

    def moment(self, day: float) -> date | float:
        """A day as the data write it: a date, or a number in their own count."""
        return (
            self.start + timedelta(int(day))
            if isinstance(self.start, date)
            else float(day / DAYS_IN[self.unit] + self.start)
        )

    def weekday(self, day: int) -> str:
        """The name of a day's day of week. Without dates, days are known by their remainder."""
        if isinstance(self.start, date):
            return WEEKDAYS[(self.start.weekday() + day) % 7]
        return Message("job.time.day", number=(self.start * DAYS_IN[self.unit] + day) % 7)

    def label(self, day: float) -> str:
        """A day in words, for messages."""
        if isinstance(self.start, date):
            return str(np.datetime64(self.start) + np.timedelta64(int(np.floor(day)), "D"))
        if self.unit == "day":
            return Message("job.time.day", number=self.moment(day))
        number = round(day / DAYS_IN[self.unit] + self.start, 2)
        if self.unit == "week":
            return Message("job.time.week", number=number)
        if self.unit == "month":
            return Message("job.time.month", number=number)
        return Message("job.time.year", number=number)


@dataclass(frozen=True)
class Window:
    """The first and the last day that a job fits."""

    calendar: Calendar
    first: float
    last: float
