"""Changes a job's text and keeps what its author wrote around the change."""

import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError


def edited(text: str, change: Callable[[Any], None]) -> str:
    """The job's text after `change`, which alters the tables in place. Comments and layout are kept if they can be.

    tomlkit fails on some layouts, such as a table made of dotted keys, and misplaces keys in others. So its text is
    read back. If it says anything else than was meant, the tables are written anew, with the old text as a comment.
    """
    tables = tomllib.loads(text)
    change(tables)
    plain = tomlkit.dumps(tables)
    if _meaning(plain) == _meaning(text):
        return text
    with suppress(LookupError, ValueError, TOMLKitError):
        document = tomlkit.parse(text)
        change(document)
        if _meaning(kept := tomlkit.dumps(document)) == _meaning(plain):
            return kept
    return "\n".join([plain, "# As it was written:", *(f"# {line}".rstrip() for line in text.split("\n")), ""])


def inline(keys: Mapping[str, Any]) -> Any:
    """A table that is written on one line, and so stays where its key is."""
    table = tomlkit.inline_table()
    table.update({key: inline(value) if isinstance(value, Mapping) else value for key, value in keys.items()})
    return table


def _meaning(text: str) -> dict[str, Any]:
    """The parsed tables, for comparing two texts. Decimals stay text, so that nan equals nan."""
    return tomllib.loads(text, parse_float=lambda number: repr(float(number)))
