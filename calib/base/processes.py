"""Starts every process that calib uses. loky, unlike multiprocessing, needs no `__main__` guard in a user's script."""

import atexit
import gc
import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from concurrent.futures import Executor
from contextlib import suppress
from functools import cache

import loky
import loky.backend.resource_tracker
import psutil

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.threads import ONE_THREAD

IDLE_SECONDS = 120
# Or a new process imports from the working folder, which may be a run or a batch that somebody sent.
_SAFE_PATH = "PYTHONSAFEPATH"
# Or glibc hands each large buffer back to the system, and the next one is paged in afresh.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**25)}


@cache
def _start_trackers() -> None:
    """Start the resource trackers that a pool would start by itself.

    They can be given no environment but this process's.
    """
    before, os.environ[_SAFE_PATH] = os.environ.get(_SAFE_PATH), "1"
    try:
        loky.backend.resource_tracker.ensure_running()
        if os.name == "posix":
            multiprocessing.resource_tracker.ensure_running()
    finally:
        if before is None:
            os.environ.pop(_SAFE_PATH, None)


def _follow_parent(parent_id: int, niceness: int = 0) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    os.environ.pop(_SAFE_PATH, None)  # a plug-in may start scripts that import their neighbours
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if niceness:
        with suppress(psutil.Error):
            process = psutil.Process()
            process.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS if psutil.WINDOWS else process.nice() + niceness)

    def watch() -> None:
        try:
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _prepare(parent_id: int, niceness: int) -> None:
    _follow_parent(parent_id, niceness)
    gc.set_threshold(200_000)  # collecting among the libraries' objects takes a tenth of a small fit
    atexit.register(gc.freeze)  # and as much again at the end, for which the parent waits


def shared_pool(workers: int) -> Executor:
    """The pool that stays warm from one call to the next."""
    _start_trackers()
    env = ONE_THREAD | {_SAFE_PATH: "1"}
    pool: Executor = loky.get_reusable_executor(
        workers, initializer=_follow_parent, initargs=(os.getpid(),), timeout=IDLE_SECONDS, env=env
    )
    return pool


def dedicated_process(niceness: int = 0, idle_seconds: float = IDLE_SECONDS) -> loky.ProcessPoolExecutor:
    """An executor of one process, which starts at the first call and can die or be killed without harm to another."""
    _start_trackers()
    # Dask's workers are daemons, which may have no children lest they leave orphans. Ours end with their parent.
    multiprocessing.current_process().daemon = False
    arguments = (os.getpid(), niceness)
    env = ONE_THREAD | _KEEP_MEMORY | {_SAFE_PATH: "1"}
    return loky.ProcessPoolExecutor(1, timeout=idle_seconds, initializer=_prepare, initargs=arguments, env=env)


def may_keep_processes() -> bool:
    """Whether an idle process may stay for later. A worker would wait for it as it exits, or leak it if killed."""
    return multiprocessing.parent_process() is None


def core_count(jobs: int | None) -> int:
    """`jobs`, or else the cores that this process may use, which in a container are fewer than the machine's."""
    if jobs is not None and jobs < 1:
        raise InputError(Message("base.too-few-cores", jobs=jobs))
    return jobs or int(loky.cpu_count())
