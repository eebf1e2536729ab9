"""The guard around the libraries that read binary files: a child process with capped memory and time.

A damaged file can make them crash, hang or take all the memory. None of that reaches the calling process.
"""

import os
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

from calib.base import limits
from calib.base.messages import Message
from calib.base.processes import dedicated_process, may_keep_processes

Result = TypeVar("Result")

_IDLE_SECONDS, _POLL_SECONDS = 30, 0.02
# A child that holds more after a read is ended, so that the next read has nearly the whole cap. loky would replace
# it a little above this, and then the process that is watched would no longer be the one that reads.
_MAX_IDLE_BYTES = 300_000_000


class ReaderStopped(Exception):
    """The child crashed or passed a cap. Its message completes a sentence that starts with "Reading this file"."""


def run_guarded(read: Callable[[], Result], progress: Callable[[], int] = lambda: 0) -> Result:
    """Call `read` in a child process, and return or raise what it does. Each thread gets a child of its own.

    The time allowed starts afresh whenever `progress` returns a new number.
    """
    child = _ready_child()
    try:
        future = child.executor.submit(read)
        _watch(future, child, progress)
    except BaseException:
        child.end()
        raise
    if may_keep_processes() and 0 < child.memory() < _MAX_IDLE_BYTES:
        _idle[os.getpid()].append(child)
    else:
        child.end()
    return future.result()


class _Child:
    """A process that is kept between reads, as importing the libraries takes longer than reading most files."""

    def __init__(self) -> None:
        self.executor = dedicated_process(0, _IDLE_SECONDS)

    def end(self) -> None:
        self.executor.shutdown(kill_workers=True)

    def wake(self) -> "_Child":
        """Find the process, which loky starts anew if it was idle for too long."""
        self._process = psutil.Process(self.executor.submit(_silence_and_identify).result())
        return self

    def memory(self) -> int:
        """The resident bytes; 0 if the process has ended."""
        with suppress(psutil.NoSuchProcess):
            return int(self._process.memory_info().rss)
        return 0


# By the parent's id, as a fork cannot use the children that it inherits.
_idle: defaultdict[int, list[_Child]] = defaultdict(list)


def _ready_child() -> _Child:
    try:
        child = _idle[os.getpid()].pop()
    except IndexError:
        return _Child().wake()
    try:
        return child.wake()
    except BrokenExecutor:  # it was killed while idle
        child.end()
        return _ready_child()


def _silence_and_identify() -> int:
    """Run in the child. A library's panic or traceback must not reach the user's terminal or piped output."""
    with Path(os.devnull).open("wb") as nowhere:
        for descriptor in (1, 2):
            os.dup2(nowhere.fileno(), descriptor)
    return os.getpid()


def _watch(future: Future[Result], child: _Child, progress: Callable[[], int]) -> None:
    """Wait for the read to end. Memory is polled, as only Linux enforces a limit that a process sets itself."""
    reached, since = progress(), time.monotonic()
    while not wait([future], _POLL_SECONDS).done:
        if child.memory() > limits.READER_BYTES:
            raise ReaderStopped(Message("read.stopped.memory", megabytes=limits.READER_BYTES / 1e6))
        if (latest := progress()) != reached:
            reached, since = latest, time.monotonic()
        elif time.monotonic() - since > limits.READER_SECONDS:
            raise ReaderStopped(Message("read.stopped.time", seconds=limits.READER_SECONDS))
    if isinstance(future.exception(), BrokenExecutor):
        raise ReaderStopped(Message("read.stopped.crash"))
