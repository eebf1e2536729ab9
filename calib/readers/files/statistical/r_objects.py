"""Parses what R saves, with rdata's parser, counting each vector before room is made for it. No R code is run."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RData, RObject, RObjectInfo, RObjectType
from rdata.parser._parser import get_altrep_name
from rdata.parser._xdr import ParserXDR

from calib.readers.files.sizes import refuse_cells


def parse_r(content: bytes) -> RData:
    """`content` starts with the line that names the format."""
    with warnings.catch_warnings(action="ignore"):
        parser = _CountingParser(memoryview(content)[2:])
        parsed = parser.parse_all()
    if parser.file.read(1):
        raise ValueError("it goes on after its end")
    return parsed


def resolved(value: RObject) -> RObject:
    return value.referenced_object or value


def pairs(node: RObject | None) -> Iterator[tuple[RObject, RObject]]:
    """The names and values of a pairlist, such as an object's attributes or a workspace."""
    while node is not None and node.info.type == RObjectType.LIST:
        if node.tag is not None:
            yield resolved(node.tag).value, resolved(node.value[0])
        node = node.value[1]


def attributes(value: RObject) -> dict[str, RObject]:
    return {name.value.decode("latin-1"): held for name, held in pairs(value.attributes)}


def _info(kind: RObjectType, flags: int = 0) -> RObjectInfo:
    return RObjectInfo(kind, object=False, attributes=False, tag=False, gp=flags, reference=0)


class _CountingParser(ParserXDR):
    def __init__(self, content: memoryview) -> None:
        super().__init__(content, expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
        self._size, self._count = len(content), 0
        self._strings: dict[tuple[int, bytes | None], RObject] = {}

    def _spend(self, length: int) -> int:
        if length < 0:
            raise ValueError("a vector has an impossible length")
        self._count += length
        refuse_cells(self._count, "This R file")
        return length

    def _length(self) -> int:
        length = self.parse_int()
        if length > self._size:
            raise ValueError("it is cut short")
        return self._spend(length)

    def parse_int(self) -> int:
        return int.from_bytes(self.parse_string(4), signed=True)

    def parse_string(self, length: int) -> bytes:
        content = self.file.read(length)
        if len(content) != length:
            raise ValueError("it is cut short")
        return content

    def _parse_array(self, dtype: Any) -> Any:
        length = self._length()
        values = self._parse_array_values(dtype, length)
        if len(values) != length:
            raise ValueError("it is cut short")
        return values

    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        return [self._element(reference_list, bytecode_rep_list) for _ in range(self._length())]

    def _element(self, references: Any, repetitions: Any) -> RObject:
        """rdata makes two objects for each string of a column. Here, equal strings share them."""
        flags = self.parse_int()
        if flags & 0xFFF != RObjectType.CHAR.value:
            self.file.seek(-4, 1)
            return self.parse_R_object(references, repetitions)
        length = self.parse_int()
        return self._string(flags >> 12, None if length == -1 else self.parse_string(length))

    def _string(self, flags: int, content: bytes | None) -> RObject:
        if (flags, content) not in self._strings:
            self._strings[flags, content] = RObject(_info(RObjectType.CHAR, flags), content, None)
        return self._strings[flags, content]

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        """R stores 1:n and as.character(x) as recipes. rdata's own would cut n:1 short, and spell NA as "nan"."""
        name = get_altrep_name(info)
        if name in (b"compact_intseq", b"compact_realseq"):
            length, first, step = state.value
            return _info(RObjectType.REAL), first + step * np.arange(self._spend(int(length)))
        source = state.value[0]
        if name == b"deferred_string":
            numbers = source.value.tolist()
            texts = (None if number is None or number != number else b"%.15g" % number for number in numbers)
            return _info(RObjectType.STR), [self._string(CharFlags.ASCII, text) for text in texts]
        if name.startswith(b"wrap_"):
            return replace(source.info, attributes=False), source.value
        raise ValueError(f"a column is stored as {name.decode()}")
