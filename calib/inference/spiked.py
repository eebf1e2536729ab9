"""Distributions such as beta(4e-4, 2), most of whose mass lies closer to zero than a computer's numbers reach."""

import math
from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.inference.distributions import Beta, Gamma

_FLOOR = 1e-40
_POWER = 0.1


class Spiked:
    """A distribution from 0 up, with its mass below a negligible `floor` moved to just below it.

    Above the floor, densities and probabilities are the distribution's own. Below, the cdf grows as a tenth root.
    """

    def __init__(self, whole: Beta | Gamma) -> None:
        self._whole = whole
        self.floor = _FLOOR * float(whole.mean())
        self._share = float(whole.cdf(self.floor))

    @staticmethod
    def is_needed(whole: Beta | Gamma) -> bool:
        return bool(whole.ppf(0.001) < 1e-250 and 1e-100 < whole.mean() < math.inf)

    def support(self) -> tuple[float, float]:
        return self._whole.support()

    def cdf(self, x: Any) -> Array:
        return np.where(
            x < self.floor, self._share * (np.clip(x, 0, self.floor) / self.floor) ** _POWER, self._whole.cdf(x)
        )

    def sf(self, x: Any) -> Array:
        return np.where(x < self.floor, 1 - self.cdf(x), self._whole.sf(x))

    def ppf(self, share: Any) -> Array:
        below = self.floor * (np.minimum(share, self._share) / self._share) ** (1 / _POWER)
        return np.where(share < self._share, below, self._whole.ppf(np.maximum(share, self._share)))

    def isf(self, share: Any) -> Array:
        return np.where(1 - share < self._share, self.ppf(1 - share), self._whole.isf(share))

    def logpdf(self, x: Any) -> Array:
        return np.where(x < self.floor, self.log_density_below(x), self._whole.logpdf(x))

    def log_density_below(self, x: Any) -> Array:
        return np.asarray(math.log(_POWER * self._share / self.floor) + (_POWER - 1) * np.log(x / self.floor))

    @staticmethod
    def slope_below(x: Any) -> Array:
        return np.asarray((_POWER - 1) / x)
