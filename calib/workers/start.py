"""Chooses between local cores and a cluster."""

from calib.workers.cluster import DaskCluster
from calib.workers.pool import LocalPool
from calib.workers.protocol import Workers


def start_workers(cores: int, scheduler: str | None = None) -> Workers:
    return LocalPool(cores) if scheduler is None else DaskCluster(scheduler)
