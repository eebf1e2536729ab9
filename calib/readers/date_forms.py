"""What one cell can mean as a date. dates.py chooses among the meanings for a whole column."""

import calendar
import re
from collections.abc import Callable
from datetime import date
from functools import lru_cache

from calib.readers.cells import Cell, fold, has_digit

PLAIN = "plain"

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
)
# Any beginning of three or more letters; "jui" alone could be juin or juillet.
_MONTHS = {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
} | {"setiembre": 9, "mrz": 3}

_CLOCK = re.compile(
    r"(?:t|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.? ?m\.?)? ?(?:z|[a-z]{3,4})? ?(?:[+-]\d\d:?\d{0,2})?", re.I
)
_TRIPLE = re.compile(r"(\d{1,4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?", re.ASCII)
_WEEK = re.compile(r"(\d{4})[- ]?[ws](\d{1,2})(?:-?([1-7]))?", re.ASCII)
_PAIR = re.compile(r"((?:19|20)\d\d)[-/](\d\d?)", re.ASCII)


def without_clock(text: str) -> str:
    """The time and zone are dropped, not applied, so the day never shifts."""
    return _CLOCK.sub("", text) if ":" in text else text


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    if len(digits) != 4 or not 1500 <= int(digits) <= 2200:
        raise ValueError(digits)
    return int(digits)


def _month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


@lru_cache(maxsize=20_000)
def meanings(cell: Cell) -> dict[str, date] | None:
    """The cell's date under each reading that is possible; None if it does not even look like a date.

    A week or a month stands for its last day, as counts are for the period that ends on their date.
    """
    if not isinstance(cell, str):
        return {PLAIN: cell} if isinstance(cell, date) else None
    if len(cell) > 80 or not has_digit(cell):
        return None
    found = {}
    forms = _forms(without_clock(fold(cell)).replace("–", "-").strip())
    for reading, build in (forms or {}).items():
        try:
            found[reading] = build()
        except (ValueError, OverflowError):
            continue
    return None if forms is None else found


def _forms(text: str) -> dict[str, Callable[[], date]] | None:
    if parts := _WEEK.fullmatch(text):
        year, week, day = parts.groups()
        return {PLAIN if day else "weeks": lambda: date.fromisocalendar(_year(year), int(week), int(day or 7))}
    if parts := _PAIR.fullmatch(text):
        whole, part = map(int, parts.groups())
        return {"weeks": lambda: date.fromisocalendar(whole, part, 7), "months": lambda: _month_end(whole, part)}
    words, numbers = re.findall(r"[a-z]+", text), re.findall(r"[0-9]+", text)
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    # A weekday may come first, and "mar" is also Tuesday.
    if parts := _TRIPLE.fullmatch(re.sub(r"^(?:[a-z]{2,9}(?:-feira)?[.,]* |x)", "", text)):
        return _triple(*parts.groups())
    if not months or len(words) > 5 or not 1 <= len(numbers) <= 2 or len(words) - len(months) > 3:
        return None
    month, first, last = months[-1], numbers[0], numbers[-1]
    if len(numbers) == 1:
        if len(words) > 2:
            return None
        return {"months": lambda: _month_end(_year(first), month)} if len(first) == 4 else {}
    if len(first) == 4:
        first, last = last, first
    return {PLAIN: lambda: date(_year(last), month, int(first))}


def _triple(a: str, b: str, c: str) -> dict[str, Callable[[], date]] | None:
    if len(c) == 3 or len(a) == 3:
        return None
    if len(a) == 4:
        return {PLAIN: lambda: date(_year(a), int(b), int(c))}
    return {
        "day-first": lambda: date(_year(c), int(b), int(a)),
        "month-first": lambda: date(_year(c), int(a), int(b)),
        "year-first": lambda: date(_year(a), int(b), int(c)),
    }
