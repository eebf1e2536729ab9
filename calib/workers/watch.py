"""Follows work that is done elsewhere: how far it is, and whether it must stop. Imports nothing heavy."""

import json
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from calib.base.errors import InputError
from calib.base.messages import Message, restored, to_json

_PROGRESS = "progress.json"


class Deadline:
    """A time limit on a piece of work, which can also be cancelled. The time counts from when a worker first begins."""

    def __init__(self, max_seconds: float) -> None:
        self._max_seconds = max_seconds
        self._is_cancelled = False
        self._began: float | None = None

    def begin(self) -> None:
        self._began = self._began or time.monotonic()

    def cancel(self) -> None:
        self._is_cancelled = True

    def reason_to_stop(self) -> Exception | None:
        """The exception to end the work with, or None if it may go on."""
        if self._is_cancelled:
            return CancelledError()
        if self._began and time.monotonic() - self._began > self._max_seconds:
            return InputError(Message("service.out-of-time", minutes=self._max_seconds / 60))
        return None


class Watch(Deadline):
    """The deadline of one fit. `folder` has its progress and, if the worker is on this machine, its checkpoint."""

    def __init__(self, folder: Path, max_seconds: float) -> None:
        super().__init__(max_seconds)
        self.folder = folder
        self.wait()

    def wait(self) -> None:
        """Mark the fit as waiting for a worker, and reset its clock: the time without a worker does not count."""
        self._began = None
        write_progress(self.folder, Message("run.stage.waiting"), None)


def write_progress(folder: Path, stage: str, share: float | None) -> None:
    with suppress(OSError):  # no fit is worth losing for this
        partial = folder / f"{_PROGRESS}.partial"
        partial.write_text(json.dumps({"stage": stage, "message": to_json(stage), "share": share}), encoding="utf-8")
        partial.replace(folder / _PROGRESS)


def read_progress(folder: Path) -> dict[str, Any]:
    """A fit's stage and the share of it that is done, which is None if unknown."""
    try:
        progress = dict(json.loads((folder / _PROGRESS).read_bytes()))
    except (OSError, ValueError):
        return {"stage": Message("run.stage.fitting"), "share": None}
    return {"stage": restored(progress.get("message"), progress["stage"]), "share": progress["share"]}
