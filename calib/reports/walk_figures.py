"""Figures of a fit with walks: Re(t) under the cases, and each walk."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib.base.labels import split_name
from calib.inference.mcmc.diagnostics import QUANTILE_NAMES
from calib.inference.observation import Prediction
from calib.jobs.calendar import Calendar
from calib.jobs.daily import rows_of
from calib.reports import style
from calib.reports.nowcast_figures import plot_nowcast
from calib.reports.time_figures import plot_data, spans_magnitudes


def re_figure(
    fitted: Prediction, series: pd.DataFrame, nowcast: pd.DataFrame, calendar: Calendar, little_data_after: float | None
) -> Figure:
    """`fitted` is as it would be with all reports in."""
    figure, (above, below) = style.panels(2, 1, 1.9)
    observation, effective = fitted.observation, rows_of(series, "Re")
    x, days = plot_data(above, observation, calendar)
    style.line(above, x, fitted.mean[:, 0] / days, color=style.BLUE, linewidth=1.0, label="fit")
    plot_nowcast(above, observation, nowcast, calendar)
    _course(below, effective, calendar)
    _mark_one(below, effective)
    below.set_title("Re(t)")
    last = float(effective["t"].iloc[-1])
    for axes in (above, below):
        if little_data_after is not None:
            span = calendar.moments(np.array([little_data_after, last]))
            axes.axvspan(*span, color=style.ORANGE, alpha=0.18, linewidth=0, label="little data" * (axes is below))
        axes.set_xlim(*calendar.moments(np.array([-0.01 * last, 1.01 * last])))
        style.time_axis(axes, calendar)
        style.legend_above(axes)
    if spans_magnitudes(observation):
        style.log_axis(above, observation.values / days)
    return figure


def courses_figure(names: Sequence[str], series: pd.DataFrame, calendar: Calendar) -> Figure:
    """A panel for each of these series, such as beta or Re[Lazio]."""
    figure, panels = style.stack(len(names := names[: style.MOST_PANELS]), 1.7)
    for axes, name in zip(panels, names, strict=True):
        _course(axes, rows := rows_of(series, *split_name(name)), calendar)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        if split_name(name)[0] == "Re":
            _mark_one(axes, rows)
        axes.set_title(style.titled(*split_name(name), axes, 34))
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure


def _mark_one(axes: Axes, effective: pd.DataFrame) -> None:
    axes.axhline(1, color=style.INK, linewidth=0.9, linestyle="--", label="Re = 1", zorder=4)
    # The first days' interval can be far wider than the rest.
    highest = effective[["q50", "q97.5"]].max(axis=1).fillna(0)
    axes.set_ylim(0, 1.08 * max(1.1, min(highest.max(), 1.5 * effective["q50"].fillna(0).max()), highest.iloc[-1]))


def _course(axes: Axes, rows: pd.DataFrame, calendar: Calendar) -> None:
    x, quantiles = calendar.moments(rows["t"].to_numpy(float)), rows[list(QUANTILE_NAMES)].to_numpy(float).T
    has_interval = not np.isnan(quantiles[0]).all()
    style.line(axes, x, quantiles[2], color=style.BLUE, linewidth=1.3, label="median" if has_interval else "best fit")
    if has_interval:
        style.fan(axes, x, quantiles, "interval")
