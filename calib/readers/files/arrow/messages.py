"""The sizes of the batches of a Feather file, which pyarrow tells only by unpacking them.

The numbers of the fields are those of Arrow's File.fbs and Message.fbs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from struct import calcsize, unpack, unpack_from
from typing import Any

import pyarrow as pa

_DICTIONARY, _BATCH = 2, 3
_MARK = b"\xff" * 4


@dataclass(frozen=True)
class BatchSize:
    rows: int
    unpacked: int
    is_dictionary: bool


@dataclass(frozen=True)
class _Table:
    """A table of FlatBuffers. It begins with the distance to a list of where its fields are."""

    content: bytes
    start: int

    @classmethod
    def root(cls, content: bytes) -> "_Table":
        return cls(content, unpack_from("<I", content)[0])

    def place(self, field: int) -> int | None:
        places = self.start - unpack_from("<i", self.content, self.start)[0]
        if 4 + 2 * field >= unpack_from("<H", self.content, places)[0]:
            return None
        (offset,) = unpack_from("<H", self.content, places + 4 + 2 * field)
        return self.start + offset if offset else None

    def number(self, field: int, form: str) -> int:
        at = self.place(field)
        return 0 if at is None else unpack_from(form, self.content, at)[0]

    def table(self, field: int) -> "_Table":
        return _Table(self.content, (self.place(field) or 0) + self.number(field, "<I"))

    def structs(self, field: int, form: str) -> list[tuple[Any, ...]]:
        if self.place(field) is None:
            return []
        start = self.table(field).start
        (length,) = unpack_from("<I", self.content, start)
        return [unpack_from(form, self.content, start + 4 + at * calcsize(form)) for at in range(length)]


def batch_sizes(stream: pa.NativeFile, is_file: bool) -> Iterator[BatchSize]:
    for message, body in _listed_messages(stream) if is_file else _successive_messages(stream):
        kind = message.number(1, "<B")
        if kind not in (_DICTIONARY, _BATCH):
            continue
        batch = message.table(2).table(1) if kind == _DICTIONARY else message.table(2)
        unpacked = message.number(3, "<Q")
        if batch.place(3) is not None:  # each packed buffer begins with its true length, or -1 if it is stored as it is
            buffers = [(body + offset, length) for offset, length in batch.structs(2, "<QQ") if length]
            unpacked = sum(max(unpack("<q", _read(stream, at, 8))[0], length) for at, length in buffers)
        yield BatchSize(batch.number(0, "<Q"), unpacked, kind == _DICTIONARY)
    stream.seek(0)


def _read(stream: pa.NativeFile, at: int, length: int) -> bytes:
    if not 0 <= at <= at + length <= stream.size():
        raise ValueError("it is cut short")
    return bytes(stream.read_at(length, at))


def _message(stream: pa.NativeFile, at: int) -> tuple[bytes, int]:
    """The description of a batch, and where it ends."""
    at += 4 * (_read(stream, at, 4) == _MARK)
    (length,) = unpack("<I", _read(stream, at, 4))
    return _read(stream, at + 4, length), at + 4 + length


def _listed_messages(stream: pa.NativeFile) -> Iterator[tuple[_Table, int]]:
    end = stream.size() - 10
    length, name = unpack("<I6s", _read(stream, end, 10))
    if name != b"ARROW1":
        raise ValueError("it is cut short")
    footer = _Table.root(_read(stream, end - length, length))
    for at, head_length, _ in footer.structs(2, "<QI4xQ") + footer.structs(3, "<QI4xQ"):
        yield _Table.root(_message(stream, at)[0]), at + head_length


def _successive_messages(stream: pa.NativeFile) -> Iterator[tuple[_Table, int]]:
    """A stream has no footer. Without its closing, empty message, rows may be missing."""
    content, body = _message(stream, 0)
    while content:
        message = _Table.root(content)
        yield message, body
        content, body = _message(stream, body + message.number(3, "<Q"))
