"""The figure of a fit with variants: each one's share of the sequences, its log odds, and its Re."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.jobs.calendar import Calendar
from calib.reports import style
from calib.reports.shown import Spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOGIT_TICKS = {
    1e-4: "0.01%",
    1e-3: "0.1%",
    0.01: "1%",
    0.1: "10%",
    0.5: "50%",
    0.9: "90%",
    0.99: "99%",
    0.999: "99.9%",
}


@dataclass(frozen=True)
class ShownVariant:
    """A variant's fitted share and Re, and the shares `seen` in the rows whose middles are `days`."""

    name: str
    share: Spread
    effective: Spread | None
    days: Array
    seen: Array


def variant_figure(variants: Sequence[ShownVariant], calendar: Calendar) -> Figure:
    """The shares; the same on the logit scale, where a constant advantage is a straight line; and Re, if known."""
    has_re = variants[0].effective is not None
    figure, panels = style.panels(2 + has_re, 1, 1.9)
    for variant, colour in zip(variants, cycle(style.SERIES), strict=False):
        for axes in panels[:2]:
            _plot(axes, variant.share, calendar, colour, variant.name)
            is_shown = (variant.seen > 0) & (variant.seen < 1) | (axes is panels[0])
            axes.plot(calendar.moments(variant.days[is_shown]), variant.seen[is_shown], ".", color=colour, markersize=4)
        if variant.effective:
            _plot(panels[2], variant.effective, calendar, colour, variant.name)
    panels[1].set_yscale("logit")
    for axes, title in zip(panels, ("Share of the sequences", "The same as log odds", "Re(t)"), strict=False):
        axes.axhline(1 if title == "Re(t)" else 0.5, color=style.INK, linewidth=0.7, linestyle="--")
        axes.set_xlim(*calendar.moments(np.array([-0.01, 1.01]) * variants[0].share.periods.times[-1]))
        style.title(axes, title)
        style.time_axis(axes, calendar)
    panels[0].set_ylim(-0.02, 1.02)
    panels[0].set_yticks([0, 0.25, 0.5, 0.75, 1], ["0%", "25%", "50%", "75%", "100%"])
    panels[1].set_yticks(list(_LOGIT_TICKS), list(_LOGIT_TICKS.values()))
    panels[1].minorticks_off()
    panels[1].set_ylim(1e-4, 1 - 1e-4)
    if has_re:
        panels[2].set_ylim(bottom=0)
    style.legend_above(panels[0])
    return figure


def _plot(axes: Axes, spread: Spread, calendar: Calendar, colour: str, label: str) -> None:
    x, quantiles = spread.placed(calendar)
    style.line(axes, x, quantiles[2], color=colour, linewidth=1.2, label=label)
    if spread.has_interval:
        axes.fill_between(x, quantiles[0], quantiles[4], color=colour, alpha=0.2, linewidth=0)
