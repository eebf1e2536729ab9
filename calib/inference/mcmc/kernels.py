"""The mixture's inner loops, compiled. In NumPy they are many short calls, and threads queue between them.

Points come as `features` of shape (2d, points): every parameter on its natural scale, then on its
unbounded one. `columns` (k, d) says which of the two each component uses. mixture.py describes the rest.
"""

from typing import Any

import numpy as np

from calib.native import lanemath
from calib.native.cache import inlined, kernel

_BLOCK = 128


@inlined
def _whiten(features: Any, first: int, count: int, columns: Any, mean: Any, whitening: Any, white: Any) -> None:
    for i in range(len(mean)):
        row = white[i]
        for n in range(count):
            row[n] = 0.0
        for j in range(len(mean)):
            values, factor, centre = features[columns[j], first:], whitening[i, j], mean[j]
            for n in range(count):
                row[n] += factor * (values[n] - centre)


@inlined
def _add_straightened_square(white: Any, i: int, bend: Any, width: float, count: int, rest: Any, distance: Any) -> None:
    along, level = white[i], bend[0]
    for n in range(count):
        rest[n] = along[n] - level
    term = 1
    for a in range(i if width != 1.0 else 0):
        one, factor = white[a], bend[term]
        for n in range(count):
            rest[n] -= factor * one[n]
        for b in range(a + 1):
            other, factor = white[b], bend[term + 1 + b]
            for n in range(count):
                rest[n] -= factor * one[n] * other[n]
        term += a + 2
    scale = 1 / (width * width)
    for n in range(count):
        distance[n] += scale * rest[n] * rest[n]


@kernel(
    "void(float64[:, ::1], float64[:, ::1], intp[:, ::1], float64[:, ::1], float64[:, :, ::1], float64[:, :, ::1],"
    " float64[:, ::1], float64[::1], float64, float64[::1], float64[:, ::1])"
)
def log_density(
    features: Any,
    slopes: Any,
    columns: Any,
    means: Any,
    whitening: Any,
    bends: Any,
    widths: Any,
    constants: Any,
    freedom: float,
    out: Any,
    shares: Any,
) -> None:
    """Fill `out` with the log density and, unless it is empty, `shares` (k, points) with each component's part."""
    components, size = means.shape
    scratch = np.empty((components + size + 4, _BLOCK))
    parts, white = scratch[:components], scratch[components:]
    rest, distance, top, total = scratch[-4], scratch[-3], scratch[-2], scratch[-1]
    for first in range(0, len(out), _BLOCK):
        count = min(_BLOCK, len(out) - first)
        for n in range(count):
            top[n], total[n] = -1e300, 0.0
        for k in range(components):
            part, constant = parts[k], constants[k]
            _whiten(features, first, count, columns[k], means[k], whitening[k], white)
            for n in range(count):
                part[n], distance[n] = constant, freedom
            for i in range(size):
                _add_straightened_square(white, i, bends[k, i], widths[k, i], count, rest, distance)
                slope = slopes[i, first:]
                for n in range(count if columns[k, i] >= size else 0):
                    part[n] += slope[n]
            for n in range(count):
                value = part[n] - 0.5 * (freedom + size) * lanemath.log(distance[n])
                part[n] = value if value > -1e300 else -1e300  # an overflow far out is no density, not NaN
                top[n] = max(top[n], part[n])
        for k in range(components):
            part = parts[k]
            for n in range(count):
                part[n] = lanemath.exp(max(part[n] - top[n], -200.0))  # denormal results are slow
                total[n] += part[n]
        for n in range(count):
            out[first + n] = top[n] + lanemath.log(total[n])
        for k in range(len(shares)):
            for n in range(count):
                shares[k, first + n] = parts[k, n] / total[n]


@kernel("void(intp[::1], float64[:, ::1], float64[:, :, ::1], float64[:, :, ::1], float64[:, ::1], float64[:, ::1])")
def shape_draws(chosen: Any, means: Any, axes: Any, bends: Any, widths: Any, points: Any) -> None:
    """Turn standard Student-t `points` (points, d), in place, into draws of the `chosen` components."""
    size = means.shape[1]
    white = np.empty(size)
    for n in range(len(chosen)):
        k = chosen[n]
        for i in range(size):
            value, term = widths[k, i] * points[n, i] + bends[k, i, 0], 1
            for a in range(i if widths[k, i] != 1.0 else 0):
                factor = bends[k, i, term]
                for b in range(a + 1):
                    factor += bends[k, i, term + 1 + b] * white[b]
                value += factor * white[a]
                term += a + 2
            white[i] = value
        for i in range(size):
            value = means[k, i]
            for j in range(size):
                value += axes[k, i, j] * white[j]
            points[n, i] = value
