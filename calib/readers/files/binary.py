"""Binary files: workbooks, Parquet, Feather, Stata, SPSS and R. Each is read by its library, behind the guard."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from calib.base import extras
from calib.base.errors import InputError, message_of
from calib.base.messages import Message
from calib.readers.cells import Grid
from calib.readers.files.guard import ReaderStopped, run_guarded
from calib.readers.files.sizes import Opener, open_plain, read_whole
from calib.readers.files.spool import Spool, Spooled, write_grid
from calib.readers.settings import ReadSettings


class _Format(NamedTuple):
    """`module` is the one that it needs of the extra "formats". `remedy` is for a file that is too large."""

    name: str
    module: str | None
    remedy: str


def _format(kind: str) -> _Format:
    match kind:
        case "zip" | "xls":
            return _Format(Message("read.format.workbook"), None, Message("read.if-too-large.workbook"))
        case "parquet":
            return _Format(Message("read.format.parquet"), "pyarrow", Message("read.if-too-large.parquet"))
        case "feather":
            return _Format(Message("read.format.feather"), "pyarrow", Message("read.if-too-large.feather"))
        case "stata":
            return _Format(Message("read.format.stata"), "pyreadstat", Message("read.if-too-large.stata-or-spss"))
        case "spss":
            return _Format(Message("read.format.spss"), "pyreadstat", Message("read.if-too-large.stata-or-spss"))
        case "r":
            return _Format(Message("read.format.r"), "rdata", Message("read.if-too-large.r"))
    raise ValueError(kind)


def binary_grids(kind: str, source: Path | Opener, settings: ReadSettings) -> dict[str, Grid]:
    """The tables of a file whose signature is of this kind. `source` is its absolute path, unless it is packed."""
    name, module, remedy = _format(kind)
    if module:
        extras.require("formats", module)
    spool = Spool()
    try:
        tables = run_guarded(partial(_read_into, spool.path, kind, source, settings), progress=spool.size)
    except BaseException as error:
        spool.delete()  # now, as a traceback that is kept would keep the file
        if isinstance(error, ReaderStopped):
            raise InputError(
                Message("read.reader-stopped", file=name, failure=message_of(error), remedy=remedy)
            ) from None
        raise
    return {sheet: spool.grid(table) for sheet, table in tables.items()}


def _read_into(spool: Path, kind: str, source: Path | Opener, settings: ReadSettings) -> dict[str, Spooled]:
    """Run in the child, which alone imports the libraries."""
    grids = _read(kind, source, settings)
    return {sheet: write_grid(grid, spool, settings.max_bytes) for sheet, grid in grids.items()}


def _read(kind: str, source: Path | Opener, settings: ReadSettings) -> dict[str, Grid]:
    def content() -> bytes:
        opener = partial(open_plain, source) if isinstance(source, Path) else source
        return read_whole(opener, Message("read.limited.unpacked-binary", file=_format(kind).name))

    if kind in ("zip", "xls"):
        from calib.readers.files.workbooks.book import workbook_grids

        return workbook_grids(content(), settings)
    if kind == "r":
        from calib.readers.files.statistical.r_frames import r_grids

        return r_grids(content(), settings)
    if kind in ("stata", "spss"):
        from calib.readers.files.statistical.stata_spss import spss_grid, stata_grid

        return {"": (stata_grid if kind == "stata" else spss_grid)(content(), settings)}
    from calib.readers.files.arrow.feather import feather_grid
    from calib.readers.files.arrow.parquet import parquet_grid

    # These need random access, which a packed file has only once it is in memory.
    stored = source if isinstance(source, Path) else content()
    return {"": (parquet_grid if kind == "parquet" else feather_grid)(stored, settings.encoding)}
