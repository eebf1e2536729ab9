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
from calib.workers import remote

logger = logging.getLogger(__name__)

ANSWER_SECONDS, BEAT_SECONDS = 10, 1


class _Stranger(Exception):
    pass


class DaskLink:
    """`threads` are those of the checked workers. Nothing may be sent while there is an `obstacle`."""

    def __init__(self, address: str, hear: Callable[[dict[str, Any]], None]) -> None:
        self._address, self._hear = address, hear
        self.client: Any = None
        self.threads: dict[str, int] = {}
        self.obstacle: str | None = None
        self.last_usable, self.has_looked = time.monotonic(), threading.Event()

    def is_on(self, client: Any) -> bool:
        return client is not None and client is self.client and client.status == "running"

    async def keep(self) -> None:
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
                self._note(
                    f"No Dask scheduler answers at {quoted(self._address)}. Check the address, and that it runs."
                )
            finally:
                if client is not None:
                    await _close(client)
            await asyncio.sleep(BEAT_SECONDS)

    async def _follow(self, client: Any) -> None:
        """Until the scheduler is silent, or is another."""
        client.subscribe_topic(remote.TOPIC, lambda event: self._hear(event[1]))
        first, is_checked = (await _soon(client.scheduler.identity()))["id"], False
        while client.status == "running":
            present = await _soon(client.scheduler.ncores())
            if (await _soon(client.scheduler.identity()))["id"] != first:
                break
            self.client, self.threads = client, {name: present[name] for name in self.threads if name in present}
            try:
                if not is_checked:
                    await _check("scheduler", client.run_on_scheduler(remote.identity))
                    is_checked = True
                for name in present.keys() - self.threads.keys():
                    with suppress(OSError):  # it is busy or gone, and is asked again
                        await _check(f"worker at {name}", _identity_of(client, name))
                        self.threads = self.threads | {name: present[name]}
                self._note(None)
            except _Stranger as stranger:
                self._note(str(stranger))
            await asyncio.sleep(BEAT_SECONDS)
        raise ConnectionError

    def _note(self, obstacle: str | None) -> None:
        if obstacle != self.obstacle and self.has_looked.is_set():
            logger.warning(f"{obstacle} Fits wait meanwhile." if obstacle else "The Dask cluster is back.")
        self.obstacle = obstacle
        if obstacle is None:
            self.last_usable = time.monotonic()
        self.has_looked.set()


async def _close(client: Any) -> None:
    try:
        with suppress(Exception):
            await asyncio.wait_for(client.close(), 2)
    finally:
        client.status = "closed"  # without a scheduler it may never get there, and would try again when it is freed


async def _soon(answer: Awaitable[Any]) -> Any:
    return await asyncio.wait_for(answer, ANSWER_SECONDS)


async def _identity_of(client: Any, worker: str) -> str:
    return str((await client.run(remote.identity, workers=[worker]))[worker])


async def _check(who: str, identity: Awaitable[str]) -> None:
    try:
        found = await _soon(identity)
    except OSError:
        raise
    except Exception:
        found = "no calib, or an older one"
    if found != remote.identity():
        raise _Stranger(f"The Dask {who} has {found}. Install the same as here, {remote.identity()}, and restart it.")
