"""The one sentence that a run with a walk opens with."""

from datetime import date
from typing import Any

from calib.base.rounding import rounded

_MONTHS = "January February March April May June July August September October November December"
_WORDS = ((0.99, "almost certainly"), (0.9, "very likely"), (0.75, "probably"))


def headline(summary: dict[str, Any]) -> str:
    """Empty without a walk, without an Re, and for a fit that is unreliable."""
    latest = summary.get("latest")
    if not (summary.get("walks") and latest and latest["Re"]["q50"] is not None):
        return ""
    if summary["verdict"]["status"] == "unreliable":
        return ""
    when = latest["when"]
    if latest["date"]:
        day = date.fromisoformat(latest["date"])
        when = f"{day.day} {_MONTHS.split()[day.month - 1]} {day.year}"
    effective, chance = latest["Re"], latest["chance_growing"]
    opening = f"{'On' if latest['date'] or when.startswith('day') else 'In'} {when} Re was {effective['q50']:.2f}"
    if chance is None:
        return f"{opening} at the best fit, with no interval."
    opening += f" ({effective['q2.5']:.2f} to {effective['q97.5']:.2f})"
    if (words := trend(chance)) is None:
        return f"{opening}: it may be growing or shrinking."
    pace = "doubling" if chance > 0.5 else "halving"
    days = (latest["doubling_days"] or {}).get("q50")
    return f"{opening}: {words}" + (f", {pace} every {_days(abs(days))} days." if days else ".")


def trend(chance_growing: float) -> str | None:
    """Such as "probably growing". None if it may be either."""
    surety = next((words for least, words in _WORDS if max(chance_growing, 1 - chance_growing) >= least), None)
    return surety and f"{surety} {'growing' if chance_growing > 0.5 else 'shrinking'}"


def _days(days: float) -> str:
    return f"{days:,.0f}" if days >= 10 else rounded(days, 2)
