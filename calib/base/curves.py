"""Ranks, peaks and smoothing. SciPy has them too, in three packages that take most of a second to import."""

import numpy as np

from calib.base.arrays import Array, Indices


def ranks(values: Array) -> Array:
    """From 1, over all elements. Equal values share the mean of their ranks."""
    order = np.argsort(values, axis=None)
    ordered = values.ravel()[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    found = np.empty(values.size)
    found[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return found.reshape(values.shape)


def peaks(curve: Array, least: float) -> tuple[Indices, Array]:
    """Where the curve has a peak of at least that prominence, and each one's prominence.

    That is how far one must descend from it to reach higher ground or an end, on the side where this is less.
    A flat peak is placed at its middle.
    """
    edges = np.flatnonzero(np.concatenate([[True], np.diff(curve) != 0, [True]]))
    levels = curve[edges[:-1]]
    tops = 1 + np.flatnonzero((levels[1:-1] > levels[:-2]) & (levels[1:-1] > levels[2:]))
    prominences = np.array([min(_descent(levels[top:]), _descent(levels[top::-1])) for top in tops])
    return ((edges[tops] + edges[tops + 1] - 1) // 2)[prominences >= least], prominences[prominences >= least]


def _descent(path: Array) -> float:
    return float(path[0] - path[np.maximum.accumulate(path) <= path[0]].min())


def smoothed(values: Array, sd: float) -> Array:
    """By a normal kernel along every axis, with the values mirrored at their ends."""
    reach = int(4 * sd + 0.5)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sd) ** 2)
    values = np.pad(values, reach, "symmetric")
    for axis in range(values.ndim):
        values = np.lib.stride_tricks.sliding_window_view(values, len(kernel), axis) @ (kernel / kernel.sum())
    return values
