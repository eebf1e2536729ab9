"""A share in the unit of a hub's target: a proportion, or a percentage."""

import re
from dataclasses import replace

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.forecasts.hub_schema import ModelTask
from calib.forecasts.quantiles import SeriesQuantiles

_UNITS = {1.0: Message("forecast.unit.proportion"), 100.0: Message("forecast.unit.percentage")}


def in_units_of(task: ModelTask, target: str, series: SeriesQuantiles) -> tuple[SeriesQuantiles, list[str]]:
    """The series as the target takes it, and notes on that. Raises InputError if they are different quantities."""
    rows, units, allowed = series.rows, task.units_of(target).lower(), task.quantile.value
    is_share = series.out_of is not None or rows.signal in ("share", "variant")
    is_count = allowed.type == "integer" or (re.search(r"\bcounts?\b|\bnumber\b", units) and " per " not in units)
    if is_share and is_count:
        raise InputError(Message("forecast.hub-counts", series=rows.name, target=quoted(target)))
    whole = 100.0 if re.search("percent|%", units) else 1.0 if "proportion" in units or allowed.maximum == 1 else None
    if not is_share or whole is None:
        return series, []
    name, target, unit = rows.name, quoted(target), _UNITS[whole]
    if series.whole is not None:
        notes: list[str] = (
            [] if series.whole == whole else [Message("forecast.hub-converted", series=name, target=target, unit=unit)]
        )
        return replace(series, values=series.values * whole / series.whole), notes
    if (highest := series.history.values.max(initial=0)) > whole:
        raise InputError(Message("forecast.hub-other-unit", highest=highest, series=name, target=target, unit=unit))
    return replace(series, values=series.values.clip(max=whole)), [
        Message("forecast.hub-unit-assumed", series=name, target=target, unit=unit)
    ]
