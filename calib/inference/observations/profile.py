"""A profile: how much of a signal one event gives on each day after it, such as virus shed or antibodies."""

from dataclasses import dataclass

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Values
from calib.base.caching import cached_property
from calib.inference.observations.lags import Lags
from calib.models.expressions.graph import Evaluator, Expr, leaves

# A profile that still has so much of its peak after so many days adds events up, as antibodies do.
_LASTING_SHARE, _LASTING_DAYS = 0.1, 90


@dataclass(frozen=True)
class Profile:
    """Weights by whole days since an event. Unlike a delay's shares, they need not add up to 1.

    They are `listed`; or those of the law `shape`, which do add up to 1; or they fall from 1 with a `half_life`.
    """

    listed: tuple[float, ...] = ()
    shape: Lags | None = None
    half_life: Expr | None = None

    @property
    def longest(self) -> int:
        return self.shape.longest if self.shape else len(self.listed) - 1 if self.listed else limits.PROFILE_DAYS

    @cached_property
    def names(self) -> list[str]:
        """The parameters that the weights depend on."""
        return self.shape.names if self.shape else leaves([self.half_life] if self.half_life else [])

    @cached_property
    def is_lasting(self) -> bool:
        if not self.listed:
            return self.shape is None
        return max(self.listed[_LASTING_DAYS:], default=0) > _LASTING_SHARE * max(self.listed)

    def weights(self, values: Values, longest: int) -> Array:
        """Those of the days 0 to `longest`, or to its own last: (days, sets or 1)."""
        if self.half_life is None:
            return (self.shape.shares(values) if self.shape else self._table)[: longest + 1]
        days = np.ravel(self._evaluate(values)[0])
        return np.asarray(
            0.5 ** (np.arange(min(longest, self.longest) + 1.0)[:, None] / np.where(days > 0, days, np.nan))
        )

    def first_shown(self, values: Values) -> Array:
        """When an event tells on the signal, as shares of days that add up to 1. Waning tells nothing new."""
        weights = self.weights(values, _LASTING_DAYS if self.is_lasting else self.longest)
        if self.is_lasting:
            weights = np.diff(np.maximum.accumulate(weights), axis=0, prepend=0)
        return np.asarray(weights / np.maximum(weights.sum(axis=0), 1e-300))

    @cached_property
    def _table(self) -> Array:
        return np.array(self.listed)[:, None]

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator([self.half_life] if self.half_life else [])
