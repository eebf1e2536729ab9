"""Writes files so that a crash leaves the old content or the new."""

import os
import secrets
from pathlib import Path

from calib.base.errors import writing_to


def replace_file(path: Path, content: bytes) -> None:
    """Write one file so that a reader sees its old content or its new one."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    with writing_to(path):
        try:
            write_to_disk(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_to_disk(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
