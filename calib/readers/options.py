"""The reader's options, declared once.

A field of `ReadOptions` is a key of a job's [data], an argument of `data` and `init`, their flag, and a field of the
service's page. This imports nothing heavy, as `calib --help` needs it.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, TypeAlias, TypeVar

from calib.base.errors import InputError, did_you_mean, listing, message_of, quoted
from calib.base.messages import Message
from calib.base.units import DAYS_IN, Unit

# The length of a moving mean or sum: days, or "3 weeks" for one of weekly counts.
Span: TypeAlias = int | str
_LONGEST_SPAN = 366


def _text(value: Any) -> str:
    if isinstance(value, bool | list | tuple | dict):
        raise ValueError(Message("base.must-be.in-quotes"))
    return str(value)


def _texts(value: Any) -> list[str]:
    values = list(value) if isinstance(value, list | tuple | set) else [value]
    if not values or any(isinstance(item, list | dict) for item in values):
        raise ValueError(Message("read.must-be.values"))
    return [str(item) for item in values]


def _one_or_several(value: Any) -> str | list[str]:
    listed = _texts(value)
    return listed[0] if len(listed) == 1 else listed


def _codes(value: Any) -> list[str]:
    """The codes for a missing value. An empty list says that there are none, not even the usual ones."""
    return [] if isinstance(value, list | tuple) and not value else _texts(value)


def _year(value: Any) -> int:
    if not re.fullmatch(r"(1[5-9]|2[01])\d\d(\.0)?", str(value).strip()):
        raise ValueError(Message("read.must-be.year"))
    return int(float(value))


def _day(value: Any) -> date:
    try:
        return date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise ValueError(Message("read.must-be.date")) from None


def _word(value: Any) -> str:
    return _text(value).lower()


def _unit(value: Any) -> str:
    return _word(value).removesuffix("s")


def _span(value: Any) -> Span:
    match = re.fullmatch(r"(\d{1,3})(?:\.0)? ?(?:d|days?|(w|weeks?))?", str(value).strip().lower())
    if not match or not 1 <= int(match[1]) * (7 if match[2] else 1) <= _LONGEST_SPAN:
        raise ValueError(Message("rolling.must-be.span", most=_LONGEST_SPAN))
    return f"{int(match[1])} weeks" if match[2] else int(match[1])


def _spans(value: Any) -> Span | dict[str, Span]:
    """One span for all columns; or one for each of some, as a table or as "cases=7,deaths=14"."""
    if isinstance(value, str) and "=" in value:
        value = {name.strip(): span for name, _, span in (pair.rpartition("=") for pair in value.split(","))}
    return {str(name): _span(span) for name, span in value.items()} if isinstance(value, Mapping) else _span(value)


def _filters(value: Any) -> dict[str, list[str]]:
    if not isinstance(value, Mapping):
        raise ValueError(Message("read.must-be.filters"))
    return {str(name): _texts(values) for name, values in value.items()}


@dataclass(frozen=True, kw_only=True)
class Option:
    """The declaration of one reader option.

    `label` heads its field on the page. `convert` takes any spelling of a value, or raises ValueError.

    An option that `lasts` still applies once the table is clean, so a run's own job keeps it.
    """

    label: str
    about: str
    metavar: str = ""
    among: tuple[str, ...] = ()
    convert: Callable[[Any], Any] = _text
    lasts: bool = False

    @property
    def is_repeated(self) -> bool:
        return self.convert in (_one_or_several, _codes, _filters)

    @property
    def takes_pairs(self) -> bool:
        return self.convert is _filters

    def parse(self, value: Any) -> Any:
        """The value converted and checked; None if it is unset or empty."""
        if value is None:
            return None
        converted = self.convert(value)
        if self.among and converted not in self.among:
            raise ValueError(Message("read.must-be.among", known=map(quoted, self.among)))
        return None if converted in ("", {}) else converted


def _option(label: str, about: str, **details: Any) -> Any:
    return field(default=None, metadata={"option": Option(label=label, about=about, **details)})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a user may have to say about a file. None leaves it to the reader."""

    time: str | list[str] | None = _option(
        "Column of dates",
        "The column of times; or several, such as year and week; or row, to number the rows.",
        metavar="COL",
        convert=_one_or_several,
    )
    where: Mapping[str, list[str]] | None = _option(
        "Keep only rows with", "Keep the rows with this value.", metavar="COL=VALUE", convert=_filters
    )
    layout: str | None = _option(
        "Layout",
        "long: a row a date; wide: a column a date; line-list: a row a case.",
        among=("long", "wide", "line-list"),
    )
    aggregate: str | None = _option(
        "Rows with one date", "Add up rows that share a date, or average them.", among=("sum", "mean")
    )
    sheet: str | None = _option("Sheet", "A workbook's sheet, or a file in a zip.", metavar="NAME")
    date_format: str | None = _option(
        "Date format", "day-first, month-first, weeks, months, or a pattern: %d/%m/%Y.", metavar="FORMAT"
    )
    decimal: str | None = _option("Decimal sign", "The decimal sign.", among=(".", ","))
    encoding: str | None = _option("Encoding", "The text's encoding, such as cp1250.", metavar="NAME")
    weeks: str | None = _option(
        "Numbered weeks", "mmwr weeks end on Saturday, iso weeks on Sunday.", among=("mmwr", "iso"), convert=_word
    )
    dated: str | None = _option(
        "A period is dated by its", "Whether a date is the first or the last day of its period.", among=("start", "end")
    )
    year: int | None = _option(
        "Year", "The first row's year, where the dates have none.", metavar="YEAR", convert=_year
    )
    time_unit: Unit | None = _option(
        "Numbers count", "What a time column of plain numbers counts.", among=tuple(DAYS_IN), convert=_unit, lasts=True
    )
    missing: list[str] | None = _option(
        "Codes for missing", "A code for a missing value, such as -99.", metavar="CODE", convert=_codes
    )
    absent: str | None = _option(
        "A date without a row is",
        "A date without a row is missing, has zero cases, or has them in the next row.",
        among=("missing", "zero", "next"),
        lasts=True,
    )
    zeros: str | None = _option(
        "A zero is",
        "A day with no new case truly has none, or has them in the next row.",
        among=("real", "next"),
        lasts=True,
    )
    average: Span | Mapping[str, Span] | None = _option(
        "A row is the mean of",
        "Each row is the mean of so many days; 1 if it is none. COL=DAYS for one column.",
        metavar="DAYS",
        convert=_spans,
        lasts=True,
    )
    summed: Span | Mapping[str, Span] | None = _option(
        "A row is the sum of",
        "Each row is the sum of so many days, as a 7-day incidence is.",
        metavar="DAYS",
        convert=_spans,
        lasts=True,
    )
    aligned: str | None = _option(
        "A mean is dated by its",
        "Whether a moving mean or sum is dated by the end of its days, or is centred.",
        among=("end", "middle"),
        lasts=True,
    )
    resets: str | None = _option(
        "A total starts again", "Whether a running total starts again each year.", among=("year", "never"), lasts=True
    )
    weight: str | None = _option(
        "Cases in a row", "In a line list, the column of the cases that a row stands for; or none.", metavar="COL"
    )
    pivot: str | list[str] | None = _option(
        "A column for each value of",
        "The column that says which variant a row is of; and then that of its count, or none if a row is one sequence.",
        metavar="COL",
        convert=_one_or_several,
    )
    reported: str | None = _option(
        "Column of versions",
        "The column of the day on which each version of a date was reported; or none.",
        metavar="COL",
    )
    as_of: date | None = _option("As known on", "Use only what was reported by this day.", metavar="DATE", convert=_day)

    country: str | None = _option(
        "Country", "The country whose public holidays may hold reports back, such as CO.", metavar="CODE"
    )

    def given(self) -> dict[str, Any]:
        """The options that are set, as a job would have them."""
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}


OPTIONS: dict[str, Option] = {declared.name: declared.metadata["option"] for declared in fields(ReadOptions)}


def parse_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """A caller's keywords, checked, and without those that are not set."""
    parsed = {}
    for name, value in given.items():
        if name not in OPTIONS:
            raise TypeError(
                Message(
                    "read.unknown-keyword", name=quoted(name), guess=did_you_mean(name, OPTIONS), known=listing(OPTIONS)
                )
            )
        try:
            parsed[name] = OPTIONS[name].parse(value)
        except ValueError as error:
            raise InputError(message_of(error), f"{name} = {quoted(value)}") from None
    return ReadOptions(**parsed).given()


Function = TypeVar("Function", bound=Callable[..., Any])


def spell_out_options(function: Function, annotation_of: Callable[[str], Any]) -> Function:
    """Put the options in the place of `**options` in the signature that help() and the command line see."""
    signature = inspect.signature(function)
    named = [parameter for parameter in signature.parameters.values() if parameter.kind is not parameter.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation_of(name))
        for name in OPTIONS
    ]
    vars(function)["__signature__"] = signature.replace(parameters=named + added)
    function.__annotations__ |= {
        parameter.name: parameter.annotation for parameter in added if parameter.annotation is not parameter.empty
    }
    return function


def takes_read_options(verb: Function) -> Function:
    """Decorate a verb with `**options`, so that its signature and its docstring list them."""
    lines = (
        f"{name}: {option.about}" + (f" ({' | '.join(option.among)})" if option.among else "")
        for name, option in OPTIONS.items()
    )
    verb.__doc__ = "\n".join([inspect.cleandoc(verb.__doc__ or ""), "", "How to read the file:", *lines])
    return spell_out_options(verb, lambda name: inspect.Parameter.empty)
