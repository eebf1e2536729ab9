"""Decides how a whole time column is to be read."""

import re
import statistics
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import pairwise

from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import Cell, fold, is_missing, text_of
from calib.readers.date_forms import PLAIN, meanings, without_clock
from calib.readers.numbers import is_number, time_number

WEEK_WORDS = re.compile(r"week|semana|semaine|woche|settimana")
_NOTES = {
    "day-first": "Dates are day-first",
    "month-first": "Dates are month-first",
    "year-first": "Dates are year-first",
    "weeks": "ISO weeks stand for their Sundays",
    "months": "Months stand for their last days",
    "excel": "Dates are a spreadsheet's serial numbers",
    "seconds": "Dates are Unix seconds, taken in UTC",
    "milliseconds": "Dates are Unix milliseconds, taken in UTC",
    "yyyymmdd": "Dates are written yyyymmdd",
    "yyyyww": "Year and ISO week stand for that week's Sunday",
}
_FROM_NUMBER: dict[str, tuple[float, float, Callable[[float], date]]] = {
    "excel": (20_000, 80_000, lambda x: date(1899, 12, 30) + timedelta(int(x))),
    "yyyyww": (190_001, 210_053, lambda x: date.fromisocalendar(int(x) // 100, int(x) % 100, 7)),
    "yyyymmdd": (15_000_101, 22_001_231, lambda x: date(int(x) // 10_000, int(x) // 100 % 100, int(x) % 100)),
    "seconds": (1e8, 5e9, lambda x: date(1970, 1, 1) + timedelta(x // 86_400)),
    "milliseconds": (1e11, 5e12, lambda x: date(1970, 1, 1) + timedelta(x // 86_400_000)),
}
_SETTING = "date_format under [data], or --date-format"


@dataclass(frozen=True)
class TimeReading:
    """`times` lacks the cells that are no time. `reading` is how the others were understood."""

    times: Mapping[Cell, date | float]
    reading: str
    note: str | None = None


def numeric_date_form(values: Collection[float], name: str = "") -> str | None:
    """The kind of date that all these numbers could be. Day numbers are never so large."""
    for form, (low, high, _) in _FROM_NUMBER.items():
        if form == "yyyyww" and not WEEK_WORDS.search(fold(name)):
            continue
        if values and low <= min(values) and max(values) <= high:
            return form
    return None


def read_times(cells: Collection[Cell], name: str, date_format: str | None) -> TimeReading:
    """Read a column's distinct cells. Those of rows that are filtered out help to decide."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if date_format and "%" in date_format:
        return _by_pattern(cells, date_format)
    if date_format and date_format not in (*_NOTES, "number"):
        known = choices(date_format, [*_NOTES, "number"], "Or one of")
        raise InputError(
            f'The date_format {quoted(date_format)} is unknown. Give a pattern such as "%d/%m/%Y". {known}'
        )
    options = {cell: found for cell in cells if (found := meanings(cell)) is not None}
    numbers = {cell: time_number(cell) for cell in cells if cell not in options and is_number(cell)}
    if len(numbers) > len(options) or date_format in (*_FROM_NUMBER, "number"):
        return _read_numbers(numbers, options, name, date_format)
    reading = date_format or _only_reading(options, name)
    dates = {
        cell: found.get(reading) or found[PLAIN] for cell, found in options.items() if found.keys() & {reading, PLAIN}
    }
    _refuse_half_converted(dates, reading)
    return _with_example(dates | _serials_among(numbers, dates.values()), reading)


def _read_numbers(
    numbers: Mapping[Cell, float], options: Mapping[Cell, dict[str, date]], name: str, date_format: str | None
) -> TimeReading:
    """A column of numbers holds days, or dates in a numeric form. Plain dates among the latter are kept."""
    form = date_format or numeric_date_form(numbers.values(), name) or "number"
    if form in _FROM_NUMBER:
        plain = {cell: found[PLAIN] for cell, found in options.items() if PLAIN in found}
        return _with_example(_from_numbers(numbers, form) | plain, form)
    if WEEK_WORDS.search(fold(name)):
        return TimeReading(numbers, "number", f"{quoted(name)} is taken as it is: one unit is one model day.")
    return TimeReading(numbers, "number")


def _serials_among(numbers: Mapping[Cell, float], dates: Collection[date]) -> dict[Cell, date]:
    """A spreadsheet's date cells that lost their format. They count only close to the column's other dates."""
    serials = {cell: value for cell, value in numbers.items() if numeric_date_form([value]) == "excel"}
    return {
        cell: day
        for cell, day in _from_numbers(serials, "excel").items()
        if any(abs(day - other).days < 60 for other in dates)
    }


def _from_numbers(numbers: Mapping[Cell, float], form: str) -> dict[Cell, date]:
    found = {}
    for cell, value in numbers.items():
        try:
            found[cell] = _FROM_NUMBER[form][2](value)
        except (ValueError, OverflowError):
            continue
    return found


def _with_example(dates: Mapping[Cell, date], reading: str) -> TimeReading:
    example = next((cell for cell in dates if PLAIN not in (meanings(cell) or ())), None)
    if not example or reading not in _NOTES:
        return TimeReading(dates, reading)
    return TimeReading(dates, reading, f"{_NOTES[reading]}: {quoted(text_of(example))} is {dates[example]}.")


def _by_pattern(cells: Collection[Cell], pattern: str) -> TimeReading:
    if not re.search("%[YyGcx]", pattern):
        raise InputError(f"The date_format {quoted(pattern)} has no year. Add the year to the dates in the file.")
    found: dict[Cell, date] = {cell: cell for cell in cells if isinstance(cell, date)}
    for cell in cells:
        for text in (text_of(cell), without_clock(text_of(cell))):
            try:
                found.setdefault(cell, datetime.strptime(text, pattern).date())
            except (ValueError, re.error):
                continue
    return TimeReading(found, pattern)


def _only_reading(options: Mapping[Cell, dict[str, date]], name: str) -> str:
    """The one reading that suits every cell; an error if several do and the column gives no hint."""
    open_cells = {cell: found for cell, found in options.items() if found and PLAIN not in found}
    if not open_cells:
        return PLAIN
    support = {reading: sum(reading in found for found in open_cells.values()) for reading in _NOTES}
    readings = [reading for reading, count in support.items() if count == max(support.values())]

    def usual_gap(reading: str) -> float:
        days = sorted({found[reading] for found in open_cells.values() if reading in found})
        return statistics.median([(later - earlier).days for earlier, later in pairwise(days)] or [0])

    # A wrong guess at which part is the year scatters the rows over decades.
    readings = [reading for reading in readings if usual_gap(reading) < 300] or readings
    hint = re.search(rf"({WEEK_WORDS.pattern})|month|mes|mois|monat", fold(name))
    if hint and set(readings) == {"weeks", "months"}:
        return "weeks" if hint[1] else "months"
    for cell, found in open_cells.items():
        if len({found[reading] for reading in readings if reading in found}) > 1:
            versions = " or ".join(f'{found[reading]} ("{reading}")' for reading in readings if reading in found)
            raise InputError(
                f"{quoted(cell)} could be {versions}, and no other row settles it. Choose with {_SETTING}."
            )
    return readings[0]


def _refuse_half_converted(dates: Mapping[Cell, date], reading: str) -> None:
    """A spreadsheet set to the other date order converts the days up to the 12th, wrongly, and leaves the rest."""
    typed = [cell for cell in dates if isinstance(cell, date)]
    texts = [day for cell, day in dates.items() if isinstance(cell, str)]
    if (
        reading in ("day-first", "month-first")
        and typed
        and all(cell.day <= 12 for cell in typed)
        and all(day.day > 12 for day in texts)
    ):
        raise InputError(
            f"Some dates are text and those up to the 12th are date cells, such as {typed[0]}: a spreadsheet has "
            "probably swapped their day and month. Read the original file instead."
        )
