"""What a batch and the service need from whatever fits their parcels. Imports nothing heavy."""

from __future__ import annotations

from concurrent.futures import Future
from typing import Protocol

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.workers.watch import Watch

PARCEL_FORMAT = 1
# As many as Dask gives a task.
ATTEMPTS = 4


class Workers(Protocol):
    """Whatever fits parcels: local processes or a cluster. A fit's result is its run folder's files, by name."""

    @property
    def slots(self) -> int:
        """How many fits can run at once. 0 while none can be sent."""
        ...

    @property
    def trouble(self) -> str | None:
        """Why no fit can be done just now."""
        ...

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]: ...

    def close(self) -> None: ...


class WorkerDied(Exception):
    """The process that did a piece of work died at every attempt. The argument is how often."""


def failure_text(error: BaseException) -> str:
    """What to tell the user of an error that ended a fit."""
    if isinstance(error, InputError):
        return error.message_with_place
    if isinstance(error, WorkerDied):
        return Message("batch.worker-died", times=error.args[0])
    return Message("batch.fault", kind=type(error).__name__, reason=error)
