"""Fits parcels on a Dask cluster. A task whose worker dies is given to another."""

from __future__ import annotations

from concurrent.futures import Future

from calib.base import extras
from calib.base.errors import InputError, quoted
from calib.workers.parcels import Watch, fit_parcel


class DaskCluster:
    def __init__(self, scheduler: str) -> None:
        extras.require("cluster")
        from distributed import Client

        try:
            self._client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {quoted(scheduler)} ({error}). Check the address."
            ) from None
        self._executor = self._client.get_executor(pure=False)

    @property
    def slots(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]:
        """`watch` is a folder of this machine, so it is not sent."""
        future: Future[dict[str, bytes]] = self._executor.submit(fit_parcel, parcel)
        return future

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
