"""Explicit stepping methods. Each proposes one step for every lane; native/layout.py describes the memory."""

from typing import Any

from numba import carray

from calib.native.cache import inlined, kernel
from calib.native.intrinsics import call_equations
from calib.native.layout import CLOCK, LANES, METHOD_SIGNATURE, PRESENT, START, STEP, TIME, VARIABLES

# Rows of `work` for each variable: present, proposed, error, the step size, and up to six stages.
ROWS_PER_VARIABLE = 10


@inlined
def _views(block_pointer: Any, work_pointer: Any, size: int) -> Any:
    """Each group of rows as one flat vector, so that a stage is one loop over all variables and lanes."""
    width = size * LANES
    block = carray(block_pointer, (VARIABLES * LANES + 2 * width,))[VARIABLES * LANES :]
    rows = carray(work_pointer, (PRESENT + ROWS_PER_VARIABLE * size, LANES))
    for row in range(PRESENT + 3 * size, PRESENT + 4 * size):
        for lane in range(LANES):
            rows[row, lane] = rows[STEP, lane]
    return block[:width], block[width:], rows[PRESENT:].reshape((ROWS_PER_VARIABLE, width))


@inlined
def _evaluate(rates: int, block_pointer: Any, work_pointer: Any, fraction: float) -> None:
    block, work = carray(block_pointer, (VARIABLES, LANES)), carray(work_pointer, (PRESENT, LANES))
    for lane in range(LANES):
        block[TIME, lane] = work[START, lane] + fraction * work[STEP, lane]
        block[CLOCK, lane] = work[START, lane]
    call_equations(rates, block_pointer)


@kernel(METHOD_SIGNATURE, callback=True)
def dormand_prince(rates: int, jacobian: int, block: Any, work: Any, size: int) -> None:
    """The 5(4) pair of Dormand and Prince (1980). Stages are stored multiplied by the step."""
    stage, rate, rows = _views(block, work, size)
    y, proposed, error, h = rows[0], rows[1], rows[2], rows[3]
    k1, k2, k3, k4, k5 = rows[4], rows[5], rows[6], rows[7], rows[8]
    width = size * LANES
    for i in range(width):
        stage[i] = y[i]
    _evaluate(rates, block, work, 0.0)
    for i in range(width):
        k1[i] = h[i] * rate[i]
        stage[i] = y[i] + 1 / 5 * k1[i]
    _evaluate(rates, block, work, 1 / 5)
    for i in range(width):
        k2[i] = h[i] * rate[i]
        stage[i] = y[i] + (3 / 40 * k1[i] + 9 / 40 * k2[i])
    _evaluate(rates, block, work, 3 / 10)
    for i in range(width):
        k3[i] = h[i] * rate[i]
        stage[i] = y[i] + (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    _evaluate(rates, block, work, 4 / 5)
    for i in range(width):
        k4[i] = h[i] * rate[i]
        stage[i] = y[i] + (19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i])
    _evaluate(rates, block, work, 8 / 9)
    for i in range(width):
        k5[i] = h[i] * rate[i]
        stage[i] = y[i] + (
            9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i] - 5103 / 18656 * k5[i]
        )
    _evaluate(rates, block, work, 1.0)
    for i in range(width):
        s1, s3, s4, s5, s6 = k1[i], k3[i], k4[i], k5[i], h[i] * rate[i]
        stage[i] = y[i] + (35 / 384 * s1 + 500 / 1113 * s3 + 125 / 192 * s4 - 2187 / 6784 * s5 + 11 / 84 * s6)
        error[i] = 71 / 57600 * s1 - 71 / 16695 * s3 + 71 / 1920 * s4 - 17253 / 339200 * s5 + 22 / 525 * s6
    _evaluate(rates, block, work, 1.0)
    for i in range(width):
        proposed[i] = stage[i]
        error[i] -= 1 / 40 * h[i] * rate[i]


@kernel(METHOD_SIGNATURE, callback=True)
def classic_runge_kutta(rates: int, jacobian: int, block: Any, work: Any, size: int) -> None:
    """The fourth-order method of the textbooks. It estimates no error."""
    stage, rate, rows = _views(block, work, size)
    y, proposed, h = rows[0], rows[1], rows[3]
    for i in range(size * LANES):
        stage[i] = proposed[i] = y[i]
    for fraction, weight, ahead in ((0.0, 1 / 6, 0.5), (0.5, 1 / 3, 0.5), (0.5, 1 / 3, 1.0), (1.0, 1 / 6, 0.0)):
        _evaluate(rates, block, work, fraction)
        for i in range(size * LANES):
            proposed[i] += weight * h[i] * rate[i]
            stage[i] = y[i] + ahead * h[i] * rate[i]


@kernel(METHOD_SIGNATURE, callback=True)
def euler(rates: int, jacobian: int, block: Any, work: Any, size: int) -> None:
    """Every flow from the state at the start of the step, as a spreadsheet does it."""
    stage, rate, rows = _views(block, work, size)
    y, proposed, h = rows[0], rows[1], rows[3]
    for i in range(size * LANES):
        stage[i] = y[i]
    _evaluate(rates, block, work, 0.0)
    for i in range(size * LANES):
        proposed[i] = y[i] + h[i] * rate[i]
