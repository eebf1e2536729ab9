"""Results as tables: one value for a model, and the median with intervals for a posterior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.jobs.calendar import Calendar
from calib.questions.answering import Result
from calib.questions.subject import Subject

_INTERVAL_ENDS = {"q2.5": 2.5, "q25": 25, "q75": 75, "q97.5": 97.5}
_ALSO_AS_DATES = ("value", "value_q2.5", "value_q97.5")


def statistics(subject: Subject, values: Array, name: str = "value") -> dict[str, Any]:
    """The median of `values` (sets, ...) under `name` and, if the sets are a sample, its 50% and 95% intervals.

    A quantile that lies beyond the last day is NaN.
    """
    percents: dict[str, float] = {name: 50}
    if subject.has_spread:
        percents |= {f"{name}_{end}": percent for end, percent in _INTERVAL_ENDS.items()}
    # Order statistics, because interpolating towards "never" has no meaning.
    quantiles = np.percentile(values, list(percents.values()), axis=0, method="inverted_cdf")
    return dict(zip(percents, np.where(np.isfinite(quantiles), quantiles, np.nan), strict=True))


def row(subject: Subject, result: Result, sets: slice = slice(None)) -> dict[str, Any]:
    """A table's row for one result, over these of its sets."""
    if result.kind == "probability":
        return {"quantity": result.label, "value": float(result.values[sets].mean())}
    columns = statistics(subject, result.values[sets])
    if result.kind == "day":
        columns |= _in_calendar(subject.calendar, columns)
    return {"quantity": result.label, **columns}


def _in_calendar(calendar: Calendar, days: Mapping[str, Any]) -> dict[str, Any]:
    """Further columns for the statistics of a day: as dates, and in the data's own unit of time."""
    columns: dict[str, Any] = {}
    if calendar.is_dated:
        columns |= {
            key.replace("value", "date"): None if np.isnan(day) else calendar.label(day + 1e-6)
            for key, day in days.items()
            if key in _ALSO_AS_DATES
        }
    if calendar.unit != "day":
        columns |= {key.replace("value", calendar.unit): calendar.moments(day)[()] for key, day in days.items()}
    return columns


def time_columns(subject: Subject, times: Array) -> dict[str, Any]:
    """The column t, and beside it the dates, or the times in the data's own unit if that is not days."""
    calendar = subject.calendar
    if calendar.is_dated:
        return {"t": times, "date": [calendar.label(day) for day in times]}
    if calendar.unit == "day":
        return {"t": times}
    return {"t": times, calendar.unit: calendar.moments(times)}


def curve_rows(subject: Subject, name: str, times: Array, values: Array, data: Array | None = None) -> pd.DataFrame:
    """The rows of series.csv for a curve (sets, times), with the `data` (times,) that were fitted, if it has any."""
    columns = {"curve": name, **time_columns(subject, times), **statistics(subject, values)}
    return pd.DataFrame(columns if data is None else columns | {"data": data})


def comparison(subject: Subject, results: Mapping[str, Sequence[Result]]) -> pd.DataFrame:
    """Each scenario's results, and what it averts: the paired differences from the first, which is the baseline."""
    baseline = next(iter(results.values()))
    rows = []
    for scenario, outcomes in results.items():
        for result, reference in zip(outcomes, baseline, strict=True):
            averted = {} if outcomes is baseline else _averted(subject, result, reference)
            rows.append({"scenario": scenario, **row(subject, result), **averted})
    return pd.DataFrame(rows)


def _averted(subject: Subject, result: Result, reference: Result) -> dict[str, Any]:
    with np.errstate(invalid="ignore"):  # a day that comes in neither has no difference
        differences = reference.values - result.values
    if result.kind == "probability":
        return {"averted": differences.mean()}
    return statistics(subject, differences, "averted")


def trajectory_errors(subject: Subject, baseline: Array, other: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The relative error by day, and the mean absolute error, of curves (sets, times) against the baseline's."""
    errors = np.abs(other - baseline)
    with np.errstate(all="ignore"):
        relative = np.where(errors == 0, 0, errors / np.abs(baseline))
    return statistics(subject, relative, "relative_error"), statistics(subject, errors.mean(axis=1))
