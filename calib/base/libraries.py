"""Loads lmfit and emcee without the packages that they import for features that calib does not use.

Those take longer than a small fit's sampling. They are imported after all if something comes to need them, as a plug-in
might. This is only for a process that calib has to itself: a command, or a worker.
"""

import gc
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_UNUSED = ("scipy.stats", "scipy.interpolate", "matplotlib", "h5py")


class _Later:
    """What `from module import name` gave."""

    def __init__(self, module: str, name: str) -> None:
        self._source = module, name

    def _real(self) -> Any:
        return getattr(import_module(self._source[0]), self._source[1])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._real()(*arguments, **options)


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is not self:
            return getattr(import_module(self.__name__), name)
        if name.startswith("__"):
            raise AttributeError(name)
        return _Later(self.__name__, name)


def load_estimators(*modules: str) -> None:
    """And then these modules. All that is loaded stays, so the garbage collector need never look at it."""
    if "lmfit" in sys.modules:
        return
    gc.disable()
    try:
        _load_lmfit()
        for name in modules:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _load_lmfit() -> None:
    import pandas  # noqa: F401 (lmfit imports it, and it must not see a stand-in)

    deferred = [name for name in _UNUSED if name not in sys.modules and find_spec(name)]
    sys.modules.update({name: _StandIn(name) for name in deferred})
    try:
        with suppress(Exception):  # another version may use one of them at once; it is then imported in the usual way
            import lmfit  # noqa: F401 (it imports emcee)
    finally:
        for name in deferred:
            del sys.modules[name]
