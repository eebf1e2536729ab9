"""Checks that a name given to --out promises no other format than is written."""

import os
import re
from pathlib import Path

from calib.base.errors import InputError, quoted
from calib.base.messages import Message

# A dot before digits belongs to the name, as in "wave-1.5".
_SUFFIX = re.compile(r"\.(\d?[a-z][a-z\d]*)")
# A folder's name may have dots too, so only those of well-known files are refused.
_OF_FILES = re.compile(
    r"\.([ct]sv|txt|md|tex|jsonl?|toml|ya?ml|xml|html?|pdf|docx?|odt|rtf|pptx?|xlsx?|ods|parquet|feather|dta|sav|rds"
    r"|rdata|nc4?|h5|hdf5|npz|pkl|sqlite|png|jpe?g|gif|svg|eps|tiff?|webp|zip|tar|t?gz|bz2|xz|7z)"
)


def require_suffix(file: str | os.PathLike[str], content: str, *suffixes: str) -> None:
    """Raise InputError if `file` has a suffix that is none of `suffixes`. The first is the one that is advised."""
    path = Path(file)
    if _SUFFIX.fullmatch(suffix := path.suffix.lower()) and suffix not in suffixes:
        raise InputError(
            Message("base.wrong-suffix", content=content, suffix=suffix, name=quoted(path.with_suffix(suffixes[0]))),
            f"--out {quoted(path)}",
        )


def require_folder_name(folder: str | os.PathLike[str] | None) -> None:
    """Raise InputError if `folder` is named like a file, unless it is a folder already."""
    path = Path(folder or "")
    if _OF_FILES.fullmatch(suffix := path.suffix.lower()) and not os.path.isdir(path):  # noqa: PTH112 (never raises)
        raise InputError(
            Message("base.folder-named-like-file", suffix=suffix, name=quoted(path.with_suffix(""))),
            f"--out {quoted(path)}",
        )
