"""Feeds the regions of a batch to workers, and files what comes back."""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from calib.base import run_files
from calib.base.errors import InputError, writing_to
from calib.base.files import move
from calib.base.messages import Message, about
from calib.readers.reader import Region
from calib.runs import destination
from calib.runs.batch_folder import EARLIER
from calib.runs.region_tasks import TaskOf
from calib.runs.run import Run
from calib.runs.workspace import claim
from calib.workers.parcels import pack
from calib.workers.protocol import Workers, failure_text

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """The fits of a batch's regions, each into its folder.

    `errors` collects why regions failed. If it `keeps_earlier`, replaced runs are archived.
    """

    task_of: TaskOf
    force: bool
    folders: Mapping[str, Path]
    keeps_earlier: bool = False
    with_figures: bool = True
    errors: dict[str, str] = field(default_factory=dict)

    @property
    def may_replace(self) -> bool:
        return self.force or self.keeps_earlier

    def run(self, regions: Sequence[Region], workers: Workers) -> None:
        """Fit the regions. Only a few fits are in flight at a time, so the memory does not grow with their number."""
        running: dict[Future[dict[str, bytes]], str] = {}
        for name, parcel in self._parcels_to_fit(regions):
            running[workers.submit(parcel)] = name
            while len(running) > workers.slots:
                self._collect(running)
        while running:
            self._collect(running)

    def fail(self, name: str, error: BaseException) -> None:
        self.errors[name] = _on_one_line(error)
        logger.warning(Message("batch.region-failed", region=name, problem=self.errors[name]))

    def _parcels_to_fit(self, regions: Sequence[Region]) -> Iterator[tuple[str, bytes]]:
        """The name and parcel of each region that still needs a fit.

        One that was finished but held back is published.
        """
        for number, region in enumerate(regions, 1):
            folder = self.folders[region.name]
            try:
                task, earlier = self.task_of(region)
                if task.is_done_in(folder):
                    lacks_figures = (
                        self.with_figures and task.with_figures and not (folder / run_files.FIGURES).exists()
                    )
                    logger.info(
                        Message("batch.fitted-without-figures", region=region.name)
                        if lacks_figures
                        else Message("batch.already-fitted", region=region.name)
                    )
                    continue
                destination.refuse_if_taken(folder, self.may_replace)
                if kept := task.kept_for(folder):
                    self._publish(region.name, kept)
                    continue
                logger.info(Message("batch.fitting", region=region.name, number=number, total=len(regions)))
                yield region.name, pack(task.job, task.method, earlier, with_figures=self.with_figures)
            except InputError as error:
                self.fail(region.name, error)

    def _collect(self, running: dict[Future[dict[str, bytes]], str]) -> None:
        """Wait until a fit ends, and publish each that has, or record its failure."""
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            name = running.pop(future)
            try:
                self._publish(name, future.result())
            except Exception as error:  # whatever it is, it is this region's alone
                self.fail(name, error)

    def _publish(self, name: str, files: dict[str, bytes]) -> None:
        with claim(folder := self.folders[name], name, force=self.may_replace) as workspace:
            if self.keeps_earlier and destination.is_run(folder):
                _archive(folder)
            workspace.publish(files)


def _on_one_line(error: BaseException) -> str:
    """Why a region failed, for a cell of the table. Only a reason of several lines loses its code."""
    text = about(error.place, error.message) if isinstance(error, InputError) and error.place else failure_text(error)
    return text.replace("\n", ": ") if "\n" in text else text


def _archive(folder: Path) -> None:
    """Copy a run to the batch's earlier runs, under the day of its fit. The copy appears whole or not at all."""
    manifest = Run(folder).manifest
    place = folder.parent / EARLIER / manifest["created"][:10]
    paths = (place / (folder.name if number == 1 else f"{folder.name}.{number}") for number in count(1))
    target = next(
        path for path in paths if not path.exists() or (destination.is_run(path) and Run(path).manifest == manifest)
    )
    if not target.exists():
        with writing_to(place):
            shutil.copytree(folder, staging := place / f".{folder.name}", symlinks=True, dirs_exist_ok=True)
            move(staging, target)
