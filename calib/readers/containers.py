"""Opens a file by what it holds, whatever its name: text, JSON or a workbook, plain or in gzip or zip."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import Grid, fold
from calib.readers.settings import ReadSettings
from calib.readers.text import Opener, detect_encoding, text_grid
from calib.readers.typed import json_grid
from calib.readers.workbooks import workbook_grids

DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_GZIP, _ZIP, _EMPTY_ZIP, _XLS = b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0"
_NOT_TABLES = {b"%PDF": "a PDF", b"PAR1": "Parquet", b"\x89PNG": "a picture", b"\xff\xd8\xff": "a picture"}
_NOT_TABLES |= {b"7z\xbc": "a 7z archive", b"Rar!": "a RAR archive", b"BZh9": "bzip2", b"\xfd7zXZ": "xz"}


def open_grids(path: Path, settings: ReadSettings) -> dict[str, Grid]:
    """The file's tables: one for each sheet of a workbook, otherwise one without a name."""
    _refuse_above(path.stat().st_size, settings.most_bytes, "A data file")
    opener: Opener = lambda: path.open("rb")  # noqa: E731
    notes: list[str] = []
    for _ in range(3):
        with opener() as stream:
            head = stream.read(4096)
        if head.startswith(_GZIP):
            opener = partial(_gunzipped, opener)
            _measure_unpacked(opener, settings.most_bytes)
        elif head.startswith((_ZIP, _EMPTY_ZIP)) and (member := _member(opener, settings)):
            opener = partial(_unzipped, opener, member)
            notes.append(f"Read {quoted(member)} from the archive.")
        elif head.startswith((_ZIP, _XLS)):
            return workbook_grids(_whole(opener, "A workbook"), tuple(notes))
        else:
            return {"": _text_or_json(opener, head, settings, notes)}
    raise InputError("This is an archive within an archive within an archive. Unpack it first.")


def _measure_unpacked(opener: Opener, most_bytes: int) -> None:
    """gzip does not say truly how large its content is."""
    size = 0
    with opener() as stream:
        while block := stream.read(1 << 22):
            size += len(block)
            _refuse_above(size, most_bytes, "Unpacked, a data file")


def _text_or_json(opener: Opener, head: bytes, settings: ReadSettings, notes: list[str]) -> Grid:
    for start, kind in _NOT_TABLES.items():
        if head.startswith(start):
            raise InputError(f"This is {kind}. Save the table as CSV or as a workbook.")
    encoding = detect_encoding(opener, head, settings.encoding, notes)
    opening = head.decode(encoding, errors="ignore").lstrip("\ufeff \t\r\n").lower()
    if opening.startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise InputError("This is a web page, not a table. Download the raw file, or save the table as CSV.")
    if opening.startswith("{") or (opening.startswith("[") and opening[1:].lstrip()[:1] in ("{", "[", "]")):
        try:
            return json_grid(_whole(opener, "A JSON file").decode(encoding).lstrip("\ufeff"), tuple(notes))
        except UnicodeError:
            raise InputError(f"This is not {encoding} text. Name the right encoding.") from None
    return text_grid(opener, encoding, notes)


def _refuse_above(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} may have {limit / 1e6:,.0f} MB at most. Cut it down to the rows that you need.")


def _whole(opener: Opener, what: str) -> bytes:
    with opener() as stream:
        content = stream.read(limits.IN_MEMORY_BYTES + 1)
    _refuse_above(len(content), limits.IN_MEMORY_BYTES, what)
    return content


@contextmanager
def _gunzipped(opener: Opener) -> Iterator[Any]:
    with opener() as outer, gzip.GzipFile(fileobj=outer) as inner:
        yield inner


@contextmanager
def _unzipped(opener: Opener, member: str) -> Iterator[Any]:
    with opener() as outer, zipfile.ZipFile(outer) as archive, archive.open(member) as inner:
        yield io.BufferedReader(inner)


def _member(opener: Opener, settings: ReadSettings) -> str | None:
    """The file to read in a zip archive; None if the archive is itself a workbook."""
    with opener() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        _refuse_above(sum(sizes.values()), 4 * limits.IN_MEMORY_BYTES, "Unpacked, a workbook")
        return None
    names = [name for name in sizes if not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))]
    tables = [name for name in names if not Path(name).name.lower().startswith(("readme", "licen"))]
    chosen = [name for name in names if fold(settings.sheet or "") in (fold(name), fold(Path(name).name))] or tables
    if len(chosen) != 1:
        raise InputError("Choose one file of this archive with sheet (--sheet). " + choices("", names, "It holds"))
    _refuse_above(sizes[chosen[0]], settings.most_bytes, "Unpacked, a data file")
    return chosen[0]
