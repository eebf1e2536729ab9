"""Compiles kernels that are not in the cache yet in a second process, while this one compiles others."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

from calib.base.spawning import spawn
from calib.native.cache import Kernel


@contextmanager
def compiling_ahead(kernels: Sequence[Kernel]) -> Iterator[None]:
    """Each must stand in its module under its function's name. If that process fails, they are compiled when needed."""
    missing, process = [one for one in kernels if one.is_missing], None
    if missing:
        with suppress(OSError):
            names = [f"{one.function.__module__}:{one.function.__name__}" for one in missing]
            process = spawn(compile_named, names)
            for one in missing:
                one.before_loading = process.wait
    try:
        yield
    finally:
        if process:
            process.kill()
            process.communicate()


def compile_named(*names: str) -> None:
    gc.set_threshold(200_000)
    for module, name in (one.split(":") for one in names):
        getattr(import_module(module), name).load()
