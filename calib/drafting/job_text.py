"""A drafted job, and its text with a comment on each choice."""

from dataclasses import dataclass, field
from typing import Any

import tomlkit

from calib.base.errors import printable

_OPENING = """# A first job, drafted by calib init. Check each line against what you know, the priors above all.
# With one series of cases, R0 rests on the prior for how long people are infectious."""


@dataclass(frozen=True)
class Line:
    name: str
    value: Any
    comment: str = ""

    def __str__(self) -> str:
        value = self.value
        if isinstance(value, dict):
            value = tomlkit.inline_table() | value
        elif isinstance(value, str) and '"' in value and "'" not in value and value.isprintable():
            value = tomlkit.string(value, literal=True)  # so that a date's quotes need no backslashes
        text = tomlkit.dumps({self.name: value}).rstrip("\n")
        return f"{text:<42} # {printable(self.comment)}".replace("\n", " ") if self.comment else text


@dataclass(frozen=True, kw_only=True)
class Draft:
    """The lines of each table. `understood` and `notes` are for the person who asked, and are not in the text."""

    model: str
    data: list[Line]
    parameters: list[Line]
    define: list[Line] = field(default_factory=list)
    derived: list[Line] = field(default_factory=list)
    observe: list[list[Line]]
    understood: list[str]
    notes: list[str]

    def to_toml(self) -> str:
        tables = {
            _OPENING: [Line("model", self.model)],
            "[data]": self.data,
            f"{'[parameters]':<42} # a number fixes a parameter; a prior frees it": self.parameters,
            "[define]": self.define,
            "[derived]": self.derived,
        }
        parts = [*tables.items(), *(("[[observe]]", lines) for lines in self.observe)]
        return "\n\n".join("\n".join([title, *map(str, lines)]) for title, lines in parts if lines) + "\n"
