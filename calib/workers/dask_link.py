"""Keeps a connection to a Dask scheduler, and knows which of its workers have this very calib.

A Dask client closes for good soon after it loses its scheduler, so this makes new ones.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from calib.base.errors import quoted
from calib.base.messages import Message
from calib.workers import remote

logger = logging.getLogger(__name__)

ANSWER_SECONDS, HEARTBEAT_SECONDS = 10, 1


class _VersionMismatch(Exception):
    """The scheduler or a worker has another build of calib, or none. The argument is the message."""


class DaskLink:
    """A connection to a Dask scheduler that renews itself.

    `threads` counts those of each checked worker, by its address. Nothing may be sent while there is an `obstacle`.
    """

    def __init__(self, address: str, on_progress: Callable[[dict[str, Any]], None]) -> None:
        self._address, self._on_progress = address, on_progress
        self.client: Any = None
        self.threads: dict[str, int] = {}
        self.obstacle: str | None = None
        self.last_usable = time.monotonic()
        self.first_check_done = threading.Event()

    def is_connected(self, client: Any) -> bool:
        """Whether `client` is the present one, and still running."""
        return client is not None and client is self.client and client.status == "running"

    async def keep_connected(self) -> None:
        """Connect, and connect again whenever the scheduler is lost, until cancelled."""
        from distributed import Client

        while True:
            client = None
            try:
                client = Client(self._address, asynchronous=True, timeout=ANSWER_SECONDS, set_as_default=False)
                await asyncio.wait_for(client, 2 * ANSWER_SECONDS)
                await self._follow(client)
            except Exception:
                logger.debug("The Dask scheduler is lost.", exc_info=True)
                self.client, self.threads = None, {}
                self._set_obstacle(Message("batch.no-scheduler", address=quoted(self._address)))
            finally:
                if client is not None:
                    await _close(client)
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def _follow(self, client: Any) -> None:
        """Track and check the scheduler's workers. Raises once the scheduler is silent, or is another."""
        client.subscribe_topic(remote.TOPIC, lambda event: self._on_progress(event[1]))
        scheduler_id = (await _with_timeout(client.scheduler.identity()))["id"]
        is_checked = False
        while client.status == "running":
            present = await _with_timeout(client.scheduler.ncores())
            if (await _with_timeout(client.scheduler.identity()))["id"] != scheduler_id:
                break
            self.client = client
            self.threads = {name: present[name] for name in self.threads if name in present}
            try:
                if not is_checked:
                    await _require_same_calib(client.run_on_scheduler(remote.identity))
                    is_checked = True
                for name in present.keys() - self.threads.keys():
                    with suppress(OSError):  # it is busy or gone, and is asked again
                        await _require_same_calib(_identity_of(client, name), worker=name)
                        self.threads = self.threads | {name: present[name]}
                self._set_obstacle(None)
            except _VersionMismatch as mismatch:
                self._set_obstacle(mismatch.args[0])
            await asyncio.sleep(HEARTBEAT_SECONDS)
        raise ConnectionError

    def _set_obstacle(self, obstacle: str | None) -> None:
        """Record why nothing may be sent, or None, and log a change."""
        if obstacle != self.obstacle and self.first_check_done.is_set():
            logger.warning(
                Message("service.fits-wait", trouble=obstacle) if obstacle else Message("batch.cluster-is-back")
            )
        self.obstacle = obstacle
        if obstacle is None:
            self.last_usable = time.monotonic()
        self.first_check_done.set()


async def _close(client: Any) -> None:
    try:
        with suppress(Exception):
            await asyncio.wait_for(client.close(), 2)
    finally:
        client.status = "closed"  # without a scheduler it may never get there, and would try again when it is freed


async def _with_timeout(answer: Awaitable[Any]) -> Any:
    return await asyncio.wait_for(answer, ANSWER_SECONDS)


async def _identity_of(client: Any, worker: str) -> str:
    return str((await client.run(remote.identity, workers=[worker]))[worker])


async def _require_same_calib(identity: Awaitable[str], worker: str | None = None) -> None:
    """Raise _VersionMismatch unless the `worker`, or else the scheduler, has this very calib."""
    try:
        reported = await _with_timeout(identity)
    except OSError:
        raise
    except Exception:
        reported = Message("batch.no-calib")
    if reported == (ours := remote.identity()):
        return
    if worker is None:
        raise _VersionMismatch(Message("batch.scheduler-differs", theirs=reported, ours=ours))
    raise _VersionMismatch(Message("batch.worker-differs", address=worker, theirs=reported, ours=ours))
