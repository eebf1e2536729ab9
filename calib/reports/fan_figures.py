"""Fan charts of predictions: one under the other for a run's series, and a grid for a batch's regions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calib.base.arrays import Mask
from calib.fitting.results.daily import rows_of
from calib.forecasts.quantiles import SeriesQuantiles
from calib.forecasts.sampling_terms import TESTED, SamplingTerms
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.jobs.calendar import Calendar
from calib.models.expressions.graph import leaves
from calib.reports import style
from calib.reports.shown import Periods, Rows, Spread
from calib.reports.time_figures import frame_shares, plot_data, predictions_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MIN_DAYS_SHOWN = 120
_MIN_SAMPLES_SHOWN = 4
_MAX_PANELS = 600


@dataclass(frozen=True)
class Fan:
    """What one panel shows: a series' forecast at one location."""

    location: str
    calendar: Calendar
    series: SeriesQuantiles


def forecast_figure(fans: Sequence[Fan]) -> Figure:
    """A panel for each fan: one under the other for a single location, and a grid for several."""
    if len({fan.location for fan in fans}) > 1:
        return _grid(fans)
    shown = fans[:_MAX_PANELS]
    # The legend of a signal has too many entries to stand beside a title.
    is_crowded = any(fan.series.history.columns or fan.series.history.is_censored.any() for fan in shown)
    figure, panels = style.panels(len(shown), 1, 2.8 if len(fans) == 1 else 2.1, above=0.55 if is_crowded else 0.3)
    for axes, fan in zip(panels, shown, strict=True):
        _draw(axes, fan)
    style.legend_above(panels[0], panels if is_crowded else (), over_title=is_crowded)
    return figure


def _grid(fans: Sequence[Fan]) -> Figure:
    series_count = len({fan.series.rows.name for fan in fans})
    columns = 2 if series_count == 2 or len(fans) <= 4 else 3
    shown = fans[:_MAX_PANELS]
    figure, panels = style.panels(len(shown), columns, 1.25, left=0.75)
    for axes, fan in zip(panels, shown, strict=True):
        _draw(axes, fan)
        title = f"{fan.location}: {fan.series.rows.name}" if series_count > 1 else fan.location
        style.title(axes, style.clipped(title, 100 // columns - 4))
    if len(fans) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(fans)}; the table has all", x=0.98, y=1, ha="right", size=8)
    return figure


def _draw(axes: Axes, fan: Fan) -> None:
    """Draw the recent data, and the forecast's median and prediction intervals."""
    rows, history = fan.series.rows, fan.series.history
    days_shown = max(_MIN_DAYS_SHOWN, 4 * (rows.times[-1] - history.times.max(initial=0)))
    is_recent = history.times > rows.times[0] - days_shown
    if history.is_level:  # surveys may be months apart
        is_recent[-_MIN_SAMPLES_SHOWN:] = True
    recent = history.only(is_recent)
    data = _shown(recent, np.isin(recent.times, fan.series.doubtful_days))
    plot_data(axes, data, fan.calendar)
    x, lengths = Periods.of(rows).placed(fan.calendar)
    quantiles = np.array(list(fan.series.bands.values())) / lengths
    _, _, median, upper_50, upper_95 = quantiles
    style.line(axes, x, median, color=style.BLUE, linewidth=1.5, label="median")
    style.fan(axes, x, quantiles, "predictive")
    # A far upper tail must not flatten the data.
    top = max(2.5 * float(np.max(data.extent, initial=0)), 1.5 * upper_50.max())
    if 0 < top < upper_95.max():
        axes.set_ylim(min(0, quantiles.min()) - 0.03 * top, top)
    style.time_axis(axes, fan.calendar)
    if len(recent.times):
        frame_shares(axes, data, np.minimum(upper_95, top or np.inf))


def _shown(restated: Observation, is_doubtful: Mask | None = None) -> Rows:
    """The data of a series that is in its `SamplingTerms`, with words for those."""
    rows = Rows.of(restated, is_doubtful=is_doubtful)
    if TESTED in restated.columns:
        return replace(rows, trials=restated.columns[TESTED], terms="as a share")
    flow = leaves([SamplingTerms.of(restated).flow]) if len(restated.times) else []
    return replace(rows, terms=f"at the usual {style.clipped(' and '.join(flow), 24)}") if flow else rows


def fan_figure(
    problem: Problem, calendar: Calendar, tables: Sequence[pd.DataFrame], *, logarithmic: bool = False
) -> Figure:
    """The data, and a fan for each table of predictive quantiles (columns series, t, q2.5 to q97.5)."""
    return predictions_figure(predictions_in(tables, problem.observations), calendar, logarithmic=logarithmic)


def predictions_in(
    tables: Sequence[pd.DataFrame], observations: Sequence[Observation], *, are_restated: bool = False
) -> list[tuple[Rows, list[Spread]]]:
    """For each observation that gets a panel, its data and the predictive bands of each table that has its rows.

    All are shown in the series' `SamplingTerms`, in which the tables may be already.
    """
    panels = []
    for observation in observations[: style.MOST_PANELS]:
        terms = SamplingTerms.of(observation)
        restated = terms.restated(observation)
        parts = [rows_of(table, observation.name, observation.group) for table in tables]
        bands = [Spread.of(part, restated.is_uneven) for part in parts if len(part)]
        if restated is not observation and not are_restated:
            own = [observation.only(np.isin(observation.times, band.periods.times)) for band in bands]
            bands = [
                replace(band, quantiles=terms.restate(band.quantiles, rows))
                for band, rows in zip(bands, own, strict=True)
            ]
        panels.append((_shown(restated), bands))
    return panels
