"""In Stata and SPSS a date is a number, and only its display format says of what."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

from calib.base.messages import Message
from calib.readers.cells import Cell
from calib.readers.files.statistical.columns import day_after, month_end, month_name

_STATA_EPOCH, _SPSS_EPOCH, _DAY = date(1960, 1, 1), date(1582, 10, 14), 86_400
_AFTER_LEAP_SECONDS = sorted(
    [date(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [date(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
)
_LEAP_SECONDS = [(day - _STATA_EPOCH).days * _DAY + earlier for earlier, day in enumerate(_AFTER_LEAP_SECONDS)]


class TimeFormat(NamedTuple):
    """`note` gives what to say of a column, from its name."""

    convert: Callable[[float], Cell]
    note: Callable[[str], Message] | None = None


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=seconds))


def _day_with_leap_seconds(milliseconds: float) -> date:
    seconds = milliseconds / 1000
    return day_after(_STATA_EPOCH, (seconds - bisect_right(_LEAP_SECONDS, seconds)) / _DAY)


def _stata_week_end(weeks: float) -> date:
    years, week = divmod(math.floor(weeks), 52)
    return date(1960 + years, 12, 31) if week == 51 else date(1960 + years, 1, 7) + timedelta(weeks=week)


def _spss_day(seconds: float) -> date:
    return day_after(_SPSS_EPOCH, seconds / _DAY)


def _spss_month(seconds: float) -> str:
    day = _spss_day(seconds)
    return month_name(day.year, day.month - 1)


def _spss_quarter_end(seconds: float) -> date:
    day = _spss_day(seconds)
    return month_end(day.year, (day.month - 1) // 3 * 3 + 2)


def _spss_week_end(seconds: float) -> date:
    day = _spss_day(seconds)
    return min(day + timedelta(6 - (day - date(day.year, 1, 1)).days % 7), date(day.year, 12, 31))


def _quarters_note(column: str) -> Message:
    return Message("read.column-has.quarters", column=column)


_STATA = {
    "d": TimeFormat(lambda days: day_after(_STATA_EPOCH, days)),
    "c": TimeFormat(lambda milliseconds: day_after(_STATA_EPOCH, milliseconds / 1000 / _DAY)),
    "C": TimeFormat(_day_with_leap_seconds),
    "w": TimeFormat(_stata_week_end, lambda column: Message("read.column-has.stata-weeks", column=column)),
    "m": TimeFormat(lambda months: month_name(1960, math.floor(months))),
    "q": TimeFormat(lambda quarters: month_end(1960, 3 * math.floor(quarters) + 2), _quarters_note),
    "h": TimeFormat(
        lambda halves: month_end(1960, 6 * math.floor(halves) + 5),
        lambda column: Message("read.column-has.half-years", column=column),
    ),
    # The calendar is in another file. As text, these are refused if they are used, and not taken for day numbers.
    "b": TimeFormat(
        lambda days: f"business day {days:g}", lambda column: Message("read.column-has.business-days", column=column)
    ),
}
_SPSS = {
    **dict.fromkeys(("DATE", "ADATE", "EDATE", "JDATE", "SDATE", "DATETIME", "YMDHMS"), TimeFormat(_spss_day)),
    **dict.fromkeys(("TIME", "DTIME", "MTIME"), TimeFormat(_clock)),
    "WKYR": TimeFormat(_spss_week_end, lambda column: Message("read.column-has.spss-weeks", column=column)),
    "MOYR": TimeFormat(_spss_month),
    "QYR": TimeFormat(_spss_quarter_end, _quarters_note),
}


def stata_time(display: str) -> TimeFormat | None:
    if re.fullmatch(r"%-?t[cC](HH|Hh|hH|hh)[:._MSsAaPpm]*", display):  # a time of day, on no day
        return TimeFormat(lambda milliseconds: _clock(milliseconds / 1000 % _DAY))
    unit = re.match(r"%-?(?:t(.)|(d))", display)
    return _STATA.get(unit[1] or unit[2]) if unit else None


def spss_time(display: str) -> TimeFormat | None:
    return _SPSS.get(display.rstrip("0123456789."))
