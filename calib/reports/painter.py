"""Draws figures. Given a second core, it does so in another process, while the fit is being checked.

That process needs only NumPy and matplotlib, and loads them while this one loads its own libraries. Whatever goes wrong
with it, the figure is drawn here instead, to the same bytes.
"""

from __future__ import annotations

import gc
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from datetime import date
from functools import cache
from typing import IO, TYPE_CHECKING, TypeAlias

import numpy as np

from calib.base.spawning import spawn
from calib.jobs.calendar import Calendar
from calib.reports import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

logger = logging.getLogger(__name__)
Sketch: TypeAlias = Callable[[], "Figure"]


def draw(sketch: Sketch) -> bytes:
    return style.png(_picture(sketch))


def _picture(sketch: Sketch) -> Image:
    with style.house_style(), np.errstate(all="ignore"):
        return style.picture(sketch())


class Painter:
    def __init__(self, cores: int = 1) -> None:
        self._studio = _studio(os.getpid()) if cores > 1 else None
        self._begun: dict[Sketch, Future[bytes]] = {}

    def begin(self, sketches: Mapping[str, Sketch]) -> None:
        """Those that are likely to be wanted."""
        for sketch in sketches.values():
            if self._studio and sketch not in self._begun:
                self._begun[sketch] = self._studio.submit(sketch)

    def finish(self, sketches: Mapping[str, Sketch]) -> dict[str, bytes]:
        self.begin(sketches)
        return {name: (self._studio and self._begun[one].result()) or draw(one) for name, one in sketches.items()}


class _Studio:
    """The other process. It ends when its input does, which is when this one ends, in whatever way."""

    def __init__(self) -> None:
        self._process, self._has_ended = spawn(serve), False
        # Sketches go ahead of the images, so that it never waits for a thread here to get its turn.
        self._sender, self._receiver, self._order = ThreadPoolExecutor(1), ThreadPoolExecutor(1), threading.Lock()

    def submit(self, sketch: Sketch) -> Future[bytes]:
        """The image is empty if it could not be drawn there."""
        assert self._process.stdin
        content = pickle.dumps(sketch)
        with self._order:
            self._sender.submit(_send, content, self._process.stdin)
            return self._receiver.submit(self._receive)

    def _receive(self) -> bytes:
        assert self._process.stdout
        try:
            return bytes(pickle.load(self._process.stdout))
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            logger.debug("The process that draws has ended: %r", error)
            if not self._has_ended:
                self._has_ended = True
                self._process.kill()
                _studio.cache_clear()
            return b""


def _send(content: bytes, pipe: IO[bytes]) -> None:
    pipe.write(content)
    pipe.flush()


@cache
def _studio(_owner: int) -> _Studio | None:
    """One serves all fits of a process, and none that was forked from it."""
    with suppress(OSError):
        return _Studio()
    return None


def serve() -> None:
    gc.disable()
    sketches, images, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    draw(_rehearsal)
    gc.collect()
    gc.freeze()

    def send(picture: Image) -> None:
        # Compressing is a fifth of a figure's time, and can use the other core once the fit waits for its figures.
        content = b""
        try:
            content = style.png(picture)
        finally:
            _send(pickle.dumps(content), images)

    with suppress(EOFError), ThreadPoolExecutor(1) as sender:
        while True:
            sender.submit(send, _picture(pickle.load(sketches)))
            gc.collect()  # a figure's parts refer to each other, and hold megabytes


def _rehearsal() -> Figure:
    """Loads the fonts, and all else that the first figures would wait for."""
    figure, (axes, other) = style.panels(2, 1, 1.0)
    calendar = Calendar(date(2020, 1, 1))
    style.fan(axes, calendar.moments(np.arange(5.0)), np.eye(5), "band")
    style.title(axes, "Re(t)")
    style.time_axis(axes, calendar)
    style.legend_above(axes)
    other.contourf(np.eye(2))
    other.stairs([1, 2], fill=True)
    return figure
