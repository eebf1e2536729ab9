"""The verb `refit`: a run's job on newer data, and what changed."""

import os
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from calib.analysis.forecasting import level, predict, rows_of, scores
from calib.analysis.predictive import spread_out
from calib.errors import InputError, located, quoted
from calib.jobs.estimation import core_count
from calib.jobs.job import Job, load_job, read_settings_of
from calib.jobs.schema import as_moment
from calib.readers.reader import Data, open_table, read_series, source_of
from calib.readers.series import ReadSettings, Series
from calib.runs.fitting import Progress, Task
from calib.runs.reporting import job_of
from calib.runs.run import Run, as_run

_EARLIER_DRAWS = 2000
_LISTED_REVISIONS = 50


def refit(
    run: Run | str | os.PathLike[str],
    data: Data,
    *,
    out: str | os.PathLike[str] | None = None,
    to: date | str | float | None = None,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Fit a run's job to `data`, which hold the whole series, old rows included.

    The old posterior is only where sampling starts. The priors stay the job's, so no row counts twice.
    `to` moves the end of the job's window.
    """
    return replace(refit_task(as_run(run), data, to, core_count(jobs)), progress=progress).run(out, force=force)


def refit_task(
    run: Run, data: Data | Series, to: date | str | float | None, cores: int, most_bytes: int | None = None
) -> Task:
    old = job_of(run)
    with located(f"--to {quoted(to)}"):
        window = {"start": old.calendar.start} | ({} if to is None else {"to": as_moment(to)})
    reading = run.manifest["data"]["settings"]
    document = replace(old.document.with_data(window | reading, fresh=True), name=run.manifest["name"])
    settings = replace(read_settings_of(document, old.source.model), most_bytes=most_bytes)
    series = data if isinstance(data, Series) else _read(data, settings, old.series)
    if old.series.table.index.isin(series.table.index).mean() < 0.5:
        raise InputError(
            "Most of the run's rows are missing from these data. Give the whole series, not only the new days."
        )
    job = load_job(document, series, cores)
    job = replace(job, model=replace(job.model, name=old.model.name))
    if job.problem.times[-1] < old.problem.times[-1] and to is None:
        raise InputError(
            f"These data end before the run's own ({old.calendar.label(old.problem.times[-1])}). Give the newer "
            "file, or set --to."
        )
    rows = _row_changes(old, job)
    earlier = run.draws[old.problem.names].iloc[:: max(1, len(run.draws) // _EARLIER_DRAWS)] if len(run.draws) else None
    return Task(
        job,
        run.manifest["method"],
        cores,
        earlier_draws=None if earlier is None else earlier.to_csv(index=False, lineterminator="\n").encode(),
        changes=lambda summary: {"rows": rows, "predicted": _predicted(run, old, job), **_moves(run.summary, summary)},
    )


def _read(data: Data, settings: ReadSettings, old: Series) -> Series:
    """As the first file was read; or as it is, if it has the very columns of the run's own data.csv."""
    source = source_of(data)
    try:
        is_clean = open_table(source, ReadSettings(most_bytes=settings.most_bytes))[1].names == [
            old.table.index.name,
            *old.table,
        ]
    except InputError:
        is_clean = False
    try:
        return read_series(source, settings)
    except InputError:
        if not is_clean:
            raise
        return read_series(source, ReadSettings(columns=settings.columns, optional_columns=settings.optional_columns))


def _row_changes(old: Job, new: Job) -> dict[str, Any]:
    before, after = (job.series.table.dropna(how="all") for job in (old, new))
    was, now = before.align(after, join="inner")
    rows, columns = np.nonzero(~np.isclose(was, now, rtol=1e-12, atol=0, equal_nan=True))
    labels = [old.calendar.label(day) for day in old.calendar.days(was.index)]
    revisions = [
        {"when": labels[r], "column": was.columns[c], "old": was.iat[r, c], "new": now.iat[r, c]}
        for r, c in zip(rows.tolist(), columns.tolist(), strict=True)
    ]
    added = new.calendar.days(after.index.difference(before.index))
    return {
        "added": len(added),
        "added_after_window": int((added > new.problem.times[-1]).sum()),
        "revised": len(set(rows)),
        "removed": len(before.index.difference(after.index)),
        "revisions": revisions[:_LISTED_REVISIONS],
    }


def _predicted(run: Run, old: Job, new: Job) -> dict[str, Any]:
    """How the old fit predicted the rows after its last."""
    if not len(run.draws):
        return {}
    points = spread_out(run.draws[old.problem.names].to_numpy(), old.effort.draws)
    targets = [
        rows_of(now, now.times > was.times[-1])
        for was, now in zip(old.problem.observations, new.problem.observations, strict=True)
    ]
    try:
        predicted = predict(old.problem, targets, points, np.random.default_rng([run.manifest["seed"], 4]))
    except InputError:  # the old draws cannot be carried that far, which is no fault of the new fit
        return {}
    return {
        one.label: {
            "t": one.times,
            "observed": one.values,
            **{f"q{100 * share:g}": quantiles[level(share)] for share in (0.025, 0.25, 0.5, 0.75, 0.975)},
            "scores": {name: values.mean() for name, values in scores(quantiles, one.values).items()},
        }
        for one, quantiles in predicted
    }


def _moves(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    def estimates(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
        best, posterior = summary["least_squares"], summary["posterior"]
        if posterior:
            return dict(posterior["parameters"] | posterior["derived"])
        return {
            name: {"q50": value}
            for name, value in ({k: v["value"] for k, v in best["parameters"].items()} | best["derived"]).items()
        }

    moves = {}
    for name, was in estimates(old).items():
        now = estimates(new)[name]
        shift = (
            (now["q50"] - was["q50"]) / was["sd"]
            if was.get("sd") and was.get("ess_bulk") and now["q50"] is not None
            else None
        )
        ends = {side: [one.get(key) for key in ("q2.5", "q50", "q97.5")] for side, one in (("old", was), ("new", now))}
        moves[name] = ends | {"shift_in_old_sd": shift}
    if not new["posterior"]:
        return {"moves": moves, "work": None}
    sampler = new["posterior"]["sampler"]
    first = (
        old["refit"]["work"]
        if "refit" in old
        else {f"fresh_{key}": old["posterior"]["sampler"][key] for key in ("solves", "warm_up_solves")}
    )
    return {"moves": moves, "work": first | {key: sampler[key] for key in ("solves", "warm_up_solves")}}
