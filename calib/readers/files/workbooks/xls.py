"""Surveys an xls file for errors and its epoch. The records are those of Microsoft's [MS-XLS]."""

import io
from collections.abc import Iterator
from struct import unpack_from

import olefile

from calib.base.messages import Message
from calib.readers.files.workbooks.survey import Sheet, Survey
from calib.readers.times.numeric import EPOCH_1904

_BEGIN, _END, _DATE_SYSTEM, _SHEET_ENTRY, _FORMULA, _TRUTH_OR_ERROR = 0x809, 0x0A, 0x22, 0x85, 0x06, 0x205


def survey_xls(content: bytes, sheet_names: list[str]) -> Survey:
    """Survey the sheets, whose names calamine has decoded, in the order of the file."""
    with olefile.OleFileIO(io.BytesIO(content)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    survey, starts = Survey(), []
    for kind, body in _records(stream, 0):
        if kind == _DATE_SYSTEM and body[0] == 1:
            survey.epoch = EPOCH_1904
        elif kind == _SHEET_ENTRY:
            starts.append(unpack_from("<I", body)[0])
    survey.sheets = {name: _scan(stream, start) for name, start in zip(sheet_names, starts, strict=True)}
    return survey


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that begins here, without those of the charts within it."""
    if unpack_from("<H", stream, at) != (_BEGIN,):
        raise ValueError(Message("read.damage.misplaced-sheet"))
    depth = 0
    while at + 4 <= len(stream):
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if not depth:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size
    raise ValueError(Message("read.damage.cut-short"))


def _position(body: bytes) -> tuple[int, int]:
    row, column = unpack_from("<HH", body)
    return row, column


def _scan(stream: bytes, start: int) -> Sheet:
    sheet = Sheet()
    for kind, body in _records(stream, start):
        if kind == _TRUTH_OR_ERROR and body[7]:
            sheet.add_error(*_position(body), body[6])
        elif kind == _FORMULA and body[6] == 2 and body[12:14] == b"\xff\xff":
            sheet.add_error(*_position(body), body[8])
    return sheet
