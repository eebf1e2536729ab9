"""Follows work that is done elsewhere: how far it is, and whether it must stop. Imports nothing heavy."""

import json
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any

from calib.base.errors import InputError

_PROGRESS = "progress.json"


class Leash:
    """The time counts from when a worker first begins."""

    def __init__(self, most_seconds: float) -> None:
        self._most_seconds, self._is_cancelled = most_seconds, False
        self._began: float | None = None

    def begin(self) -> None:
        self._began = self._began or time.monotonic()

    def cancel(self) -> None:
        self._is_cancelled = True

    def reason_to_stop(self) -> Exception | None:
        if self._is_cancelled:
            return CancelledError()
        if self._began and time.monotonic() - self._began > self._most_seconds:
            return InputError(
                f"This was stopped after {self._most_seconds / 60:.3g} minutes, the service's limit. Ask for less, or "
                "use the command line."
            )
        return None


class Watch(Leash):
    """Of one fit. `folder` has its progress and, if the worker is on this machine, its checkpoint."""

    def __init__(self, folder: Path, most_seconds: float) -> None:
        super().__init__(most_seconds)
        self.folder = folder
        self.wait()

    def wait(self) -> None:
        """The time without a worker does not count."""
        self._began = None
        write_progress(self.folder, "Waiting for a worker", None)


def write_progress(folder: Path, stage: str, share: float | None) -> None:
    with suppress(OSError):  # no fit is worth losing for this
        partial = folder / f"{_PROGRESS}.partial"
        partial.write_text(json.dumps({"stage": stage, "share": share}), encoding="utf-8")
        partial.replace(folder / _PROGRESS)


def read_progress(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / _PROGRESS).read_bytes()))
    except (OSError, ValueError):
        return {"stage": "Fitting", "share": None}
