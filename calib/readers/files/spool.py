"""Hands grids from the process that reads them to the one that uses them, by way of a temporary file."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.readers.cells import Grid, Row
from calib.readers.files.sizes import refuse_bytes

_CHUNK_CELLS = 100_000


class Spooled(NamedTuple):
    """A grid as plain data: where each chunk of its rows starts in the file, and its other fields."""

    offsets: list[int]
    fields: dict[str, Any]


class Spool:
    """The temporary file. It is deleted once neither this nor any of its grids is in use."""

    def __init__(self) -> None:
        descriptor, name = tempfile.mkstemp(prefix="calib-")
        os.close(descriptor)
        self.path = Path(name)
        self.delete = weakref.finalize(self, _delete, self.path)

    def size(self) -> int:
        return self.path.stat().st_size

    def grid(self, spooled: Spooled) -> Grid:
        return Grid(partial(self._rows, spooled.offsets), **spooled.fields)

    def _rows(self, offsets: list[int]) -> Iterator[Row]:
        with self.path.open("rb") as file:
            for offset in offsets:
                file.seek(offset)
                yield from pickle.load(file)


def write_grid(grid: Grid, path: Path, max_bytes: int) -> Spooled:
    """Append a grid's rows to the spool at `path`, which may grow to `max_bytes`."""
    offsets = []
    for chunk in _chunks(grid.rows()):
        if chunk[-1][0] > limits.ROWS:
            raise InputError(Message("read.too-many.rows", limit=limits.ROWS))
        try:
            with path.open("ab") as file:
                offsets.append(file.tell())
                pickle.dump(chunk, file)
        except OSError as error:
            raise InputError(Message("read.no-room-to-unpack", folder=path.parent, reason=error.strerror)) from None
        refuse_bytes(path.stat().st_size, max_bytes, Message("read.limited.unpacked-data-file"))
    return Spooled(offsets, {name: value for name, value in vars(grid).items() if name != "rows"})


def _chunks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    for first in rows:
        yield [first, *islice(rows, _CHUNK_CELLS // max(len(first[1]), 1))]


def _delete(path: Path) -> None:
    with suppress(OSError):  # Windows refuses while the file is open
        path.unlink()
