"""The sentence of a headline that says when it rests on the newest rows, and what each reading of them gives."""

from typing import Any

from calib.base.estimates import DOUBTFUL
from calib.base.labels import listed
from calib.reports.phrases import estimate, trend

_FAULTS = {"missing": "a missing report", "part": "reported only in part", "backlog": "a backlog"}
_FAULTS |= {"failed": "a failed sample", "diluted": "a diluted sample", "spike": "a spike"}
_FAULTS_OF_SEVERAL = _FAULTS | {"missing": "missing reports"}
_FAULTS_OF_SEVERAL |= {"failed": "failed samples", "diluted": "diluted samples", "spike": "spikes"}
_OF_SAMPLES = ("failed", "diluted", "spike")
_LIKELY = 0.9
# A call rests on the last row if it would be no surer than this without.
_UNDECIDED = 0.6


def newest_rows_sentence(summary: dict[str, Any]) -> str:
    """Empty if those rows are neither in doubt, nor all that the trend rests on."""
    if not (newest := summary.get("newest_rows")):
        return _of_groups(summary)
    count, chance = newest["rows"], newest["chance"]
    last, it, is_ = ("last row", "it", "is") if count == 1 else (f"last {count} rows", "they", "are")
    last += f" of {newest['series']}" if "series" in newest else ""
    rows = f"The {last}"
    if newest["kind"] == "correction":
        return f"{rows} {is_} negative, and not fitted."
    if newest["kind"] == "skipped":
        return f"{rows} {is_} left out as a fault of reporting; if {it} {is_} real, this may be wrong."
    sound, faulty = newest["if_sound"], newest["if_faulty"]
    fault = (_FAULTS if count == 1 else _FAULTS_OF_SEVERAL)[newest["kind"]]
    if chance >= _LIKELY:
        face_value = f"; if {it} {is_} real, Re was {_reading(sound)}" if sound else ""
        return f"{rows} {is_} very likely {fault}, and {'counts' if count == 1 else 'count'} for little{face_value}."
    if chance >= DOUBTFUL:
        both = f": if {it} {is_} real, Re was {_reading(sound)}; if not, {_reading(faulty)}" if sound and faulty else ""
        return f"{rows} may be {fault} ({_percent(chance)} likely){both}."
    if sound and faulty and _rests_on_them(sound["chance_growing"], faulty["chance_growing"]):
        any_fault = "a faulty sample" if newest["kind"] in _OF_SAMPLES else "a fault of reporting"
        return (
            f"This rests on the {last}: if {it} {is_} real, Re was {_reading(sound)}; "
            f"if {any_fault} ({_percent(chance)} likely), {_reading(faulty)}."
        )
    return ""


def _rests_on_them(if_sound: float, if_faulty: float) -> bool:
    """Whether they make a call that would not be made without them. Both are probabilities of growth."""
    return trend(if_sound) is not None and (if_faulty if if_sound > 0.5 else 1 - if_faulty) < _UNDECIDED


def _of_groups(summary: dict[str, Any]) -> str:
    newest = {name: group.get("newest_rows") for name, group in summary.get("groups", {}).items()}
    names = [name for name, rows in newest.items() if rows and rows["chance"] >= DOUBTFUL]
    are_samples = summary.get("lead_series") in summary.get("signals", ())
    faults = "faulty samples" if are_samples else "faults of reporting"
    return f"The newest rows of {listed(names)} may be {faults}." if names else ""


def _reading(reading: dict[str, Any]) -> str:
    return ("about " if reading["chance_growing"] is None else "") + estimate(reading["Re"])


def _percent(chance: float) -> str:
    return "under 1%" if chance < 0.01 else f"{chance:.0%}"
