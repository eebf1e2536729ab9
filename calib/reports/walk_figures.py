"""Figures of a fit with walks: Re(t) under the cases, and each walk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import split_name
from calib.jobs.calendar import Calendar
from calib.reports import style
from calib.reports.shown import Rows, Spread
from calib.reports.time_figures import plot_course, plot_data, plot_nowcast

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def re_figure(
    data: Rows,
    fitted: Array,
    nowcast: Spread | None,
    effective: Spread,
    calendar: Calendar,
    little_data_after: float | None,
) -> Figure:
    """`fitted` is as it would be with all reports in."""
    figure, (above, below) = style.panels(2, 1, 1.9)
    x, days = plot_data(above, data, calendar)
    style.line(above, x, fitted / days, color=style.BLUE, linewidth=1.0, label="fit")
    if nowcast:
        plot_nowcast(above, nowcast, calendar)
    plot_course(below, effective, calendar)
    _mark_one(below, effective)
    style.title(below, "Re(t)")
    last = float(effective.periods.times[-1])
    for axes in (above, below):
        if little_data_after is not None:
            span = calendar.moments(np.array([little_data_after, last]))
            axes.axvspan(*span, color=style.ORANGE, alpha=0.18, linewidth=0, label="little data" * (axes is below))
        axes.set_xlim(*calendar.moments(np.array([-0.01 * last, 1.01 * last])))
        style.time_axis(axes, calendar)
        style.legend_above(axes)
    if data.spans_magnitudes:
        style.log_axis(above, data.values / days)
    return figure


def courses_figure(courses: Mapping[str, Spread], calendar: Calendar) -> Figure:
    """A panel for each, by such names as beta or Re[Lazio]."""
    figure, panels = style.stack(len(courses), 1.7)
    for axes, (name, course) in zip(panels, courses.items(), strict=True):
        plot_course(axes, course, calendar)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        if split_name(name)[0] == "Re":
            _mark_one(axes, course)
        style.title(axes, style.titled(*split_name(name), axes, 34))
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure


def _mark_one(axes: Axes, effective: Spread) -> None:
    axes.axhline(1, color=style.INK, linewidth=0.9, linestyle="--", label="Re = 1", zorder=4)
    # The first days' interval can be far wider than the rest.
    known = np.nan_to_num(effective.quantiles)
    highest = known.max(axis=0)
    axes.set_ylim(0, 1.08 * max(1.1, min(highest.max(), 1.5 * known[2].max()), highest[-1]))
