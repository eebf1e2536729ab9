"""Compiles a noise law's terms, which are written for one point, into loops that vectorise.

numba notices edits only to a kernel's own file, which is this one. So a kernel's name holds a digest of its term.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache
from typing import Any, Protocol

import numpy as np
from numba import carray

from calib.base.arrays import Array
from calib.inference.observations.fingerprint import fingerprint
from calib.native.cache import Kernel, inlined, specialised
from calib.native.layout import EQUATIONS_SIGNATURE, LANES, lane_count
from calib.native.turns import turn_released

_MANY_TERMS = 20_000


class Named(Protocol):
    name: str


def _term(observed: float, mean: float, first: float, second: float) -> float:
    """Stands for a law's own function in `_over_points`."""
    raise NotImplementedError


def _over_points(observed: Any, weights: Any, mean: Any, first: Any, second: Any, out: Any) -> None:
    """Add each point's weighted term to `out`. An array with a single row serves every point, so `out` may sum."""
    for point in range(len(observed)):
        a, b = first[min(point, len(first) - 1)], second[min(point, len(second) - 1)]
        expected, total = mean[point], out[min(point, len(out) - 1)]
        value, weight = observed[point], weights[point]
        for index in range(len(total)):
            total[index] += weight * _term(value, expected[index], a[index], b[index])


def _with_term(loop: Callable[..., None], law: type[Named], term: str) -> Callable[..., None]:
    """A copy of the loop that calls one of the law's terms, under a name that changes with the term's code."""
    function = getattr(law, term)
    return specialised(loop, f"{law.name}_{term}{loop.__name__}_{fingerprint(function)}", _term=inlined(function))


@cache
def _compiled(law: type[Named], term: str) -> Kernel:
    function = _with_term(_over_points, law, term)
    return Kernel(function, f"void(float64[::1], float64[::1], {', '.join(['float64[:, ::1]'] * 4)})", callback=False)


def _over_lanes(pointer: Any) -> None:
    block = carray(pointer, (5, LANES))
    for lane in range(lane_count()):
        block[4, lane] = _term(block[0, lane], block[1, lane], block[2, lane], block[3, lane])


@cache
def compiled_for_lanes(law: type[Named], term: str) -> Kernel:
    """A callback for a block with the rows: observed value, mean, two arguments, and a place for the term."""
    return Kernel(_with_term(_over_lanes, law, term), EQUATIONS_SIGNATURE, callback=True)


def over_rows(
    law: type[Named], term: str, observed: Array, mean: Array, args: Sequence[Any], weights: Array | None
) -> Array:
    """A term at each point, (points, sets), or with `weights` its weighted sum, (sets,)."""
    mean = np.require(mean, float, ["C", "W"])
    tables = [mean, mean]
    for index, argument in enumerate(args):
        tables[index] = np.empty((len(argument) if np.ndim(argument) == 2 else 1, mean.shape[1]))
        tables[index][:] = argument
    out = np.zeros((len(observed) if weights is None else 1, mean.shape[1]))
    observed = np.require(observed, float, ["C", "W"])
    with turn_released() if mean.size > _MANY_TERMS else nullcontext():
        _compiled(law, term)(observed, np.ones(len(observed)) if weights is None else weights, mean, *tables, out)
    return out if weights is None else out[0]
