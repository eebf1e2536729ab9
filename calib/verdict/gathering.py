"""Makes one finding of what many groups have in common."""

from collections.abc import Sequence
from dataclasses import replace

from calib.base.labels import listed
from calib.verdict.findings import Finding

_MOST_TOLD = 3


def gathered(findings: Sequence[Finding]) -> list[Finding]:
    """One for each code and severity. It tells of the first few, and names the others."""
    kinds: dict[tuple[str, str], list[Finding]] = {}
    for one in findings:
        kinds.setdefault((one.code, one.severity), []).append(one)
    return [_joined(own) for own in kinds.values()]


def _joined(findings: Sequence[Finding]) -> Finding:
    rest = [one.about or ", ".join(one.parameters) for one in findings[_MOST_TOLD:]]
    seen = " ".join(dict.fromkeys(one.seen for one in findings[:_MOST_TOLD]))
    seen += f" The like holds for {listed(rest, 100) if all(rest) else f'{len(rest)} more'}." * bool(rest)
    return replace(
        findings[0],
        seen=seen,
        parameters=tuple(dict.fromkeys(name for one in findings for name in one.parameters)),
        spans=tuple(span for one in findings for span in one.spans),
    )
