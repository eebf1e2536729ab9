"""The fit that each region of a batch needs: from a job, or from its earlier run."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import TypeAlias

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.jobs.data import read_settings_of
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.own_start import for_region
from calib.jobs.schema import When
from calib.readers.cells import fold
from calib.readers.constants import Constants
from calib.readers.reader import Region, read_regions
from calib.readers.source import Data, source_of
from calib.runs.batch_folder import Plan
from calib.runs.refit_task import refit_document, refit_task
from calib.runs.reopening import job_of
from calib.runs.run import Run, fresh_copy
from calib.runs.task import Task

# Gives a region's task, and the earlier run that its fit goes on from, if there is one.
TaskOf: TypeAlias = Callable[[Region], tuple[Task, Run | None]]
BLANK = "(blank)"
NO_ROW = Message("batch.region-not-in-data")


def region_job(document: JobDocument, region: Region, values: Mapping[str, float]) -> Job:
    """The batch's job bound to one region's series, with `values` as that region's parameters."""
    series = region.series()
    return load_job(for_region(replace(document, name=region.name or BLANK, overrides=values), series), series)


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
    data: Data,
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
    settings = replace(read_settings_of(document, old.source.model), max_bytes=max_bytes)
    regions = _among(read_regions(source_of(data), settings, plan.by, columns), plan.only)
    if not any((region.name or BLANK) in runs for region in regions):
        raise InputError(Message("batch.no-region-in-data", column=quoted(plan.by)))

    def task_of(region: Region) -> tuple[Task, Run | None]:
        if (run := runs.get(region.name or BLANK)) is None:
            job = region_job(document, region, values_of(plan, region)).with_model_name(old.model.name)
            return Task(job, template_run.manifest["method"]), None
        run = fresh_copy(run)  # so that its draws are let go again
        region_settings = read_settings_of(refit_document(run, job_of(run), to, as_of), old.source.model)
        return refit_task(run, replace(region, settings=region_settings).series(), to, 1, as_of=as_of), run

    return regions, task_of
