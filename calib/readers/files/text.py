"""Delimited text: its delimiter and its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import Grid, Row
from calib.readers.files.sizes import Opener
from calib.readers.kinds import kind_of

# In order of preference when two fit equally. "\0" stands for a single column.
_DELIMITERS = ("\t", ";", "|", ",", "\0", " ")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: \d\d:\d\d\S*)?)')
_BLOCK = 1 << 16


@contextmanager
def decoding(encoding: str) -> Iterator[None]:
    """Turn a failure to decode into an InputError that shows the bytes."""
    try:
        yield
    except UnicodeError as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(Message("read.wrong-encoding.somewhere", encoding=encoding)) from None
        excerpt = error.object[max(error.start - 20, 0) : error.end + 20].decode(encoding, errors="backslashreplace")
        raise InputError(Message("read.wrong-encoding.near", encoding=encoding, excerpt=quoted(excerpt))) from None


def _blocks(opener: Opener, encoding: str) -> Iterator[str]:
    """The text in runs of whole lines, so that the checks cost nothing for each line."""
    with opener() as stream, decoding(encoding):
        text = io.TextIOWrapper(stream, encoding)
        block = text.read(_BLOCK).lstrip("\ufeff").removeprefix("ï»¿")
        while block:
            last_line = block.rfind("\n") + 1
            block += text.readline(limits.LINE_LENGTH)
            if "\0" in block:
                raise InputError(Message("read.binary-line"))
            if len(block) - last_line >= limits.LINE_LENGTH:
                raise InputError(
                    Message("read.line-too-long", start=quoted(block[last_line:], 40), limit=limits.LINE_LENGTH)
                )
            yield block
            block = text.read(_BLOCK)


def text_grid(opener: Opener, encoding: str, notes: list[str]) -> Grid:
    def lines() -> Iterator[str]:
        return chain.from_iterable(map(io.StringIO, _blocks(opener, encoding)))

    # csv has one limit for the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_LENGTH))
    sample = list(islice(lines(), 60)) or [""]
    declared = re.fullmatch(r'"?sep=([^\s"]|\t)"?\s*', sample[0])
    delimiter = declared[1] if declared else _likeliest_delimiter(sample)
    if delimiter not in ",\0":
        notes.append(_delimiter_note(delimiter))
    return Grid(lambda: islice(_rows(lines(), delimiter), bool(declared), None), tuple(notes), delimiter)


def _delimiter_note(delimiter: str) -> Message:
    named = {
        "\t": Message("read.separated-by.tabs"),
        ";": Message("read.separated-by.semicolons"),
        "|": Message("read.separated-by.bars"),
        " ": Message("read.separated-by.spaces"),
    }
    return named.get(delimiter) or Message("read.separated-by.sign", sign=delimiter)


def _likeliest_delimiter(sample: list[str]) -> str:
    sample = [line if line.strip(" \r\n") else "\n" for line in sample]
    fits = {delimiter: _fit(sample, delimiter) for delimiter in _DELIMITERS}
    # Spaces and commas also stand inside numbers (1 000, 1,5), so they yield to a sign that does not.
    if max(fits[delimiter] for delimiter in "\t;|") >= 0.35:
        fits[" "], fits[","] = 0.0, fits[","] - 0.2
    elif all(";" in line for line in sample if line != "\n"):
        fits[","] -= 0.1
    return max(fits, key=fits.__getitem__)


def _fit(sample: list[str], delimiter: str) -> float:
    """How well a delimiter cuts the lines: into one width, and into cells that are numbers or dates."""
    try:
        rows = [cells for _, cells in _rows(sample, delimiter, is_whole=False) if cells]
    except InputError:
        return 0.01 * sum(delimiter in line for line in sample) / len(sample)
    widths = Counter(len(cells) for cells in rows if len(cells) > 1 or delimiter == "\0")
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    kinds = [kind_of(cell) for cells in rows if len(cells) == width for cell in cells[:40]]
    typed = (kinds.count("number") + kinds.count("date")) / max(len(kinds) - kinds.count("missing"), 1)
    # A date cut in two makes numbers, so cutting must not be rewarded for that.
    return round(count / len(rows) * (typed + 0.05 * (delimiter not in "\0 ") + 0.1 * ("date" in kinds)), 2)


def _rows(lines: Iterable[str], delimiter: str, is_whole: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        return enumerate(([in_quotes or bare for in_quotes, bare in _WORD.findall(line)] for line in lines), 1)
    if delimiter == "\0":
        return enumerate(([line.strip().strip('"')] for line in lines), 1)
    return _csv_rows(lines, delimiter, is_whole)


def _csv_rows(lines: Iterable[str], delimiter: str, is_whole: bool) -> Iterator[Row]:
    """A sample, unlike the whole, may end within quotes."""
    has_ended, line = False, 1
    above: list[str] = []

    def end() -> Iterator[str]:
        nonlocal has_ended
        has_ended = is_whole
        yield from ()

    reader = csv.reader(chain(lines, end()), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            last = reader.line_num
            # csv looks past the last line only for a closing quote.
            if last > line and (has_ended or any(_holds_rows(cell, delimiter, len(above)) for cell in cells)):
                raise csv.Error
            yield line, cells
            line, above = last + 1, cells
    except csv.Error:
        raise InputError(Message("read.unclosed-quote", line=line)) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a cell with line breaks contains what looks like further rows of a table of this width."""
    lines = cell.split("\n")[1:]
    rows = [line.split(delimiter) for line in lines if delimiter in line]
    if sum(len(row) == width for row in rows) > max(2, 0.9 * len(lines)):
        return True
    return any(kind_of(row[0]) == "number" or "date" in map(kind_of, row) for row in rows)
