"""Turns users' bytes into text. chardet names the encoding, unless the user has."""

from collections.abc import Collection

import chardet

from calib.base.errors import InputError, quoted
from calib.base.messages import Message

# Given every code page to choose from, a detector takes a few Spanish or French accents for Czech or Turkish ones.
_CANDIDATES = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def encoding_of(content: bytes, stated: str | None = None) -> str:
    """The encoding that is stated, or else the one that chardet finds. ASCII and what it calls binary are UTF-8."""
    if stated:
        try:
            b"a,b\n".decode(stated, errors="ignore")
        except (LookupError, ValueError):
            raise InputError(Message("base.unknown-encoding", encoding=quoted(stated))) from None
        return stated
    # All of it is examined: the first accent may come on the last line.
    detected = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_CANDIDATES, compat_names=False)
    name = detected["encoding"]
    return "utf-8" if name is None or name == "ascii" else name


def decode_strings(strings: Collection[bytes], stated: str | None = None) -> dict[bytes, str]:
    """The text of each string of a column. They are judged together, as a single string is too short to tell by.

    Bytes that are no text are spelt out, so that a column of shapes or hashes does not stop a table from being read.
    """
    encoding = encoding_of(b"\n".join(strings), stated)
    return {string: string.decode(encoding, errors="backslashreplace") for string in strings}
