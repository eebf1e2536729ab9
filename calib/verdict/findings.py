"""What a check of a fit can report."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from calib.base.messages import Message, Severity, to_json, worded


@dataclass(frozen=True)
class Finding:
    """A message of the catalogue's area "finding", and what it is about. A note does not affect the verdict.

    `content` may also be a message that adds to such a one, which it has as its argument `finding`.
    `lines` are to be typed into the job. `spans` are where a series is missed: its label, a first and a last day.
    `about` is the series or the walk, for a finding of which there may be one for each. `series` are the
    labels of those that disagree.
    """

    content: Message
    _: KW_ONLY
    parameters: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()
    spans: tuple[tuple[str, float, float], ...] = ()
    about: str = ""
    series: tuple[str, ...] = ()

    @property
    def code(self) -> str:
        """The finding's code as docs/troubleshooting.md lists it: without the area and the variant."""
        content = self.content
        while "finding" in content.arguments:
            content = content.arguments["finding"]
        return content.code.split(".")[1]

    @property
    def severity(self) -> Severity:
        return self.content.severity

    @property
    def seen(self) -> str:
        return worded(self.content, part="seen")

    @property
    def meaning(self) -> str:
        return worded(self.content, part="meaning")

    @property
    def advice(self) -> str:
        return worded(self.content, part="advice")

    @property
    def message(self) -> str:
        return "\n".join([str(self.content), *self.lines])

    def to_summary(self) -> dict[str, Any]:
        """The finding as summary.json has it. From `content`, any surface can word it again."""
        keys = ("code", "severity", "seen", "meaning", "advice", "parameters", "lines", "spans", "message")
        return {key: getattr(self, key) for key in keys} | {"content": to_json(self.content)}
