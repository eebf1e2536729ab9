"""Runs a plan on a block: a list of weighted sums of its rows, and of calls on a part of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import carray

from calib.base.arrays import Indices
from calib.native.cache import inlined, kernel
from calib.native.intrinsics import call_equations, float_from, integers_at
from calib.native.layout import EQUATIONS_SIGNATURE, LANES, PLANS
from calib.native.vectors import everywhere, row_of, set_row

_CALL, _COPY, _END = -1, -2, -3
_ANY = 1 << 30


class Plan:
    def __init__(self) -> None:
        self._words: list[int] = []

    def sum(self, target: int, terms: Iterable[tuple[int, float]]) -> None:
        """Each term is a row and its weight."""
        words = [word for row, weight in terms for word in (row, int(np.float64(weight).view(np.int64)))]
        self._words += [target, len(words) // 2, *words]

    def copy(self, target: int, source: int) -> None:
        self._words += [_COPY, target, source]

    def call(self, address: int, first_row: int) -> None:
        self._words += [_CALL, address, first_row]

    def finished(self) -> Indices:
        return np.array([*self._words, _END, 0, 0], dtype=np.int64)


@inlined
def _run(pointer: Any, which: int) -> None:
    block = carray(pointer, (_ANY, LANES))
    plan, place = carray(integers_at(np.intp(block[PLANS, which])), _ANY), np.uintp(0)
    while plan[place] != _END:
        kind, first, second = plan[place], plan[place + np.uintp(1)], plan[place + np.uintp(2)]
        if kind == _COPY:
            set_row(block, first, row_of(block, second))
            place += np.uintp(3)
        elif kind == _CALL:
            call_equations(first, np.intp(block.ctypes.data) + 8 * LANES * second)
            place += np.uintp(3)
        else:
            total = everywhere(0.0)
            for _ in range(first):
                place += np.uintp(2)
                total += float_from(plan[place + np.uintp(1)]) * row_of(block, plan[place])
            set_row(block, kind, total)
            place += np.uintp(2)


@kernel(EQUATIONS_SIGNATURE, callback=True)
def first_plan(pointer: Any) -> None:
    _run(pointer, 0)


@kernel(EQUATIONS_SIGNATURE, callback=True)
def second_plan(pointer: Any) -> None:
    _run(pointer, 1)
