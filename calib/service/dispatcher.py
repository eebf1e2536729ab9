"""Feeds queued fits to the workers, and files what comes back."""

import gc
import logging
import threading
from concurrent.futures import Future
from dataclasses import dataclass

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.runs import destination
from calib.runs.run import Run
from calib.runs.workspace import claim
from calib.service.overview import brief_overview, region_overview
from calib.service.records import FitRecord
from calib.service.store import Store
from calib.service.wording import for_the_page
from calib.workers.protocol import ATTEMPTS, Workers, failure_text
from calib.workers.watch import Watch, read_progress

logger = logging.getLogger(__name__)

DISK_FULL = Message("service.disk-full")
_KILLS_THE_SERVICE = Message("service.died-of-fit", times=ATTEMPTS)


@dataclass(frozen=True)
class _Running:
    result: Future[dict[str, bytes]]
    watch: Watch


def _why_unstored(error: InputError) -> str:
    """Why a result could not be stored, without the error's advice, which is for someone who chose the folder."""
    if isinstance(error, destination.FolderHeld):
        return Message("service.file-held")
    if error.message.code == "base.unwritable":
        return Message("service.unwritable", reason=error.message.arguments["reason"])
    return for_the_page(error.message)


class Dispatcher:
    """A thread that sends the store's queued fits to the workers, and stores their results."""

    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers
        self._running: dict[str, _Running] = {}
        self._fault: str | None = None
        self._wake = threading.Event()
        self._is_stopping = False
        # Held while a fit begins, so that a cancellation finds it either queued or with its watch.
        self._beginning = threading.Lock()
        self._thread = threading.Thread(target=self._loop, daemon=True)

    def start(self) -> None:
        """Start serving the queue. Whatever was running when the last server ended goes on from its checkpoint."""
        self._store.requeue_running()
        for fit_id in self._store.started_at_least(ATTEMPTS):
            if not destination.is_run(self._store.run_folder(fit_id)):
                self._store.end(fit_id, "failed", error=_KILLS_THE_SERVICE)
        self._store.tidy()
        self._thread.start()

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.set()
        self._thread.join()
        self._workers.close()
        self._store.requeue_running(is_orderly=True)

    def wake(self) -> None:
        """Make the thread look at the queue now."""
        self._wake.set()

    @property
    def slots(self) -> int:
        return self._workers.slots

    @property
    def problems(self) -> dict[str, str]:
        """Why fits are not being done, by kind."""
        by_kind = {
            "workers": self._workers.trouble,
            "disk": DISK_FULL if self._is_disk_full else None,
            "store": self._fault if self._thread.is_alive() else Message("service.queue-not-served"),
        }
        return {kind: text for kind, text in by_kind.items() if text}

    @property
    def _is_disk_full(self) -> bool:
        return self._store.used_bytes >= self._store.max_bytes

    def with_progress(self, record: FitRecord) -> FitRecord:
        if record.status != "running":
            return record.model_copy(update={"progress": float(record.status == "done")})
        progress = read_progress(self._store.work_folder(record.id))
        return record.model_copy(update={"stage": progress["stage"], "progress": progress["share"]})

    def cancel(self, fit_or_batch_id: str) -> bool:
        """Cancel a fit, or all of a batch's, and return whether any had not ended.

        A local fit is killed, and one on a cluster stops at the end of its round.
        """
        with self._beginning:
            ids = self._store.cancel(fit_or_batch_id)
            running = self._running.copy()
        for fit_id in ids:
            if fit_id in running:
                running[fit_id].watch.cancel()
            else:
                self._store.drop_work(fit_id)
        return bool(ids)

    def delete(self, fit_or_batch_id: str) -> None:
        self.cancel(fit_or_batch_id)
        self._store.delete(fit_or_batch_id)
        self.wake()

    def _loop(self) -> None:
        while not self._is_stopping:
            self._wake.clear()
            try:
                self._serve()
            except Exception as error:  # a full disk may pass; the queue must not die of it
                self._set_fault(Message("service.store-unusable", reason=error))
            self._wake.wait(1)

    def _serve(self) -> None:
        """Store the results of fits that have ended, and begin queued ones on the free workers.

        A result that cannot be stored is kept, and keeps its worker's place until it can.
        """
        fault = None
        for fit_id in [fit_id for fit_id, running in self._running.items() if running.result.done()]:
            try:
                self._finish(fit_id, self._running[fit_id].result)
            except InputError as error:
                fault = Message("service.result-unstored", fit=fit_id, why=_why_unstored(error))
            else:
                del self._running[fit_id]
                self._store.drop_work(fit_id)
                gc.collect()  # a dead worker leaves cycles that hold its last result
        while len(self._running) < self._workers.slots and not self._is_disk_full and self._begin_next():
            pass
        self._set_fault(fault)

    def _set_fault(self, fault: str | None) -> None:
        if fault and fault != self._fault:
            logger.warning(Message("service.keeps-trying", fault=fault))
        self._fault = fault

    def _begin_next(self) -> bool:
        """Send the next queued fit to the workers. False if there is none."""
        with self._beginning:
            if (taken := self._store.take()) is None:
                return False
            fit_id, parcel = taken
            watch = Watch(self._store.work_folder(fit_id), limits.SERVICE_SECONDS)
            if destination.is_run(self._store.run_folder(fit_id)):  # the last server died just after writing it
                (result := Future[dict[str, bytes]]()).set_result({})
            else:
                result = self._workers.submit(parcel, watch)
            self._running[fit_id] = _Running(result, watch)
        result.add_done_callback(lambda _: self.wake())
        return True

    def _finish(self, fit_id: str, result: Future[dict[str, bytes]]) -> None:
        """Publish a fit's run and record how it ended. The run of one that was cancelled or deleted is dropped."""
        store, folder = self._store, self._store.run_folder(fit_id)
        if (record := store.get(fit_id)) is None or not record.is_active:
            return store.drop_run(fit_id)
        try:
            files = result.result()
        except Exception as error:
            return self._fail(fit_id, error)
        if not destination.is_run(folder):
            with claim(folder, fit_id, force=False) as workspace:
                workspace.publish(files)
        try:
            overview = (region_overview if record.batch else brief_overview)(Run(folder))
        except Exception as error:
            return self._fail(fit_id, error)
        if not store.end(fit_id, "done", overview=overview):
            store.drop_run(fit_id)

    def _fail(self, fit_id: str, error: Exception) -> None:
        self._store.end(fit_id, "failed", error=self._store.without_path(failure_text(error)))
