"""Calls a function in a plain second process, which starts sooner and takes less memory than a pool's."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence

from calib.base.threads import ONE_THREAD

# Or glibc hands each large buffer back to the system, and the next one is paged in afresh.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**25)}
# It ends without tidying up its interpreter, which would keep a waiting parent for half a second.
_PROGRAM = """
import importlib, json, os, sys
sys.path[:], module, name, arguments = json.loads(sys.argv[1])
getattr(importlib.import_module(module), name)(*arguments)
os._exit(0)
"""


def spawn(function: Callable[..., None], arguments: Sequence[str] = ()) -> "subprocess.Popen[bytes]":
    """It finds its modules where this process does. Its errors go unseen: callers must manage without it."""
    call = json.dumps([[*map(os.fspath, sys.path)], function.__module__, function.__name__, arguments])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, call],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | KEEP_MEMORY,
    )
