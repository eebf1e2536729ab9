"""The nowcast: what the unfinished rows are expected to come to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib.inference.observation import Observation
from calib.jobs.calendar import Calendar
from calib.jobs.daily import rows_of
from calib.reports import style
from calib.reports.time_figures import placed, plot_data

_FINISHED_ROWS = 21


def nowcast_figure(observations: Sequence[Observation], nowcast: pd.DataFrame, calendar: Calendar) -> Figure:
    shown = [one for one in observations if one.is_unfinished.any()]
    figure, panels = style.stack(len(shown), 2.3)
    for axes, one in zip(panels, shown, strict=True):
        plot_data(axes, one.only(np.arange(len(one.times)) >= one.is_unfinished.argmax() - _FINISHED_ROWS), calendar)
        plot_nowcast(axes, one, nowcast, calendar)
        axes.set_ylim(bottom=0)
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure


def plot_nowcast(axes: Axes, observation: Observation, nowcast: pd.DataFrame, calendar: Calendar) -> None:
    if not observation.is_unfinished.any():
        return
    rows, own = rows_of(nowcast, observation.name, observation.group), observation.only(observation.is_unfinished)
    x, days = placed(own.times, own.lengths if own.is_uneven else None, calendar)
    low, median, high = (rows[name].to_numpy(float) / days for name in ("q2.5", "q50", "q97.5"))
    axes.vlines(x, low, high, color=style.ORANGE, linewidth=1.2, zorder=5)
    axes.plot(x, median, "D", color=style.ORANGE, markersize=2.8, label="nowcast, 95%", zorder=5)
