"""A drafted job, and its text with a comment on each choice."""

from dataclasses import dataclass, field

from calib.jobs.lines import Line

_OPENING = """# A first job, drafted by calib init. Check each line against what you know, the priors above all.
# With one series of cases, R0 rests on how long people are taken to be infected."""


@dataclass(frozen=True, kw_only=True)
class Draft:
    """The lines of each table. `understood` and `notes` are for the person who asked, and are not in the text."""

    model: str
    data: list[Line]
    groups: list[Line] = field(default_factory=list)
    parameters: list[Line]
    define: list[Line] = field(default_factory=list)
    derived: list[Line] = field(default_factory=list)
    tables: dict[str, list[Line]] = field(default_factory=dict)
    observe: list[list[Line]]
    understood: list[str]
    notes: list[str]

    def to_toml(self) -> str:
        tables = {
            _OPENING: [Line("model", self.model)],
            "[data]": self.data,
            "[groups]": self.groups,
            f"{'[parameters]':<42} # a number fixes a parameter; a prior frees it": self.parameters,
            "[define]": self.define,
            "[derived]": self.derived,
            **{f"[{name}]": lines for name, lines in self.tables.items()},
        }
        parts = [*tables.items(), *(("[[observe]]", lines) for lines in self.observe)]
        return "\n\n".join("\n".join([title, *map(str, lines)]) for title, lines in parts if lines) + "\n"
