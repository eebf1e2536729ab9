"""Opens a file by what it holds, whatever its name, and unpacks it as far as need be."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from calib.base import limits
from calib.base.decoding import encoding_of
from calib.base.errors import InputError, offered, quoted
from calib.base.messages import Message
from calib.readers.cells import Grid, fold
from calib.readers.files.binary import binary_grids
from calib.readers.files.damage import damage_to
from calib.readers.files.signatures import format_of, refuse_binary
from calib.readers.files.sizes import Opener, open_plain, read_whole, refuse_bytes
from calib.readers.files.text import decoding, text_grid
from calib.readers.files.typed import json_grid
from calib.readers.settings import ReadSettings

DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_UNPACKERS = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}  # imported late: some Pythons are built without them


def open_grids(path: Path, settings: ReadSettings) -> dict[str, Grid]:
    """The tables that may be meant: the sheet that is named, or each one on view, or one table without a name."""
    refuse_bytes(path.stat().st_size, settings.max_bytes, Message("read.limited.data-file"))
    path = path.absolute()  # the process that reads binary files has its own working folder
    opener: Opener = partial(open_plain, path)
    notes: list[str] = []
    for depth in range(3):
        with opener() as stream:
            head = stream.read(4096)
        kind = format_of(head)
        if kind in _UNPACKERS:
            opener = partial(_unpacked, opener, kind)
            _measure_unpacked(opener, settings.max_bytes)
        elif kind == "zip" and (member := _member(opener, settings)):
            opener = partial(_unzipped, opener, member)
            notes.append(Message("read.from-archive", member=quoted(member)))
            settings = replace(settings, sheet=_sheet_within(member, settings.sheet))
        else:
            if kind is None:
                return {"": _text_or_json(opener, head, settings, notes)}
            grids = binary_grids(kind, opener if depth else path, settings)
            return {name: replace(grid, notes=(*notes, *grid.notes)) for name, grid in grids.items()}
    raise InputError(Message("read.archive-too-deep"))


def _measure_unpacked(opener: Opener, max_bytes: int) -> None:
    """A packed file does not say truly how large its content is."""
    size = 0
    with damage_to(Message("read.this.packed-file")), opener() as stream:
        while block := stream.read(1 << 18):
            size += len(block)
            refuse_bytes(size, max_bytes, Message("read.limited.unpacked-data-file"))


def _text_or_json(opener: Opener, head: bytes, settings: ReadSettings, notes: list[str]) -> Grid:
    with opener() as stream:  # the rows are streamed, so memory stays bounded however long the file is
        encoding = encoding_of(stream.read(limits.IN_MEMORY_BYTES), settings.encoding)
    opening = head.decode(encoding, errors="replace")
    refuse_binary(opening)
    if not settings.encoding and not encoding.startswith("utf-8"):
        if encoding.startswith("utf"):
            notes.append(Message("read.encoding.sure", encoding=encoding))
        else:
            notes.append(Message("read.encoding.guessed", encoding=encoding))
    opening = opening.lstrip("\ufeff \t\r\n").lower()
    if opening.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError(Message("read.web-page"))
    if opening.startswith("{") or (opening.startswith("[") and opening[1:].lstrip()[:1] in ("{", "[", "]")):
        with decoding(encoding):
            text = read_whole(opener, Message("read.limited.json")).decode(encoding)
        return json_grid(text.lstrip("\ufeff"), tuple(notes))
    return text_grid(opener, encoding, notes)


@contextmanager
def _unpacked(opener: Opener, kind: str) -> Iterator[Any]:
    with opener() as outer, import_module(_UNPACKERS[kind]).open(outer) as inner:
        yield inner


@contextmanager
def _unzipped(opener: Opener, member: str) -> Iterator[Any]:
    remedy = Message("read.if-damaged.archive")
    with damage_to(Message("read.this.archive"), remedy), opener() as outer, zipfile.ZipFile(outer) as archive:  # noqa: SIM117
        with archive.open(member) as inner:
            yield io.BufferedReader(inner)


def _member(opener: Opener, settings: ReadSettings) -> str | None:
    """The file to read in a zip archive; None if the archive is itself a workbook."""
    with damage_to(Message("read.this.archive-or-workbook")), opener() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist() if not entry.is_dir()}
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        refuse_bytes(sum(sizes.values()), settings.max_bytes, Message("read.limited.unpacked-workbook"))
        return None
    names = [name for name in sizes if not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))]
    tables = [name for name in names if not Path(name).name.lower().startswith(("readme", "licen"))]
    chosen = [name for name in names if _sheet_within(name, settings.sheet) != settings.sheet] or tables
    if len(chosen) != 1:
        raise InputError(Message("read.choose-member", answers=offered(names)))
    refuse_bytes(sizes[chosen[0]], settings.max_bytes, Message("read.limited.unpacked-data-file"))
    return chosen[0]


def _sheet_within(member: str, sheet: str | None) -> str | None:
    """What is left of `sheet` once it has named this file of an archive, as in "cases.xlsx/Per day"."""
    if not sheet:
        return sheet
    own_names = (fold(member), fold(Path(member).name))
    file, _, rest = sheet.rpartition("/")
    return None if fold(sheet) in own_names else rest if fold(file) in own_names else sheet
