"""Worker processes. loky, unlike multiprocessing, needs no `if __name__ == "__main__"` in the user's script."""

import os
import signal
import threading
import time
from concurrent.futures import Executor

import loky
import psutil

from calib.base.errors import InputError

_OPTIONS = {"timeout": 120, "env": {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}}


def _follow(parent_id: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        try:
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def shared_pool(workers: int) -> Executor:
    pool: Executor = loky.get_reusable_executor(workers, initializer=_follow, initargs=(os.getpid(),), **_OPTIONS)
    return pool


def own_pool(workers: int) -> loky.ProcessPoolExecutor:
    return loky.ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),), **_OPTIONS)


def core_count(jobs: int | None) -> int:
    """`jobs`, or else the cores that this process may use, which in a container are fewer than the machine's."""
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}. Give the number of cores to use, 1 or more, or leave it out for all.")
    return jobs or int(loky.cpu_count())
