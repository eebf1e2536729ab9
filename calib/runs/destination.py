"""Where a run is written. Its files appear all at once, by renaming a hidden folder beside the destination."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from calib import formats
from calib.errors import InputError
from calib.runs.run import Run


def choose_folder(out: str | os.PathLike[str] | None, name: str, *, force: bool) -> Path:
    """The folder for a new run, checked before any work is done."""
    if out is None:
        candidates = (Path("runs", name if number == 1 else f"{name}-{number}") for number in count(1))
        folder = next(one for one in candidates if not os.path.lexists(one) or (force and _is_run(one)))
    else:
        folder = Path(out)
    with writing_to(folder):
        _refuse_if_taken(folder, force)
        folder = folder.resolve()
        folder.parent.mkdir(parents=True, exist_ok=True)
        _hidden_beside(folder, "partial").rmdir()
    return folder


def publish(folder: Path, files: Mapping[str, bytes], *, force: bool) -> None:
    """Make `folder` hold `files`. An interruption leaves the earlier run or none, never half of one."""
    with writing_to(folder):
        staging = _hidden_beside(folder, "partial")
        try:
            # The manifest goes last: it is what makes a folder a run.
            for name in sorted(files, key=lambda name: name == formats.MANIFEST):
                _write_to_disk(staging / name, files[name])
            _refuse_if_taken(folder, force)
            if _is_run(folder):
                _swap(folder, staging)
            else:
                if folder.is_dir():
                    folder.rmdir()
                staging.rename(folder)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def replace_file(path: Path, content: bytes) -> None:
    """Write one file so that a reader sees its old content or its new one."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    with writing_to(path):
        try:
            _write_to_disk(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"This cannot be written: {error.strerror or error}. Make room, or choose another place with --out.",
            str(path),
        ) from None


def _is_run(folder: Path) -> bool:
    return all((folder / name).is_file() for name in (formats.MANIFEST, formats.SUMMARY, formats.JOB))


def _refuse_if_taken(folder: Path, force: bool) -> None:
    if _is_run(folder):
        if not force:
            raise InputError(
                "This holds a finished run. Choose another --out, or replace it with --force.", str(folder)
            )
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            "This exists and is not a run, so it is left alone. Choose a new or empty folder.", str(folder)
        )
    if folder.resolve() in (Path.cwd(), *Path.cwd().parents):
        raise InputError("A run cannot take the place of the working folder. Name a folder inside it.", str(folder))


def _hidden_beside(folder: Path, kind: str) -> Path:
    hidden = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.{kind}")
    hidden.mkdir()
    return hidden


def _write_to_disk(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _swap(folder: Path, staging: Path) -> None:
    """Replace a run, keeping whatever its owner added to the folder."""
    ours = {formats.MANIFEST, *Run(folder).manifest.get("files", ())}
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        if name not in ours and (path.is_symlink() or not path.is_dir()) and not (staging / name).exists():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, staging / name, follow_symlinks=False)
    old = folder.with_name(staging.name.removesuffix("partial") + "replaced")
    folder.rename(old)
    try:
        staging.rename(folder)
    except BaseException:
        old.rename(folder)
        raise
    shutil.rmtree(old, ignore_errors=True)
