"""Chooses between local cores and a cluster."""

import logging

from calib.base.messages import Message
from calib.workers.cluster import DaskCluster
from calib.workers.pool import LocalPool
from calib.workers.protocol import Workers

logger = logging.getLogger(__name__)

_BATCH_PATIENCE_SECONDS = 300
# So that the service answers while every core fits. Much more would starve the fits on a shared machine.
NICENESS = 4


def batch_workers(cores: int, scheduler: str | None) -> Workers:
    """The workers for a batch: local cores, or the cluster of `scheduler`.

    They run plug-ins, as a batch sends only jobs that it has loaded itself. Those of the service do not.
    """
    if scheduler is None:
        return LocalPool(cores, run_code=True)
    cluster = DaskCluster(scheduler, _BATCH_PATIENCE_SECONDS, run_code=True)
    cluster.refuse_if_unusable()
    if cluster.trouble:
        logger.warning(Message("service.fits-wait", trouble=cluster.trouble))
    return cluster


def service_workers(cores: int, scheduler: str | None, *, is_known: bool) -> Workers:
    """The workers for the service: local cores, or the cluster of `scheduler`.

    A scheduler that `is_known` to have worked may be down at the start; any other may be mistyped, and must answer.
    """
    if scheduler is None:
        return LocalPool(cores, NICENESS)
    cluster = DaskCluster(scheduler)
    if not is_known:
        cluster.refuse_if_unusable()
    return cluster
