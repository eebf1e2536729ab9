"""Explicit stepping methods. Each proposes one step for every lane; native/layout.py describes the memory."""

from typing import Any

from numba import carray

from calib.native.cache import inlined, kernel
from calib.native.intrinsics import call_equations
from calib.native.layout import CLOCK, LANES, METHOD_SIGNATURE, PRESENT, START, STEP, TIME, VARIABLES, lane_count

# Rows of `work` for each variable: present, proposed, error, the step size, and up to five stages.
ROWS_PER_VARIABLE = 9

NODES = (0.0, 0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0)
_A2 = (0.161,)
_A3 = (-0.008480655492356989, 0.335480655492357)
_A4 = (2.8971530571054935, -6.359448489975075, 4.3622954328695815)
_A5 = (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525)
_A6 = (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383)
_B = (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774)
_E = (
    -0.00178001105222577714,
    -0.0008164344596567469,
    0.007880878010261995,
    -0.1447110071732629,
    0.5823571654525552,
    -0.45808210592918697,
    1 / 66,
)
COUPLINGS, ERROR_WEIGHTS = ((), _A2, _A3, _A4, _A5, _A6, _B), _E


@inlined
def _views(block_pointer: Any, work_pointer: Any, size: int) -> Any:
    """Each group of rows as one flat vector, so that a stage is one loop over all variables and lanes."""
    width = size * LANES
    block = carray(block_pointer, (VARIABLES * LANES + 2 * width,))[VARIABLES * LANES :]
    rows = carray(work_pointer, (PRESENT + ROWS_PER_VARIABLE * size, LANES))
    for row in range(PRESENT + 3 * size, PRESENT + 4 * size):
        for lane in range(lane_count()):
            rows[row, lane] = rows[STEP, lane]
    return block[:width], block[width:], rows[PRESENT:].reshape((ROWS_PER_VARIABLE, width))


@inlined
def _evaluate(rates: int, block_pointer: Any, work_pointer: Any, fraction: float) -> None:
    block, work = carray(block_pointer, (VARIABLES, LANES)), carray(work_pointer, (PRESENT, LANES))
    for lane in range(lane_count()):
        block[TIME, lane] = work[START, lane] + fraction * work[STEP, lane]
        block[CLOCK, lane] = work[START, lane]
    call_equations(rates, block_pointer)


@kernel(METHOD_SIGNATURE, callback=True)
def tsitouras(rates: int, jacobian: int, block: Any, work: Any, size: int) -> None:
    """The 5(4) pair of Tsitouras (2011). Stages are stored multiplied by the step."""
    stage, rate, rows = _views(block, work, size)
    y, proposed, error, h = rows[0], rows[1], rows[2], rows[3]
    k1, k2, k3, k4, k5 = rows[4], rows[5], rows[6], rows[7], rows[8]
    width = size * LANES
    for i in range(width):
        stage[i] = y[i]
    _evaluate(rates, block, work, 0.0)
    for i in range(width):
        k1[i] = h[i] * rate[i]
        stage[i] = y[i] + _A2[0] * k1[i]
    _evaluate(rates, block, work, NODES[1])
    for i in range(width):
        k2[i] = h[i] * rate[i]
        stage[i] = y[i] + (_A3[0] * k1[i] + _A3[1] * k2[i])
    _evaluate(rates, block, work, NODES[2])
    for i in range(width):
        k3[i] = h[i] * rate[i]
        stage[i] = y[i] + (_A4[0] * k1[i] + _A4[1] * k2[i] + _A4[2] * k3[i])
    _evaluate(rates, block, work, NODES[3])
    for i in range(width):
        k4[i] = h[i] * rate[i]
        stage[i] = y[i] + (_A5[0] * k1[i] + _A5[1] * k2[i] + _A5[2] * k3[i] + _A5[3] * k4[i])
    _evaluate(rates, block, work, NODES[4])
    for i in range(width):
        k5[i] = h[i] * rate[i]
        stage[i] = y[i] + (_A6[0] * k1[i] + _A6[1] * k2[i] + _A6[2] * k3[i] + _A6[3] * k4[i] + _A6[4] * k5[i])
    _evaluate(rates, block, work, 1.0)
    for i in range(width):
        s1, s2, s3, s4, s5, s6 = k1[i], k2[i], k3[i], k4[i], k5[i], h[i] * rate[i]
        stage[i] = y[i] + (_B[0] * s1 + _B[1] * s2 + _B[2] * s3 + _B[3] * s4 + _B[4] * s5 + _B[5] * s6)
        error[i] = _E[0] * s1 + _E[1] * s2 + _E[2] * s3 + _E[3] * s4 + _E[4] * s5 + _E[5] * s6
    _evaluate(rates, block, work, 1.0)
    for i in range(width):
        proposed[i] = stage[i]
        error[i] += _E[6] * h[i] * rate[i]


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
