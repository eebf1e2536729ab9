"""The verb `serve`."""

import logging
import os
import re
import socket
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from calib.base import extras
from calib.base.errors import InputError

logger = logging.getLogger(__name__)


def serve(
    *,
    port: int = 8000,
    store: str | os.PathLike[str] = "calib-store",
    host: str = "127.0.0.1",
    token: str | None = None,
    allow_host: str | Sequence[str] = (),
    jobs: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Run the fit service until it is stopped. Port 0 takes any free one. Another host than loopback needs a token."""
    extras.require("service")
    import uvicorn

    from calib.base.errors import writing_to
    from calib.base.processes import core_count
    from calib.service.app import create_app
    from calib.service.guard import is_loopback
    from calib.service.store import Store
    from calib.verbs.data import texts
    from calib.workers.pool import Workers

    if not token and not is_loopback(host):
        raise InputError(
            f"On {host}, others can reach the service, so it needs a token. Set CALIB_TOKEN, or pass --token."
        )
    if token and not re.fullmatch(r"[\w.~+-]+", token, re.ASCII):
        raise InputError("A token must fit in a web address. Use letters, digits and . _ ~ + - only.")
    folder = Path(store).absolute()
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(folder / "lock", timeout=0).acquire()
        except Timeout:
            raise InputError(
                "Another service uses this store. Stop it, or choose another --store.", str(store)
            ) from None
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        held.lock.release()
        raise InputError(
            f"The service cannot listen on {host}, port {port} ({error}). Choose another --port."
        ) from None
    with held, listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an ACK
        app = create_app(Store(folder), Workers(core_count(jobs), scheduler), [host, *texts(allow_host)], token)
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        logger.info(f"Open {address}{'?token=YOUR_TOKEN' if token else ''} in a browser. Ctrl-C stops the service.")
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
