"""Figures along the time axis: the fit, its residuals, Re(t), hidden states, nowcasts and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.jobs.calendar import Calendar
from calib.reports import style
from calib.reports.shown import FittedSeries, HiddenState, Rows, Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_data(axes: Axes, data: Rows, calendar: Calendar) -> tuple[np.ndarray, Array | float]:
    """Draw a series' data and title. Return where its rows are drawn, and the days that divide their values."""
    x, days = data.periods.placed(calendar)
    values = data.values / days
    size = (3.2 if len(x) < 150 else 1.8) * (0.55 if style.is_small(axes) else 1)
    is_under = np.zeros(len(x), dtype=bool) if data.is_censored is None else data.is_censored
    if data.trials is None:
        axes.plot(x[~is_under], values[~is_under], "o", color=style.INK, markersize=size, label="data", zorder=4)
    else:
        _plot_shares(axes, x, data, size)
    if is_under.any():
        _mark_censored(axes, x[is_under], values[is_under], size)
    if data.is_doubtful is not None and data.is_doubtful.any():
        _mark_doubtful(axes, x[data.is_doubtful], values[data.is_doubtful], size)
    if data.set_aside:
        _plot_set_aside(axes, data.set_aside, calendar, size)
    if (lengths := data.periods.lengths) is None:
        terms = f", {data.terms}" if data.terms and not style.is_small(axes) else ""
        style.title(axes, style.titled(data.name, data.group, axes, 40 if terms else 28) + terms)
        return x, days
    long = lengths > 1
    first, last = (calendar.moments(ends[long] + 0.5) for ends in (data.periods.times - lengths, data.periods.times))
    axes.hlines(values[long], first, last, color=style.INK, linewidth=0.6, zorder=4)
    style.title(axes, style.titled(data.name, data.group, axes, 16) + ", new a day")
    return x, days


def _plot_shares(axes: Axes, x: np.ndarray, data: Rows, size: float) -> None:
    """Shares with their sampling errors. A row of few tests is drawn smaller and fainter."""
    assert data.trials is not None
    weights = np.minimum(data.trials / np.quantile(data.trials, 0.75), 1) ** 0.5
    axes.scatter(x, data.values, size**2 * (0.25 + 0.75 * weights), style.INK, linewidths=0.6, label="data", zorder=4)
    low, high = data.sampling_errors
    axes.vlines(x, low, high, style.GREY, linewidth=size / 4, alpha=0.15 + 0.85 * weights, zorder=2.5)


def frame_shares(axes: Axes, data: Rows, curve: Array, *, logarithmic: bool = False) -> None:
    """Label the y axis in percent. Its range is that of the `curve` and of the rows that have many tests."""
    if data.trials is None:
        return
    axes.yaxis.set_major_formatter(lambda share, _: f"{style.short(100 * share)}%")
    if not logarithmic:
        highest = data.sampling_errors[1][data.trials >= np.median(data.trials) / 2].max()
        top = max(highest, np.nan_to_num(curve).max())
        axes.set_ylim(-0.03 * top, 1.05 * top)


def _mark_censored(axes: Axes, x: np.ndarray, values: Array, size: float) -> None:
    axes.plot(x, values, "v", color=style.INK, ms=size + 1.5, mfc="white", mew=0.6, label="under the limit", zorder=4)


def _mark_doubtful(axes: Axes, x: np.ndarray, values: Array, size: float) -> None:
    axes.plot(x, values, "o", color=style.RED, ms=size + 3.5, mfc="none", label="doubtful", zorder=5, clip_on=False)


def _plot_set_aside(axes: Axes, rows: Rows, calendar: Calendar, size: float) -> None:
    """A correction is drawn at 0, as one may be far larger than all counts."""
    x, days = rows.periods.placed(calendar)
    for marker, label, is_drawn in (("x", "left out", rows.values >= 0), ("v", "negative", rows.values < 0)):
        if is_drawn.any():
            values = np.maximum(rows.values / days, 0)[is_drawn]
            axes.plot(x[is_drawn], values, marker, color=style.RED, markersize=size + 1.5, label=label, zorder=5)


def fit_figure(
    fitted: Sequence[FittedSeries], calendar: Calendar, lines: tuple[str, str], *, logarithmic: bool = False
) -> Figure:
    """A panel for each series: its data, fitted curves and predictive bands.

    `lines` are what the legend calls the posterior's curve and the best fit's.
    """
    # The legend of a signal has too many entries to stand beside a title.
    is_crowded = any(series.data.terms or np.any(series.data.is_censored) for series in fitted)
    figure, panels = style.stack(len(fitted), 2.9 if len(fitted) == 1 and not logarithmic else 2.2, above=is_crowded)
    for axes, series in zip(panels, fitted, strict=True):
        x, days = plot_data(axes, series.data, calendar)
        if series.periods:
            x, days = series.periods.placed(calendar)
        if series.median is not None:
            style.line(axes, x, series.median / days, color=style.BLUE, linewidth=1.8, label=lines[0])
        look = {"linewidth": 1.6} if series.median is None else {"linewidth": 1.3, "linestyle": (0, (4, 2))}
        style.line(axes, x, series.best / days, color=style.ORANGE, label=lines[1], **look)
        if series.data.trials is None or series.median is not None:  # a best fit's share has no interval
            style.fan(axes, x, series.band / days, "band")
        for index, span in enumerate(series.missed):
            first, last = calendar.moments(np.array(span) + np.array([-0.5, 0.5]))
            axes.axvspan(first, last, 0.975, 1, color=style.RED, linewidth=0, label="_" if index else "missed")
        if len(fitted) > 1:
            _share_time(axes, [other.data for other in fitted], calendar)
        style.time_axis(axes, calendar)
        if logarithmic:
            style.log_axis(axes, series.data.extent)
        frame_shares(axes, series.data, series.band[-1], logarithmic=logarithmic)
    style.legend_above(panels[0], panels, over_title=is_crowded)
    return figure


def _share_time(axes: Axes, series: Sequence[Rows], calendar: Calendar) -> None:
    """Make the time axis span all the series, so that their panels line up."""
    times = np.concatenate([rows.periods.times for rows in series])
    margin = max(0.04 * float(np.ptp(times)), 0.5)
    axes.set_xlim(*calendar.moments(np.array([times.min() - margin, times.max() + margin])))


def residual_figure(series: Sequence[Rows], calendar: Calendar) -> Figure:
    figure, panels = style.stack(len(series), 1.4)
    for axes, rows in zip(panels, series, strict=True):
        x, residuals = calendar.moments(rows.periods.times), rows.values
        axes.axhspan(-2, 2, color=style.OUTER_BAND, alpha=0.6, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(x, 0, residuals, color=style.BLUE, linewidth=0.8)
        axes.plot(
            x, residuals, "o", color=style.BLUE, markersize=2.8 if len(x) < 150 and not style.is_small(axes) else 1.2
        )
        if rows.is_censored is not None and rows.is_censored.any():
            _mark_censored(axes, x[rows.is_censored], residuals[rows.is_censored], 1 if style.is_small(axes) else 2.8)
        is_doubtful = np.zeros(len(x), dtype=bool) if rows.is_doubtful is None else rows.is_doubtful
        reach = max(3.0, 1.1 * float(np.abs(residuals[np.isfinite(residuals) & ~is_doubtful]).max(initial=0)))
        if is_doubtful.any():  # on the edge, if they lie beyond it
            _mark_doubtful(axes, x[is_doubtful], residuals[is_doubtful].clip(-reach, reach), 2)
        axes.set_ylim(-reach, reach)
        style.title(axes, style.titled(rows.name, rows.group, axes))
        if len(series) > 1:
            _share_time(axes, series, calendar)
        style.time_axis(axes, calendar)
    return figure


def plot_spread(axes: Axes, spread: Spread, calendar: Calendar, width: float = 1.3) -> None:
    """Draw a quantity over time: its median and bands, or the best fit alone."""
    x, quantiles = spread.placed(calendar)
    style.line(
        axes, x, quantiles[2], color=style.BLUE, linewidth=width, label="median" if spread.has_interval else "best fit"
    )
    if spread.has_interval:
        style.fan(axes, x, quantiles, "interval")


def effective_figure(effective: Spread, calendar: Calendar) -> Figure:
    """The effective reproduction number over time."""
    figure, (axes,) = style.panels(1, 1, 2.1)
    plot_spread(axes, effective, calendar, 1.6)
    axes.axhline(1, color=style.INK, linewidth=0.9, linestyle="--", label="Re = 1")
    axes.set_ylim(0, 1.08 * max(1.0, float(np.nanmax(effective.quantiles))))
    style.title(axes, "Re(t)")
    style.time_axis(axes, calendar)
    style.legend_above(axes)
    return figure


def hidden_figure(states: Sequence[HiddenState], calendar: Calendar) -> Figure:
    """A panel for each latent state, with a few single trajectories over its bands."""
    figure, panels = style.panels(len(states), min(len(states), 3), 2.1, gap=0.8)
    for axes, state in zip(panels, states, strict=True):
        plot_spread(axes, state.spread, calendar, 1.5)
        x = calendar.moments(state.spread.periods.times)
        for index, trajectory in enumerate(state.trajectories):
            axes.plot(x, trajectory, color=style.ORANGE, linewidth=0.6, label="_" if index else "single courses")
        style.title(axes, style.clipped(state.title, 26))
        style.time_axis(axes, calendar)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=len(labels))
    return figure


def nowcast_figure(series: Sequence[tuple[Rows, Spread]], calendar: Calendar) -> Figure:
    """The newest rows of each series, and what the unfinished ones are expected to come to."""
    figure, panels = style.stack(len(series), 2.3)
    for axes, (data, nowcast) in zip(panels, series, strict=True):
        plot_data(axes, data, calendar)
        plot_nowcast(axes, nowcast, calendar)
        axes.set_ylim(bottom=0)
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure


def plot_nowcast(axes: Axes, nowcast: Spread, calendar: Calendar) -> None:
    x, (low, _, median, _, high) = nowcast.placed(calendar)
    axes.vlines(x, low, high, color=style.ORANGE, linewidth=1.2, zorder=5)
    axes.plot(x, median, "D", color=style.ORANGE, markersize=2.8, label="nowcast, 95%", zorder=5)


def predictions_figure(
    series: Sequence[tuple[Rows, Sequence[Spread]]], calendar: Calendar, *, logarithmic: bool = False
) -> Figure:
    """Each series' data, and a fan for each of its predictions."""
    is_crowded = any(data.terms or np.any(data.is_censored) for data, _ in series)
    figure, panels = style.stack(len(series), 2.8 if len(series) == 1 else 2.1, above=is_crowded)
    for axes, (data, predictions) in zip(panels, series, strict=True):
        plot_data(axes, data, calendar)
        for index, prediction in enumerate(predictions):
            x, quantiles = prediction.placed(calendar)
            style.line(axes, x, quantiles[2], color=style.BLUE, linewidth=1.5, label="_" if index else "median")
            style.fan(axes, x, quantiles, None if index else "predictive")
        if logarithmic:
            # A count's least step is 1, and a measurement's may be any.
            positive = data.values[data.values > 0]
            axes.set_yscale("symlog", linthresh=positive.min() if (positive % 1).any() else 1)
        style.time_axis(axes, calendar)
        # The upper band of a row of few tests would flatten the rest.
        highest = np.array([0, *(np.median(prediction.quantiles[-1]) for prediction in predictions)])
        frame_shares(axes, data, 1.2 * highest, logarithmic=logarithmic)
    style.legend_above(panels[0], over_title=is_crowded)
    return figure
