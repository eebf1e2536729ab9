"""The corner plot: each parameter's histogram, and the regions that hold 50% and 95% of each pair.

All cells are squares on one pair of axes. With axes of their own, they take ten times as long to draw.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.base.curves import smoothed
from calib.reports import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_IN_CORNER = 7
_BINS, _GAP = 36, 3
_CELL = _BINS + _GAP


def is_skewed(draws: Array) -> bool:
    low, high = np.percentile(draws, [1, 99])
    return bool(draws.min() > 0 and high > 12 * low)


def most_entangled(draws: Mapping[str, Array]) -> list[str]:
    """The parameters for the corner plot: all, or those most correlated with another."""
    names = list(draws)
    if len(names) <= MOST_IN_CORNER:
        return names
    strength = np.abs(np.corrcoef(list(draws.values())) - np.eye(len(names))).max(axis=1)
    return [names[index] for index in sorted(np.argsort(-strength)[:MOST_IN_CORNER])]


def depths(across: Array, up: Array) -> Array:
    """For points in units of bins, a table (up, across) that is above 1 in the 95% region, and above 2 in the 50%."""
    is_inside = (np.minimum(across, up) >= 0) & (np.maximum(across, up) < _BINS)
    cells = up[is_inside].astype(int) * _BINS + across[is_inside].astype(int)
    density = smoothed(np.bincount(cells, minlength=_BINS**2).reshape(_BINS, _BINS) / len(up), 0.9)
    falling = np.sort(density, axis=None)[::-1]
    edges = np.interp([0.95, 0.5], np.cumsum(falling), falling)
    return np.interp(density, [0, *edges, falling[0]], [0, 1, 2, 3])


def corner_figure(draws: Mapping[str, Array]) -> Figure:
    """Every column must vary."""
    size = len(draws)
    side, whole = min(style.WIDTH, 1.7 * size + 1.2), size * _CELL - _GAP
    figure = style.blank(side, side)
    axes = figure.add_axes((0.95 / side, 0.85 / side, 0.99 - 0.95 / side, 0.99 - 0.85 / side), frameon=False)
    lefts = _CELL * np.arange(size)
    bottoms, binned = lefts[::-1], []
    ticks: dict[str, dict[float, str]] = {"x": {}, "y": {}}
    for left, bottom, (name, values) in zip(lefts, bottoms, draws.items(), strict=True):
        logarithmic = is_skewed(values)
        values = np.log10(values) if logarithmic else values
        low, high = np.percentile(values, [0.2, 99.8])
        binned.append((values - low) / (high - low) * _BINS)
        counts, edges = np.histogram(binned[-1], _BINS, (0, _BINS))
        heights = bottom + 0.92 * _BINS * np.append(counts, 0) / counts.max()
        axes.fill_between(left + edges, bottom, heights, step="post", color=style.INNER_BAND, linewidth=0)
        places, labels = style.few_ticks(low, high, logarithmic)
        places = (places - low) / (high - low) * _BINS
        ticks["x"] |= dict(zip(left + places, labels, strict=True))
        label = style.clipped(name, 16)
        axes.annotate(label, (left + _BINS / 2, 0), (0, -47), textcoords="offset points", ha="center", va="top")
        if left:
            ticks["y"] |= dict(zip(bottom + places, labels, strict=True))
            axes.annotate(
                label,
                (0, bottom + _BINS / 2),
                (-56, 0),
                textcoords="offset points",
                va="center",
                rotation=90,
                ha="center",
            )
    mosaic = np.full((whole, whole), np.nan)
    for column, row in combinations(range(size), 2):
        mosaic[bottoms[row] : bottoms[row] + _BINS, lefts[column] : lefts[column] + _BINS] = depths(
            binned[column], binned[row]
        )
    middles = np.arange(whole) + 0.5
    axes.contourf(middles, middles, mosaic, [1, 2, 4], colors=[style.OUTER_BAND, style.INNER_BAND])
    axes.contour(middles, middles, mosaic, [1, 2], colors=style.BLUE, linewidths=0.6)
    rows, columns = np.tril_indices(size)
    x, y, pairs = lefts[columns], bottoms[rows], rows != columns
    axes.hlines(y, x, x + _BINS, color=style.GREY, linewidth=0.8, clip_on=False)
    axes.vlines(x[pairs], y[pairs], y[pairs] + _BINS, color=style.GREY, linewidth=0.8, clip_on=False)
    axes.tick_params(labelsize=7.5)
    axes.tick_params("x", labelrotation=45)
    axes.set_xticks(list(ticks["x"]), ticks["x"].values())
    axes.set_yticks(list(ticks["y"]), ticks["y"].values())
    axes.set(xlim=(0, whole), ylim=(0, whole))
    return figure
