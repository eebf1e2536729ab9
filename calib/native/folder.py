"""The folder that keeps what is slow to make again: machine code, and a few texts."""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from calib.base.messages import Message

logger = logging.getLogger(__name__)


@cache
def folder() -> Path:
    """The cache folder: $CALIB_CACHE, else the user's, else a temporary one if that cannot be written.

    numba notices edits only to a kernel's own file, so the name covers the helpers that kernels share.
    """
    helpers = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    root = Path(os.environ.get("CALIB_CACHE") or platformdirs.user_cache_dir("calib"))
    path = root / hashlib.sha256(helpers).hexdigest()[:12]
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as probe:
            probe.write(b"probe")
    except OSError as error:
        logger.warning(Message("solver.cache-unwritable", folder=root, reason=error.strerror))
        path = Path(tempfile.mkdtemp(prefix="calib-"))
        atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path


def store(path: Path, content: bytes) -> None:
    """Write a file atomically: it appears whole or not at all, however many processes write it."""
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as partial:
        partial.write(content)
    try:
        Path(partial.name).replace(path)
    except PermissionError:  # on Windows, another process has just written the same file and has it open
        Path(partial.name).unlink()


def remembered(key: str, make: Callable[[], str]) -> str:
    """The text that `make` gives, from the cache if it is there. `key` must hold all that it depends on."""
    if (content := recalled(key)) is None:
        remember(key, content := make().encode())
    return content.decode()


def recalled(key: str) -> bytes | None:
    """What is cached under `key`; None if it is missing or damaged."""
    with suppress(OSError):
        digest, _, content = _path_of(key).read_bytes().partition(b"\n")
        if digest == _digest(content).encode():
            return content
    return None


def remember(key: str, content: bytes) -> None:
    """Cache `content` under `key`, with a checksum. A failure to write is ignored."""
    with suppress(OSError):
        store(_path_of(key), _digest(content).encode() + b"\n" + content)


def _path_of(key: str) -> Path:
    return folder() / f"text_{_digest(key.encode())}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
