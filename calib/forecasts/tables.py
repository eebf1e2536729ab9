"""Predictive quantiles as tables, in calib's layout and in the hubverse's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Indices
from calib.forecasts.quantiles import QuantileForecast, SeriesQuantiles
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar


def time_column(calendar: Calendar, times: Array) -> dict[str, list[Any]]:
    """These days as a column: `date`, or the data's own numbers under the name of their unit."""
    name = "date" if calendar.is_dated else calendar.unit
    return {name: _as_in_the_data(calendar, times)}


def band_table(calendar: Calendar, rows: Observation, bands: Mapping[str, Array]) -> pd.DataFrame:
    """One series in calib's layout, with a column for each of `bands`, (rows,).

    Where rows count periods of different lengths, the column `days` has them.
    """
    columns: dict[str, Any] = {"series": rows.name}
    if rows.group:
        columns["group"] = rows.group
    columns |= {**time_column(calendar, rows.times), "t": rows.times, **bands}
    if rows.is_uneven:
        columns["days"] = rows.lengths
    return pd.DataFrame(columns)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Band tables, one under the other. Beside series that have a group, a total over all groups has the group ""."""
    table = pd.concat(tables, ignore_index=True)
    if "group" in table:
        table.insert(1, "group", table.pop("group").fillna(""))
    return table


def forecast_table(forecast: QuantileForecast) -> pd.DataFrame:
    """All series in calib's layout."""
    return joined([_series_table(forecast.calendar, series) for series in forecast.series])


def _series_table(calendar: Calendar, series: SeriesQuantiles) -> pd.DataFrame:
    """A share of those tested also has their number, and the share that is expected without the noise of sampling."""
    table = band_table(calendar, series.rows, series.bands)
    if series.out_of is None or series.expected is None:
        return table
    low, median, high = series.expected
    return table.assign(out_of=series.out_of, **{"expected": median, "expected_q2.5": low, "expected_q97.5": high})


def hub_table(
    forecast: QuantileForecast, reference_day: float, targets: Mapping[str, str], levels: Array
) -> pd.DataFrame:
    """The hubverse's model output, at some of the forecast's levels. Horizon 1 is the first row after `reference_day`.

    `targets` has the hub's name for each series that is wanted.
    """
    calendar = forecast.calendar
    tables = []
    for series in forecast.series:
        if series.rows.name not in targets:
            continue
        columns = {
            "reference_date": _as_in_the_data(calendar, np.array([reference_day]))[0],
            "target": targets[series.rows.name],
            "horizon": np.repeat(_horizons(series, reference_day), len(levels)),
            "target_end_date": np.repeat(_as_in_the_data(calendar, series.rows.times), len(levels)),
            "output_type": "quantile",
            "output_type_id": np.tile(levels, len(series.rows.times)),
            "value": series.at(levels).T.ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _horizons(series: SeriesQuantiles, reference_day: float) -> Indices:
    """Each row's steps ahead, (rows,). Even rows are counted by their step, and uneven ones as they come."""
    times, lengths = series.rows.times, series.rows.lengths
    # A sample's period is not the time from one row to the next.
    are_samples = series.rows.is_level and (lengths.max() <= 1 or (np.diff(times) > lengths[1:] + 1e-6).any())
    steps = lengths if lengths.any() and not are_samples else np.diff(times, prepend=series.history.times[-1])
    if np.ptp(steps) < 1e-6:
        return np.ceil((times - reference_day) / steps[0] - 1e-6).astype(int)
    all_times = np.append(series.history.times, times)
    positions = len(series.history.times) + np.arange(len(times))
    return positions + 1 - np.searchsorted(all_times, reference_day + 1e-6)


def _as_in_the_data(calendar: Calendar, times: Array) -> list[Any]:
    return [calendar.label(day) for day in times] if calendar.is_dated else list(calendar.moments(times))
