"""Units of time. Inside calib all time is in days; a model or a time column may count in another unit."""

from typing import Literal, TypeAlias

Unit: TypeAlias = Literal["day", "week", "month", "year"]

DAYS_IN: dict[Unit, float] = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
