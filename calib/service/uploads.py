"""Saves a request's files, each under a harmless name in a folder named for its field."""

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Protocol

from calib.base import run_files
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.runs.region_folders import RESERVED_ON_WINDOWS

_FIXED_NAMES = {"job": run_files.JOB, "model": run_files.MODEL}


class Upload(Protocol):
    """What is needed of an uploaded file, such as FastAPI's `UploadFile`."""

    @property
    def filename(self) -> str | None: ...

    @property
    def file(self) -> IO[bytes]: ...


@dataclass(frozen=True)
class Saved:
    """A request's saved uploads. `files` are by field. `stem` names a fit of them, unless it is given a name.

    `further` files are known by their names.
    """

    folder: Path
    files: dict[str, Path]
    stem: str
    further: tuple[Path, ...] = ()

    @property
    def data_files(self) -> list[Path]:
        """The upload of data, if there is one, and the further files."""
        return [*([self.files["data"]] if "data" in self.files else ()), *self.further]


def safe_name(name: str | None) -> str:
    """A file's name, without any folder or character that is unsafe in a path."""
    last = re.split(r"[/\\]", name or "")[-1]
    name = re.sub(r"[^\w.-]+", "_", last).strip("._")[-60:] or "data"
    return f"_{name}" if RESERVED_ON_WINDOWS.fullmatch(name.lower().partition(".")[0]) else name


def save(folder: Path, further: Sequence[Upload] | None = None, **uploads: Upload | None) -> Saved:
    files = {}
    for field, upload in uploads.items():
        if upload is not None:
            files[field] = _written(upload, folder / _FIXED_NAMES.get(field, f"{field}/{safe_name(upload.filename)}"))
    others: list[Path] = []
    for upload in further or ():
        if (path := folder / "files" / safe_name(upload.filename)).exists():
            raise InputError(Message("service.same-name", file=quoted(path.name)))
        others.append(_written(upload, path))
    named = uploads.get("data") or uploads.get("job")
    return Saved(folder, files, Path(safe_name(named.filename)).stem if named else "", tuple(others))


def _written(upload: Upload, path: Path) -> Path:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        shutil.copyfileobj(upload.file, file)
    return path
