"""The links from a flow at the solution's times to a count for each row: new() and total()."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.observations.link import Context, Cotangents, FilterForm, Link, Stage, Vjp

if TYPE_CHECKING:
    from calib.inference.observations.observation import Observation


class PeriodSum(Link):
    """Incidence: the sum of a flow over each row's period."""

    stage = Stage.AGGREGATION
    acts_on = ("new",)
    preserves_counts = True

    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        periods = context.grid.periods
        return periods.sums(amounts), lambda cotangent, _: periods.spread(cotangent)

    def times_needed(self, observation: Observation) -> Array:
        return observation.period_starts

    def filter_form(self, observation: Observation) -> FilterForm:
        if (observation.period_starts[1:] < observation.times[:-1] - 1e-9).any():
            raise InputError(Message("chance.overlapping-rows"))
        return FilterForm(restarts=observation.period_starts)


class PeriodMean(PeriodSum):
    """A level: the mean a day of a flow over each row's period."""

    preserves_counts = False

    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        sums, vjp = super().forward(amounts, context)
        lengths = context.grid.observation.lengths[:, None, None]
        return sums / lengths, lambda cotangent, cotangents: vjp(cotangent / lengths, cotangents)

    def filter_form(self, observation: Observation) -> FilterForm:
        def factors(context: Context) -> Array:
            rows = np.searchsorted(observation.times, context.grid.times - 1e-9).clip(max=len(observation.times) - 1)
            return 1 / observation.lengths[rows, None]

        return replace(super().filter_form(observation), factors=factors)


class RunningTotal(Link):
    """Cumulative incidence: the sum of a flow from day 0 to each row's time."""

    stage = Stage.AGGREGATION
    acts_on = ("total",)
    preserves_counts = True

    def forward(self, amounts: Array, context: Context) -> tuple[Array, Vjp]:
        rows = context.grid.rows

        def vjp(cotangent: Array, _: Cotangents) -> Array:
            at_times = np.zeros(amounts.shape)
            at_times[rows] = cotangent
            return np.cumsum(at_times[::-1], axis=0)[::-1]

        return np.cumsum(amounts, axis=0)[rows], vjp

    def filter_form(self, observation: Observation) -> FilterForm:
        return FilterForm()
