"""Figures of a fit with walks: Re(t) under the cases, and each walk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import split_name
from calib.jobs.calendar import Calendar
from calib.reports import style
from calib.reports.shown import Periods, Rows, Spread
from calib.reports.time_figures import frame_shares, plot_data, plot_nowcast, plot_spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def re_figure(
    data: Rows,
    fitted: tuple[Periods, Array],
    nowcast: Spread | None,
    effective: Spread,
    calendar: Calendar,
    little_data_after: float | None,
) -> Figure:
    """The data and the fit above, and Re(t) below. The `fitted` curve is as it would be with all reports in."""
    figure, (above, below) = style.panels(2, 1, 1.9)
    plot_data(above, data, calendar)
    (x, days), curve = fitted[0].placed(calendar), fitted[1]
    style.line(above, x, curve / days, color=style.BLUE, linewidth=1.0, label="fit")
    if nowcast:
        plot_nowcast(above, nowcast, calendar)
    plot_spread(below, effective, calendar)
    _mark_one(below, effective)
    style.title(below, "Re(t)")
    last = float(effective.periods.times[-1])
    for axes in (above, below):
        if little_data_after is not None:
            span = calendar.moments(np.array([little_data_after, last]))
            label = "little data" if axes is below else ""
            axes.axvspan(*span, color=style.ORANGE, alpha=0.18, linewidth=0, label=label)
        axes.set_xlim(*calendar.moments(np.array([-0.01 * last, 1.01 * last])))
        style.time_axis(axes, calendar)
        style.legend_above(axes)
    if data.spans_magnitudes:
        style.log_axis(above, data.extent)
    frame_shares(above, data, curve, logarithmic=data.spans_magnitudes)
    return figure


def time_varying_figure(spreads: Mapping[str, Spread], calendar: Calendar) -> Figure:
    """A panel for each time-varying quantity, by such names as beta or Re[Lazio]."""
    figure, panels = style.stack(len(spreads), 1.7)
    for axes, (name, spread) in zip(panels, spreads.items(), strict=True):
        plot_spread(axes, spread, calendar)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        if split_name(name)[0] == "Re":
            _mark_one(axes, spread)
        style.title(axes, style.titled(*split_name(name), axes, 34))
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure


def _mark_one(axes: Axes, effective: Spread) -> None:
    """Draw the line Re = 1, and set the range of the y axis."""
    axes.axhline(1, color=style.INK, linewidth=0.9, linestyle="--", label="Re = 1", zorder=4)
    # The first days' interval can be far wider than the rest.
    known = np.nan_to_num(effective.quantiles)
    highest = known.max(axis=0)
    axes.set_ylim(0, 1.08 * max(1.1, min(highest.max(), 1.5 * known[2].max()), highest[-1]))
