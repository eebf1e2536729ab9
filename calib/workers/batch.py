"""Feeds the regions of a batch to workers, and files what comes back."""

import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path

from calib.base import formats
from calib.base.errors import InputError, quoted
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.readers.cells import fold
from calib.readers.constants import Constants
from calib.readers.reader import Region
from calib.runs import destination
from calib.runs.run import Run
from calib.runs.task import Method, Task
from calib.runs.workspace import claim
from calib.workers.parcels import pack
from calib.workers.protocol import Workers, failure_text

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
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
