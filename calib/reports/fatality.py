"""The sentences of a headline on how many die."""

from typing import Any

from calib.base.estimates import best_values, posterior_rows
from calib.base.labels import split_name
from calib.base.rounding import MISSING, interval
from calib.reports.phrases import Estimate

_RATIOS = {
    "cases": "The case fatality ratio (deaths among the reported cases, allowing for those still to come)",
    "infections": "The infection fatality ratio (deaths among all who were infected)",
}


def fatality_sentences(summary: dict[str, Any]) -> list[str]:
    """One for each ratio that the data determine. Of groups, it gives the lowest and the highest."""
    best, statistics, sentences = best_values(summary), posterior_rows(summary), []
    for among, names in summary.get("fatality", {}).items():
        ends = {name: statistics.get(name) or {"q50": best[name]} for name in names}
        order = sorted((name for name in names if ends[name]["q50"] is not None), key=lambda name: ends[name]["q50"])
        if not order:
            continue
        low, high = (_percent(ends[name]) for name in (order[0], order[-1]))
        value = f"was {low}"
        if low != high:
            value = f"ranged from {low} in {split_name(order[0])[1]} to {high} in {split_name(order[-1])[1]}"
        sentences.append(f"{_RATIOS[among]} {value}{'' if statistics else ' at the best fit'}.")
    return sentences


def _percent(ends: Estimate) -> str:
    middle, between = interval(
        *(None if (end := ends.get(key)) is None else 100 * end for key in ("q2.5", "q50", "q97.5"))
    )
    return f"{middle}%" if between == MISSING else f"{middle}% ({between.replace(' to ', '% to ')}%)"
