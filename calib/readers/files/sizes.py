"""Refuses what would not fit in memory."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, TypeAlias

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message

# Opens a file's content from its start, unpacked.
Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]


def open_plain(path: Path) -> IO[bytes]:
    """Open a file that is not packed."""
    return path.open("rb")


def read_whole(opener: Opener, what: str) -> bytes:
    """The content of a file that cannot be read row by row."""
    with opener() as stream:
        content = stream.read(limits.IN_MEMORY_BYTES + 1)
    refuse_bytes(len(content), limits.IN_MEMORY_BYTES, what)
    return content


def refuse_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(Message("read.too-large", what=what, megabytes=limit / 1e6))


def refuse_json_cells(count: int) -> None:
    if count > limits.CELLS:
        raise InputError(Message("read.too-many.json-cells", limit=limits.CELLS))
