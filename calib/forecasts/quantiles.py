"""The quantile view of a forecast. It is small and holds no draws, so a batch can keep one for each region."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array
from calib.forecasts.forecast import Forecast, SeriesForecast
from calib.inference.observations.observation import Observation
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.calendar import Calendar

# The 23 quantile levels of FluSight and the COVID-19 Forecast Hub.
LEVELS = np.round(np.concatenate([[0.01, 0.025], np.arange(1, 20) / 20, [0.975, 0.99]]), 3)


def level_index(level: float, levels: Array = LEVELS) -> int:
    """The position of a quantile level among `levels`."""
    return int(np.flatnonzero(np.isclose(levels, level))[0])


@dataclass(frozen=True, kw_only=True)
class SeriesQuantiles:
    """The marginal quantiles of a `SeriesForecast`'s rows. `values` are (levels, rows).

    `expected` has the 2.5%, 50% and 97.5% points of a share without the noise of sampling, (3, rows).
    """

    rows: Observation
    history: Observation
    levels: Array
    values: Array
    doubtful_days: tuple[float, ...] = ()
    expected: Array | None = None
    out_of: Array | None = None
    whole: float | None = None

    def at(self, levels: Iterable[float]) -> Array:
        """The quantiles at some of its levels: (levels, rows)."""
        return self.values[[level_index(level, self.levels) for level in levels]]

    @property
    def bands(self) -> dict[str, Array]:
        """The median and the ends of the 50% and 95% prediction intervals, by their columns' names: each (rows,)."""
        return dict(zip(QUANTILE_NAMES, self.at(percent / 100 for percent in QUANTILES), strict=True))


@dataclass(frozen=True, kw_only=True)
class QuantileForecast:
    """A `Forecast` with quantiles in place of its draws."""

    calendar: Calendar
    origin: float
    series: Sequence[SeriesQuantiles]
    notes: tuple[str, ...]

    def by_group(self) -> dict[str, "QuantileForecast"]:
        """The part of each group. Series that belong to no group, as all do in a run without groups, are under ""."""
        grouped: dict[str, list[SeriesQuantiles]] = {}
        for series in self.series:
            grouped.setdefault(series.rows.group, []).append(series)
        return {group: replace(self, series=members) for group, members in grouped.items()}


def series_quantiles(series: SeriesForecast, levels: Array = LEVELS) -> SeriesQuantiles:
    """The quantiles of one series. They are order statistics of the draws, so counts stay whole."""
    values = np.quantile(series.draws, levels, axis=1, method="inverted_cdf")
    return SeriesQuantiles(
        rows=series.rows,
        history=series.history,
        levels=levels,
        values=values,
        doubtful_days=series.doubtful_days,
        expected=None if series.expected is None else np.quantile(series.expected, [0.025, 0.5, 0.975], axis=1),
        out_of=series.out_of,
        whole=series.whole,
    )


def quantile_forecast(forecast: Forecast, levels: Array = LEVELS) -> QuantileForecast:
    """The quantiles of all series."""
    return QuantileForecast(
        calendar=forecast.calendar,
        origin=forecast.origin,
        series=[series_quantiles(series, levels) for series in forecast.series.values()],
        notes=forecast.notes,
    )
