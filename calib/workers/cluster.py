"""Fits parcels on a Dask cluster, whose workers and scheduler may come and go.

A Dask client closes for good soon after it loses its scheduler. So this makes new ones, and sends each fit again.
"""

from __future__ import annotations

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from calib.base import extras
from calib.base.errors import InputError, quoted
from calib.workers import remote
from calib.workers.protocol import ATTEMPTS, WorkerDied
from calib.workers.watch import Watch, write_progress

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

_ANSWER_SECONDS, _BEAT_SECONDS, _GLANCE_SECONDS = 10, 1, 0.2
_NO_WORKER = "The Dask cluster has no worker. Start one."


class DaskCluster:
    """Fits fail once the cluster has been of no use for `patience` seconds. With None they wait for ever."""

    def __init__(self, scheduler: str, patience: float | None = None) -> None:
        extras.require("cluster")
        self._address, self._patience = scheduler, patience
        self._client: Any = None
        self._threads: dict[str, int] = {}
        self._checked: set[str] = set()
        self._watches: dict[str, Watch] = {}
        self._obstacle: str | None = None
        self._last_usable, self._has_looked = time.monotonic(), threading.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._start(self._stay_linked())
        self._has_looked.wait()

    @property
    def slots(self) -> int:
        """A cluster that grows on demand starts no worker until it has a task."""
        return 0 if self._obstacle else max(1, sum(self._threads.values()))

    @property
    def trouble(self) -> str | None:
        return self._obstacle or (None if self._threads else _NO_WORKER)

    def refuse_if_unusable(self) -> None:
        if obstacle := self._obstacle:
            self.close()
            raise InputError(obstacle)

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]:
        return self._start(self._fit(parcel, watch))

    def close(self) -> None:
        async def end_all() -> None:
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=_ANSWER_SECONDS)

        self._start(end_all()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _start(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    async def _stay_linked(self) -> None:
        from distributed import Client

        while True:
            client = None
            try:
                client = Client(self._address, asynchronous=True, timeout=_ANSWER_SECONDS, set_as_default=False)
                await asyncio.wait_for(client, 2 * _ANSWER_SECONDS)
                await self._follow(client)
            except Exception as error:
                self._client = None
                self._note(
                    f"No Dask scheduler answers at {quoted(self._address)}. Check the address, and that it runs.", error
                )
            finally:
                if client is not None:
                    with suppress(Exception):
                        await asyncio.wait_for(client.close(), 2)
            await asyncio.sleep(_BEAT_SECONDS)

    async def _follow(self, client: Any) -> None:
        """Until the scheduler is silent, or is another."""
        self._checked = set()
        client.subscribe_topic(remote.TOPIC, self._hear)
        first = (await asyncio.wait_for(client.scheduler.identity(), _ANSWER_SECONDS))["id"]
        while client.status == "running":
            if (await asyncio.wait_for(client.scheduler.identity(), _ANSWER_SECONDS))["id"] != first:
                break
            stranger = await self._stranger(client)
            self._client = client
            self._note(stranger)
            await asyncio.sleep(_BEAT_SECONDS)
        raise ConnectionError("the connection was lost")

    async def _stranger(self, client: Any) -> str | None:
        """What is wrong with the scheduler or a worker that has not this very calib."""
        self._threads = await asyncio.wait_for(client.scheduler.ncores(), _ANSWER_SECONDS)
        names = ["scheduler", *self._threads]
        self._checked &= set(names)
        for name in (name for name in names if name not in self._checked):
            is_scheduler = name == "scheduler"
            asked = (
                client.run_on_scheduler(remote.identity)
                if is_scheduler
                else client.run(remote.identity, workers=[name])
            )
            try:
                answer = await asyncio.wait_for(asked, _ANSWER_SECONDS)
                found = answer if is_scheduler else answer[name]
            except (OSError, KeyError):
                if is_scheduler:
                    raise
                continue  # it is busy or gone; its fits check it themselves
            except Exception:
                found = "no calib, or an older one"
            if found != remote.identity():
                return (
                    f"The Dask {'scheduler' if is_scheduler else f'worker at {name}'} has {found}. Install the same as "
                    f"here, {remote.identity()}, and restart it."
                )
            self._checked.add(name)
        return None

    def _note(self, obstacle: str | None, cause: Exception | None = None) -> None:
        if obstacle != self._obstacle and self._has_looked.is_set():
            logger.warning(f"{obstacle} Fits wait meanwhile." if obstacle else "The Dask cluster is back.")
        logger.debug("The Dask cluster was looked at.", exc_info=cause)
        self._obstacle = obstacle
        if obstacle is None:
            self._last_usable = time.monotonic()
        self._has_looked.set()

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        if watch := self._watches.get(event[1]["key"]):
            watch.begin()
            write_progress(watch.folder, event[1]["stage"], event[1]["share"])

    async def _fit(self, parcel: bytes, watch: Watch | None) -> dict[str, bytes]:
        from distributed import KilledWorker

        name, faults = watch.folder.name if watch else secrets.token_hex(8), 0
        while True:
            client = await self._usable(watch)
            try:
                if (files := await self._attempt(client, parcel, name, watch)) is not None:
                    return files
            except KilledWorker as error:
                raise WorkerDied(error.allowed_failures + 1) from None
            except InputError:
                raise
            except Exception:
                # The cluster may be to blame and not the fit, which the next look at it tells.
                await asyncio.sleep(2 * _BEAT_SECONDS)
                faults += client is self._client and client.status == "running" and not self._obstacle
                if faults == ATTEMPTS:
                    raise

    async def _usable(self, watch: Watch | None) -> Any:
        while True:
            if watch and (reason := watch.reason_to_stop()):
                raise reason
            if not self._obstacle and self._client.status == "running":
                return self._client
            if self._obstacle and self._patience and time.monotonic() - self._last_usable > self._patience:
                raise InputError(self._obstacle)
            if watch:
                watch.wait()
            await asyncio.sleep(_GLANCE_SECONDS)

    async def _attempt(self, client: Any, parcel: bytes, name: str, watch: Watch | None) -> dict[str, bytes] | None:
        """None if the scheduler was lost, or the fit is to stop."""
        key = f"fit-{secrets.token_hex(8)}"
        if watch:
            self._watches[key] = watch
        task = client.submit(remote.fit_remotely, parcel, remote.identity(), name, key=key)
        result = asyncio.ensure_future(task)
        try:
            while not (await asyncio.wait([result], timeout=_GLANCE_SECONDS))[0]:
                if client is not self._client or (watch and watch.reason_to_stop()):
                    return None
            return None if result.cancelled() else dict(result.result())
        finally:
            self._watches.pop(key, None)
            result.cancel()
            task.release()
