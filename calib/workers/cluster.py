"""Fits parcels on a Dask cluster, whose workers and scheduler may come and go."""

from __future__ import annotations

import asyncio
import secrets
import threading
import time
from collections.abc import Coroutine
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from calib.base import extras
from calib.base.errors import InputError
from calib.base.messages import Message, from_json
from calib.workers import remote
from calib.workers.dask_link import ANSWER_SECONDS, HEARTBEAT_SECONDS, DaskLink
from calib.workers.protocol import ATTEMPTS, WorkerDied
from calib.workers.watch import Watch, write_progress

Result = TypeVar("Result")

_POLL_SECONDS = 0.2


@dataclass
class _SentFit:
    """A fit that was sent to the cluster. `worker` is the last one that reported on it."""

    watch: Watch | None
    worker: str | None = None


class DaskCluster:
    """`Workers` on a Dask cluster, driven by an event loop in a thread of its own.

    Fits fail once the cluster has been of no use for `patience` seconds. With None they wait for ever.
    """

    def __init__(self, scheduler: str, patience: float | None = None, *, run_code: bool = False) -> None:
        extras.require("cluster")
        self._link = DaskLink(scheduler, self._on_progress)
        self._patience = patience
        self._run_code = run_code
        self._sent: dict[str, _SentFit] = {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._start(self._link.keep_connected())
        self._link.first_check_done.wait()

    @property
    def slots(self) -> int:
        """How many fits can be sent at once. One even without a worker, for a cluster that grows on demand."""
        return 0 if self._link.obstacle else max(1, sum(self._link.threads.values()))

    @property
    def trouble(self) -> str | None:
        return self._link.obstacle or (None if self._link.threads else Message("batch.no-worker"))

    def refuse_if_unusable(self) -> None:
        if obstacle := self._link.obstacle:
            self.close()
            raise InputError(obstacle)

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]:
        return self._start(self._fit(parcel, watch))

    def close(self) -> None:
        async def end_all() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=ANSWER_SECONDS)

        self._start(end_all()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _start(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _on_progress(self, report: dict[str, Any]) -> None:
        if sent := self._sent.get(report["key"]):
            sent.worker = report["worker"]
            if sent.watch:
                sent.watch.begin()
                write_progress(sent.watch.folder, from_json(report["stage"]), report["share"])

    async def _fit(self, parcel: bytes, watch: Watch | None) -> dict[str, bytes]:
        """Fit a parcel, and send it again until it is done. Faults count only while the scheduler is connected."""
        from distributed import KilledWorker

        name = watch.folder.name if watch else secrets.token_hex(8)
        faults = 0
        while True:
            client = await self._ready(watch)
            try:
                if (files := await self._attempt(client, parcel, name, watch)) is not None:
                    return files
            except KilledWorker as error:
                raise WorkerDied(error.allowed_failures + 1) from None
            except InputError:
                raise
            except Exception:
                # The scheduler may be to blame and not the fit, which the next look at it tells.
                await asyncio.sleep(2 * HEARTBEAT_SECONDS)
                if (faults := faults + self._link.is_connected(client)) == ATTEMPTS:
                    raise

    async def _ready(self, watch: Watch | None) -> Any:
        """Wait until the client has a checked worker, and return it."""
        link = self._link
        demand = None
        while True:
            if watch and (reason := watch.reason_to_stop()):
                raise reason
            if watch:
                watch.wait()
            if link.obstacle and self._patience and time.monotonic() - link.last_usable > self._patience:
                raise InputError(link.obstacle)
            if not link.obstacle and link.is_connected(link.client):
                if link.threads:
                    return link.client
                if demand is None or demand.client is not link.client:
                    demand = link.client.submit(int, pure=False)  # any task makes an adaptive cluster start a worker
            await asyncio.sleep(_POLL_SECONDS)

    async def _attempt(self, client: Any, parcel: bytes, name: str, watch: Watch | None) -> dict[str, bytes] | None:
        """Send the parcel once, and return the run's files. None if it must be sent again, or is to stop.

        Only checked workers may take it, as one without calib would die of the task itself.
        """
        key = f"fit-{secrets.token_hex(8)}"
        allowed = set(self._link.threads)
        arguments = (parcel, remote.identity(), name, self._run_code)
        task = client.submit(remote.fit_remotely, *arguments, key=key, workers=sorted(allowed))
        sent = self._sent.setdefault(key, _SentFit(watch))
        result = asyncio.ensure_future(task)
        try:
            while not (await asyncio.wait([result], timeout=_POLL_SECONDS))[0]:
                if not self._link.is_connected(client) or (watch and watch.reason_to_stop()):
                    return None
                if ({sent.worker} if sent.worker else allowed) - self._link.threads.keys():
                    raise WorkerDied(ATTEMPTS)
                if sent.worker is None and self._link.threads.keys() - allowed:  # a new worker may be idle
                    return None
            return None if result.cancelled() else dict(result.result())
        finally:
            del self._sent[key]
            result.cancel()
            task.release()
