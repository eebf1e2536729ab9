"""Fits parcels in processes of this machine."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor, Future

from calib.base.processes import own_pool
from calib.workers.parcels import Watch, fit_parcel


class LocalPool:
    def __init__(self, cores: int) -> None:
        self.slots = cores
        self._pool = own_pool(cores)

    def submit(self, parcel: bytes, watch: Watch | None = None) -> Future[dict[str, bytes]]:
        try:
            future: Future[dict[str, bytes]] = self._pool.submit(fit_parcel, parcel, watch)
        except BrokenExecutor:  # a worker died, and took its pool with it
            self._pool = own_pool(self.slots)
            return self.submit(parcel, watch)
        return future

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
