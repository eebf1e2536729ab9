"""What kind of file begins with these bytes."""

import re

from calib.base.errors import InputError
from calib.base.messages import Message

_READ = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "xls": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\0-\x1f]",
    "feather": rb"ARROW1\0\0|\xff{4}...\0",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",  # before Stata 13: the version, the byte order and a 1
    "spss": rb"\$FL[23]@\(#\)|\$FL[23].{60}(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)",
    "r": rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]",
}
_CONTROL = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")  # without the escape and DOS's end of file, which texts do have


def _not_read() -> dict[str, bytes]:
    """The signatures of what is refused, by what messages call it."""
    return {
        Message("read.kind.pdf"): rb"%PDF",
        Message("read.kind.picture"): rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP",
        Message("read.kind.7z"): rb"7z\xbc\xaf",
        Message("read.kind.rar"): rb"Rar!\x1a",
        Message("read.kind.tar"): rb".{257}ustar(\0|  \0)",
        Message("read.kind.zstandard"): rb"\x28\xb5\x2f\xfd",
        Message("read.kind.sqlite"): rb"SQLite format 3\0",
        Message("read.kind.access"): rb"\0\x01\0\0Standard (Jet|ACE) DB",
        Message("read.kind.hdf5"): rb"\x89HDF|CDF[\x01\x02\x05]",
        Message("read.kind.matlab"): rb"MATLAB \d\.\d MAT-file",
        Message("read.kind.numpy"): rb"\x93NUMPY",
        Message("read.kind.pickle"): rb"\x80[\x02-\x05]",
        Message("read.kind.sas"): rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
        Message("read.kind.portable-spss"): rb".{40}ASCII SPSS PORT FILE",
        Message("read.kind.encrypted-spss"): rb".{8}ENCRYPTEDSAV",
        Message("read.kind.early-stata"): rb"[\x66\x67][\0-\x02]\x01",
        Message("read.kind.early-feather"): rb"FEA1.*\0",  # pyarrow is giving it up, and crashes on a damaged one
        Message("read.kind.encrypted-parquet"): rb"PARE[\0-\x1f]",
        Message("read.kind.r-without-xdr"): rb"(RD[AB][23]\r?\n)?(A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\x02\x03]\0)",
    }


def _first_match(signatures: dict[str, bytes], head: bytes) -> str | None:
    return next((kind for kind, pattern in signatures.items() if re.match(pattern, head, re.DOTALL)), None)


def format_of(head: bytes) -> str | None:
    """The kind of binary file or packing that starts with `head`; None for what may be text."""
    if kind := _first_match(_not_read(), head):
        raise InputError(Message("read.kind-not-read", kind=kind))
    return _first_match(_READ, head)


def refuse_binary(opening: str) -> None:
    """Raise InputError if a file without a known signature starts with more control characters than a text has."""
    if len(_CONTROL.findall(opening)) > (0 if "\0" in opening else max(4, len(opening) / 20)):
        raise InputError(Message("read.unknown-binary"))
