"""The state of the epidemic on the last fitted day: summary.json's `latest`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from calib.base.arrays import Mask
from calib.fitting.fit import Fit
from calib.fitting.results.daily import Daily, rows_of
from calib.fitting.results.samples import trials_of
from calib.inference.observations.observation import Observation
from calib.inference.sampling.diagnostics import QUANTILE_NAMES
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import lead_series
from calib.jobs.observe.cases import cases_before, days_without_cases
from calib.readers.meaning.names import names_deaths

# A last day rests on little data if Re's interval is so much wider than is usual in the weeks before it.
_WIDER, _USUAL_DAYS = 1.15, 90
# After so many days without a case, there is nothing left to halve.
_QUIET_DAYS = 14
# A few late swabs between two rounds of a survey are no quiet spell. The samples must usually have had so many finds.
_TELLING_FINDS = 3


def latest(fit: Fit, daily: Daily, group: str = "") -> dict[str, Any] | None:
    """Re and growth on the last day. None if the model, or this group by itself, has no Re; NaN without any case."""
    if "Re" not in (last := daily.last.get(group, {})):
        return None
    rows = {name: rows_of(daily.table, name, group) for name in last}
    found = {name: dict(row[list(QUANTILE_NAMES)].iloc[-1].astype(float)) for name, row in rows.items()}
    growth = found.get("growth")
    # Doubling time jumps from plus to minus infinity as growth passes zero, so its quantiles are those of growth.
    doubling = growth and {
        name: math.log(2) / rate if rate else math.nan
        for name, rate in zip(growth, reversed(growth.values()), strict=True)
    }
    (silent_days, counted), calendar = _silence(fit.job, group), fit.calendar
    quiet = {"days": silent_days, "without": counted} if silent_days >= _QUIET_DAYS else None
    is_known = fit.posterior is not None and bool(np.isfinite(last["Re"]).all())
    return {
        "date": calendar.label(daily.last_day) if calendar.is_dated else None,
        "when": calendar.label(daily.last_day),
        "t": daily.last_day,
        "Re": found["Re"],
        "growth": growth,
        "doubling_days": dict.fromkeys(doubling, math.nan) if doubling and quiet else doubling,
        "chance_growing": float(np.mean(last["Re"] > 1)) if is_known else None,
        "little_data_after": _last_firm_day(rows["Re"]) if is_known and fit.problem.walks else None,
        "quiet": quiet,
        "recent_cases": round(float(cases_before(fit.job, group, np.array([daily.last_day]), _QUIET_DAYS)[0]), 3),
    }


def _silence(job: Job, group: str) -> tuple[float, str]:
    """For how many days the rows have had nothing, and of what. Any site or survey that finds something ends that."""
    lead = lead_series(job)[0]
    if not lead.signal:
        return days_without_cases(job, group) or 0, "death" if names_deaths(lead.name) else "case"
    series = [own for own in job.problem.observations if group in ("", own.group)]
    found = [day for own in series for day in own.times[(own.values > 0) & ~own.is_censored]]
    # A variant that is not seen says nothing of the others.
    if not found or lead.signal == "variant":
        return 0, ""
    if sum(_usual_finds(own, own.times > max(found)) for own in series) < _TELLING_FINDS:
        return 0, ""
    return float(max(own.times[-1] for own in series) - max(found)), "positive sample"


def _usual_finds(observation: Observation, rows: Mask) -> float:
    """How many positive tests or samples these rows would have, were they like the series as a whole."""
    if (trials := trials_of(observation)) is not None:
        return float(trials[rows].sum() * observation.values.sum() / trials.sum())
    return float(rows.sum() * np.mean((observation.values > 0) & ~observation.is_censored))


def _last_firm_day(effective: pd.DataFrame) -> float | None:
    days = effective["t"].to_numpy()
    with np.errstate(all="ignore"):
        widths = np.log(effective["q97.5"].to_numpy() / effective["q2.5"].to_numpy())
    span = min(_USUAL_DAYS, 0.75 * days[-1])
    usual = widths[(days >= days[-1] - span) & (days <= days[-1] - span / 5)]
    # An interval is widest at the knots, so the usual width is one of the wider ones.
    firm = days[widths <= _WIDER * np.quantile(usual, 0.8)] if len(usual) else days
    return float(firm[-1]) if len(firm) and firm[-1] < days[-1] else None
