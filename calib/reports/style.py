"""The look that all figures share.

Only this module imports matplotlib, and only when something is drawn: that takes half a second, and is often left to
another process.
"""

from __future__ import annotations

import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.base.arrays import Array
from calib.jobs.calendar import Calendar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, GREY, BLUE, ORANGE, RED = "#1d2733", "#8a94a0", "#2166ac", "#d95f02", "#b3261e"
OUTER_BAND, INNER_BAND = "#d7e5f3", "#a3c4e4"
SERIES = (BLUE, ORANGE, "#1b9e77", "#7570b3", "#e7298a", "#66a61e", "#a6761d", "#666666")
WIDTH, _DPI = 8.4, 160
_MOST_STACKED, MOST_PANELS = 4, 60

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a column's name stays a $
    "font.size": 9,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "grid.color": "#e9ecef",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "figure.dpi": _DPI,
}
# matplotlib's settings are global.
_LOCK = threading.RLock()


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings in place of the user's, so that a report looks the same wherever it is made."""
    import matplotlib as mpl

    defaults: dict[Any, Any] = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with _LOCK, mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def blank(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height))


def title(axes: Axes, text: str) -> None:
    # Given its place, matplotlib does not lay out all ticks once more to find one.
    axes.set_title(text, y=1.0)


def panels(
    count: int,
    columns: int,
    height: float,
    *,
    gap: float = 0.55,
    left: float | None = None,
    above: float = 0.3,
    apart: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """A grid of axes, each `height` inches tall. Margins are fixed: automatic layout draws everything twice."""
    rows = -(-count // columns)
    total = rows * (height + gap) + above - 0.15
    figure = blank(WIDTH, total)
    left = left or (0.8 if columns == 1 else 0.55)
    grid = figure.add_gridspec(
        rows, columns, left=left / WIDTH, right=0.98, top=1 - above / total, bottom=(gap - 0.15) / total,
        hspace=(gap + 0.1) / height, wspace=apart or 0.1 * columns,
    )  # fmt: skip
    return figure, [figure.add_subplot(grid[index]) for index in range(count)]


def stack(count: int, height: float, *, above: bool = False) -> tuple[Figure, list[Axes]]:
    """Panels one under the other; or, where they are many, small ones side by side, with room for a legend `above`."""
    if count <= _MOST_STACKED:
        return panels(count, 1, height, above=0.55 if above else 0.3)
    return panels(count, 2 if count <= 6 else 3, min(height, 1.15), gap=0.5, left=0.6, above=0.55)


def is_small(axes: Axes) -> bool:
    return bool(axes.get_position().width < 0.5)


def time_axis(axes: Axes, calendar: Calendar) -> None:
    """Label the x axis with dates, or with the calendar's unit, and give the y axis its grid and labels."""
    from matplotlib import dates

    if calendar.is_dated:
        first, last = axes.get_xlim()
        # Ticks on set days of the month collide at a month's end, so short spans get evenly spaced ones.
        fewest, most = (2, 4) if is_small(axes) else (4, 10)
        locator = dates.AutoDateLocator(minticks=fewest, maxticks=most, interval_multiples=last - first > 60)
        axes.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b ’%y" if is_small(axes) else "%b %Y", "%d %b", "%d %b %H:%M", "%H:%M", "%H:%M:%S"]
        offsets = ["", "", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(
                locator, formats=formats, zero_formats=formats, offset_formats=offsets, show_offset=not is_small(axes)
            )
        )
    else:
        axes.set_xlabel(calendar.unit, loc="right", labelpad=1)
    axes.grid(axis="y")
    axes.yaxis.set_major_formatter(short)


def few_ticks(low: float, high: float, logarithmic: bool) -> tuple[Array, list[str]]:
    """The places and labels of a few ticks. A logarithmic axis holds log10 of the values, but shows the values."""
    from matplotlib.ticker import MaxNLocator

    decades = np.arange(np.floor(low), np.ceil(high) + 1) if logarithmic else np.empty(0)
    ticks = decades if high - low >= 2.2 else np.sort(np.concatenate([decades, decades + np.log10(3)]))
    ticks = ticks if logarithmic else np.asarray(MaxNLocator(4).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ticks = ticks[:: max(1, -(-len(ticks) // 3)) if logarithmic else 1]
    return ticks, [short(10**tick if logarithmic else tick) for tick in ticks]


def short(value: float, _place: float = 0) -> str:
    """A tick's label, as matplotlib calls for it."""
    for size, letter in ((1e9, "bn"), (1e6, "M")):
        if size <= abs(value) < 1e12:
            return f"{value / size:.6g}{letter}"
    if 0 < abs(value) < 1e-3:
        mantissa, exponent = f"{value:.6e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}".replace("-", "−")
    return f"{value:,.7g}".replace("e+", "e").replace("-", "−")


def fan(axes: Axes, x: np.ndarray, quantiles: Array, label: str | None) -> None:
    """Draw the 50% and 95% bands of `quantiles`, (5, points)."""
    if len(x) == 1:  # a band between no two days has no area
        for (low, high), colour, share in (((0, 4), OUTER_BAND, 95), ((1, 3), INNER_BAND, 50)):
            name = f"{share}% {label}" if label else ""
            axes.vlines(x, quantiles[low], quantiles[high], colour, linewidth=14, label=name)
        return
    axes.fill_between(x, quantiles[0], quantiles[4], color=OUTER_BAND, linewidth=0, label=label and f"95% {label}")
    axes.fill_between(x, quantiles[1], quantiles[3], color=INNER_BAND, linewidth=0, label=label and f"50% {label}")


def line(axes: Axes, x: np.ndarray, y: Array, **look: Any) -> None:
    """A line; through a single point, a dash."""
    axes.plot(x, y, marker="_" if len(x) == 1 else "", markersize=22, markeredgewidth=1.6, zorder=3, **look)


def log_axis(axes: Axes, values: Array) -> None:
    """Make the y axis logarithmic over the range of `values`, and linear below their least so that zeros show."""
    least, most = float(values[values > 0].min()), float(values.max())
    floor = 10 ** np.floor(np.log10(least))
    axes.set_yscale("symlog", linthresh=floor, linscale=0.4)
    axes.set_ylim(-0.15 * floor if values.min() <= 0 else least / 3, 3 * most)
    axes.yaxis.set_major_formatter(short)


def legend_above(axes: Axes, of: Sequence[Axes] = (), *, over_title: bool = False) -> None:
    """The legend of these axes, or of all in `of`."""
    entries = {
        label: handle
        for panel in of or [axes]
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    height = axes.figure.bbox.height / axes.figure.dpi
    over_title |= is_small(axes)
    legend = axes.legend(
        entries.values(),
        entries.keys(),
        loc="lower right",
        bbox_to_anchor=(0.98, 1 - 0.27 / height) if over_title else (1, 0.99),
        bbox_transform=axes.figure.transFigure if over_title else axes.transAxes,
        ncols=8 if over_title else 6,
        borderaxespad=0,
        columnspacing=1.0,
        handlelength=1.4,
        fontsize=8,
    )
    for handle in legend.get_lines():
        handle.set_linewidth(min(handle.get_linewidth(), 6))
        handle.set_markersize(min(handle.get_markersize(), 6))


def titled(name: str, group: str, axes: Axes, length: int = 80) -> str:
    """A panel's title, clipped to fit. The group comes first, so that it is not what is cut off.

    A name alone loses its middle, as the names of sites differ at their ends.
    """
    length = min(length, 26) if is_small(axes) else length
    if group or len(name) <= length:
        return clipped(f"{group}: {name}" if group else name, length)
    return clipped(name, length // 3) + name[length // 3 - length :]


def clipped(text: str, length: int = 34) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def png(figure: Figure) -> bytes:
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)  # or all ticks are laid out once more, to find a place for no label
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
