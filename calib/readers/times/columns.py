"""Finds the column, or the columns, that hold the time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from operator import itemgetter

from calib.base.caching import cached_property
from calib.base.errors import InputError, offered
from calib.base.messages import Message
from calib.base.units import DAYS_IN, Unit
from calib.readers.cells import Cell, count_filled
from calib.readers.header import Header
from calib.readers.names import (
    names_end,
    names_event,
    names_identifier,
    names_report,
    names_season,
    names_start,
    names_time,
    unit_named,
)
from calib.readers.numbers import is_number, time_number
from calib.readers.settings import ReadSettings
from calib.readers.times.forms import PLAIN, bare_week, meanings, month_named, week_of
from calib.readers.times.numeric import CODE, numeric_form
from calib.readers.times.parts import find_parts, joiner, named_parts
from calib.readers.times.weeks import YearWeek

_OUT_OF_ORDER = 0.2


@dataclass(frozen=True)
class TimeColumns:
    """One column, or several with the `parts` of a date that they hold."""

    indices: tuple[int, ...]
    parts: Mapping[Unit, int] = field(default_factory=dict)

    @cached_property
    def cell_of(self) -> Callable[[Sequence[Cell]], Cell]:
        return joiner(self.parts) if self.parts else itemgetter(self.indices[0])

    def name_in(self, header: Header) -> str:
        return ", ".join(header.names[index] for index in self.indices)


def time_columns(header: Header, settings: ReadSettings, taken: Sequence[int]) -> TimeColumns:
    """Find the columns of the time, or raise InputError to ask for them.

    Those that are named, or else the only one that fits the first of several descriptions that any fits.
    """
    if names := settings.time_names:
        if len(names) == 1 and header.find(names[0]) is None:
            names = tuple(names[0].split(","))
        columns = [*map(header.require, names)]
        return TimeColumns((columns[0],)) if len(columns) == 1 else _of_parts(named_parts(header, columns))
    others = [index for index in range(len(header.cells)) if index not in taken]
    candidates = _of_dates(header, others, is_line_list=settings.layout == "line-list" or bool(settings.weight))
    if not candidates and not settings.wants_numbers:
        # A year that chooses the rows is still a part of their dates.
        filters = [header.require(name) for name in settings.where or ()]
        if parts := find_parts(header, others) or find_parts(header, sorted({*others, *filters})):
            return _of_parts(parts)
    candidates = candidates or _of_numbers(header, others, is_line_list=settings.layout == "line-list")
    if len(candidates) == 1:
        return TimeColumns((candidates[0],))
    answers = offered(header.names[index] for index in candidates or others)
    raise InputError(Message("read.choose-time", answers=answers, or_row="" if candidates else Message("read.or-row")))


def _of_parts(parts: Mapping[Unit, int]) -> TimeColumns:
    return TimeColumns(tuple(parts.values()), parts)


def _of_dates(header: Header, others: Sequence[int], *, is_line_list: bool) -> list[int]:
    """The candidates among columns of dates.

    Of a period's start and end, the end; of a date and the day of its report, the date.
    """
    dates = [index for index in others if header.share(index, "date") > 0.3 and not names_season(header.names[index])]
    dates = [index for index in dates if any(meanings(row[index]) for row in header.sample)] or dates
    if len(dates) != 2 or is_line_list:
        return dates
    for index, other in (dates, dates[::-1]):
        name, rival = header.names[index], header.names[other]
        if (names_end(name) and names_start(rival)) or (names_report(rival) and not names_report(name)):
            return [index]
    return dates


def _of_numbers(header: Header, others: Sequence[int], *, is_line_list: bool) -> list[int]:
    """The candidates where no column holds dates: those that fit the first description that any fits."""
    numbers = {index: header.sampled_numbers(index) for index in others if header.share(index, "number") > 0.5}
    numbers = {
        index: values for index, values in numbers.items() if not names_identifier(header.names[index])
    } or numbers
    named = [index for index, values in numbers.items() if _could_be_time(header.names[index], values)]
    as_dates = {index: form for index, values in numbers.items() if (form := numeric_form(values))}
    units = {index: unit_named(header.names[index]) or "day" for index in named}
    finest = min(units.values(), key=DAYS_IN.__getitem__, default=None)
    # Where no name says so, only its order tells a time from a count.
    ordered = [index for index, values in numbers.items() if is_line_list or _is_in_order(values)]
    descriptions = (
        [index for index in named if index in as_dates],
        [index for index in named if units[index] == finest],
        [index for index in others if _holds_period_names(header, index)],
        [index for index, form in as_dates.items() if is_line_list or names_event(header.names[index])],
        [0] if 0 in ordered and len(header.cells) > 1 and not count_filled(header.cells) else [],
        [index for index in ordered if _is_evenly_spaced(numbers[index]) and not is_line_list],
        [index for index, form in as_dates.items() if form != "excel"],
        [index for index in others if names_time(header.names[index])],
    )
    return next(filter(None, descriptions), [])


def _could_be_time(name: str, values: list[float]) -> bool:
    """Whether a column of numbers is named like a time, and its values agree.

    A column "year" may be the same in every row, and "se" a standard error.
    """
    unit = unit_named(name)
    if unit in ("month", "year") and len(set(values)) == 1:
        return False
    return names_time(name) and (len(name) > 3 or unit != "week" or all(value.is_integer() for value in values))


def _holds_period_names(header: Header, index: int) -> bool:
    return 2 * sum(bool(bare_week(row[index]) or month_named(row[index])) for row in header.sample) > len(header.sample)


def _is_in_order(values: list[float]) -> bool:
    """Whether the values rise or fall, but for a few steps. They may start again, as for the next region."""
    rises = [later > earlier for earlier, later in pairwise(values) if later != earlier and later != values[0]]
    return min(rises.count(True), rises.count(False)) <= _OUT_OF_ORDER * len(rises)


def _is_evenly_spaced(values: list[float]) -> bool:
    gaps = {round(later - earlier, 9) for earlier, later in pairwise(sorted(values))}
    return len(gaps) == 1 and 0 not in gaps


def dates_beside_weeks(header: Header, time: TimeColumns) -> list[tuple[YearWeek, date]]:
    """In the first rows: each numbered week, with each plain date that stands in its row."""
    pairs = []
    for row in header.sample:
        cell = time.cell_of(row)
        is_code = is_number(cell) and numeric_form([time_number(cell)]) == CODE
        if week := (divmod(int(time_number(cell)), 100) if is_code else week_of(cell)):
            pairs += [(week, readings[PLAIN]) for readings in map(meanings, row) if readings and PLAIN in readings]
    return pairs
