"""The verb `batch`: one job for every region of a file."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from calib.base import extras
from calib.base.arguments import texts
from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message
from calib.base.suffixes import require_folder_name
from calib.jobs.data import own_files, read_settings_of, sources_of
from calib.jobs.document import read_job
from calib.jobs.model_source import read_model
from calib.readers.cells import fold
from calib.readers.constants import read_constants
from calib.readers.reader import Region
from calib.readers.source import Data, source_of
from calib.runs.batch_folder import Plan
from calib.runs.region_data import split_by_region
from calib.runs.region_folders import region_folders, slug_of
from calib.runs.region_tasks import chosen_regions, region_job, table_numbers, values_of
from calib.runs.task import Method, Task
from calib.workers.batch import Batch
from calib.workers.regions import fit_regions

logger = logging.getLogger(__name__)


def batch(
    job: str | os.PathLike[str],
    by: str,
    *,
    data: Data | None = None,
    out: str | os.PathLike[str] | None = None,
    values: Mapping[str, str] | None = None,
    table: Data | None = None,
    only: str | Sequence[str] = (),
    method: Method = "mcmc",
    figures: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    run_code: bool = False,
) -> pd.DataFrame:
    """Fit each value of the column `by` into its own run folder, and return the table of estimates.

    values: parameters to take by region, as {"N": "population"}: a column of the data, or of `table`.
    out: by default runs/JOB-by-COLUMN; it also gets summary.csv and index.html. Finished regions are skipped.
    figures: False leaves those of each region's report to `report`, which saves about half of the time.
    run_code: allows the plug-in of a run folder to be executed.
    """
    require_folder_name(out)
    if scheduler is not None:
        extras.require("cluster")  # before a large file is read
    document = read_job(job, run_code=run_code)
    values = dict(values or {})
    only = texts(only)
    with located(document.file):
        model = read_model(document.settings.model, document.folder).model
        read_settings_of(document, model)  # a fault of the job is told before one of its files
    if table is not None and not values:
        raise InputError(Message("batch.table-without-values"))
    columns = [] if table is not None else [*values.values()]
    split = split_by_region(document, model, sources_of(document, data), own_files(document), by, columns)
    regions = split.regions
    if len(regions) == 1 and any(fold(key) == fold(by) for key in document.settings.data.where or {}):
        logger.warning(
            Message("run.one-region", "warning", region=quoted(regions[0].name), column=quoted(by), file=document.file)
        )
    constants = None if table is None else read_constants(source_of(table), by, [*values.values()])
    folder = Path(out or Path("runs", f"{document.name}-by-{slug_of(by)}"))
    folders = region_folders([region.name for region in regions], folder)
    regions = chosen_regions(regions, only)
    plan = Plan(
        document.name, by, values, None if constants is None else table_numbers(values, constants), only, figures
    )

    def task_of(region: Region) -> tuple[Task, None]:
        numbers = values_of(plan, region, constants)
        return Task(region_job(document, region.name, split.data_of(region), numbers), method), None

    return fit_regions(Batch(task_of, force, folders, with_figures=figures), regions, plan, folder, jobs, scheduler)
