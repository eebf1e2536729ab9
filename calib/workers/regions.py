"""A batch from start to end: its fits, and the table and the page of all."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from calib.base import formats, run_files
from calib.base.errors import InputError
from calib.base.estimates import leads_with_re, r0_withheld
from calib.base.files import replace_file
from calib.base.messages import Message
from calib.base.processes import core_count
from calib.jobs.schema import When
from calib.readers.reader import Region
from calib.reports.index import build_index
from calib.runs.batch_folder import INDEX, PLAN, Plan, current_runs, is_batch, read_plan, runs_in
from calib.runs.newer_files import NewerData
from calib.runs.region_folders import region_folders
from calib.runs.region_tasks import NO_ROW, refit_tasks
from calib.runs.run import Run, warning_codes
from calib.workers.batch import Batch
from calib.workers.start import batch_workers

logger = logging.getLogger(__name__)

_NO_PLAN = Message("batch.region-without-plan", file=PLAN)


def fit_regions(
    batch: Batch, regions: Sequence[Region], plan: Plan, folder: Path, jobs: int | None, scheduler: str | None
) -> pd.DataFrame:
    """Fit the regions, write the batch's plan, table and index to `folder`, and return the table."""
    with closing(batch_workers(core_count(jobs), scheduler)) as workers:
        batch.run(regions, workers)
    names = dict.fromkeys([*(region.name for region in regions), *batch.errors])
    summary = pd.DataFrame([_row(name, batch.folders[name], batch.errors.get(name)) for name in names])
    if len(batch.errors) == len(names) and not batch.may_replace and is_batch(folder) and runs_in(folder):
        logger.warning(Message("batch.stays-as-it-was", folder=folder))
        return summary
    page = build_index(Message("batch.title", name=plan.name, column=plan.by), summary)
    files = {
        PLAN: plan.to_json().encode(),
        run_files.TABLE: formats.to_csv(summary).encode(),
        INDEX: page.html.encode(),
    }
    for name, content in (files | {f"{key}.png": image for key, image in page.figures.items()}).items():
        replace_file(folder / name, content)
    logger.info(Message("batch.index", path=folder / INDEX))
    return summary


def refit_regions(
    folder: Path,
    data: NewerData,
    *,
    by: str | None,
    out: Path | None,
    to: When | None,
    as_of: date | str | None,
    jobs: int | None,
    scheduler: str | None,
    force: bool,
    run_code: bool,
) -> pd.DataFrame:
    """Fit the batch in `folder` to newer `data`, into `out` or in place, and return its table."""
    runs = runs_in(folder, run_code=run_code)
    stored = read_plan(folder)
    if stored is None and by is None:
        raise InputError(Message("batch.no-plan", file=PLAN), str(folder))
    fitted, failed = current_runs(folder, allows_older=True)
    # Without a plan, the values of a further region are unknown.
    plan = (
        replace(stored, by=by or stored.by)
        if stored
        else Plan(folder.resolve().name, str(by), only=tuple(fitted or runs))
    )
    template_run = Run(next(iter(fitted.values())), run_code=run_code) if fitted else next(iter(runs.values()))
    regions, task_of = refit_tasks(runs, template_run, plan, data, to, as_of)
    place = out or folder
    is_in_place = place.resolve() == folder.resolve()
    names = dict.fromkeys([*(region.name for region in regions), *fitted, *failed])
    folders = region_folders([*names], place) | {name: place / run.folder.name for name, run in runs.items()}
    batch = Batch(task_of, force, folders, keeps_earlier=is_in_place, with_figures=plan.figures)
    for name in (name for name in names if all(region.name != name for region in regions)):
        batch.fail(name, InputError(NO_ROW if stored or name in runs else _NO_PLAN))
    return fit_regions(batch, regions, plan, place, jobs, scheduler)


def _row(name: str, folder: Path, error: str | None) -> dict[str, Any]:
    """A region's row in the batch's table: its verdict and estimates, or why it failed."""
    if error:
        return {"region": name, "verdict": "failed", "findings": error}
    run = Run(folder)
    findings = ", ".join(warning_codes(run))
    row: dict[str, Any] = {"region": name, "verdict": run.verdict, "findings": findings, "folder": folder.name}
    errors = run.summary["least_squares"]
    # Errors in different units cannot be pooled.
    row["rmse"] = None if "signals" in run.summary and len(errors["series"]) > 1 else errors["rmse"]
    if leads_with_re(run.summary) and (latest := run.summary["latest"]):
        row["Re_latest"] = latest["Re"]["q50"]
        row |= {f"Re_latest_{end}": latest["Re"][end] for end in ("q2.5", "q97.5")}
        row["chance_growing"] = latest["chance_growing"]
    if why := r0_withheld(run.summary):
        row["R0_withheld"] = why
    for quantity, estimate in run.table.drop("rmse").iterrows():
        label = f"parameter {quantity}" if quantity in row else str(quantity)
        row[label] = estimate.get("q50", estimate["least_squares"])
        row |= {f"{label}_{end}": estimate[end] for end in ("q2.5", "q97.5") if end in estimate}
    return row
