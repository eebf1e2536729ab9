"""Where a run is written. Its files appear all at once, by renaming a hidden folder beside the destination."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from calib.base import run_files
from calib.base.errors import InputError, writing_to
from calib.base.files import move, write_to_disk
from calib.base.messages import Message
from calib.runs.run import Run

STAGING, REPLACED = "staging", "replaced"


class FolderHeld(InputError):
    """Another program holds the destination open. The run is whole, and waits in the hidden folder to be moved."""


def publish(folder: Path, files: Mapping[str, bytes], hidden: Path, *, force: bool) -> None:
    """Make `folder` hold `files`. An interruption leaves the earlier run or none, never half of one."""
    staging = hidden / STAGING
    is_held = False
    with writing_to(folder):
        shutil.rmtree(staging, ignore_errors=True)
        try:
            # The manifest goes last: it is what makes a folder a run.
            for name in sorted(files, key=lambda name: name == run_files.MANIFEST):
                write_to_disk(staging / name, files[name])
            refuse_if_taken(folder, force)
            try:
                _exchange(staging, folder, hidden)
            except PermissionError:
                is_held = True
                raise FolderHeld(Message("run.folder-held"), str(folder)) from None
        finally:
            if not is_held:
                shutil.rmtree(staging, ignore_errors=True)
            recover(folder, hidden)


def _exchange(staging: Path, folder: Path, hidden: Path) -> None:
    """Move `staging` to `folder`, after moving any run that is there into `hidden`."""
    if is_run(folder):
        _copy_owners_files(folder, staging)
        move(folder, hidden / REPLACED)
    elif folder.is_dir():
        folder.rmdir()
    move(staging, folder)


def recover(folder: Path, hidden: Path) -> None:
    """Put back a run that was moved aside for one that never arrived, or drop it if the new one did."""
    if (hidden / REPLACED).exists():
        if folder.exists():
            shutil.rmtree(hidden / REPLACED, ignore_errors=True)
        else:
            move(hidden / REPLACED, folder)


def is_run(folder: Path) -> bool:
    return all((folder / name).is_file() for name in (run_files.MANIFEST, run_files.SUMMARY, run_files.JOB))


def refuse_if_taken(folder: Path, force: bool) -> None:
    """Raise InputError unless a run may be written to `folder`. Only an earlier run is replaced, and with `force`."""
    if is_run(folder):
        if not force:
            raise InputError(Message("run.exists"), str(folder))
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(Message("run.not-a-run-folder"), str(folder))
    if folder.resolve() in (Path.cwd(), *Path.cwd().parents):
        raise InputError(Message("run.in-working-folder"), str(folder))


def _copy_owners_files(folder: Path, staging: Path) -> None:
    """Copy into `staging` whatever the user added to the folder, so that replacing the run keeps it."""
    ours = {run_files.MANIFEST, run_files.EXPORT, *Run(folder).manifest.get("files", ())}
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        if name not in ours and (path.is_symlink() or not path.is_dir()) and not (staging / name).exists():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, staging / name, follow_symlinks=False)
