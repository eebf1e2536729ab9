"""summary.json's `doubtful_rows`, and `newest_rows`: what Re would be by each reading of those that are in doubt."""

from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.base.estimates import DOUBTFUL
from calib.fitting.fit import Fit
from calib.fitting.results.daily import Daily
from calib.fitting.results.variants import best_fit_with
from calib.inference.assess.doubts import Doubts, belief, believing
from calib.inference.observations.faults import NEWEST
from calib.inference.observations.observation import Observation
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.observe.ascertainment import lead_series

_LEAST_EFFECTIVE_DRAWS = 50
_OF_A_SAMPLE = {"missing": "failed", "part": "diluted", "backlog": "spike"}
_RECENT_DAYS = 7


def doubtful_rows(fit: Fit) -> list[dict[str, Any]]:
    """The rows that may well be faults of reporting, and those that were left out as such, by series and date."""
    rows = []
    for observation, doubts in zip(fit.problem.observations, fit.doubts, strict=True):
        aside, times, values = observation.set_aside, observation.times, observation.values
        found = [
            (times[row], values[row], doubts.expected[row], doubts.chance[row], _kind(observation, doubts, row))
            for row in np.flatnonzero(doubts.is_doubtful).tolist()
        ]
        found += [
            (day, value, None, 1.0, "correction" if value < 0 else "skipped")
            for day, value in zip(aside.times, aside.values, strict=True)
        ]
        rows += [
            {
                "series": observation.name,
                **({"group": observation.group} if fit.groups else {}),
                "date": fit.calendar.label(day) if fit.calendar.is_dated else None,
                "t": day,
                **dict(zip(("value", "expected", "chance", "kind"), rest, strict=True)),
            }
            for day, *rest in sorted(found, key=lambda row: row[0])
        ]
    return rows


def newest_rows(fit: Fit, daily: Daily, group: str = "") -> dict[str, Any] | None:
    """The lead series' last row, or the run of doubtful rows that it ends with. None if it is simply believed.

    The two readings are the posterior given that those rows are all sound, and given that they are not.
    """
    leads = [observation for observation in lead_series(fit.job) if observation.group == group]
    series = [observation for observation in fit.problem.observations if observation.group == group]
    if len(leads) != 1:
        return None
    if len(series) == 1 or not any(observation.signal for observation in series):
        return _newest_of(fit, daily, leads[0], group)
    # Of several sites or signals, any may have the row that the last Re rests on.
    last = max(observation.times[-1] for observation in series)
    chances = {
        own.label: doubts.chance[-NEWEST:].max()
        for own, doubts in zip(fit.problem.observations, fit.doubts, strict=True)
    }
    recent = [observation for observation in series if observation.times[-1] > last - _RECENT_DAYS]
    doubted = max(recent, key=lambda own: (chances[own.label] >= DOUBTFUL, own is leads[0], chances[own.label]))
    found = _newest_of(fit, daily, doubted, group)
    return found and found | {"series": doubted.name}


def _kind(observation: Observation, doubts: Doubts, rows: int | slice) -> str:
    kind = doubts.fault_of(rows)
    return _OF_A_SAMPLE[kind] if observation.signal else kind


def _newest_of(fit: Fit, daily: Daily, lead: Observation, group: str) -> dict[str, Any] | None:
    if len(left_out := lead.set_aside.values[lead.set_aside.times > lead.times[-1]]):
        kind = "correction" if (left_out < 0).all() else "skipped"
        return {"rows": len(left_out), "chance": 1.0, "kind": kind, "if_sound": None, "if_faulty": None}
    if lead.faults is None:
        return None
    doubts = fit.doubts[[observation.label for observation in fit.problem.observations].index(lead.label)]
    first = _first_in_doubt(doubts)
    sound = belief(fit.problem, lead, lead.times[first], daily.points)
    effective = daily.last.get(group, {}).get("Re")
    if_sound = if_faulty = None
    if effective is not None and fit.walks and np.isfinite([effective, sound]).all():
        if_sound, if_faulty = (_reading(fit, effective, weights) for weights in (sound, 1 - sound))
        if if_sound is None and not fit.groups:
            if_sound = _at_face_value(fit, lead, lead.times[first])
    return {
        "rows": len(lead.times) - first,
        "chance": float(1 - np.nan_to_num(sound, nan=1).mean()),
        "kind": _kind(lead, doubts, slice(first, None)),
        "if_sound": if_sound,
        "if_faulty": if_faulty,
    }


def _first_in_doubt(doubts: Doubts) -> int:
    """Where the doubtful run begins that reaches one of the newest rows; without one, the last row."""
    is_doubtful = doubts.is_doubtful
    if not is_doubtful[-NEWEST:].any():
        return len(is_doubtful) - 1
    return int(np.flatnonzero(~is_doubtful[: np.flatnonzero(is_doubtful)[-1]]).max(initial=-1)) + 1


def _reading(fit: Fit, effective: Array, weights: Array) -> dict[str, Any] | None:
    """Re's draws under these weights. None if too few draws have any, as when the posterior rules the reading out."""
    if fit.posterior is None or not weights.max() > 0:
        return None
    weights = weights / weights.max()
    if weights.sum() ** 2 / (weights @ weights) < _LEAST_EFFECTIVE_DRAWS:
        return None
    quantiles = np.percentile(effective, QUANTILES, weights=weights, method="inverted_cdf")
    chance_growing = np.average(effective > 1, weights=weights)
    return {"Re": dict(zip(QUANTILE_NAMES, quantiles, strict=True)), "chance_growing": chance_growing}


def _at_face_value(fit: Fit, lead: Observation, first_day: float) -> dict[str, Any] | None:
    """Re at the best fit that believes the rows from this day on."""
    observations = [believing(own, first_day) if own.label == lead.label else own for own in fit.problem.observations]
    if (variant := best_fit_with(fit, observations)) is None:
        return None
    return {"Re": dict.fromkeys(QUANTILE_NAMES) | {"q50": variant.last_re}, "chance_growing": None}
