"""Feeds queued fits to the workers, and files what comes back."""

import logging
import shutil
import threading
from concurrent.futures import Future
from contextlib import suppress

from calib.base import limits
from calib.runs import destination
from calib.runs.run import Run
from calib.runs.workspace import claim
from calib.service.store import FitRecord, Store
from calib.workers.parcels import Watch
from calib.workers.protocol import Workers, failure_text

logger = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, store: Store, workers: Workers) -> None:
        self._store, self._workers = store, workers
        self._running: dict[str, Future[dict[str, bytes]]] = {}
        self._wake, self._is_stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._loop, daemon=True)

    def start(self) -> None:
        """Whatever was running when the last server ended is done again."""
        self._store.requeue_running()
        shutil.rmtree(self._store.folder / "progress", ignore_errors=True)
        self._thread.start()

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.set()
        self._thread.join()
        self._workers.close()

    def notice(self) -> None:
        self._wake.set()

    def with_progress(self, record: FitRecord) -> FitRecord:
        if record.status != "running":
            return record.model_copy(update={"progress": float(record.status == "done")})
        progress = self._watch(record.id).progress()
        return record.model_copy(update={"stage": progress["stage"], "progress": progress["share"]})

    def cancel(self, fit_id: str) -> bool:
        """A running fit stops at the end of its present round, and its result is dropped in any case."""
        if is_cancelled := self._store.end(fit_id, "cancelled"):
            with suppress(OSError):
                self._watch(fit_id).stop()
        return is_cancelled

    def _watch(self, fit_id: str) -> Watch:
        return Watch(self._store.folder / "progress" / fit_id, limits.SERVICE_SECONDS)

    def _loop(self) -> None:
        while not self._is_stopping:
            self._wake.clear()
            try:
                for fit_id in [fit_id for fit_id, future in self._running.items() if future.done()]:
                    self._finish(fit_id, self._running.pop(fit_id))
                while len(self._running) < self._workers.slots and (taken := self._store.take()):
                    self._begin(*taken)
            except Exception:  # a full disk or a lost scheduler may pass; the queue must not die of it
                logger.exception("The queue could not be served; trying again.")
            self._wake.wait(2)

    def _begin(self, fit_id: str, parcel: bytes) -> None:
        try:
            self._watch(fit_id).folder.mkdir(parents=True, exist_ok=True)
            self._running[fit_id] = self._workers.submit(parcel, self._watch(fit_id))
        except Exception as error:
            self._store.end(fit_id, "failed", error=failure_text(error))
        else:
            self._running[fit_id].add_done_callback(lambda _: self.notice())

    def _finish(self, fit_id: str, future: Future[dict[str, bytes]]) -> None:
        folder = self._store.run_folder(fit_id)
        try:
            files = future.result()
            if not destination.is_run(folder):  # it is, if the last server died just after writing it
                with claim(folder, fit_id, force=False) as workspace:
                    workspace.publish(files)
            if not self._store.end(fit_id, "done", verdict=Run(folder).verdict):
                shutil.rmtree(folder)
        except Exception as error:
            self._store.end(fit_id, "failed", error=failure_text(error).replace(str(self._store.folder), "the store"))
        shutil.rmtree(self._watch(fit_id).folder, ignore_errors=True)
