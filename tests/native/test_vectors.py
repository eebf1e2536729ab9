import math

import numba
import numpy as np

from calib.native import lanemath
from calib.native.cache import OPTIONS
from calib.native.layout import LANES
from calib.native.vectors import add_to_row, in_any, row_of, set_row, where


@numba.njit(**OPTIONS)
def calculate(table):
    x, y = row_of(table, 0), row_of(table, 1)
    set_row(table, 2, where((x < y) & ~(y == 2.0), 1.0 - x / y, np.floor(-x) * 3))
    set_row(table, 3, math.sqrt(abs(x)))
    add_to_row(table, 3, np.rint(y))
    set_row(table, 4, lanemath.log_in_range(y))
    set_row(table, 5, lanemath.exp_in_range(x))
    set_row(table, 6, 7)
    return in_any(x > 50.0), in_any((x > 500.0) | (y <= 0.0))


def test_a_vector_computes_as_numpy_does():
    table = np.zeros((8, LANES))
    x, y = table[0], table[1] = np.linspace(-600, 51, LANES), np.geomspace(1e-200, 1e9, LANES)
    assert calculate(table) == (True, False)
    expected = [np.where(x < y, 1 - x / y, np.floor(-x) * 3), np.sqrt(abs(x)) + np.rint(y), np.log(y), np.exp(x)]
    np.testing.assert_allclose(table[2:6], expected, rtol=1e-12)
    assert (table[6:] == [[7], [0]]).all()
