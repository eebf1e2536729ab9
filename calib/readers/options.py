"""The reader's options, declared once.

A field of `ReadOptions` is a key of a job's [data], an argument of `data` and `init`, their flag, and a field of the
service's page. This imports nothing heavy, as `calib --help` needs it.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from calib.base.errors import InputError, choices, quoted


def _text(value: Any) -> str:
    if isinstance(value, bool | list | tuple | dict):
        raise ValueError("This must be text in quotes.")
    return str(value)


def _texts(value: Any) -> list[str]:
    values = list(value) if isinstance(value, list | tuple | set) else [value]
    if not values or any(isinstance(one, list | dict) for one in values):
        raise ValueError("This must be a value, or a list of values.")
    return [str(one) for one in values]


def _filters(value: Any) -> dict[str, list[str]]:
    if not isinstance(value, Mapping):
        raise ValueError('This must be a table, such as { country = "Ecuador" }.')
    return {str(name): _texts(values) for name, values in value.items()}


@dataclass(frozen=True, kw_only=True)
class Option:
    """`label` heads its field on the page. `convert` takes any spelling of a value, or raises ValueError."""

    label: str
    about: str
    metavar: str = ""
    among: tuple[str, ...] = ()
    convert: Callable[[Any], Any] = _text

    @property
    def is_repeated(self) -> bool:
        return self.convert in (_texts, _filters)

    @property
    def takes_pairs(self) -> bool:
        return self.convert is _filters

    def parse(self, value: Any) -> Any:
        if value is None:
            return None
        if self.among and value not in self.among:
            raise ValueError(f"This is unknown. Use {' or '.join(map(quoted, self.among))}.")
        converted = self.convert(value)
        return None if converted in ("", {}) else converted


def _option(label: str, about: str, **details: Any) -> Any:
    return field(default=None, metadata={"option": Option(label=label, about=about, **details)})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a user may have to say about a file. None leaves it to the reader."""

    time: str | None = _option("Column of dates", "The column of dates or day numbers.", metavar="COL")
    where: Mapping[str, list[str]] | None = _option(
        "Keep only rows with", "Keep the rows with this value.", metavar="COL=VALUE", convert=_filters
    )
    layout: str | None = _option(
        "Layout",
        "long: a row a date; wide: a column a date; line-list: a row a case.",
        among=("long", "wide", "line-list"),
    )
    aggregate: str | None = _option("Rows with one date", "Add up rows that share a date.", among=("sum",))
    sheet: str | None = _option("Sheet", "A workbook's sheet, or a file in a zip.", metavar="NAME")
    date_format: str | None = _option(
        "Date format", "day-first, month-first, or a pattern: %d/%m/%Y.", metavar="FORMAT"
    )
    decimal: str | None = _option("Decimal sign", "The decimal sign.", among=(".", ","))
    encoding: str | None = _option("Encoding", "The text's encoding, such as cp1250.", metavar="NAME")

    def given(self) -> dict[str, Any]:
        """The options that are set, as a job would have them."""
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}


OPTIONS: dict[str, Option] = {one.name: one.metadata["option"] for one in fields(ReadOptions)}


def parse_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """A caller's keywords, checked, and without those that are not set."""
    parsed = {}
    for name, value in given.items():
        if name not in OPTIONS:
            raise TypeError(f"There is no keyword argument {quoted(name)}. " + choices(name, OPTIONS, "The reader's"))
        try:
            parsed[name] = OPTIONS[name].parse(value)
        except ValueError as error:
            raise InputError(str(error), f"{name} = {quoted(value)}") from None
    return ReadOptions(**parsed).given()


Function = TypeVar("Function", bound=Callable[..., Any])


def spell_out_options(function: Function, annotation_of: Callable[[str], Any]) -> Function:
    """Put the options in the place of `**options` in the signature that help() and the command line see."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation_of(name))
        for name in OPTIONS
    ]
    vars(function)["__signature__"] = signature.replace(parameters=own + added)
    function.__annotations__ |= {one.name: one.annotation for one in added if one.annotation is not one.empty}
    return function


def takes_read_options(verb: Function) -> Function:
    """For a verb with `**options`: its signature and its docstring list them."""
    lines = (
        f"{name}: {one.about}" + (f" ({' | '.join(one.among)})" if one.among else "") for name, one in OPTIONS.items()
    )
    verb.__doc__ = "\n".join([inspect.cleandoc(verb.__doc__ or ""), "", "How to read the file:", *lines])
    return spell_out_options(verb, lambda name: inspect.Parameter.empty)
