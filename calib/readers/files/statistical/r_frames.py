"""R's files: a grid for each data frame of an RDS file, a workspace or a list."""

from collections.abc import Iterator

from rdata.parser import RObject, RObjectType

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import Grid
from calib.readers.files.damage import damage_to
from calib.readers.files.sheets import candidate_sheets
from calib.readers.files.statistical.columns import columns_grid
from calib.readers.files.statistical.r_columns import Decoder
from calib.readers.files.statistical.r_objects import attributes, pairs, parse_r
from calib.readers.settings import ReadSettings

_WORKSPACE = b"RDX"


def r_grids(content: bytes, settings: ReadSettings) -> dict[str, Grid]:
    with damage_to(Message("read.this.r"), Message("read.if-damaged.r")):
        parsed = parse_r(content)
        decoder = Decoder(parsed.extra.encoding, settings)
        objects = pairs(parsed.object) if content.startswith(_WORKSPACE) else ()
        named = [(decoder.decode([name])[0], value) for name, value in objects]
        frames = dict(
            found for name, value in named or [("", parsed.object)] for found in _frames(name, value, decoder)
        )
        if not frames:
            raise InputError(Message("read.no-data-frame"))
        chosen = [""] if "" in frames else candidate_sheets(frames, settings.sheet)
        return {name: _grid(frames[name], decoder) for name in chosen}


def _frames(name: str, value: RObject, decoder: Decoder) -> Iterator[tuple[str, RObject]]:
    if value.info.type != RObjectType.VEC:
        return
    attrs = attributes(value)
    if "data.frame" in decoder.texts(attrs.get("class")):
        yield name, value
        return
    names = decoder.texts(attrs.get("names")) or [""] * len(value.value)
    for number, (inner, element) in enumerate(zip(names, value.value, strict=True), 1):
        part = inner if inner and names.index(inner) + 1 == number else str(number)
        yield from _frames(f"{name}${part}" if name else part, element, decoder)


def _grid(frame: RObject, decoder: Decoder) -> Grid:
    attrs = attributes(frame)
    names, columns, nested = [], [], []
    notes: list[str] = []
    if "row.names" in attrs and attrs["row.names"].info.type == RObjectType.STR:
        names.append("")  # as write.csv heads them
        columns.append(decoder.cells("", attrs["row.names"], notes) or [])
    for name, column in zip(decoder.texts(attrs.get("names")) or [""] * len(frame.value), frame.value, strict=True):
        if (cells := decoder.cells(name, column, notes)) is None:
            nested.append(quoted(name))
        else:
            names.append(name)
            columns.append(cells)
    if nested:
        notes.append(Message("read.nested-columns.matrices", columns=nested))
    return columns_grid(names, columns, notes)
