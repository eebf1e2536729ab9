"""Estimates and probabilities in the words of a headline."""

from collections.abc import Mapping

Estimate = Mapping[str, float | None]

_WORDS = ((0.99, "almost certainly"), (0.9, "very likely"), (0.75, "probably"))


def trend(probability_growing: float) -> str | None:
    """The probability of growth in words, such as "probably growing". None if it may be growing or shrinking."""
    certainty = next(
        (words for least, words in _WORDS if max(probability_growing, 1 - probability_growing) >= least), None
    )
    return certainty and f"{certainty} {'growing' if probability_growing > 0.5 else 'shrinking'}"


def estimate(ends: Estimate) -> str:
    """An estimate as "1.50 (1.20 to 1.80)". One that is the same in every draw has no interval."""
    low, middle, high = (ends.get(key) for key in ("q2.5", "q50", "q97.5"))
    return f"{middle:.2f}" + ("" if low is None or low == high else f" ({low:.2f} to {high:.2f})")


def ranged(ends: Estimate, factor: float, unit: str = "", digits: int = 2) -> str:
    """An estimate times `factor`, as "12% (9% to 15%)"."""
    low, middle, high = (
        None if (end := ends.get(key)) is None else _number(factor * end, digits) + unit
        for key in ("q2.5", "q50", "q97.5")
    )
    return f"{middle}" if low == high else f"{middle} ({low} to {high})"


def _number(value: float, digits: int) -> str:
    """A number to so many significant digits. A small count is whole, so that it never looks less than the cases."""
    if digits > 2 and 1 <= value < 1e5:
        return f"{value:,.0f}"
    value = float(f"{value:.{digits}g}")
    return (
        f"{value:,.0f}"
        if value >= 10
        else f"{value:.{digits}g}"
        if value >= 1e-4
        else f"{value:.8f}".rstrip("0").rstrip(".")
    )
