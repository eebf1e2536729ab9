"""What a refit's summary says against the run before it."""

from typing import Any

import numpy as np

from calib.base.errors import InputError
from calib.base.estimates import best_values, is_same_quantity, posterior_rows
from calib.forecasts.drawing import draw_forecast
from calib.forecasts.quantiles import SeriesQuantiles, quantile_forecast
from calib.forecasts.scores import scores_of
from calib.inference.problem import Problem
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job
from calib.readers.series import Series
from calib.runs.reopening import points_of
from calib.runs.run import Run

_LISTED_REVISIONS = 50
_INTERVAL = ("q2.5", "q50", "q97.5")


def last_fitted(job: Job, key: int) -> float:
    """The day of the last row that is fitted of one of the job's series."""
    observations = job.problem.observations
    ends = [rows.times[-1] for rows in observations if job.data.key_of(job.numbers[rows.label]) == key]
    return float(max(ends, default=-np.inf))


def changed_rows(old: Job, new: Job) -> dict[str, Any]:
    """The changes of all rows, under "rows"; and with several series, the counts of each under "rows_by_series"."""
    by_name = {
        ", ".join(new.names_of(key)): _row_changes(old.data.series.get(key), rows, old.calendar, last_fitted(new, key))
        for key, rows in new.data.series.items()
    }
    if len(new.data.keys) == 1:
        return {"rows": next(iter(by_name.values()))}
    revisions = [{"series": name, **cell} for name, changes in by_name.items() for cell in changes.pop("revisions")]
    totals = {count: sum(changes[count] for changes in by_name.values()) for count in next(iter(by_name.values()))}
    return {"rows": totals | {"revisions": revisions[:_LISTED_REVISIONS]}, "rows_by_series": by_name}


def _row_changes(old: Series | None, new: Series, calendar: Calendar, last: float) -> dict[str, Any]:
    """How many rows the new data add, revise and remove, and the first of the revised cells."""
    after = new.table.dropna(how="all")
    before = old.table.dropna(how="all") if old else after[:0]
    was, now = before.align(after, join="inner")
    rows, columns = np.nonzero(~np.isclose(was, now, rtol=1e-12, atol=0, equal_nan=True))
    labels = [calendar.label(day) for day in calendar.days(was.index)]
    revisions = [
        {"when": labels[row], "column": was.columns[column], "old": was.iat[row, column], "new": now.iat[row, column]}
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
    ]
    added = calendar.days(after.index.difference(before.index))
    return {
        "added": len(added),
        "added_after_window": int((added > last).sum()),
        "revised": len(set(rows)),
        "removed": len(before.index.difference(after.index)),
        "revisions": revisions[:_LISTED_REVISIONS],
    }


def old_forecast(run: Run, old: Job, new: Problem, draws: int, rng: np.random.Generator) -> dict[str, Any]:
    """The old fit's forecast of the rows that have come since, with its mean scores, by the series' labels."""
    ends = {observation.label: observation.times[-1] for observation in old.problem.observations}
    new_rows = [
        observation.only(observation.times > ends[observation.label])
        for observation in new.observations
        if observation.label in ends
    ]
    targets = [rows for rows in new_rows if len(rows.times)]
    if not targets or not len(run.draws):
        return {}
    points, _ = points_of(run, old.problem.names, draws, repeat=True)
    try:
        forecast = draw_forecast(old, points, targets, rng)
    except InputError:  # the old draws cannot be carried that far, which is no fault of the new fit
        return {}
    return {series.rows.label: _against_observed(series) for series in quantile_forecast(forecast).series}


def _against_observed(series: SeriesQuantiles) -> dict[str, Any]:
    """One series' forecast quantiles beside its observed values, with the mean scores."""
    rows = series.rows
    entry: dict[str, Any] = {"t": rows.times, "observed": rows.values}
    if rows.is_uneven:
        entry["days"] = rows.lengths
    mean_scores = {name: by_row.mean() for name, by_row in scores_of(series).items()}
    return entry | series.bands | {"scores": mean_scores}


def estimate_moves(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """For each quantity of two summaries: both medians with their credible intervals, and the median's shift."""
    before, after = _estimates(old), _estimates(new)
    moves = {}
    for name, stored in before.items():
        was = stored if is_same_quantity(name, old, new) else {}
        now = after[name]
        is_measurable = was.get("sd") and was.get("ess_bulk") and now["q50"] is not None
        moves[name] = {
            "old": [was.get(key) for key in _INTERVAL],
            "new": [now.get(key) for key in _INTERVAL],
            "shift_in_old_sd": (now["q50"] - was["q50"]) / was["sd"] if is_measurable else None,
        }
    return moves


def _estimates(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A summary's estimates by name. Without a posterior, the best fit stands for the median."""
    return posterior_rows(summary) or {name: {"q50": value} for name, value in best_values(summary).items()}


def solves_spent(old: dict[str, Any], new: dict[str, Any]) -> dict[str, int] | None:
    """The solves that this refit took, beside those of the last fit from scratch."""
    if not new["posterior"]:
        return None
    keys = ("solves", "warm_up_solves")
    if "refit" in old:
        fresh = {f"fresh_{key}": old["refit"]["work"][f"fresh_{key}"] for key in keys}
    else:
        fresh = {f"fresh_{key}": old["posterior"]["sampler"][key] for key in keys}
    return fresh | {key: new["posterior"]["sampler"][key] for key in keys}
