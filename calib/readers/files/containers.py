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

from calib.base import extras, limits
from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import Grid, fold
from calib.readers.files.damage import damage_to
from calib.readers.files.signatures import format_of
from calib.readers.files.sizes import refuse_bytes, refuse_unpacked
from calib.readers.files.text import Opener, detect_encoding, text_grid
from calib.readers.files.typed import json_grid
from calib.readers.settings import ReadSettings

DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError)
_UNPACKERS = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}  # imported late: some Pythons are built without them


def open_grids(path: Path, settings: ReadSettings) -> dict[str, Grid]:
    """The tables that may be meant: the sheet that is named, or each one on view, or one table without a name."""
    refuse_bytes(path.stat().st_size, settings.most_bytes, "A data file")
    opener: Opener = lambda: path.open("rb")  # noqa: E731
    notes: list[str] = []
    for depth in range(3):
        with opener() as stream:
            head = stream.read(4096)
        kind = format_of(head)
        if kind in _UNPACKERS:
            opener = partial(_unpacked, opener, kind)
            _measure_unpacked(opener, settings.most_bytes)
        elif kind == "zip" and (member := _member(opener, settings)):
            opener = partial(_unzipped, opener, member)
            notes.append(f"Read {quoted(member)} from the archive.")
            settings = replace(settings, sheet=_sheet_within(member, settings.sheet))
        else:
            if kind is None:
                return {"": _text_or_json(opener, head, settings, notes)}
            grids = _binary_grids(kind, opener, None if depth else path, settings)
            return {name: replace(grid, notes=(*notes, *grid.notes)) for name, grid in grids.items()}
    raise InputError("This is an archive within an archive within an archive. Unpack it first.")


def _binary_grids(kind: str, opener: Opener, path: Path | None, settings: ReadSettings) -> dict[str, Grid]:
    """`path` is None for a file that was packed. One cannot jump about in that, so it is held in memory."""
    if kind in ("zip", "xls"):
        from calib.readers.files.workbooks.book import workbook_grids

        return workbook_grids(_whole(opener, "A workbook"), settings)
    if kind == "r":
        extras.require("formats", "rdata")
        from calib.readers.files.statistical.r_frames import r_grids

        return r_grids(_whole(opener, "Unpacked, an R file"), settings)
    if kind in ("stata", "spss"):
        extras.require("formats", "pyreadstat")
        from calib.readers.files.statistical.stata_spss import SPSS, STATA, dataset_grid

        program = STATA if kind == "stata" else SPSS
        return {"": dataset_grid(program, _whole(opener, f"A file of {program.name}"), settings)}
    extras.require("formats", "pyarrow")
    from calib.readers.files.arrow.feather import feather_grid
    from calib.readers.files.arrow.parquet import parquet_grid

    source = path or _whole(opener, f"Within an archive, a {kind.title()} file")
    return {"": (parquet_grid if kind == "parquet" else feather_grid)(source, settings.most_bytes)}


def _measure_unpacked(opener: Opener, most_bytes: int) -> None:
    """A packed file does not say truly how large its content is."""
    size = 0
    with damage_to("This packed file"), opener() as stream:
        while block := stream.read(1 << 18):
            size += len(block)
            refuse_bytes(size, most_bytes, "Unpacked, a data file")


def _text_or_json(opener: Opener, head: bytes, settings: ReadSettings, notes: list[str]) -> Grid:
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


def _whole(opener: Opener, what: str) -> bytes:
    with opener() as stream:
        content = stream.read(limits.IN_MEMORY_BYTES + 1)
    refuse_bytes(len(content), limits.IN_MEMORY_BYTES, what)
    return content


@contextmanager
def _unpacked(opener: Opener, kind: str) -> Iterator[Any]:
    with opener() as outer, import_module(_UNPACKERS[kind]).open(outer) as inner:
        yield inner


@contextmanager
def _unzipped(opener: Opener, member: str) -> Iterator[Any]:
    remedy = "Download it again, or unpack it first if it has a password."
    with damage_to("This archive", remedy), opener() as outer, zipfile.ZipFile(outer) as archive:  # noqa: SIM117
        with archive.open(member) as inner:
            yield io.BufferedReader(inner)


def _member(opener: Opener, settings: ReadSettings) -> str | None:
    """The file to read in a zip archive; None if the archive is itself a workbook."""
    with damage_to("This archive or workbook"), opener() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {one.filename: one.file_size for one in archive.infolist() if not one.is_dir()}
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        refuse_unpacked(sum(sizes.values()), settings.most_bytes, "a workbook")
        return None
    names = [name for name in sizes if not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))]
    tables = [name for name in names if not Path(name).name.lower().startswith(("readme", "licen"))]
    chosen = [name for name in names if _sheet_within(name, settings.sheet) != settings.sheet] or tables
    if len(chosen) != 1:
        raise InputError("Choose one file of this archive with sheet (--sheet). " + choices("", names, "It holds"))
    refuse_bytes(sizes[chosen[0]], settings.most_bytes, "Unpacked, a data file")
    return chosen[0]


def _sheet_within(member: str, sheet: str | None) -> str | None:
    """What is left of `sheet` once it has named this file of an archive, as in "cases.xlsx/Per day"."""
    if not sheet:
        return sheet
    own_names = (fold(member), fold(Path(member).name))
    file, _, rest = sheet.rpartition("/")
    return None if fold(sheet) in own_names else rest if fold(file) in own_names else sheet
