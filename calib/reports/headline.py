"""The sentences that a result opens with: the latest Re if it is time-varying, and else R0 if the data give it."""

import math
from datetime import date
from typing import Any

from calib.base.estimates import best_values, leads_with_re, posterior_rows, r0_withheld
from calib.base.labels import element_name
from calib.base.rounding import rounded
from calib.reports.fatality import fatality_sentences
from calib.reports.newest_rows import newest_rows_sentence
from calib.reports.phrases import Estimate, estimate, trend
from calib.reports.variant_sentences import has_sequences, takeover_sentence, variants_now

_MONTHS = "January February March April May June July August September October November December"
_NO_INTERVAL = " at the best fit, with no interval"
_ALIKE = 0.03
_CASES_FOR_A_PACE = 10
_WHY_NO_R0 = {
    "no-cases": "there is no case",
    "immunity-unknown": "cases cannot tell it from the share of people who were immune",
    "immunity-ignored": "the job takes nobody as immune, and to this disease many are",
    "no-growth": "the data show no stretch of sustained growth",
    "variants": "each variant has its own, and the table has the reference's",
    "day-0": "transmission moves and the table has only day 0's",
}


def headline(summary: dict[str, Any]) -> str:
    """The first sentence of a result, one on any doubt of its newest rows, and those on fatality.

    Empty for a fit that is unreliable.
    """
    if summary["verdict"]["status"] == "unreliable":
        return ""
    if has_sequences(summary):
        return takeover_sentence(summary, _in_words)
    if r0_withheld(summary) == "no-cases":
        found = "positive sample" if summary.get("lead_series") in summary.get("signals", ()) else "case"
        return f"The series has no {found}, so it gives no reproduction number."
    return " ".join(
        filter(None, [_main_sentence(summary), newest_rows_sentence(summary), *fatality_sentences(summary)])
    )


def _main_sentence(summary: dict[str, Any]) -> str:
    latest = summary.get("latest")
    if leads_with_re(summary) and _has_re(latest):
        return _re_now(latest)
    if sentence := _r0_sentence(summary) or _re_at_both_ends(summary) or _of_groups(summary):
        return sentence
    if "signals" in summary:
        return "This fit gives no reproduction number."
    error = rounded(summary["least_squares"]["rmse"])
    return f"This fit gives no reproduction number. Its RMS error is {error}."


def second_line(summary: dict[str, Any]) -> str:
    """What the headline leaves out of R0, and of Re at the start and now."""
    why, latest = r0_withheld(summary), summary.get("latest")
    if has_sequences(summary) and summary["verdict"]["status"] != "unreliable":
        of_all = _re_now(latest) if leads_with_re(summary) and _has_re(latest) else ""
        rest = [newest_rows_sentence(summary), *fatality_sentences(summary)]
        return " ".join(filter(None, [variants_now(summary, _in_words, of_all), *rest]))
    if summary["verdict"]["status"] == "unreliable" or why == "no-cases":
        return ""
    no_r0 = f"R0 is not given, as {why_no_r0(summary)}." if why and "R0" in best_values(summary) else ""
    if leads_with_re(summary) and _has_re(latest):
        start = _start(summary)
        early = _r0_sentence(summary) or (f"Re was {estimate(start)} {_when_at_first(summary)}." if start else "")
        return f"{early} {no_r0}".strip()
    if not (latest and _has_re(latest)):
        return no_r0
    return " ".join(filter(None, [no_r0 if why else _re_since(summary), _quiet_sentence(latest)]))


def why_no_r0(summary: dict[str, Any]) -> str | None:
    """Why R0 is no finding, as a clause; None if it is one."""
    why = r0_withheld(summary)
    if why == "immunity-unknown" and "signals" in summary:
        return "these data cannot tell it from the share of people who were immune"
    return _WHY_NO_R0.get(why or "")


def quiet_spell(latest: dict[str, Any]) -> str | None:
    """The spell without cases that ends the series, such as "no case for 45 days". None if there is none."""
    quiet = latest.get("quiet")
    return f"no {quiet['without']} for {quiet['days']:,.0f} days" if quiet else None


def window_of(summary: dict[str, Any]) -> str:
    """The days over which R0 is taken, as "from 19 May 2014 to 27 August 2014"; empty if it is one day's."""
    window = summary.get("R0_window")
    return f"from {_in_words(window['from'])} to {_in_words(window['to'])}" if window else ""


def _has_re(latest: Any) -> bool:
    return bool(latest) and latest["Re"]["q50"] is not None


def _re_now(latest: Any) -> str:
    """The sentence on the latest Re, with the trend and the doubling or halving time where those are known."""
    effective, probability, when = latest["Re"], latest["chance_growing"], _on(latest["when"])
    opening = f"{when[0].upper()}{when[1:]} Re was {estimate(effective)}"
    if quiet := _quiet_sentence(latest):
        before = "samples" if latest["quiet"]["without"] == "positive sample" else "cases"
        return f"{quiet} {opening}{_NO_INTERVAL if probability is None else ''}, which rests on the {before} before."
    if probability is None:
        return f"{opening}{_NO_INTERVAL}."
    if (words := trend(probability)) is None:
        return f"{opening}: it may be growing or shrinking."
    pace = "doubling" if probability > 0.5 else "halving"
    is_a_trickle = latest.get("recent_cases") is not None and latest["recent_cases"] < _CASES_FOR_A_PACE
    days = None if is_a_trickle else (latest["doubling_days"] or {}).get("q50")
    return f"{opening}: {words}" + (f", {pace} every {_days(abs(days))} days." if days else ".")


def _re_since(summary: dict[str, Any]) -> str:
    """The sentence on the latest Re that follows one on R0.

    Re comes from fewer draws than R0, so where the two are the same it could look the higher.
    """
    latest, basic = summary["latest"], _named(summary, "R0")
    if basic and math.isclose(latest["Re"]["q50"], basic["q50"] or 0, rel_tol=_ALIKE):
        return f"By the model's own course, Re was about the same {_on(latest['when'])}."
    return f"By the model's own course, Re was {estimate(latest['Re'])} {_on(latest['when'])}."


def _quiet_sentence(latest: dict[str, Any]) -> str:
    spell = quiet_spell(latest)
    return f"There has been {spell}." if spell else ""


def _r0_sentence(summary: dict[str, Any]) -> str:
    if r0_withheld(summary) or not (basic := _named(summary, "R0")):
        return ""
    sentence = f"R0 was {estimate(basic)}"
    if whole := _named(summary, "R0_host_to_host"):
        sentence += f", or {estimate(whole)} from host to host"
    if days := window_of(summary):
        sentence += f", over the growth {days}"
    elif "R0" in summary.get("not_of_day_0", ()):
        sentence += " when the outbreak began"
    return f"{sentence}{_caveat(summary)}."


def _re_at_both_ends(summary: dict[str, Any]) -> str:
    latest, start = summary.get("latest"), _start(summary)
    if not (latest and _has_re(latest) and start):
        return ""
    return (
        f"Re was {estimate(start)} {_when_at_first(summary)}, and by the model's own course {estimate(latest['Re'])} "
        f"{_on(latest['when'])}{_caveat(summary)}."
    )


def _of_groups(summary: dict[str, Any]) -> str:
    """The sentence for groups that each have a reproduction number: the lowest and the highest."""
    groups = {name: group for name, group in summary.get("groups", {}).items() if _has_re(group["latest"])}
    if not groups:
        return ""
    if leads_with_re(summary):
        when = _on(next(iter(groups.values()))["latest"]["when"])
        opening = f"{when[0].upper()}{when[1:]} Re"
        estimates = {name: group["latest"]["Re"] for name, group in groups.items()}
    elif any(r0_withheld(summary, name) for name in groups):
        opening = "At the start Re"
        estimates = {name: group["Re_start"] for name, group in groups.items()}
    else:
        opening = "R0"
        estimates = {name: _named(summary, element_name("R0", name)) for name in groups}
    order = sorted((name for name in estimates if estimates[name]), key=lambda name: estimates[name]["q50"])
    if not order:
        return ""
    low, high = (estimate(estimates[name]) for name in (order[0], order[-1]))
    if low == high:
        return f"{opening} was {low} in {order[0] if len(order) == 1 else 'each group'}{_caveat(summary)}."
    return f"{opening} ranged from {low} in {order[0]} to {high} in {order[-1]}{_caveat(summary)}."


def _named(summary: dict[str, Any], name: str) -> Estimate | None:
    """A quantity's posterior quantiles, or else its best-fit value as the median. None if it has neither."""
    ends = posterior_rows(summary).get(name) or {"q50": best_values(summary).get(name)}
    return None if ends["q50"] is None else ends


def _start(summary: dict[str, Any]) -> Estimate | None:
    start = summary.get("Re_start") or _named(summary, "Re0")
    return start if start and start["q50"] is not None else None


def _when_at_first(summary: dict[str, Any]) -> str:
    days = window_of(summary)
    return f"over the growth {days}" if days else "at the start"


def _caveat(summary: dict[str, Any]) -> str:
    if summary["posterior"]:
        return ""
    return "," + (_NO_INTERVAL if summary["least_squares"]["parameters"] else " at the given values")


def _on(label: str) -> str:
    return f"{'on' if label[0].isdigit() or label.startswith('day') else 'in'} {_in_words(label)}"


def _in_words(label: str) -> str:
    if not label[0].isdigit():
        return label
    day = date.fromisoformat(label)
    return f"{day.day} {_MONTHS.split()[day.month - 1]} {day.year}"


def _days(days: float) -> str:
    return f"{days:,.0f}" if days >= 10 else rounded(days, 2)
