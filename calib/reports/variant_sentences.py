"""What a fit says of its variants, in the sentences of a headline and the rows of a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from calib.reports.phrases import Estimate, estimate


@dataclass(frozen=True)
class VariantRow:
    """One variant's estimates as text. One that it does not have is empty."""

    name: str
    advantage: str
    ratio: str
    share: str
    effective: str
    half: str


def has_sequences(summary: dict[str, Any]) -> bool:
    """Whether its variants were fitted to sequences. Else they are as the job assumes, and no finding."""
    return "variants" in summary and "variant" in summary.get("signals", {}).values()


def variant_rows(summary: dict[str, Any]) -> list[VariantRow]:
    """A row for each variant, the reference first; none for a fit without sequences."""
    if not has_sequences(summary):
        return []
    return [
        VariantRow(
            name,
            _advantage(own["growth_advantage"]) if "growth_advantage" in own else "",
            _estimate(own.get("R_ratio")),
            _percent(own["share"]),
            _estimate(own["Re"]),
            _half(own["passes_half"], str) if "passes_half" in own else "",
        )
        for name, own in summary["variants"]["each"].items()
    ]


def takeover_sentence(summary: dict[str, Any], in_words: Callable[[str], str]) -> str:
    """The sentences on the fittest variant. `in_words` writes a date out."""
    variants = summary["variants"]
    name = _fittest_first(variants)[0]
    own = variants["each"][name]
    rest = "" if summary["posterior"] else " That is the best fit, with no interval."
    return (
        f"{name} had a growth advantage of {_advantage(own['growth_advantage'])} a day over {variants['reference']}, "
        f"and {_estimate(own['R_ratio'])} times its reproduction number{_condition(variants)}. "
        f"{_passing(own['passes_half'], in_words)}{rest}"
    )


def variants_now(summary: dict[str, Any], in_words: Callable[[str], str], re_now: str) -> str:
    """The sentences on the other variants' advantages, and on each one's share and Re on the last day.

    `re_now` is the usual sentence on the latest Re, which is that of all variants together.
    """
    variants = summary["variants"]
    each, names = variants["each"], _fittest_first(variants)
    sentences = [
        f"{name} had {_advantage(each[name]['growth_advantage'])} a day, and {_estimate(each[name]['R_ratio'])} times. "
        + _passing(each[name]["passes_half"], in_words)
        for name in names[1:]
    ]
    shares = ", ".join(f"{name} {_percent(each[name]['share'])}" for name in names)
    sentences.append(f"The share of the sequences at the end, {in_words(variants['when'])}: {shares}.")
    if variants["reference_Re"]:
        return " ".join([*sentences, "Sequences alone do not tell Re, or whether any variant is growing in number."])
    numbers = [f"{_estimate(each[name]['Re'])} for {name}" for name in (*names, variants["reference"])]
    how = "Re was then" if summary.get("walks") else "By the model's own course, Re was then"
    sentences.append(f"{how} {', '.join(numbers[:-1])} and {numbers[-1]}.")
    return " ".join([*sentences, re_now.replace("Re was", "the Re of all together was")]).strip()


def _fittest_first(variants: dict[str, Any]) -> list[str]:
    others = {name: own for name, own in variants["each"].items() if name != variants["reference"]}
    return sorted(others, key=lambda name: -(others[name]["growth_advantage"]["q50"] or 0))


def _condition(variants: dict[str, Any]) -> str:
    assumed = variants["reference_Re"]
    return f", if the Re of {variants['reference']} is {assumed['q50']:.2g}" if assumed else ""


def _passing(half: dict[str, Any], in_words: Callable[[str], str]) -> str:
    when = half["when"]
    if when["q50"] == "before":
        return "It had half of the sequences from the start."
    if when["q50"] == "never":
        chance = half["chance"] or 0
        doubt = f"; the chance that it does is {chance:.0%}" if chance >= 0.005 else ""
        return f"At these rates it does not reach half of the sequences within a year of the data{doubt}."
    verb = "At these rates it passes" if half["is_ahead"] else "It passed"
    return f"{verb} half of the sequences about {_half(half, in_words)}."


def _half(half: dict[str, Any], in_words: Callable[[str], str]) -> str:
    """The day with its interval, of which either end may be open."""
    open_ends = {"before": "before the data", "never": "not within a year"}
    low, middle, high = (
        when and (open_ends.get(when) or in_words(when)) for when in map(half["when"].get, ("q2.5", "q50", "q97.5"))
    )
    return str(middle) if low is None or low == high else f"{middle} ({low} to {high})"


def _estimate(ends: Estimate | None) -> str:
    return estimate(ends) if ends and ends["q50"] is not None else ""


def _with_interval(ends: Estimate, written: Callable[[float], str]) -> str:
    low, middle, high = (None if (end := ends[key]) is None else written(end) for key in ("q2.5", "q50", "q97.5"))
    return middle or "" if low == high else f"{middle} ({low} to {high})"


def _advantage(ends: Estimate) -> str:
    return _with_interval(ends, "{:.3f}".format)


def _percent(ends: Estimate) -> str:
    def written(share: float) -> str:
        return "under 0.1%" if share < 0.0005 else "over 99.9%" if share >= 0.9995 else f"{share:.1%}"

    return _with_interval(ends, written)
