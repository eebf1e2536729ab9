"""The processes or the Dask cluster that fit parcels."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor, Future

from calib.base import extras
from calib.base.errors import InputError, quoted
from calib.base.processes import own_pool
from calib.workers.parcels import Watch, fit_parcel


class Workers:
    """Local processes, or a Dask cluster. A task whose Dask worker dies is given to another."""

    def __init__(self, cores: int, scheduler: str | None = None) -> None:
        self._cores, self._client = cores, None
        if scheduler is None:
            self._pool = own_pool(cores)
            return
        extras.require("cluster")
        from distributed import Client

        try:
            self._client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {quoted(scheduler)} ({error}). Check the address."
            ) from None
        self._pool = self._client.get_executor(pure=False)

    @property
    def slots(self) -> int:
        return max(1, sum(self._client.nthreads().values())) if self._client else self._cores

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]:
        try:
            future: Future[dict[str, bytes]] = self._pool.submit(fit_parcel, parcel, None if self._client else watch)
        except BrokenExecutor:  # a local worker died, and took its pool with it
            self._pool = own_pool(self._cores)
            return self.submit(parcel, watch)
        return future

    def close(self) -> None:
        if self._client:
            self._pool.shutdown(wait=False)
            self._client.close()
        else:
            self._pool.shutdown(kill_workers=True)


def failure_text(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, BrokenExecutor):
        return "A worker process died, perhaps for lack of memory. Start this fit again."
    return f"A fault in calib: {type(error).__name__}: {error}"
