"""Surveys an xlsb file for errors, merged cells and its epoch. The records are those of Microsoft's [MS-XLSB]."""

from collections.abc import Iterator
from struct import unpack_from

from calib.base.messages import Message
from calib.readers.files.workbooks.parts import Parts
from calib.readers.files.workbooks.survey import Area, Sheet, Survey
from calib.readers.times.numeric import EPOCH_1904

_ROW, _BOOK_OPTIONS, _SHEET_ENTRY, _MERGE = 0, 153, 156, 176
_ERRORS, _SHORT_VALUES = (3, 11), range(13, 19)


def survey_xlsb(parts: Parts) -> Survey:
    survey, links = Survey(), parts.book_links()
    for kind, body in _records(parts, parts.book):
        if kind == _BOOK_OPTIONS and body[0] & 1:
            survey.epoch = EPOCH_1904
        elif kind == _SHEET_ENTRY:
            key, end = _text(body, 8)
            if path := links.pop(key, None):
                survey.sheets[_text(body, end)[0]] = _scan(parts, path)
    return survey


def _scan(parts: Parts, path: str) -> Sheet:
    sheet, row = Sheet(), 0
    for kind, body in _records(parts, path):
        if kind == _ROW:
            (row,) = unpack_from("<I", body)
        elif kind in _ERRORS:
            sheet.add_error(row, unpack_from("<I", body)[0], body[8])
        elif kind in _SHORT_VALUES:  # calamine loses their errors, and older versions all their values
            raise ValueError(Message("read.damage.short-cells"))
        elif kind == _MERGE:
            top, bottom, left, right = unpack_from("<4I", body)
            sheet.merges.append(Area(top, left, bottom, right))
    return sheet


def _records(parts: Parts, path: str) -> Iterator[tuple[int, bytes]]:
    with parts.open(path) as stream:
        content = stream.read()
    at = 0
    while at < len(content):
        kind, at = _number(content, at)
        size, at = _number(content, at)
        yield kind, content[at : at + size]
        at += size


def _number(content: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and where it ends."""
    number = 0
    for count in range(4):
        number |= (content[at + count] & 0x7F) << 7 * count
        if content[at + count] < 0x80:
            break
    return number, at + count + 1


def _text(body: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * max(unpack_from("<i", body, at)[0], 0)
    return body[at + 4 : end].decode("utf-16-le"), end
