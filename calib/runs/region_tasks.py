"""The fit that each region of a batch needs: from a job, or from its earlier run."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import TypeAlias

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.job_data import JobData
from calib.jobs.own_start import for_region
from calib.jobs.schema import When
from calib.readers.cells import fold
from calib.readers.constants import Constants
from calib.readers.reader import Region
from calib.runs.batch_folder import Plan
from calib.runs.newer_files import NewerData, entries_of, files_of, newer_sources
from calib.runs.refit_task import refit_document, refit_task, with_kept_series
from calib.runs.region_data import split_by_region
from calib.runs.reopening import job_of
from calib.runs.run import Run, fresh_copy
from calib.runs.task import Task

# Gives a region's task, and the earlier run that its fit goes on from, if there is one.
TaskOf: TypeAlias = Callable[[Region], tuple[Task, Run | None]]
BLANK = "(blank)"
NO_ROW = Message("batch.region-not-in-data")


def region_job(document: JobDocument, name: str, data: JobData, values: Mapping[str, float]) -> Job:
    """The batch's job bound to one region's series, with `values` as that region's parameters."""
    return load_job(for_region(replace(document, name=name or BLANK, overrides=values), data), data)


def values_of(plan: Plan, region: Region, table: Mapping[str, Constants] | None = None) -> dict[str, float]:
    """The parameter values that a region takes from the data's columns or from the batch's table.

    They come from `table` itself, if it is at hand, so that an error names its cell.
    """
    if plan.table is None:
        return numbers(plan.values, region.constants)
    if table and fold(region.name) in table:
        return numbers(plan.values, table[fold(region.name)])
    if fold(region.name) not in plan.table:
        raise InputError(Message("batch.region-not-in-table", region=quoted(region.name)))
    return plan.table[fold(region.name)]


def numbers(names: Mapping[str, str], constants: Constants) -> dict[str, float]:
    """A region's constants by parameter. They are in the order of `names`."""
    return {name: constants.number(index) for index, name in enumerate(names)}


def table_numbers(names: Mapping[str, str], table: Mapping[str, Constants]) -> dict[str, dict[str, float]]:
    """The table's parameter values by region. A row that cannot be read is left out, and fails only its own region."""
    by_region = {}
    for region, constants in table.items():
        with suppress(InputError):
            by_region[region] = numbers(names, constants)
    return by_region


def chosen_regions(regions: Sequence[Region], only: Sequence[str]) -> list[Region]:
    """The regions named in `only`, or all if it is empty. Raises InputError for an unknown name."""
    names = [region.name for region in regions]
    for name in only:
        if fold(name) not in map(fold, names):
            raise InputError(
                Message(
                    "batch.unknown-region", region=quoted(name), guess=did_you_mean(name, names), known=listing(names)
                )
            )
    return _among(regions, only)


def _among(regions: Sequence[Region], only: Sequence[str]) -> list[Region]:
    return [region for region in regions if not only or fold(region.name) in map(fold, only)]


def refit_tasks(
    runs: Mapping[str, Run],
    template_run: Run,
    plan: Plan,
    data: NewerData,
    to: When | None,
    as_of: date | str | None = None,
    max_bytes: int = limits.DATA_BYTES,
) -> tuple[list[Region], TaskOf]:
    """The regions in newer `data`, and the function that gives each its task.

    Each region goes on from its run. One without a run gets the job of `template_run`, with its own values and start.
    """
    old = job_of(template_run)
    document = refit_document(template_run, old, to, as_of)
    columns = [*plan.values.values()] if plan.table is None else []
    sources = newer_sources(template_run, data)
    files = files_of(entries_of(template_run))
    split = split_by_region(document, old.source.model, sources, files, plan.by, columns, max_bytes)
    regions = _among(split.regions, plan.only)
    if not any((region.name or BLANK) in runs for region in regions):
        raise InputError(Message("batch.no-region-in-data", column=quoted(plan.by)))

    def task_of(region: Region) -> tuple[Task, Run | None]:
        if (run := runs.get(region.name or BLANK)) is None:
            job = region_job(document, region.name, split.data_of(region), values_of(plan, region))
            return Task(job.with_model_name(old.model.name), template_run.manifest["method"]), None
        run = fresh_copy(run)  # so that its draws are let go again
        own = job_of(run)
        newer = split.read_as(refit_document(run, own, to, as_of), old.source.model).data_of(region)
        data = with_kept_series(run, own, newer.series, lacking=[key for key in newer.absent if key in sources])
        return refit_task(run, data, to, 1, as_of=as_of), run

    return regions, task_of
