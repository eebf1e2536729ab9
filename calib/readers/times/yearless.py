"""Days, weeks and months without a year. The order of the rows tells where a new year begins."""

import calendar
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby, pairwise

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import Unit
from calib.readers.cells import Cell, fold, text_of
from calib.readers.numbers import is_number, time_number
from calib.readers.times.forms import bare_week, full_year, meanings, month_named

_LEAP_YEAR = 2000
_IN_A_YEAR: dict[Unit, int] = {"day": 366, "week": 53, "month": 12}
# A step back by less than this share of a year is a row out of order, not a leap of nearly a year.
_SLACK = 0.1


@dataclass(frozen=True)
class Yearless:
    """A time column whose days, weeks or months have no year.

    `places` are the cells' numbers in the year, from 1, in `unit`. `year` is that of the first row.
    """

    unit: Unit
    places: Mapping[Cell, int]
    year: int | None

    def completed(self, cells: Sequence[Cell], labels: Sequence[Hashable] | None, notes: list[str]) -> list[Cell]:
        """Each row's cell with its year or, without any, counted on across New Year. A line list has no `labels`."""
        rows = [row for row, cell in enumerate(cells) if cell in self.places]
        places = np.array([self.places[cells[row]] for row in rows])
        if not rows:
            return list(cells)
        shares = (places - 1) / _IN_A_YEAR[self.unit]
        offsets = (
            self._unordered_year_offsets(shares)
            if labels is None
            else self._year_offsets(shares, [labels[row] for row in rows])
        )
        if self.year is None:
            full: list[Cell] = [*self._counted_on(places, offsets - offsets.min(), notes)]
        else:
            full = [self._in_year(place, self.year + offset) for place, offset in zip(places, offsets, strict=True)]
            notes.append(self._years_note(self.year, self.year + offsets[-1]))
        replaced = dict(zip(rows, full, strict=True))
        return [replaced.get(row, cell) for row, cell in enumerate(cells)]

    def _years_note(self, first: int, last: int) -> Message:
        years = (
            Message("read.years.one", year=first)
            if last == first
            else Message("read.years.several", first=first, last=last)
        )
        return {
            "day": Message("read.yearless.day", years=years),
            "week": Message("read.yearless.week", years=years),
            "month": Message("read.yearless.month", years=years),
        }[self.unit]

    def _year_offsets(self, shares: Array, labels: Sequence[Hashable]) -> np.ndarray:
        """The years since the first row's. A file may go through its dates once for each region in turn."""
        sizes = [len(list(rows)) for _, rows in groupby(labels)]
        blocks = np.split(shares, np.cumsum(sizes)[:-1])
        starts_again = len(blocks) > 1 and bool(np.isin(blocks[1], blocks[0]).mean() > 0.5)
        if not (starts_again and len(sizes) == len(set(labels)) and max(sizes) > 1):
            blocks = [shares]
        offsets = [
            self._unordered_year_offsets(block)
            if (block_offsets := _ordered_year_offsets(block)) is None
            else block_offsets
            for block in blocks
        ]
        middles = [float(np.mean(block + block_offsets)) for block, block_offsets in zip(blocks, offsets, strict=True)]
        if self.year is None and not any(block_offsets.any() for block_offsets in offsets):
            return np.concatenate(offsets)
        return np.concatenate(
            [block_offsets + round(middles[0] - middle) for block_offsets, middle in zip(offsets, middles, strict=True)]
        )

    def _unordered_year_offsets(self, shares: Array) -> np.ndarray:
        """The years since the first row's, for rows in no order.

        Without an order, the rows are taken to begin after the longest stretch of the year that has none.
        """
        known = np.unique(shares)
        gaps = np.diff(known, append=known[0] + 1)
        if self.year is None:
            return np.zeros(len(shares), dtype=int)
        if gaps.max() < _SLACK:
            raise InputError(Message("read.years-unclear"))
        offsets = (shares < known[(gaps.argmax() + 1) % len(known)]).astype(int)
        return np.asarray(offsets - offsets[0])

    def _counted_on(self, places: np.ndarray, offsets: np.ndarray, notes: list[str]) -> list[float]:
        """The weeks or months numbered on across New Year, as 52, 53, 54."""
        least = 52 if self.unit == "week" else 12
        lengths = [places[offsets == offset].max(initial=least) for offset in range(offsets.max())]
        if lengths and self.unit == "week":
            notes.append(Message("read.counted-on.week", number=lengths[0] + 1))
        elif lengths:
            notes.append(Message("read.counted-on.month", number=lengths[0] + 1))
        return list(map(float, places + np.cumsum([0, *lengths])[offsets]))

    def _in_year(self, place: int, year: int) -> str:
        if self.unit == "day":
            return f"{year}-{date.fromordinal(date(_LEAP_YEAR, 1, 1).toordinal() + int(place) - 1):%m-%d}"
        return f"{year}-W{place:02}" if self.unit == "week" else f"{year}M{place:02}"


def _ordered_year_offsets(shares: Array) -> np.ndarray | None:
    """The years since the first row's. None unless nearly all rows follow each other closely, either way in time."""
    steps = np.diff(shares)
    nearest = ((steps + 0.5) % 1 - 0.5)[steps != 0]
    direction = -1 if (nearest < 0).sum() > (nearest > 0).sum() else 1
    astray = ~((direction * nearest > 0) & (np.abs(nearest) < 2 * _SLACK))
    if astray.sum() > max(1, 0.1 * len(nearest)):
        return None
    taken = direction * ((direction * steps + _SLACK) % 1 - _SLACK)
    return np.append(0, np.cumsum(np.round(taken - steps))).astype(int)


def find_yearless(
    cells: Collection[Cell], unit: Unit | None, date_format: str | None, year: int | None
) -> Yearless | None:
    """Read the cells as days, weeks or months without a year.

    `unit` is what plain numbers count. None if the cells are whole dates, or numbers that need no year.
    """
    is_pattern = bool(date_format and "%" in date_format)
    if is_pattern and re.search("%[YyGcx]", str(date_format)):
        return None
    undated = [cell for cell in cells if is_pattern or not meanings(cell)]
    readings: list[tuple[Unit, dict[Cell, int]]] = [("day", _days(undated, date_format, has_year=year is not None))]
    if not is_pattern:
        readings += [(period, _numbered(undated, period, period == unit)) for period in ("week", "month")]
    unit, places = max(readings, key=lambda reading: len(reading[1]))
    has_other_numbers = any(is_number(cell) and cell not in places for cell in undated)
    if 2 * len(places) <= len(cells) or (has_other_numbers and unit != "day" and year is None):
        return None
    if unit == "day" and year is None:
        raise InputError(Message("read.no-year", cell=quoted(text_of(next(iter(places))))))
    return Yearless(unit, places, year)


def _numbered(cells: Collection[Cell], unit: Unit, takes_numbers: bool) -> dict[Cell, int]:
    """The number of each cell that names a week or a month."""

    def place(cell: Cell) -> float | None:
        if takes_numbers and is_number(cell):
            return time_number(cell)
        return bare_week(cell) if unit == "week" else month_named(cell)

    return {cell: int(number) for cell in cells if (number := place(cell)) and number in range(1, _IN_A_YEAR[unit] + 1)}


def _days(cells: Collection[Cell], date_format: str | None, *, has_year: bool) -> dict[Cell, int]:
    """The day of the year of each cell that names a day and a month."""
    readings = {
        cell: by_reading for cell in cells if (by_reading := _day_readings(text_of(cell), date_format, has_year))
    }
    orders = [date_format] if date_format in ("day-first", "month-first") else ["day-first", "month-first"]
    by_order = [
        {cell: by_reading[order] for cell, by_reading in readings.items() if order in by_reading} for order in orders
    ]
    best = max(by_order, key=len)
    if has_year and (
        rival := next((places for places in by_order if len(places) == len(best) and places != best), None)
    ):
        cell = next(cell for cell in best if best[cell] != rival.get(cell))
        raise InputError(Message("read.day-or-month-first", cell=quoted(cell)))
    return best


def _day_readings(text: str, date_format: str | None, has_year: bool) -> dict[str, int]:
    """The day of the year with the day first and with the month first, where that is a date."""
    if date_format and "%" in date_format:
        try:
            day = datetime.strptime(f"{_LEAP_YEAR} {text}", f"%Y {date_format}")
        except (ValueError, re.error):
            return {}
        pairs = [(day.month, day.day)] * 2
    elif joined := re.fullmatch(r"--(\d\d)-(\d\d)", text):
        pairs = [(int(joined[1]), int(joined[2]))] * 2
    elif meanings(text) == {} or (has_year and re.fullmatch(r"\d\d?-\d\d?", text)):
        numbers = [int(digits) for digits in re.findall(r"[0-9]+", text)]
        months = [month for word in re.findall(r"[a-z]+", fold(text)) if (month := month_named(word))]
        if len(numbers) != (1 if months else 2):
            return {}
        pairs = [(months[-1], numbers[0])] * 2 if months else [(numbers[1], numbers[0]), (numbers[0], numbers[1])]
    else:
        return {}
    return {
        order: date(_LEAP_YEAR, month, day).timetuple().tm_yday
        for order, (month, day) in zip(("day-first", "month-first"), pairs, strict=True)
        if 1 <= month <= 12 and 1 <= day <= calendar.monthrange(_LEAP_YEAR, month)[1]
    }


def short_years(cells: Collection[Cell]) -> dict[Cell, tuple[int, int]]:
    """The year and month of cells such as Jan-20, as spreadsheets show months; empty unless they follow on as such."""
    months = {
        cell: (full_year(parts[2]), month)
        for cell in cells
        if (parts := re.fullmatch(r"([a-z]+)\.?[-/ ']+(\d\d)", fold(cell))) and (month := month_named(parts[1]))
    }
    steps = [abs(12 * (b[0] - a[0]) + b[1] - a[1]) for a, b in pairwise(months.values())]
    return months if steps.count(1) > 0.7 * len(steps) and 2 * len(months) > len(cells) else {}
