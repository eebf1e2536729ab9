"""Time in several columns: year and week, year and month, or year, month and day."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import Unit, unit_name
from calib.readers.cells import Cell, is_missing, text_of
from calib.readers.header import Header
from calib.readers.names import unit_named
from calib.readers.numbers import is_number, time_number
from calib.readers.times.forms import bare_week, month_named

# In order of preference. The patterns give texts that forms.py reads.
_PATTERNS: dict[tuple[Unit, ...], str] = {
    ("year", "month", "day"): "{:04}-{:02}-{:02}",
    ("year", "week"): "{:04}-W{:02}",
    ("year", "month"): "{:04}M{:02}",
    ("month", "day"): "--{:02}-{:02}",
}
_RANGES: dict[Unit, range] = {
    "year": range(1500, 2201),
    "month": range(1, 13),
    "week": range(1, 54),
    "day": range(1, 32),
}


def _number(cell: Cell, unit: Unit) -> int | None:
    if is_number(cell):
        return int(value) if (value := time_number(cell)).is_integer() else None
    return month_named(cell) if unit == "month" else bare_week(cell) if unit == "week" else None


def _suits(header: Header, index: int, unit: Unit) -> bool:
    """Whether most of a column's values lie in the range of this part of a date."""
    cells = [row[index] for row in header.sample if not is_missing(row[index])]
    return sum((_number(cell, unit) or 0) in _RANGES[unit] for cell in cells) > 0.7 * len(cells)


def find_parts(header: Header, candidates: Sequence[int]) -> dict[Unit, int]:
    """The columns whose names and values say that together they make a date; empty if there are none."""
    by_unit: dict[Unit, list[int]] = {unit: [] for unit in _RANGES}
    for index in candidates:
        if (unit := unit_named(header.names[index])) and _suits(header, index, unit):
            by_unit[unit].append(index)
    units = next((units for units in _PATTERNS if all(by_unit[unit] for unit in units)), ())
    if any(len(by_unit[unit]) > 1 for unit in units):
        listed = ", ".join(header.names[index] for unit in units for index in by_unit[unit])
        raise InputError(Message("read.choose-time-parts", units=map(unit_name, units), known=listed))
    return {unit: by_unit[unit][0] for unit in units}


def named_parts(header: Header, columns: Sequence[int]) -> dict[Unit, int]:
    """The parts that the user listed: by their names, or else in the order year, week or year, month, day."""
    by_name = find_parts(header, columns)
    if len(by_name) == len(columns):
        return by_name
    fitting = [
        units
        for units in _PATTERNS
        if len(units) == len(columns)
        and all(
            _suits(header, index, unit) and unit_named(header.names[index]) in (None, unit)
            for index, unit in zip(columns, units, strict=True)
        )
    ]
    if len(fitting) != 1:
        raise InputError(Message("read.unclear-time-parts", columns=[quoted(header.names[index]) for index in columns]))
    return dict(zip(fitting[0], columns, strict=True))


def joiner(parts: Mapping[Unit, int]) -> Callable[[Sequence[Cell]], Cell]:
    """The function that gives a row's time as one cell."""
    pattern, pick = _PATTERNS[tuple(parts)], itemgetter(*parts.values())

    @lru_cache(maxsize=50_000)
    def join(cells: tuple[Cell, ...]) -> str:
        numbers = [_number(cell, unit) for cell, unit in zip(cells, parts, strict=True)]
        return ", ".join(filter(None, map(text_of, cells))) if None in numbers else pattern.format(*numbers)

    return lambda row: join(pick(row))
