"""Unedited drafts of series whose newest rows are at fault, or truly turn: python -m benchmarks.newest_rows [KIND SEED]

The cases come of a renewal equation that shares no code with calib, and are dated by onset.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import calib
from benchmarks.kernels import gamma_shares

FAULTS = ("stop", "short stop", "backlog day", "backlog week", "christmas", "part week", "catch-up")
TURNS = ("turn", "weekly turn")
SEEDS = 6
_DAYS, _WEEKS, _BEFORE = 70, 16, 40
# Each kind's Re, and the cases a day at its end.
_COURSES = {"stop": (1.05, 20), "backlog day": (0.85, 300), "backlog week": (0.9, 200), "part week": (1.2, 600)}


@dataclass(frozen=True)
class Series:
    """A file with a fault, the same without it, and the true Re of the last day."""

    spoilt: pd.DataFrame
    clean: pd.DataFrame
    re: float


def _onsets(re: np.ndarray) -> np.ndarray:
    generation, infections = gamma_shares(5.2, 1.7, _BEFORE), np.ones(_BEFORE + len(re))
    for day in range(_BEFORE, len(infections)):
        infections[day] = re[day - _BEFORE] * generation[1:] @ infections[day - 1 : day - _BEFORE : -1]
    return np.convolve(infections, gamma_shares(5.8, 3, _BEFORE))[: len(infections)][2 * _BEFORE :]


def series(kind: str, seed: int) -> Series:
    rng, is_weekly = np.random.default_rng([seed, len(kind)]), "week" in kind
    re, last = _COURSES.get(kind, (1.15, 1000))
    course = np.full(_BEFORE + (7 * _WEEKS if is_weekly else _DAYS), re)
    if kind in TURNS:
        course[-21:] = 0.75
    onsets = _onsets(course)
    means = (last * onsets / onsets[-1]).reshape(-1, 7 if is_weekly else 1).sum(axis=1)
    size = 300 if is_weekly else 80
    clean = rng.negative_binomial(size, size / (size + means))
    factors = {
        "stop": [0] * 7,
        "short stop": [0] * 3,
        "backlog day": [3],
        "backlog week": [4],
        "christmas": [0.6, 0.3, 0.35, 0.6],
        "part week": [3 / 7],
        "catch-up": [0.2, 0.2, 2.6],
    }.get(kind, [1])
    spoilt = np.rint(clean * np.append(np.ones(len(clean) - len(factors)), factors)).astype(int)
    end = "2023-12-27" if kind == "christmas" else "2023-07-01"
    dates = pd.date_range(end=end, periods=len(clean), freq="7D" if is_weekly else "D")
    return Series(*(pd.DataFrame({"date": dates, "new_cases": counts}) for counts in (spoilt, clean)), course[-1])


def fitted(table: pd.DataFrame, folder: Path, method: Any = "quick", **options: Any) -> calib.Run:
    folder.mkdir(exist_ok=True)
    table.to_csv(file := folder / "cases.csv", index=False)
    job = calib.init(file, population=5e7, disease="covid-19", event="onset", out=folder / "job.toml", **options)
    return calib.fit(job, out=folder / "run", method=method, jobs=1)


def outcome(kind: str, seed: int) -> dict[str, Any]:
    """How the spoilt file fares; for every other seed, also how much the chain widens the clean one's interval."""
    logging.getLogger("calib").setLevel(logging.ERROR)
    made = series(kind, seed)
    with tempfile.TemporaryDirectory() as scratch:
        run = fitted(made.spoilt, Path(scratch, "spoilt"))
        re, growing = (run.summary["latest"][key] for key in ("Re", "chance_growing"))
        found = {"kind": kind, "holds": re["q2.5"] <= made.re <= re["q97.5"], "verdict": run.verdict}
        found["wrong_direction"] = 1 - growing if made.re > 1 else growing
        if seed % 2 == 0:
            controls = [fitted(made.clean, Path(scratch, how), walk=True, outliers=how) for how in ("allow", "fit")]
            weighed, believed = (control.summary["latest"]["Re"] for control in controls)
            found["widening"] = (weighed["q97.5"] - weighed["q2.5"]) / (believed["q97.5"] - believed["q2.5"])
    return found


def are_sound(outcomes: list[dict[str, Any]]) -> bool:
    table = pd.DataFrame(outcomes)
    table["usable"] = table.verdict != "unreliable"
    summary = {"holds": "mean", "wrong_direction": "max", "widening": "mean", "usable": "mean"}
    print(by_kind := table.groupby("kind").agg(summary).round(2))
    turns_are_called = (table[table.kind.isin(TURNS)].wrong_direction <= 0.25).mean() >= 0.9
    is_honest = table.holds.mean() >= 0.9 and (table.wrong_direction <= 0.75).all()
    return bool(is_honest and turns_are_called and by_kind.widening.max() <= 1.2 and table.usable.mean() >= 0.95)


if __name__ == "__main__":
    print(outcome(sys.argv[1], int(sys.argv[2])))
