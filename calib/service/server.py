"""Holds the store's lock and the socket, and runs the service until it is stopped."""

import ctypes
import gc
import logging
import platform
import socket
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import uvicorn
from filelock import FileLock, Timeout

from calib.base.errors import InputError, writing_to
from calib.base.messages import Message
from calib.service.app import create_app
from calib.service.guard import require_token
from calib.service.store import Store
from calib.workers.start import service_workers

logger = logging.getLogger(__name__)

_M_MMAP_THRESHOLD = -3


def _keep_memory_flat() -> None:
    """Tune the garbage collector and glibc's allocator, so that memory does not grow from fit to fit."""
    gc.freeze()  # so that the collection after each fit skips all that was imported
    # glibc learns to keep freed blocks as large as a run's files, and does so for each thread.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 128 * 1024)


def run_server(
    store: Path,
    *,
    host: str,
    port: int,
    token: str | None,
    other_hosts: Sequence[str],
    cores: int,
    scheduler: str | None,
    max_disk: float,
) -> None:
    """Lock the store, listen on `host` and `port`, and serve until stopped. `max_disk` is in gigabytes."""
    require_token(host, other_hosts, token)
    if not 0 < max_disk < 1e9:
        raise InputError(Message("service.bad-max-disk", gigabytes=max_disk))
    folder = store.absolute()
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(folder / "lock", timeout=0).acquire()
        except Timeout:
            raise InputError(Message("service.store-in-use"), str(store)) from None
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        held.lock.release()
        raise InputError(Message("service.cannot-listen", host=host, port=port, reason=error)) from None
    with held, listener, closing(Store(folder, max_disk * 1e9)) as opened:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an ACK
        workers = service_workers(cores, scheduler, is_known=opened.knows_scheduler(scheduler or ""))
        if scheduler:
            opened.remember_scheduler(scheduler)
        app = create_app(opened, workers, host, other_hosts, token)
        _keep_memory_flat()
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        logger.info(
            Message("service.open-with-token", address=address) if token else Message("service.open", address=address)
        )
        if workers.trouble:
            logger.warning(Message("service.fits-wait", "warning", trouble=workers.trouble))
        uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5)).run([listener])
