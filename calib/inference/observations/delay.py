"""The convolution that spreads each day's count of a flow over the days on which it is reported, shed or detected.

The first rows also hold cases from before day 0. Those are the first day's, extrapolated backwards at the growth of
the first days; without them a fit would take the filling of the pipeline for a steep rise.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from calib.base.arrays import Array, Mask, Values
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.lags import Lags
from calib.inference.observations.link import Context, Convolution, Cotangents, FilterForm, Link, Stage, Vjp
from calib.inference.observations.profile import Profile
from calib.native.cache import kernel

if TYPE_CHECKING:
    from calib.inference.observations.observation import Observation

# Seen backwards, a flow that drops at once from a lopsided start would swell without end.
_MAX_BACKWARD_GROWTH = 1.2


@dataclass(frozen=True)
class Delay(Link):
    """Convolves the daily counts with the shares of `lags`, then with a `profile`. A day's sum stands at its end.

    The past grows as the flow does in `growth_days`, or is level if they are 0. Without `has_past` it is empty. A
    stochastic flow takes its past from the deterministic one, and has no gradient.
    """

    lags: Lags
    growth_days: int
    has_past: bool = True
    profile: Profile | None = None

    stage = Stage.DELAY
    acts_on = ("new", "total")

    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        days, earlier = context.grid.days, self._days_of_past
        daily = days.sums(amounts)
        weights = partial(self.weights, longest=earlier + len(daily) - 1)
        shares = weights(context.values)
        past, is_uncapped = self._extrapolated(
            daily if context.deterministic is None else days.sums(context.deterministic)
        )
        history = np.concatenate([past, daily])
        reported = np.zeros(amounts.shape)
        reported[days.last] = _convolved(history, shares, first=earlier, count=len(daily))

        def vjp(cotangent: Array, cotangents: Cotangents) -> Array:
            by_report = cotangent[days.last]
            if free := [name for name in self.parameter_names if name in cotangents.free]:
                # A correlation is a convolution with one of the two reversed.
                by_share = _convolved(history[::-1], by_report, first=len(daily) - 1, count=len(shares)).sum(axis=1)
                for name in free:
                    cotangents.add_by_differences(weights, context.values, name, by_share)
            by_history = _convolved(by_report, shares[::-1], first=len(shares) - 1 - earlier, count=len(history))
            by_daily = by_history[earlier:]
            self._add_through_past(by_daily, by_history[:earlier] * past, daily, is_uncapped)
            return days.spread(by_daily)

        return reported, vjp

    def times_needed(self, observation: Observation) -> Array:
        return np.arange(max(observation.times.max(), self.growth_days + 1) + 1)

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys([*self.lags.names, *(self.profile.names if self.profile else ())]))

    def filter_form(self, observation: Observation) -> FilterForm:
        if self.profile and self.profile.is_lasting:
            raise InputError(Message("signal.lasting-in-filter"))
        longest = self._days_of_past
        return FilterForm(convolution=Convolution(longest + 1, partial(self.weights, longest=longest), self.past))

    def weights(self, values: Values, longest: int) -> Array:
        """What one event adds to the days from its own on, up to the lag `longest`: (lags, sets or 1)."""
        shares = self.lags.shares(values)
        return (_in_turn(shares, self.profile.weights(values, longest)) if self.profile else shares)[: longest + 1]

    def first_shown(self, values: Values) -> Array:
        """The shares (lags, sets or 1) of the days after which an event tells on the series."""
        shares = self.lags.shares(values)
        return _in_turn(shares, self.profile.first_shown(values)) if self.profile else shares

    @property
    def _days_of_past(self) -> int:
        """A lasting profile has none: no early growth could tell what had added up before day 0."""
        if self.profile is None:
            return self.lags.longest
        return 0 if self.profile.is_lasting else self.lags.longest + self.profile.longest

    def past(self, daily: Array) -> Array:
        """The counts (longest lag, ...) of the days up to day 0, from those (days, ...) of day 1 and after."""
        return self._extrapolated(daily)[0]

    def _extrapolated(self, daily: Array) -> tuple[Array, Mask]:
        """The past, and where its growth is that of the first days and not the cap."""
        first = np.maximum(daily[0], 0) if self.has_past else np.zeros(daily.shape[1:])
        with np.errstate(all="ignore"):
            growth = (first / np.maximum(daily[self.growth_days], 1e-300)) ** (1 / max(self.growth_days, 1))
        past = first * np.minimum(growth, _MAX_BACKWARD_GROWTH) ** self._days_back(daily.ndim)
        return past, growth < _MAX_BACKWARD_GROWTH

    def _add_through_past(self, by_daily: Array, by_log_past: Array, daily: Array, is_uncapped: Mask) -> None:
        """Add to the gradient by the two days that the past is extrapolated from. It is linear in their logs."""
        by_log_ratio = is_uncapped * (self._days_back(daily.ndim) * by_log_past).sum(axis=0) / max(self.growth_days, 1)
        for day, by_log in ((0, by_log_past.sum(axis=0) + by_log_ratio), (self.growth_days, -by_log_ratio)):
            by_daily[day] += np.divide(by_log, daily[day], out=np.zeros(by_log.shape), where=daily[day] > 0)

    def _days_back(self, dimensions: int) -> Array:
        """How long before day 1 each day of the past is, along the first of so many axes."""
        return np.arange(self._days_of_past, 0.0, -1).reshape((-1,) + (1,) * (dimensions - 1))


def _in_turn(first: Array, second: Array) -> Array:
    """The weights (lags, sets or 1) of two convolutions, one after the other."""
    counts = second * np.ones(first.shape[1])
    return _convolved(counts[:, None], first, first=0, count=len(first) + len(second) - 1)[:, 0]


def _convolved(counts: Array, shares: Array, *, first: int, count: int) -> Array:
    """`count` days from `first` on of the convolution of counts (days, flows, sets) and shares.

    Those are (lags, sets or 1), or (lags, flows, sets).
    """
    weights = np.empty((len(shares), *counts.shape[1:]))
    weights[:] = shares if shares.ndim == 3 else shares[:, None]
    result = np.zeros((count, *counts.shape[1:]))
    columns = np.ascontiguousarray(counts).reshape(len(counts), -1)
    _convolve(columns, weights.reshape(len(weights), -1), first, result.reshape(count, -1))
    return result


@kernel("void(float64[:, ::1], float64[:, ::1], intp, float64[:, ::1])")
def _convolve(counts: Any, weights: Any, first: int, result: Any) -> None:
    for row in range(len(result)):
        day, total = first + row, result[row]
        for lag in range(max(day + 1 - len(counts), 0), min(day + 1, len(weights))):
            earlier, weight = counts[day - lag], weights[lag]
            for column in range(len(total)):
                total[column] += weight[column] * earlier[column]
