"""Numbered weeks. ISO weeks run from Monday to Sunday; MMWR weeks, as CDC and PAHO number them, from Sunday."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from typing import TypeAlias

from epiweeks import Week, Year

from calib.base.errors import InputError, quoted
from calib.base.messages import Message, Option
from calib.readers.names import words

YearWeek: TypeAlias = tuple[int, int]

SYSTEMS = {"iso": "ISO", "mmwr": "MMWR"}
_IN_LIBRARY = {"iso": "iso", "mmwr": "cdc"}
_NAMES = {
    "iso": re.compile(r"\biso|woche|\bkw\b|semaine|settimana|vecka"),
    "mmwr": re.compile(r"mmwr|\bcdc|\bepi|\b(se|ew)\b|\bsem (not|pri)"),
}


def week_end(year: int, week: int, system: str) -> date | None:
    """The last day of a numbered week; None if that year has no such week."""
    try:
        return Week(year, week, _IN_LIBRARY[system]).enddate()
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True, kw_only=True)
class WeekClues:
    """What bears on the choice between ISO and MMWR weeks.

    `given` is the user's choice, and `usual` what serves if nothing tells. `dates` stand beside some weeks.
    """

    name: str = ""
    given: str | None = None
    usual: str = "iso"
    dates: Collection[tuple[YearWeek, date]] = ()


def choose_system(weeks: Collection[YearWeek], clues: WeekClues) -> tuple[str, str]:
    """The system of the weeks, "iso" or "mmwr", and why it was taken."""
    long_years = {year for year, week in weeks if week == 53 and 1500 <= year <= 2200}
    lacking = {system: sorted(year for year in long_years if not week_end(year, 53, system)) for system in SYSTEMS}
    possible = [system for system in SYSTEMS if not lacking[system]]
    if clues.given:
        if possible and clues.given not in possible:
            raise InputError(
                Message(
                    "read.no-week-53",
                    year=lacking[clues.given][0],
                    system=SYSTEMS[clues.given],
                    other=possible[0],
                    weeks=Option("weeks", possible[0]),
                )
            )
        return clues.given, Message("read.reason.asked")
    if len(possible) == 1:
        return possible[0], Message("read.reason.week-53", year=max(lacking.values(), key=len)[0])
    holding = {system: sum(_holds(*pair, system) for pair in clues.dates) for system in SYSTEMS}
    if abs(holding["iso"] - holding["mmwr"]) > 0.05 * len(clues.dates):
        return max(holding, key=holding.__getitem__), Message("read.reason.dates-beside")
    skipped = {system: _years_without_last_week(weeks, system) for system in SYSTEMS}
    if bool(skipped["iso"]) != bool(skipped["mmwr"]):
        year = max(skipped.values(), key=len)[0]
        return min(skipped, key=lambda system: len(skipped[system])), Message("read.reason.no-week-53", year=year)
    for system, pattern in _NAMES.items():
        if pattern.search(words(clues.name)):
            return system, Message("read.reason.column-name", column=quoted(clues.name))
    other = next(system for system in SYSTEMS if system != clues.usual)
    return clues.usual, Message("read.reason.usual-weeks", other=other)


def _holds(week: YearWeek, day: date, system: str) -> bool:
    end = week_end(*week, system)
    return end is not None and 0 <= (end - day).days < 7


def _years_without_last_week(weeks: Collection[YearWeek], system: str) -> list[int]:
    """The years in which the data go from week 52 to week 1, though this system has a week 53."""
    known = set(weeks)
    crossed = (year for year, week in known if week == 52 and (year + 1, 1) in known and (year, 53) not in known)
    return sorted(
        year for year in crossed if 1500 <= year <= 2200 and Year(year, _IN_LIBRARY[system]).totalweeks() == 53
    )
