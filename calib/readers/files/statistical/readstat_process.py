"""Runs pyreadstat in a process of its own, as its C code crashes on some damaged files."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import psutil

from calib.base import limits
from calib.base.errors import InputError

# By its path and not as a module, which would import all of calib first.
_COMMAND = (sys.executable, "-P", str(Path(__file__).with_name("readstat_script.py")))


def read_apart(content: bytes, **request: Any) -> Iterator[Any]:
    """What readstat_script.py answers: a description of the file, and then each column."""
    with TemporaryFile() as given, TemporaryFile() as answer:
        given.write(content)
        given.seek(0)
        command = [*_COMMAND, json.dumps(request)]
        with subprocess.Popen(command, stdin=given, stdout=answer, stderr=subprocess.DEVNULL) as process:
            try:
                _watch(process)
            finally:
                process.kill()
        if process.returncode:
            raise ValueError("pyreadstat crashed on it")
        answer.seek(0)
        yield from map(json.loads, answer)


def _watch(process: "subprocess.Popen[bytes]") -> None:
    deadline = time.monotonic() + limits.READSTAT_SECONDS
    while process.poll() is None:
        if _memory(process.pid) > limits.READSTAT_BYTES:
            raise InputError(
                f"Reading this takes more than {limits.READSTAT_BYTES / 1e6:,.0f} MB of memory. "
                "Drop its columns of long texts, or save it as CSV."
            )
        if time.monotonic() > deadline:
            raise ValueError(f"pyreadstat did not finish in {limits.READSTAT_SECONDS} seconds")
        time.sleep(0.02)


def _memory(process_id: int) -> int:
    with suppress(psutil.Error):
        process = psutil.Process(process_id)
        # On Windows, the python of a virtual environment only starts the real one.
        family = [process, *(process.children() if sys.platform == "win32" else [])]
        return int(sum(one.memory_info().rss for one in family))
    return 0
