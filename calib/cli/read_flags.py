"""The reader's options as flags."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from calib.cli.options import split_pair
from calib.readers.options import OPTIONS, Function, spell_out_options


def _flag(name: str) -> Any:
    """The Typer annotation for a reader option."""
    option = OPTIONS[name]
    about = f"{option.about} May be repeated." if option.is_repeated else option.about
    flag = typer.Option(metavar=option.metavar or "|".join(option.among), help=about)
    return Annotated[list[str] | None, flag] if option.is_repeated else Annotated[str | None, flag]


def with_read_flags(command: Function) -> Function:
    """Decorate a command with `**flags`, so that it takes every reader option."""
    return spell_out_options(command, _flag)


def read_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags as the verbs take them."""
    return {name: _pairs(name, value) if OPTIONS[name].takes_pairs else value for name, value in flags.items() if value}


def _pairs(flag: str, texts: list[str]) -> dict[str, list[str]]:
    """The values of a repeated COL=VALUE flag, by column. Several for one column mean any of them."""
    values: dict[str, list[str]] = {}
    for name, value in (split_pair(text, flag, may_be_empty=True) for text in texts):
        values.setdefault(name, []).append(value)
    return values
