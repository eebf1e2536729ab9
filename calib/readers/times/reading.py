"""Decides how a whole time column is to be read."""

import re
import statistics
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from itertools import pairwise

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.base.units import Unit
from calib.readers.cells import Cell, is_missing, text_of
from calib.readers.names import unit_named
from calib.readers.numbers import is_number, time_number
from calib.readers.times.forms import PLAIN, meanings, month_end, week_of, without_clock
from calib.readers.times.numeric import CODE, EPOCHS, NUMERIC_FORMS, code_unit, from_numbers, numeric_form
from calib.readers.times.weeks import SYSTEMS, WeekClues, YearWeek, choose_system, week_end
from calib.readers.times.yearless import Yearless, find_yearless, short_years

_READINGS = (
    "day-first",
    "month-first",
    "year-first",
    "weeks",
    "months",
    "excel",
    "excel-1904",
    "seconds",
    "milliseconds",
    "yyyymmdd",
)
_FORMATS = (*_READINGS, CODE, "number")
_UNITS: dict[str | None, Unit] = {"weeks": "week", CODE: "week", "months": "month"}
_GROUPED_CODE = re.compile(r"(19|20)\d[.,]\d{3}")
_SERIALS_WITHIN = timedelta(60)


@dataclass(frozen=True, kw_only=True)
class TimeClues:
    """All that bears on a time column beside its cells. With `wants_numbers`, codes of one year stay numbers."""

    name: str = ""
    date_format: str | None = None
    unit: Unit | None = None
    year: int | None = None
    epoch: date | None = None
    weeks: WeekClues = field(default_factory=WeekClues)
    wants_numbers: bool = False

    @property
    def stated_unit(self) -> Unit | None:
        return self.unit or _UNITS.get(self.date_format) or unit_named(self.name)


@dataclass(frozen=True)
class TimeReading:
    """The time that each cell of a column stands for.

    `times` lacks the cells that are no time. `reading` is how the others were understood.

    `unit` is what numbers count, or the period that each date names, if that is known. `weeks` is their system.
    """

    times: Mapping[Cell, date | float]
    reading: str
    note: str | None = None
    unit: Unit | None = None
    weeks: str | None = None


def read_column(cells: Collection[Cell], clues: TimeClues) -> TimeReading | Yearless:
    """Read a column's distinct cells. Those of rows that are filtered out help to decide."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if clues.date_format and "%" not in clues.date_format and clues.date_format not in _FORMATS:
        raise InputError(
            Message(
                "read.unknown-date-format",
                format=quoted(clues.date_format),
                guess=did_you_mean(clues.date_format, _FORMATS),
                known=listing(_FORMATS),
            )
        )
    if clues.year is None and clues.date_format in (None, "months") and (months := short_years(cells)):
        return _as_months(months)
    if clues.date_format != "number" and (
        yearless := find_yearless(cells, clues.stated_unit, clues.date_format, clues.year)
    ):
        return yearless
    time = read_times(cells, clues)
    if clues.year is not None and time.reading == "number" and time.times:
        raise InputError(Message("read.year-for-numbers", column=quoted(clues.name)))
    return time


def read_times(cells: Collection[Cell], clues: TimeClues) -> TimeReading:
    """Read cells that are whole dates, or numbers."""
    date_format = clues.date_format
    if date_format and "%" in date_format:
        return _by_pattern(cells, date_format)
    options = {cell: by_reading for cell in cells if (by_reading := meanings(cell)) is not None}
    numbers = {cell: time_number(cell) for cell in cells if cell not in options and is_number(cell)}
    if clues.stated_unit in ("week", "month"):  # a spreadsheet shows the code 202450 as 202,450
        numbers |= {
            cell: round(1000 * value) for cell, value in numbers.items() if _GROUPED_CODE.fullmatch(text_of(cell))
        }
    if len(numbers) > len(options) or date_format in (*NUMERIC_FORMS, "number"):
        form = date_format if date_format in (*NUMERIC_FORMS, "number") else numeric_form(numbers.values())
        if form not in EPOCHS:
            return _read_numbers(numbers, options, form or "number", clues)
    serials = {
        cell: value for cell, value in numbers.items() if date_format in EPOCHS or numeric_form([value]) == "excel"
    }
    if serials and (mixed := _with_serials(serials, options, clues)):
        return mixed
    reading = date_format if date_format and date_format not in EPOCHS else _only_reading(options, clues.stated_unit)
    if reading == "weeks":
        return _as_weeks({cell: week for cell in options if (week := week_of(cell))}, _typed(options, PLAIN), clues)
    dates = _typed(options, reading)
    _refuse_half_converted(dates, reading)
    return replace(_with_example(dates, reading), unit=_UNITS.get(reading))


def _typed(options: Mapping[Cell, dict[str, date]], reading: str) -> dict[Cell, date]:
    """The dates of the cells that have one under this reading, or that need no reading."""
    return {
        cell: by_reading.get(reading) or by_reading[PLAIN]
        for cell, by_reading in options.items()
        if by_reading.keys() & {reading, PLAIN}
    }


def _read_numbers(
    numbers: Mapping[Cell, float], options: Mapping[Cell, dict[str, date]], form: str, clues: TimeClues
) -> TimeReading:
    """Read a column of numbers.

    A column of numbers counts time, or holds dates in a numeric form. Plain dates among the latter are kept.
    """
    codes = {cell: divmod(int(value), 100) for cell, value in numbers.items()}
    if form == CODE and clues.wants_numbers and len({year for year, _ in codes.values()}) == 1:
        form = "number"
    if form == "number":
        return TimeReading(numbers, "number", unit=clues.stated_unit)
    if form != CODE:
        return _with_example(from_numbers(numbers, form) | _typed(options, PLAIN), form)
    unit = clues.stated_unit if clues.stated_unit in ("week", "month") else code_unit(set(numbers.values()))
    return _as_weeks(codes, _typed(options, PLAIN), clues) if unit == "week" else _as_months(codes)


def _as_weeks(weeks: Mapping[Cell, YearWeek], others: Mapping[Cell, date], clues: TimeClues) -> TimeReading:
    system, why = choose_system(set(weeks.values()), clues.weeks)
    ends = {cell: end for cell, week in weeks.items() if (end := week_end(*week, system))}
    if not ends:
        return TimeReading(others, "weeks")
    cell, end = next(iter(ends.items()))
    note = Message("read.week-example", cell=quoted(text_of(cell)), date=end, system=SYSTEMS[system], why=why)
    return TimeReading({**ends, **others}, "weeks", note, unit="week", weeks=system)


def _as_months(months: Mapping[Cell, tuple[int, int]]) -> TimeReading:
    ends = {cell: month_end(*pair) for cell, pair in months.items() if 1500 <= pair[0] <= 2200 and 1 <= pair[1] <= 12}
    return replace(_with_example(ends, "months"), unit="month")


def _with_serials(
    serials: Mapping[Cell, float], options: Mapping[Cell, dict[str, date]], clues: TimeClues
) -> TimeReading | None:
    """Read a column with spreadsheet serial numbers: date cells that lost their format.

    Beside typed dates, the epoch and the order are those that bring them closest.

    Among more typed dates they count only close to those; None if none does.
    """
    stated = clues.date_format if clues.date_format in EPOCHS else None
    forms = [stated] if stated else [form for form, day in EPOCHS.items() if clues.epoch in (None, day)] or ["excel"]
    orders = [clues.date_format] if clues.date_format and not stated else _likeliest(options)
    candidates = []
    for form in forms:
        days = from_numbers(serials, form)
        for order in orders:
            typed = _typed(options, order)
            every = [*days.values(), *typed.values()]
            candidates.append((max(every) - min(every) if every else timedelta(0), form, order, days, typed))
    span, form, order, days, typed = min(candidates, key=lambda candidate: candidate[0])
    if len(serials) <= len(options) and not stated:
        days = {
            cell: day
            for cell, day in days.items()
            if any(abs(day - typed_day) < _SERIALS_WITHIN for typed_day in typed.values())
        }
    if not days:
        return None
    if any(candidate[0] - span < timedelta(14) and candidate[4] != typed for candidate in candidates):
        _only_reading(options, None)
    _refuse_half_converted(days | typed, order, converted=days)
    notes = [_with_example(days, form).note, _with_example(typed, order).note]
    note = Message("base.sentences", sentences=filter(None, notes))
    return TimeReading(days | typed, form if len(serials) > len(options) else order, note)


def _with_example(dates: Mapping[Cell, date], reading: str) -> TimeReading:
    """The dates as a `TimeReading`, with a note that shows how one cell was read."""
    example = next((cell for cell in dates if PLAIN not in (meanings(cell) or ())), None)
    if not example or reading not in _READINGS:
        return TimeReading(dates, reading)
    return TimeReading(dates, reading, _example_note(reading, quoted(text_of(example)), dates[example]))


def _example_note(reading: str, cell: str, day: date) -> Message:
    return {
        "day-first": Message("read.dates-are.day-first", cell=cell, date=day),
        "month-first": Message("read.dates-are.month-first", cell=cell, date=day),
        "year-first": Message("read.dates-are.year-first", cell=cell, date=day),
        "weeks": Message("read.dates-are.weeks", cell=cell, date=day),
        "months": Message("read.dates-are.months", cell=cell, date=day),
        "excel": Message("read.dates-are.excel", cell=cell, date=day),
        "excel-1904": Message("read.dates-are.excel-1904", cell=cell, date=day),
        "seconds": Message("read.dates-are.seconds", cell=cell, date=day),
        "milliseconds": Message("read.dates-are.milliseconds", cell=cell, date=day),
        "yyyymmdd": Message("read.dates-are.yyyymmdd", cell=cell, date=day),
    }[reading]


def _by_pattern(cells: Collection[Cell], pattern: str) -> TimeReading:
    """Read the cells by a strptime pattern.

    A pattern without a day names a month or a year, which stands for its last day.
    """
    has_day = re.search("%[djwuaAcx]", pattern)
    if not has_day and re.search("%[UWV]", pattern):
        raise InputError(Message("read.pattern-of-weeks", pattern=quoted(pattern)))
    unit: Unit | None = None if has_day else "month" if re.search("%[mbB]", pattern) else "year"
    dates: dict[Cell, date] = {cell: cell for cell in cells if isinstance(cell, date)}
    for cell in cells:
        for text in (text_of(cell), without_clock(text_of(cell))):
            try:
                day = datetime.strptime(text, pattern).date()
            except (ValueError, re.error):
                continue
            dates.setdefault(cell, month_end(day.year, day.month if unit == "month" else 12) if unit else day)
    return TimeReading(dates, pattern, unit=unit)


def _likeliest(options: Mapping[Cell, dict[str, date]]) -> list[str]:
    """The readings that suit the most cells."""
    open_cells = [by_reading for by_reading in options.values() if by_reading and PLAIN not in by_reading]
    if not open_cells:
        return [PLAIN]
    support = {reading: sum(reading in by_reading for by_reading in open_cells) for reading in _READINGS}
    readings = [reading for reading, count in support.items() if count == max(support.values())]

    def usual_gap(reading: str) -> float:
        days = sorted({by_reading[reading] for by_reading in open_cells if reading in by_reading})
        return statistics.median([(later - earlier).days for earlier, later in pairwise(days)] or [0])

    # A wrong guess at which part is the year scatters the rows over decades.
    return [reading for reading in readings if usual_gap(reading) < 300] or readings


def _only_reading(options: Mapping[Cell, dict[str, date]], unit: Unit | None) -> str:
    """The one reading that suits every cell; an error if several do and the column gives no hint."""
    readings = _likeliest(options)
    if set(readings) == {"weeks", "months"}:
        pairs = {week_of(cell) for cell in options}
        if unit in ("week", "month"):
            return f"{unit}s"
        if any(pair and pair[1] == 12 and (pair[0] + 1, 1) in pairs for pair in pairs):
            return "months"
    for cell, by_reading in options.items():
        if len({by_reading[reading] for reading in readings if reading in by_reading}) > 1:
            versions = [f'{by_reading[reading]} ("{reading}")' for reading in readings if reading in by_reading]
            raise InputError(Message("read.choose-date-format", cell=quoted(cell), versions=versions))
    return readings[0]


def _refuse_half_converted(dates: Mapping[Cell, date], reading: str, converted: Collection[Cell] = ()) -> None:
    """Raise InputError if a spreadsheet seems to have swapped day and month in some cells.

    A spreadsheet set to the other date order converts the days up to the 12th, wrongly, and leaves the rest.

    Serial numbers, which are `converted` too, are trusted if the dates then lie close together.
    """
    typed = [day for cell, day in dates.items() if isinstance(cell, date) or cell in converted]
    texts = [day for cell, day in dates.items() if isinstance(cell, str) and cell not in converted]
    if (
        reading in ("day-first", "month-first")
        and typed
        and all(day.day <= 12 for day in typed)
        and all(day.day > 12 for day in texts)
        and not (converted and max(dates.values()) - min(dates.values()) < timedelta(3 * len(dates) + 7))
    ):
        raise InputError(Message("read.half-converted-dates", example=typed[0]))
