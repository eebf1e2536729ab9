"""Surveys an xls file. The records are those of Microsoft's [MS-XLS]."""

import io
from collections.abc import Iterator
from struct import iter_unpack, unpack_from

import olefile

from calib.base.errors import InputError
from calib.readers.files.workbooks.survey import Area, Sheet, Survey
from calib.readers.times.numeric import EPOCH_1904

_BEGIN, _END, _PASSWORD, _DATE_SYSTEM, _SHEET_ENTRY = 0x809, 0x0A, 0x2F, 0x22, 0x85
_FORMULA, _TRUTH_OR_ERROR, _NUMBERS, _MERGES, _DIMENSIONS = 0x06, 0x205, 0xBD, 0xE5, 0x200
_VALUES = {_FORMULA, _TRUTH_OR_ERROR, 0x203, 0x204, 0x27E, 0xD6, 0xFD}
_LOCKED = "This workbook has a password. Save it again without one, or as CSV."


def survey_xls(content: bytes) -> Survey:
    """The sheets go by their numbers, as the encoding of their names depends on the version."""
    stream, survey = _book_stream(content), Survey(loads_all=True)
    starts = []
    for kind, body in _records(stream, 0):
        if kind == _PASSWORD:
            raise InputError(_LOCKED)
        if kind == _DATE_SYSTEM and body[0] == 1:
            survey.epoch = EPOCH_1904
        elif kind == _SHEET_ENTRY:
            starts.append(unpack_from("<I", body)[0])
    if len(set(starts)) < len(starts):
        raise ValueError("two sheets start at the same place")
    for number, start in enumerate(starts):
        survey.add(str(number), _scan(stream, start))
    return survey


def _book_stream(content: bytes) -> bytes:
    # olefile trusts these, and would take memory without end.
    sector_bits, small_sector_bits = unpack_from("<HH", content, 30)
    counts = [unpack_from("<I", content, at)[0] for at in (44, 64, 72)]
    if sector_bits not in (9, 12) or small_sector_bits != 6 or max(counts) << sector_bits > len(content):
        raise ValueError("its header is wrong")
    with olefile.OleFileIO(io.BytesIO(content)) as file:
        if file.exists("EncryptedPackage"):
            raise InputError(_LOCKED)
        name = next(filter(file.exists, ("Workbook", "Book")), None)
        if name is None:
            raise InputError("This is an Office file, but not a workbook. Save the table as CSV or as a workbook.")
        if max(file.get_size(name), file.root.size) > len(content):
            raise ValueError("it is cut short")
        return bytes(file.openstream(name).read())


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that begins here, without those of the charts within it."""
    if unpack_from("<H", stream, at) != (_BEGIN,):
        raise ValueError("a sheet is not where it should be")
    depth = 0
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if not depth:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
    raise ValueError("it is cut short")


def _scan(stream: bytes, start: int) -> Sheet:
    sheet = Sheet()
    for kind, body in _records(stream, start):
        if kind in _VALUES:
            row, column = unpack_from("<HH", body)
            sheet.reach(row, column)
            if kind == _TRUTH_OR_ERROR and body[7]:
                sheet.add_error(row, column, body[6])
            elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
                sheet.add_error(row, column, body[8])
        elif kind == _NUMBERS:
            sheet.reach(unpack_from("<H", body)[0], unpack_from("<H", body, len(body) - 2)[0])
        elif kind == _MERGES:
            sheet.merges += [Area(top, left, low, right) for top, low, left, right in iter_unpack("<4H", body[2:])]
        elif kind == _DIMENSIONS and len(body) == 14:  # calamine makes room for as many cells as this says
            top, below, _, beyond = unpack_from("<IIHH", body)
            if below > 1 << 20 or top > max(below, 1) or beyond > 1 << 14 or below * beyond > 1 << 25:
                raise ValueError("a sheet has an impossible size")
    return sheet
