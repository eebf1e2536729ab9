"""The smoother by a series' own noise law, for noise that is skewed or censored, which least squares would bias."""

import numpy as np

from calib.base.arrays import Array, Indices, Mask
from calib.base.caching import cached_property
from calib.inference.assess.smoother import Smooth, Spline
from calib.inference.observations.observation import Prediction

_STEP, _ROUNDS, _SETTLED = 1e-3, 25, 0.02
# A row far under its limit keeps this share of its weight, so that the curve stays determined there.
_LEAST_WEIGHT = 1e-3
_LEAST_DISPERSION = 1e-10


class _KnownScale(Spline):
    """The spline for weights that are inverse variances, and not only up to a factor."""

    def through(self, values: Array, weights: Array) -> Smooth:
        coefficients, freedom = self._solve(values, weights, has_scale=True)
        trend = self._basis @ coefficients[: self._splines]
        return Smooth(self._design @ coefficients, trend, self._effects(coefficients), freedom)


class LawSmoother:
    """Penalised quasi-likelihood: the law with the fit's arguments, its deviance scaled to the scatter.

    The curve is smooth once it is divided by `exposure`, (rows,); on the log scale, unless the noise is additive.
    """

    def __init__(self, prediction: Prediction, exposure: Array) -> None:
        self._observation, self._exposure = prediction.observation, exposure
        self._law, self._values = prediction.observation.law, prediction.observation.values
        self._arguments = [np.broadcast_to(own, prediction.mean.shape)[:, :1] for own in prediction.noise_arguments]
        self._is_logarithmic = self._law.counts or self._law.is_multiplicative

    @staticmethod
    def suits(prediction: Prediction) -> bool:
        return prediction.observation.law.is_multiplicative or bool(prediction.observation.is_censored.any())

    def deviance(self, curve: Array) -> Array:
        """Each row's. A curve of next to nothing is a miss, but no worse than one that is far too low."""
        if self._is_logarithmic:
            curve = np.maximum(curve, 0.02 if self._law.counts else 1e-3 * self._values)
        return self._law.deviance(self._values, curve[:, None], self._arguments)[:, 0]

    def dispersion(self, smooth: Smooth, kept: Mask) -> float:
        """The deviance for each degree of freedom. A censored row adds its squared score, and counts by its weight."""
        score, weight, full = self._derivatives(smooth.curve)
        squares = np.where(self._observation.is_censored, score**2 / full, self.deviance(smooth.curve))
        return max(squares[kept].sum() / max((weight / full)[kept].sum() - smooth.freedom, 1), _LEAST_DISPERSION)

    def smooth(self, kept: Mask, groups: Indices | None = None) -> Smooth:
        """The curve through the rows that are `kept`, by iteratively reweighted least squares."""
        spline, level = _KnownScale(self._observation.times, groups), self._first_level
        for turn in range(_ROUNDS):
            score, weight, full = self._derivatives(self._curve(level))
            if turn == 0:
                # From the rows themselves, the first step needs no scale.
                found = spline.of_measurements(level, full * kept)
                dispersion = 1.0
            else:
                found = spline.through(
                    level + (score / weight).clip(-3 * self._unit, 3 * self._unit), weight * kept / dispersion
                )
            change, level = found.curve - level, found.curve
            smooth = Smooth(self._curve(level), self._curve(found.trend), found.effects, found.freedom)
            dispersion = self.dispersion(smooth, kept)
            if turn and (change**2 * weight).max() < _SETTLED**2 * dispersion:
                break
        return smooth

    @cached_property
    def _first_level(self) -> Array:
        values = self._values + 0.5 * self._law.counts
        return np.asarray(np.log(values / self._exposure) if self._is_logarithmic else values / self._exposure)

    @cached_property
    def _unit(self) -> float:
        """A change of the level that is large."""
        return 1.0 if self._is_logarithmic else float(np.ptp(self._first_level)) or 1.0

    def _curve(self, level: Array) -> Array:
        if not self._is_logarithmic:
            return level * self._exposure
        return np.asarray(
            np.exp(level.clip(self._first_level.min() - 10, self._first_level.max() + 10)) * self._exposure
        )

    def _derivatives(self, curve: Array) -> tuple[Array, Array, Array]:
        """By the level: each row's score, its weight, and the weight that it would have if it were not censored."""
        step = _STEP * self._unit
        shifts = step * np.array([-1.0, 0.0, 1.0])
        near = (
            curve[:, None] * np.exp(shifts)
            if self._is_logarithmic
            else curve[:, None] + np.outer(self._exposure, shifts)
        )
        law, arguments = self._law.uncensored(self._arguments)
        full = np.maximum(law.deviance(curve, near, arguments)[:, [0, 2]].mean(axis=1) / step**2, 1e-300)
        lower, middle, upper = self._law.deviance(self._values, near, self._arguments).T / 2
        score, curvature = (lower - upper) / (2 * step), (lower - 2 * middle + upper) / step**2
        weight = np.clip(np.maximum(curvature, score**2), _LEAST_WEIGHT * full, full)
        return score, np.where(self._observation.is_censored, weight, full), full
