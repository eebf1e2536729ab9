"""Compiles numba kernels on first use and keeps the machine code on disk."""

import hashlib
import importlib.util
import logging
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba

from calib.native.folder import folder, store

logger = logging.getLogger(__name__)

# Fused multiply-adds are allowed. Reordering is not, nor assuming that NaN never occurs.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_LOCK = threading.RLock()


class Kernel:
    """A function to compile. Call it from Python, or with `callback` give its `address` to other kernels."""

    def __init__(self, function: Callable[..., Any], signature: str, callback: bool) -> None:
        self.function = function
        self.signature = signature
        self._callback = callback
        self._compiled: Any = None
        self.before_loading: Callable[[], object] = lambda: None

    def __call__(self, *args: Any) -> Any:
        return self.load()(*args)

    @property
    def address(self) -> int:
        return int(self.load().address)

    @property
    def is_missing(self) -> bool:
        """Whether it has yet to be compiled, as far as can be told without loading it."""
        return self._compiled is None and not any(self._folder.rglob("*.nbc"))

    @property
    def _folder(self) -> Path:
        return folder() / f"{self.function.__module__}.{self.function.__name__}"

    def compile(self, *, cached: bool) -> Any:
        if self._callback:
            return numba.cfunc(self.signature, cache=cached, **OPTIONS)(self.function)
        return numba.njit(self.signature, cache=cached, nogil=True, **OPTIONS)(self.function)

    def load(self) -> Any:
        if self._compiled is None:
            with _LOCK:
                if self._compiled is None:
                    self._compiled = self._through_cache()
        return self._compiled

    def _through_cache(self) -> Any:
        self.before_loading()
        # numba has one global setting for where it caches, and reads it when a function is decorated.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(self._folder)
        try:
            return self.compile(cached=True)
        except Exception as error:  # a damaged cache can raise anything; a real fault raises again below
            logger.debug("Compiling %s without its cache: %r", self.function.__name__, error)
            shutil.rmtree(self._folder, ignore_errors=True)
            return self.compile(cached=False)
        finally:
            numba.config.CACHE_DIR = previous


def kernel(signature: str, *, callback: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, signature, callback)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is compiled into each kernel that calls it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """As `inlined`, for one that is large and takes single numbers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def specialised(function: Callable[..., Any], name: str, **replaced: Any) -> Callable[..., Any]:
    """A copy of `function` with some global names replaced. A closure would do, but numba cannot cache it."""
    # numba names the machine code after the qualified name, and would link two copies loaded from disk as one.
    code = function.__code__.replace(co_name=name, co_qualname=name)
    return FunctionType(code, function.__globals__ | replaced, name)


def import_generated(source: str) -> ModuleType:
    """Import generated code from a file named by its hash: numba can cache only code that has a file."""
    content = source.encode()
    name = f"calib_generated_{hashlib.sha256(content).hexdigest()[:20]}"
    with _LOCK:
        if name not in sys.modules:
            path = folder() / f"{name}.py"
            if not path.is_file() or path.read_bytes() != content:
                store(path, content)
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[name] = module
        return sys.modules[name]
