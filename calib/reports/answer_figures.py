"""Figures for answers: curves over time, quantities over a grid, and intervals side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from calib.jobs.calendar import Calendar
from calib.reports import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = len(style.SERIES)


def _line(axes: Axes, x: np.ndarray, rows: pd.DataFrame, colour: str, label: str, marker: str = "") -> None:
    axes.plot(
        x, rows["value"], color=colour, linewidth=1.5, label=style.clipped(label, 28), marker=marker, markersize=3
    )
    if "value_q2.5" in rows:
        axes.fill_between(x, rows["value_q2.5"], rows["value_q97.5"], color=colour, alpha=0.16, linewidth=0)


def _legend(axes: Axes) -> None:
    # Given explicitly, because matplotlib hides labels that begin with an underscore.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    axes.legend(lines, [str(line.get_label()) for line in lines], fontsize=8, loc="best")


def curves_figure(series: pd.DataFrame, marks: Sequence[tuple[str, float]], calendar: Calendar) -> Figure:
    """A panel for each curve and a colour for each scenario. `marks` are days to point out on named curves.

    The data of an observed series are dots.
    """
    groups = series.groupby("curve", sort=False)
    figure, panels = style.panels(groups.ngroups, 1, 2.6 if groups.ngroups == 1 else 1.8)
    for axes, (curve, table) in zip(panels, groups, strict=True):
        scenarios = table.groupby("scenario", sort=False) if "scenario" in table else [("", table)]
        for index, (name, rows) in enumerate(scenarios):
            _line(axes, calendar.moments(rows["t"].to_numpy()), rows, style.SERIES[index % _MOST_LINES], str(name))
        if "data" in table:
            seen = table.dropna(subset="data").drop_duplicates("t")
            axes.scatter(
                calendar.moments(seen["t"].to_numpy()), seen["data"], s=4, color=style.INK, linewidths=0, zorder=3
            )
        for day in (day for name, day in marks if name == curve and np.isfinite(day)):
            (x,) = calendar.moments(np.array([day]))
            axes.axvline(x, color=style.GREY, linewidth=0.9, linestyle="--")
            label = calendar.label(day if calendar.is_dated else round(day, 1))
            axes.annotate(f" {label}", (x, 0.03), xycoords=("data", "axes fraction"), fontsize=8)
        style.title(
            axes, style.clipped(str(curve), 60) + (": median and 95% interval" if "value_q2.5" in table else "")
        )
        style.time_axis(axes, calendar)
    if "scenario" in series:
        _legend(panels[0])
    return figure


def sweep_figure(table: pd.DataFrame, varied: Sequence[str]) -> Figure:
    """Lines against the first parameter, one for each value of a second; a colour map if those are many."""
    titles = table["quantity"].str.replace(r"^long-run (minimum|maximum) of", "long-run range of", regex=True)
    is_map = len(varied) == 2 and table[varied[1]].nunique() > _MOST_LINES
    groups = table.groupby(table["quantity"] if is_map else titles, sort=False)
    figure, panels = style.panels(groups.ngroups, 1, 2.8 if groups.ngroups == 1 else 2.0, gap=0.7)
    for axes, (title, rows) in zip(panels, groups, strict=True):
        if is_map:
            grid = rows.pivot_table(index=varied[1], columns=varied[0], values="value", dropna=False)
            colours = axes.pcolormesh(grid.columns, grid.index, grid.to_numpy(), cmap="Blues")
            figure.colorbar(colours, ax=axes, pad=0.02).ax.yaxis.set_major_formatter(style.short)
            axes.set_ylabel(varied[1])
        else:
            lines = rows.groupby(varied[1]) if len(varied) == 2 else [(0.0, rows)]
            for index, (_, line_rows) in enumerate(lines):
                for part, (_, curve) in enumerate(line_rows.groupby("quantity", sort=False)):
                    label = "_child" if part else f"{varied[-1]} = {line_rows[varied[-1]].iloc[0]:g}"
                    _line(
                        axes,
                        curve[varied[0]].to_numpy(),
                        curve,
                        style.SERIES[index],
                        label,
                        "o" if len(curve) < 60 else "",
                    )
            if rows["value"].min() >= 0 and rows["value"].max() > 0:  # or rounding would look like a trend
                axes.update_datalim([(rows[varied[0]].iloc[0], 0)])
                axes.autoscale_view()
            axes.grid(axis="y")
            axes.yaxis.set_major_formatter(style.short)
        style.title(axes, style.clipped(str(title), 80))
        axes.set_xlabel(varied[0], labelpad=2)
    if len(varied) == 2 and not is_map:
        _legend(panels[0])
    return figure


def interval_figure(ranges: pd.DataFrame, title: str, *, mark: float | None = None) -> Figure:
    """A forest plot: a row for each name, with low, middle, high and optionally colour."""
    figure, (axes,) = style.panels(1, 1, 0.4 + min(0.2 * len(ranges), 150), left=2.2)
    rows, colours = np.arange(len(ranges)), ranges["colour"].tolist() if "colour" in ranges else style.BLUE
    axes.hlines(rows, ranges["low"], ranges["high"], colors=colours, linewidth=2)
    axes.scatter(ranges["middle"], rows, c=colours, s=22, zorder=3)
    if mark is not None:
        axes.axvline(mark, color=style.INK, linewidth=0.9, linestyle="--")
    axes.set_yticks(rows, [style.clipped(str(name), 28) for name in ranges["name"]])
    axes.set_ylim(len(ranges) - 0.4, -0.6)
    axes.grid(axis="x")
    style.title(axes, title)
    return figure
