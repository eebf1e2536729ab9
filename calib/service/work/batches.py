"""Turns an upload of many regions into a parcel for each."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from calib.base import limits, run_files
from calib.base.errors import InputError, quoted
from calib.base.messages import Message, about
from calib.jobs.data import own_files, sources_of
from calib.jobs.document import JobDocument
from calib.jobs.editing import edited
from calib.jobs.schema import MAIN, as_moment
from calib.readers.cells import fold
from calib.readers.constants import read_constants
from calib.readers.reader import Region
from calib.readers.series import Meaning
from calib.runs.batch_folder import Plan
from calib.runs.region_data import split_by_region
from calib.runs.region_tasks import (
    BLANK,
    NO_ROW,
    TaskOf,
    chosen_regions,
    refit_tasks,
    region_job,
    table_numbers,
    values_of,
)
from calib.runs.run import Run
from calib.runs.task import Method, Task
from calib.service.records import NewBatch, NewFit, StoredBatch
from calib.service.uploads import Saved
from calib.service.work.intake import checked_document, data_of, model_of, packed, with_further_files
from calib.service.work.population import ASSUMED, assumed_population
from calib.service.worker_pool import without_folder


@dataclass(frozen=True, kw_only=True)
class BatchOptions:
    """The form's fields for a new batch, as the options of calib batch."""

    by: str
    method: Method
    only: tuple[str, ...]
    values: dict[str, str]
    assumes_population: bool


def uploaded_batch(saved: Saved, options: BatchOptions) -> NewBatch:
    """Check an uploaded job, and pack a fit for each region of its data."""
    if (table := saved.files.get("table")) and not options.values:
        raise InputError(Message("service.table-without-values"))
    if options.assumes_population and "N" in options.values:
        raise InputError(Message("service.population-twice"))
    submitted = checked_document(saved, takes_group_files=False)
    shown = _without_region_filter(submitted, options.by)
    document = with_further_files(shown, saved)
    columns = [*options.values.values()]
    sources, most = sources_of(document, data_of(saved, document)), limits.SERVICE_UNPACKED_BYTES
    split = split_by_region(
        document, model_of(document), sources, own_files(document), options.by, [] if table else columns, most
    )
    regions = _within_region_limit(chosen_regions(split.regions, options.only), options.by)
    constants = read_constants(table, options.by, columns, limits.SERVICE_UNPACKED_BYTES) if table else None
    numbers = None if constants is None else table_numbers(options.values, constants)
    plan = Plan(document.name, options.by, options.values, numbers, options.only)
    shared = {"N": assumed_population(_meanings(regions))} if options.assumes_population else {}

    def task_of(region: Region) -> tuple[Task, None]:
        values = shared | values_of(plan, region, constants)
        return Task(region_job(document, region.name, split.data_of(region), values), options.method), None

    fits = _packed_regions(regions, task_of, saved.folder)
    notes: list[str] = [ASSUMED] if options.assumes_population else []
    return NewBatch(
        name=Message("batch.title", name=plan.name, column=plan.by),
        job=shown.text,
        plan=plan.to_json(),
        notes=notes,
        fits=fits,
    )


def newer_batch(earlier: StoredBatch, runs: Mapping[str, Path], saved: Saved, to: str | None) -> NewBatch:
    """Pack a refit for each region of newer data. A region that has a run but no rows in them fails."""
    plan = TypeAdapter(Plan).validate_json(earlier.plan)
    opened = {name: Run(run) for name, run in runs.items()}
    template_run = next(iter(opened.values()))
    data = saved.data_files
    regions, task_of = refit_tasks(opened, template_run, plan, data, to, max_bytes=limits.SERVICE_UNPACKED_BYTES)
    fits = _packed_regions(_within_region_limit(regions, plan.by), task_of, saved.folder)
    gone = [NewFit(name=name, error=NO_ROW) for name in runs if all(fit.name != name for fit in fits)]
    job = JobDocument(earlier.record.name, earlier.job, run_files.JOB, saved.folder)
    job = job if to is None else job.ending(as_moment(to))
    return NewBatch(name=earlier.record.name, job=job.text, plan=earlier.plan, notes=earlier.notes, fits=fits + gone)


def _without_region_filter(document: JobDocument, by: str) -> JobDocument:
    """A job that was drafted for one region, without its choice of that region."""
    settings = document.settings

    def change(tables: Any) -> None:
        for number, given in {MAIN: settings.data, **settings.own_data}.items():
            data = tables.get("data") if number == MAIN else tables["observe"][number - 1]["data"]
            for key, values in (given.where or {}).items():
                if fold(key) == fold(by) and len(values) == 1:
                    del data["where"][key]
            if given.where and not data["where"]:
                del data["where"]

    return replace(document, text=edited(document.text, change))


def _within_region_limit(regions: list[Region], by: str) -> list[Region]:
    if len(regions) > limits.SERVICE_REGIONS:
        raise InputError(
            Message("service.too-many-regions", column=quoted(by), count=len(regions), most=limits.SERVICE_REGIONS)
        )
    return regions


def _meanings(regions: Sequence[Region]) -> list[Meaning]:
    """The meanings of the columns of every region that can be read."""
    meanings: list[Meaning] = []
    for region in regions:
        with suppress(InputError):
            meanings += region.series().meanings.values()
    return meanings


def _packed_regions(regions: Sequence[Region], task_of: TaskOf, folder: Path) -> list[NewFit]:
    """Pack each region's fit into `folder`. A bad region fails alone; if all do, the first error is raised."""
    fits, errors = [], []
    for number, region in enumerate(regions):
        name = region.name or BLANK
        try:
            task, earlier = task_of(region)
            fits.append(replace(packed(task.job, folder / f"parcel-{number}", task.method, earlier), name=name))
        except InputError as error:
            errors.append(InputError(about(name, error.message), error.place))
            fits.append(NewFit(name=name, error=without_folder(error, folder).message_with_place))
    if len(errors) == len(fits):
        raise errors[0]
    return fits
