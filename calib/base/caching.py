"""A cached property that takes no lock."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

_Value = TypeVar("_Value", covariant=True)


class cached_property(functools.cached_property[_Value]):  # noqa: TID251
    """As that of Python 3.12.

    In 3.11 all instances share one lock. A thread that waits for it, and has the turn (native/turns.py) that the
    lock's holder waits for, never goes on.
    """

    def __init__(self, function: Callable[[Any], _Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
