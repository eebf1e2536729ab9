"""What a batch and the service need from whatever fits their parcels."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor, Future
from typing import Protocol

from calib.base.errors import InputError
from calib.workers.parcels import Watch


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many fits can run at once."""
        ...

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]: ...

    def close(self) -> None: ...


def failure_text(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, BrokenExecutor):
        return "A worker process died, perhaps for lack of memory. Start this fit again."
    return f"A fault in calib: {type(error).__name__}: {error}"
