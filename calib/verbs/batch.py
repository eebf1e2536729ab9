"""The verb `batch`: one job for every region of a file."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from calib.base import extras, formats, run_files
from calib.base.errors import InputError, choices, located, quoted
from calib.base.processes import core_count
from calib.jobs.document import JobDocument, read_job
from calib.jobs.job import Job, load_job
from calib.jobs.job_data import data_source, read_settings_of
from calib.jobs.model_source import read_model
from calib.readers.cells import fold
from calib.readers.constants import Constants, read_constants
from calib.readers.reader import Region, read_regions
from calib.readers.source import Data, source_of
from calib.reports.index import build_index
from calib.runs import destination
from calib.runs.run import Run
from calib.runs.task import Method, Task
from calib.runs.workspace import claim
from calib.verbs.data import texts
from calib.workers.parcels import pack
from calib.workers.pool import Workers, failure_text

logger = logging.getLogger(__name__)

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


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
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> pd.DataFrame:
    """Fit each value of the column `by` into its own run folder, and return the table of estimates.

    values: parameters to take by region, as {"N": "population"}: a column of the data, or of `table`.
    out: by default runs/JOB-by-COLUMN; it also gets summary.csv and index.html. Finished regions are skipped.
    """
    if scheduler is not None:
        extras.require("cluster")  # before a large file is read
    document, values, only = read_job(job), dict(values or {}), texts(only)
    with located(document.file):
        settings = read_settings_of(document, read_model(document.settings.model, document.folder).model)
    if table is not None and not values:
        raise InputError("Say what to take from the table: add --value N=COLUMN.")
    regions = read_regions(data_source(document, data), settings, by, [] if table is not None else [*values.values()])
    constants = None if table is None else read_constants(source_of(table), by, [*values.values()])
    folder = Path(out or Path("runs", f"{document.name}-by-{_slug(by)}"))
    folders = _folders([region.name for region in regions], folder)
    for name in only:
        if fold(name) not in map(fold, folders):
            raise InputError(f"There is no region {quoted(name)}. " + choices(name, folders, "Regions"))
    regions = [one for one in regions if not only or fold(one.name) in map(fold, only)]

    work = _Batch(document, list(values), constants, method, force, folders)
    with closing(Workers(core_count(jobs), scheduler)) as workers:
        work.run(regions, workers)
    summary = pd.DataFrame([_row(one.name, folders[one.name], work.errors.get(one.name)) for one in regions])
    page = build_index(f"{document.name} by {by}", summary)
    files = {run_files.TABLE: formats.to_csv(summary).encode(), "index.html": page.html.encode()}
    for name, content in (files | {f"{key}.png": image for key, image in page.figures.items()}).items():
        destination.replace_file(folder / name, content)
    logger.info(f"Index: {folder / 'index.html'}")
    return summary


@dataclass(frozen=True)
class _Batch:
    document: JobDocument
    parameters: list[str]
    constants: Mapping[str, Constants] | None
    method: Method
    force: bool
    folders: Mapping[str, Path]
    errors: dict[str, str] = field(default_factory=dict)

    def run(self, regions: list[Region], workers: Workers) -> None:
        """Only a few fits are in flight at a time, so the memory does not grow with their number."""
        running: dict[Future[dict[str, bytes]], str] = {}
        for name, parcel in self._missing(regions):
            running[workers.submit(parcel)] = name
            while len(running) > workers.slots:
                self._collect(running)
        while running:
            self._collect(running)

    def _missing(self, regions: list[Region]) -> Iterator[tuple[str, bytes]]:
        for number, region in enumerate(regions, 1):
            folder = self.folders[region.name]
            try:
                task = Task(self._job(region), self.method)
                if _is_fitted(task, folder):
                    logger.info(f"{region.name}: already fitted")
                    continue
                destination.refuse_if_taken(folder, self.force)
                logger.info(f"{region.name}: fitting ({number} of {len(regions)})")
                yield region.name, pack(task.job, self.method)
            except InputError as error:
                self._fail(region.name, error)

    def _job(self, region: Region) -> Job:
        if self.constants is not None and fold(region.name) not in self.constants:
            raise InputError(f"The table has no row for {quoted(region.name)}. Add one, spelt as in the data.")
        own = region.constants if self.constants is None else self.constants[fold(region.name)]
        overrides = {name: own.number(index) for index, name in enumerate(self.parameters)}
        return load_job(replace(self.document, name=region.name or "(blank)", overrides=overrides), region.series())

    def _collect(self, running: dict[Future[dict[str, bytes]], str]) -> None:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            name = running.pop(future)
            try:
                files = future.result()
                with claim(self.folders[name], name, force=self.force) as workspace:
                    workspace.publish(files)
            except Exception as error:  # whatever it is, it is this region's alone
                self._fail(name, error)

    def _fail(self, name: str, error: BaseException) -> None:
        self.errors[name] = failure_text(error).replace("\n", ": ")
        logger.warning(f"{name}: failed. {self.errors[name]}")


def _is_fitted(task: Task, folder: Path) -> bool:
    if not destination.is_run(folder):
        return False
    manifest = Run(folder).manifest
    return manifest["inputs"] == formats.hashes(task.inputs) and manifest["method"] == task.method


def _slug(name: str) -> str:
    slug = re.sub(r"[^a-z0-9]+", "-", fold(name)).strip("-")[:60] or "region"
    return f"{slug}-region" if _RESERVED_ON_WINDOWS.fullmatch(slug) else slug


def _folders(names: list[str], parent: Path) -> dict[str, Path]:
    """Names that give one slug are told apart by a hash, which does not change as other regions come and go."""
    slugs = {name: _slug(name) for name in names}
    uses = Counter(slugs.values())
    return {
        name: parent / (slug if uses[slug] == 1 else f"{slug}-{formats.sha256(fold(name).encode())[:8]}")
        for name, slug in slugs.items()
    }


def _row(name: str, folder: Path, error: str | None) -> dict[str, Any]:
    if error:
        return {"region": name, "verdict": "failed", "findings": error}
    run = Run(folder)
    findings = ", ".join(run.findings.query("severity != 'note'")["code"].unique())
    row = {"region": name, "verdict": run.verdict, "findings": findings, "folder": folder.name}
    row["rmse"] = run.summary["least_squares"]["rmse"]
    for quantity, estimate in run.table.drop("rmse").iterrows():
        label = f"parameter {quantity}" if quantity in row else str(quantity)
        row[label] = estimate.get("q50", estimate["least_squares"])
        row |= {f"{label}_{end}": estimate[end] for end in ("q2.5", "q97.5") if end in estimate}
    return row
