"""Decides which columns of a table play which part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import count_filled, fold, is_blank, is_total
from calib.readers.dates import WEEK_WORDS, numeric_date_form
from calib.readers.header import Header
from calib.readers.kinds import kind_of
from calib.readers.numbers import time_number
from calib.readers.settings import COUNT, ReadSettings

_TIME_WORDS = re.compile(
    rf"t|x|((\w+ )?(time|days?|dates?|dias?|fecha|data|datum|jours?|tag|tiempo|{WEEK_WORDS.pattern})( \w+)?)"
)


@dataclass(frozen=True)
class Wanted:
    """Positions of columns. `time` is None in a wide table, whose `values` are its dated columns.

    `names` are those of the series that come out. `by` parts the rows into regions, and `constants` have one
    value in each.
    """

    time: int | None
    values: Sequence[int]
    names: Sequence[str]
    filters: Mapping[int, Sequence[str]]
    counts_rows: bool = False
    by: int | None = None
    constants: Sequence[int] = ()


def wanted_columns(
    header: Header, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> Wanted:
    region = header.require(by) if by else None
    of_region = [header.require(name) for name in constants]
    filters = {header.require(name): values for name, values in (settings.where or {}).items()}
    taken = [*filters, *of_region, *([] if region is None else [region])]
    if header.is_wide:
        wanted = Wanted(None, _dated_columns(header, taken), _count_name(settings, "column for each date"), filters)
    elif settings.layout == "line-list":
        names = _count_name(settings, "row for each case")
        wanted = Wanted(_time_column(header, settings, taken), [], names, filters, counts_rows=True)
    else:
        time, columns = _long_columns(header, settings, taken)
        wanted = Wanted(time, list(columns.values()), list(columns), filters)
    return replace(wanted, by=region, constants=of_region)


def _count_name(settings: ReadSettings, layout: str) -> list[str]:
    if [fold(name) for name in settings.columns] not in ([], [COUNT]):
        raise InputError(
            f'A table with a {layout} gives one column, "{COUNT}". Use that name, and choose rows with where.'
        )
    return list(settings.columns or [COUNT])


def _dated_columns(header: Header, taken: Sequence[int]) -> list[int]:
    """Those headed by a time. Other headings among them are included, so that a mistyped date is an error."""
    kinds = [kind_of(cell) for cell in header.cells]
    time_kind = "date" if "date" in kinds else "number"
    dated = [index for index, kind in enumerate(kinds) if kind == time_kind]
    among = sorted(set(range(min(dated, default=0), max(dated, default=0))) - {*dated, *taken})
    return dated + [index for index in among if not is_blank(header.cells[index]) and not is_total(header.cells[index])]


def _long_columns(header: Header, settings: ReadSettings, taken: Sequence[int]) -> tuple[int, dict[str, int]]:
    """The time column, and the value columns by name: those asked for, or else all that hold numbers."""
    hint = 'For a row a case, set layout = "line-list". ' if COUNT in settings.columns else ""
    columns = {name: header.require(name, hint) for name in settings.columns}
    columns |= {name: header.require(name) for name in settings.optional_columns if header.find(name) is not None}
    time = _time_column(header, settings, [*taken, *columns.values()])
    if len(set(columns.values())) < len(columns):
        raise InputError(f"Two of {', '.join(map(quoted, columns))} are the same column. Spell it one way.")
    if not settings.columns:
        others = [index for index in range(len(header.cells)) if index not in (time, *taken)]
        names = [header.names[index] for index in others if _holds_values(header, index)]
        columns = {name: header.require(name) for name in names}
    if not columns:
        raise InputError('No column holds numbers. If each row is one case, set layout = "line-list" (--layout).')
    return time, columns


def _holds_values(header: Header, index: int) -> bool:
    """Codes such as 01 are labels, and a column without a name beside named ones holds row numbers or nothing."""
    texts = [row[index] for row in header.sample if isinstance(row[index], str)]
    is_code = any(re.match(r"0\d", str(text)) for text in texts)
    is_unnamed = is_blank(header.cells[index]) and count_filled(header.cells) > 0
    return header.share(index, "text") + header.share(index, "date") < 0.5 and not is_code and not is_unnamed


def _time_column(header: Header, settings: ReadSettings, taken: Sequence[int]) -> int:
    """The one that is named, or else the only one that fits the first of several descriptions that any fits."""
    if settings.time:
        return header.require(settings.time)
    others = [index for index in range(len(header.cells)) if index not in taken]
    numbers = {index: _sampled_numbers(header, index) for index in others if header.share(index, "number") > 0.5}
    of_dates = [index for index in others if header.share(index, "date") > 0.3]
    named = [index for index in numbers if _TIME_WORDS.fullmatch(fold(header.names[index]))]
    of_numeric_dates = [index for index in named if numeric_date_form(numbers[index], header.names[index])]
    leading = [0] if 0 in numbers and len(header.cells) > 1 and not count_filled(header.cells) else []
    evenly_spaced = [index for index, values in numbers.items() if _is_evenly_spaced(values)]
    candidates = of_dates or of_numeric_dates or named or leading or evenly_spaced
    if len(candidates) == 1:
        return candidates[0]
    listed = choices("", [header.names[index] for index in candidates or others], "It could be")
    raise InputError(f"Name the column of dates or day numbers, with time under [data] or --time. {listed}")


def _sampled_numbers(header: Header, index: int) -> list[float]:
    return [time_number(row[index]) for row in header.sample if kind_of(row[index]) == "number"]


def _is_evenly_spaced(values: list[float]) -> bool:
    gaps = {round(later - earlier, 9) for earlier, later in pairwise(sorted(values))}
    return len(gaps) == 1 and 0 not in gaps
