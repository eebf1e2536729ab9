"""Figures along the time axis: the fit, its residuals, Re(t) and predictive fans."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calib.base.arrays import Array
from calib.inference.observation import Observation, Prediction
from calib.inference.predictive import Band
from calib.inference.problem import Problem
from calib.jobs.calendar import Calendar
from calib.jobs.daily import rows_of
from calib.reports import style


def placed(times: Array, lengths: Array | None, calendar: Calendar) -> tuple[np.ndarray, Array | float]:
    """Where rows are drawn, and what their values are divided by: uneven periods by the day, at their middles."""
    if lengths is None:
        return calendar.moments(times), 1.0
    return calendar.moments(times - np.maximum(lengths - 1, 0) / 2), lengths


def plot_data(axes: Axes, observation: Observation, calendar: Calendar) -> tuple[np.ndarray, Array | float]:
    x, days = placed(observation.times, observation.lengths if observation.is_uneven else None, calendar)
    values, size = observation.values / days, (3.2 if len(x) < 150 else 1.8) * (0.55 if style.is_small(axes) else 1)
    axes.plot(x, values, "o", color=style.INK, markersize=size, label="data", zorder=4)
    if observation.is_uneven:
        long = observation.lengths > 1
        first, last = (calendar.moments(one[long] + 0.5) for one in (observation.period_starts, observation.times))
        axes.hlines(values[long], first, last, color=style.INK, linewidth=0.6, zorder=4)
    axes.set_title(
        style.titled(observation.name, observation.group, axes, 16 if observation.is_uneven else 28)
        + ", new a day" * observation.is_uneven
    )
    return x, days


def spans_magnitudes(observation: Observation) -> bool:
    values = observation.values
    positive = values[values > 0]
    return len(positive) > 2 and values.min() >= 0 and positive.max() >= 100 * np.quantile(positive, 0.05)


@dataclass(frozen=True)
class FittedSeries:
    """`median` is None without a posterior. `missed` are the first and last days of stretches that the curve misses."""

    best: Prediction
    median: Prediction | None
    band: Band
    missed: Sequence[Sequence[float]] = ()


def fit_figure(
    fitted: Sequence[FittedSeries], calendar: Calendar, lines: tuple[str, str], *, logarithmic: bool = False
) -> Figure:
    """`lines` are what the legend calls the posterior's curve and the best fit's."""
    figure, panels = style.stack(len(fitted), 2.9 if len(fitted) == 1 and not logarithmic else 2.2)
    for axes, series in zip(panels, fitted, strict=True):
        observation = series.best.observation
        x, days = plot_data(axes, observation, calendar)
        if series.median:
            style.line(axes, x, series.median.mean[:, 0] / days, color=style.BLUE, linewidth=1.8, label=lines[0])
        look = {"linewidth": 1.3, "linestyle": (0, (4, 2))} if series.median else {"linewidth": 1.6}
        style.line(axes, x, series.best.mean[:, 0] / days, color=style.ORANGE, label=lines[1], **look)
        style.fan(axes, x, series.band.quantiles / days, "band")
        for index, span in enumerate(series.missed):
            first, last = calendar.moments(np.array(span) + np.array([-0.5, 0.5]))
            axes.axvspan(first, last, 0.975, 1, color=style.RED, linewidth=0, label="_" if index else "missed")
        if len(fitted) > 1:
            _share_time(axes, [one.best.observation for one in fitted], calendar)
        style.time_axis(axes, calendar)
        if logarithmic:
            style.log_axis(axes, observation.values / days)
    style.legend_above(panels[0], panels)
    return figure


def _share_time(axes: Axes, observations: Sequence[Observation], calendar: Calendar) -> None:
    times = np.concatenate([one.times for one in observations])
    margin = max(0.04 * float(np.ptp(times)), 0.5)
    axes.set_xlim(*calendar.moments(np.array([times.min() - margin, times.max() + margin])))


def residual_figure(best: list[Prediction], calendar: Calendar) -> Figure:
    figure, panels = style.stack(len(best), 1.4)
    for axes, prediction in zip(panels, best, strict=True):
        x, residuals = calendar.moments(prediction.observation.times), prediction.residuals()[:, 0]
        axes.axhspan(-2, 2, color=style.OUTER_BAND, alpha=0.6, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(x, 0, residuals, color=style.BLUE, linewidth=0.8)
        axes.plot(
            x, residuals, "o", color=style.BLUE, markersize=2.8 if len(x) < 150 and not style.is_small(axes) else 1.2
        )
        reach = max(3.0, 1.1 * float(np.abs(residuals[np.isfinite(residuals)]).max(initial=0)))
        axes.set_ylim(-reach, reach)
        axes.set_title(style.titled(prediction.observation.name, prediction.observation.group, axes))
        if len(best) > 1:
            _share_time(axes, [one.observation for one in best], calendar)
        style.time_axis(axes, calendar)
    return figure


def effective_figure(band: Band, calendar: Calendar, *, has_posterior: bool) -> Figure:
    figure, (axes,) = style.panels(1, 1, 2.1)
    x = calendar.moments(band.days)
    axes.plot(
        x, band.quantiles[2], color=style.BLUE, linewidth=1.6, label="median" if has_posterior else "best fit", zorder=3
    )
    if has_posterior:
        style.fan(axes, x, band.quantiles, "interval")
    axes.axhline(1, color=style.INK, linewidth=0.9, linestyle="--", label="Re = 1")
    axes.set_ylim(0, 1.08 * max(1.0, float(band.quantiles.max())))
    axes.set_title("Re(t)")
    style.time_axis(axes, calendar)
    style.legend_above(axes)
    return figure


def fan_figure(
    problem: Problem, calendar: Calendar, tables: Sequence[pd.DataFrame], *, logarithmic: bool = False
) -> Figure:
    """The data, and a fan for each table of predictive quantiles (columns series, t, q2.5 to q97.5)."""
    observations = problem.observations[: style.MOST_PANELS]
    figure, panels = style.stack(len(observations), 2.8 if len(observations) == 1 else 2.1)
    for axes, observation in zip(panels, observations, strict=True):
        plot_data(axes, observation, calendar)
        own = [rows for table in tables if len(rows := rows_of(table, observation.name, observation.group))]
        for index, rows in enumerate(own):
            lengths = rows["days"].to_numpy() if observation.is_uneven and "days" in rows else None
            x, days = placed(rows["t"].to_numpy(), lengths, calendar)
            style.line(
                axes,
                x,
                rows["q50"].to_numpy() / days,
                color=style.BLUE,
                linewidth=1.5,
                label="_" if index else "median",
            )
            style.fan(axes, x, rows.filter(regex="^q").to_numpy().T / days, None if index else "predictive")
        if logarithmic:
            axes.set_yscale("symlog", linthresh=1)
        style.time_axis(axes, calendar)
    style.legend_above(panels[0])
    return figure
