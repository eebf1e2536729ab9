"""Units of time. Inside calib all time is in days; a model or a time column may count in another unit."""

from typing import Literal, TypeAlias

from calib.base.messages import Message

Unit: TypeAlias = Literal["day", "week", "month", "year"]

DAYS_IN: dict[Unit, float] = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
WEEKDAYS = (
    Message("base.weekday.monday"),
    Message("base.weekday.tuesday"),
    Message("base.weekday.wednesday"),
    Message("base.weekday.thursday"),
    Message("base.weekday.friday"),
    Message("base.weekday.saturday"),
    Message("base.weekday.sunday"),
)


def unit_name(unit: Unit) -> Message:
    """The word for one of a unit."""
    return {
        "day": Message("base.unit.day"),
        "week": Message("base.unit.week"),
        "month": Message("base.unit.month"),
        "year": Message("base.unit.year"),
    }[unit]


def units_name(unit: Unit) -> Message:
    """The word for several of a unit."""
    return {
        "day": Message("base.units.day"),
        "week": Message("base.units.week"),
        "month": Message("base.units.month"),
        "year": Message("base.units.year"),
    }[unit]
