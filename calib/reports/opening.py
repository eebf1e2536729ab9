"""All that a result opens with, as text: its headline, the epidemic that it implies, and what it rests on."""

from dataclasses import dataclass
from typing import Any

from calib.base.rounding import rounded
from calib.reports.headline import headline, second_line
from calib.reports.phrases import ranged

_TITLES = {
    "generation_time": "Generation time",
    "delay": "Delay to the data",
    "death_delay": "Delay to the deaths",
    "reporting_delay": "Cases are in the file",
    "profile": "Signal after infection",
    "limit": "Limit of detection",
    "reported_share": "Share reported",
    "immune": "Immune on day 0",
    "R0": "R0, beforehand",
    "reference_Re": "Re is assumed to be",
    "waning": "Immunity lasts",
}
_SOURCES = {"user": "given", "table": "table of diseases", "default": "default", "data": "estimated from the file"}
_SIZE_UNKNOWN = (
    "The number infected is unknown, as these data show only {shown}. "
    "A count of cases, admissions or deaths, or a survey, would tell it."
)


@dataclass(frozen=True)
class ShownAssumption:
    """One assumption of a fit in words, with where its value came from."""

    title: str
    value: str
    source: str


@dataclass(frozen=True)
class Opening:
    """The texts at the top of a result.

    A text is empty where there is nothing to say. A run of an earlier calib has no `assumptions`.
    """

    headline: str
    second_line: str
    implied: str
    assumptions: list[ShownAssumption]


def opening_of(summary: dict[str, Any]) -> Opening:
    """The opening for a run's summary. An unreliable fit has only its assumptions, which may help to find the fault."""
    assumptions = [
        ShownAssumption(
            _TITLES.get(assumption["name"], assumption["name"].capitalize()),
            _value(assumption, summary),
            _SOURCES[assumption["source"]],
        )
        for assumption in summary.get("assumptions", ())
    ]
    is_quotable = summary["verdict"]["status"] != "unreliable"
    return Opening(headline(summary), second_line(summary), _implied(summary) if is_quotable else "", assumptions)


def is_size_unknown(summary: dict[str, Any]) -> bool:
    """Whether the model's numbers of people mean nothing. A run of an earlier calib has no `implied` at all."""
    return "implied" in summary and summary["implied"] is None


def _value(assumption: dict[str, str], summary: dict[str, Any]) -> str:
    """An assumption's value as text.

    A result rests on the generation time that was fitted, and not on the whole range that its prior allowed.
    """
    value, fitted = assumption["value"], summary.get("generation_time")
    prior, _, sd = value.partition(", sd ")
    if assumption["name"] == "generation_time" and fitted and " to " in prior and sd.startswith("about"):
        return f"{rounded(fitted['mean'], 2)} days as fitted, sd {rounded(fitted['sd'], 2)}; beforehand {prior}"
    return value


def _implied(summary: dict[str, Any]) -> str:
    """The sentence on the infections, attack rate and ascertainment that the fit implies; empty if unknown."""
    if is_size_unknown(summary):
        are_variants = set(summary["signals"].values()) == {"variant"}
        return _SIZE_UNKNOWN.format(shown="the variants' shares" if are_variants else "how infections changed")
    implied = {name: ends for name, ends in summary.get("implied", {}).items() if ends and ends["q50"] is not None}
    if (rate := implied.get("attack_rate")) is None:
        return ""
    # Over years, people are born or lose their immunity.
    share = (
        f"{ranged(rate, 1)} for each person" if rate["q50"] > 1.05 else f"{ranged(rate, 100, '%')} of the population"
    )
    if (infections := implied.get("infections")) is None:
        return f"The fit implies that {share} was infected."
    sentence = f"The fit implies {ranged(infections, 1, digits=3)} infections, {share}"
    if (reported := implied.get("reported_share")) and reported["q2.5"] != reported["q97.5"]:
        holder = f'the series "{summary["lead_series"]}" holds' if "lead_series" in summary else "the data hold"
        sentence += f", of which {holder} {ranged(reported, 100, '%')}"
    return sentence + "."
