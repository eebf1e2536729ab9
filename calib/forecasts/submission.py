"""A submission to a forecast hub: its targets, its reference date, and the table of all its locations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message, in_option
from calib.forecasts.hub import Hub
from calib.forecasts.hub_units import in_units_of
from calib.forecasts.quantiles import LEVELS, QuantileForecast
from calib.forecasts.tables import hub_table
from calib.jobs.schema import When, as_moment


@dataclass(frozen=True, kw_only=True)
class Submission:
    """The options of a table in the hubverse's layout.

    `targets` are as the user gave them: a name for each series, or SERIES=NAME for those that are wanted.
    """

    reference_date: When | None = None
    targets: Sequence[str] = ()
    hub: Hub | None = None

    @property
    def levels(self) -> Array:
        """All quantile levels that are needed: the hub's, and those of calib's own table and figure."""
        return np.union1d(LEVELS, self.hub.levels) if self.hub else LEVELS

    def targets_of(self, series: Sequence[str]) -> dict[str, str]:
        """The target of each of these series that has one. Raises InputError if that is unclear."""
        if not self.targets:
            return self._default_targets(series)
        targets = self._given_targets(series)
        if len(set(targets.values())) < len(self.targets) or "" in targets.values():
            raise InputError(Message("forecast.one-target-each"), in_option("target"))
        if self.hub:
            for target in targets.values():
                self.hub.check_target(target)
        return targets

    def in_hub_units(
        self, forecasts: Mapping[str | None, QuantileForecast], targets: Mapping[str, str]
    ) -> tuple[Mapping[str | None, QuantileForecast], list[str]]:
        """The `forecasts` with each share in the unit of its target, and notes on that."""
        if self.hub is None:
            return forecasts, []
        converted, notes = {}, []
        for location, forecast in forecasts.items():
            wanted = []
            for series in forecast.series:
                if target := targets.get(series.rows.name):
                    with located(self.hub.file):
                        in_units, own = in_units_of(self.hub.task_for(target), target, series)
                    wanted.append(in_units)
                    notes += own
            converted[location] = replace(forecast, series=wanted)
        return converted, list(dict.fromkeys(notes))

    def table(self, forecasts: Mapping[str | None, QuantileForecast], targets: Mapping[str, str]) -> pd.DataFrame:
        """The table of `forecasts`, which are by location. With the location None it has no such column."""
        reference = self._reference(list(forecasts.values()))
        levels = self.hub.levels if self.hub else LEVELS
        parts = []
        for location, forecast in forecasts.items():
            part = hub_table(forecast, round(forecast.calendar.day(reference), 9), targets, levels)
            if part.empty:
                continue
            if location is not None:
                part.insert(4, "location", location)
            parts.append(part)
        if not parts:
            raise InputError(Message("forecast.target-without-rows"), in_option("target"))
        table = pd.concat(parts, ignore_index=True)
        return self.hub.conform(table) if self.hub else table

    def _default_targets(self, series: Sequence[str]) -> dict[str, str]:
        if self.hub is None:
            return {name: name for name in series}
        if len(self.hub.targets) > 1 or len(series) > 1:
            listed = ", ".join(map(quoted, self.hub.targets))
            raise InputError(Message("forecast.choose-target", targets=listed), self.hub.file)
        return {series[0]: self.hub.targets[0]}

    def _given_targets(self, series: Sequence[str]) -> dict[str, str]:
        if any("=" in text for text in self.targets):
            return dict(_parse_pair(text, series) for text in self.targets)
        if len(self.targets) != len(series):
            raise InputError(
                Message(
                    "forecast.target-for-each", count=len(series), example=quoted(f"{series[-1]}={self.targets[0]}")
                )
            )
        return dict(zip(series, self.targets, strict=True))

    def _reference(self, forecasts: Sequence[QuantileForecast]) -> date | float:
        """The reference date: the one given, or else the hub's next round, or else the latest forecast origin."""
        origin = max(forecast.calendar.moment(forecast.origin) for forecast in forecasts)
        given = self.reference_date
        if given is None and self.hub and isinstance(origin, date):
            given = self.hub.next_round(origin.isoformat())
        if given is None:
            return origin
        with located(in_option("reference-date", quoted(given))):
            reference = as_moment(given)
            if isinstance(reference, date) != isinstance(origin, date):
                raise InputError(
                    Message("forecast.reference-needs-date")
                    if isinstance(origin, date)
                    else Message("forecast.reference-needs-number")
                )
        return reference


def _parse_pair(text: str, series: Sequence[str]) -> tuple[str, str]:
    """Split SERIES=NAME. Raises InputError if there is no such series."""
    name, _, target = text.partition("=")
    if name.strip() not in series:
        raise InputError(
            Message(
                "forecast.unknown-series", series=quoted(name), guess=did_you_mean(name, series), known=listing(series)
            ),
            in_option("target"),
        )
    return name.strip(), target.strip()
