"""How far a model's curve lies from a smoother's through the same series: the size of the gap, and its significance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from calib.base.arrays import Array, Indices, Mask
from calib.fitting.results.samples import is_sample, row_factors
from calib.inference.assess.doubts import are_few
from calib.inference.assess.smoother import Smooth, Spline, count_deviance
from calib.inference.observations.observation import Observation, Prediction
from calib.verdict.law_smoother import LawSmoother

_MIN_ROWS = 8
# Thresholds for p-values.
_SIGNIFICANT, _BEYOND_DOUBT = 1e-3, 1e-8
# The deviance residual of an outlier.
_OUTLIER = 4.0
# Differences below this share of the series' top are too small to see, whatever their ratio.
_UNSEEN = 0.02


@dataclass(frozen=True)
class WeekdayEffect:
    """A day-of-week effect that the model lacks.

    `factors` are the data's ratio to a model that has their trend, on each of `days`: the day's number modulo 7.
    """

    days: Indices
    factors: Array
    p_value: float

    @property
    def matters(self) -> bool:
        return self.p_value < _SIGNIFICANT and bool(np.abs(self.factors - 1).max() > 0.15)

    @property
    def is_large(self) -> bool:
        return self.matters and bool(np.abs(self.factors - 1).mean() / 2 > 0.2)


@dataclass(frozen=True)
class Gap:
    """A model's lack of fit to one series, against a smoother. The arrays are (rows,).

    `model` and `smooth` are the two curves without any weekday pattern, as amounts a day where rows are uneven,
    as shares where they have trials, at the usual flow, and no lower than any limit of detection.
    `excess` is how much worse the model fits each row, in units of the noise's variance, and `p_value` is that
    of its sum. `misplaced` is the share of the curves' area that they do not have in common, and `factor` their usual
    ratio.
    """

    observation: Observation
    model: Array
    smooth: Array
    excess: Array
    p_value: float
    misplaced: float
    factor: float
    week: WeekdayEffect | None

    @property
    def is_beyond_doubt(self) -> bool:
        return self.p_value < _BEYOND_DOUBT

    @property
    def matters(self) -> bool:
        return self.p_value < _SIGNIFICANT and (self.misplaced > 0.08 or self.factor > 1.4)

    @property
    def is_large(self) -> bool:
        """A shape that the data clearly have: gross and above the noise of a row, or smaller and beyond doubt."""
        is_gross = (self.misplaced > 0.25 or self.factor > 1.7) and self.excess.mean() > 1
        is_plain = (self.misplaced > 0.12 or self.factor > 1.5) and self.is_beyond_doubt
        return self.matters and bool(is_gross or is_plain)


def complete_part(prediction: Prediction) -> Prediction:
    """The prediction without the rows that a smoother would take for a turn: right-truncated ones, and a few faults."""
    is_complete = prediction.observation.lacking < 0.05
    if prediction.weighing and are_few(is_faulty := prediction.weighing.sound[:, 0] < 0.5):
        is_complete &= ~is_faulty
    return prediction if is_complete.all() else prediction.only(is_complete)


def has_a_shape(prediction: Prediction) -> bool:
    """Whether the series is long and varied enough to smooth, and the model has a value for each row."""
    observation = complete_part(prediction).observation
    values = observation.values[~observation.is_censored]
    return len(values) >= _MIN_ROWS and bool(np.isfinite(prediction.mean).all() and np.ptp(values) > 0)


def signed_root(values: Array) -> Array:
    """Signed square roots, which weigh a missed peak and a missed lull more evenly than counts or logarithms do."""
    return np.sign(values) * np.sqrt(np.abs(values))


def _around_one(factors: Array, days: Indices) -> Array:
    return factors / factors[days].mean()


def _weekdays(observation: Observation) -> Indices | None:
    """Each row's day of the week, if there are enough daily rows to see a pattern in."""
    times = observation.times
    if is_sample(observation) or observation.is_censored.any() or (times % 1).any() or np.median(np.diff(times)) != 1:
        return None
    days = times.astype(int) % 7
    counts = np.bincount(days, minlength=7)
    return days if ((counts >= 3) | (counts == 0)).all() else None


class ReferenceSmoother:
    """Smooths one series, and scores curves under the noise that is left around the smoother, not the model's."""

    def __init__(self, prediction: Prediction) -> None:
        prediction = complete_part(prediction)
        self._observation = observation = prediction.observation
        self._times, self._values = observation.times, observation.values
        self._counts = observation.law.counts
        self._exposure = observation.lengths if observation.is_uneven else row_factors(observation)
        if (trials := observation.law.denominator(prediction.noise_arguments)) is not None:
            self._exposure = np.maximum(np.broadcast_to(trials, prediction.mean.shape)[:, 0], 1)
        self._by_law = LawSmoother(prediction, self._exposure) if LawSmoother.suits(prediction) else None
        precision = np.ones(len(self._times)) if self._counts or self._by_law else 1 / prediction.variance()
        self._weights = np.where(np.isfinite(precision) & (precision > 0), precision, 0)
        self._weights = self._weights if self._weights.any() else np.ones(len(self._times))
        self._kept: Mask = np.ones(len(self._times), dtype=bool)
        self._drop_outliers()
        self._best, self._days = self._smooth(), None
        if (weekdays := _weekdays(observation)) is not None:
            self._weekdays, days = np.unique(weekdays, return_inverse=True)
            weekly = self._smooth(days)
            if self._p_value(self._best.curve, weekly, days.max()) < _SIGNIFICANT:
                self._best, self._days = weekly, days

    def gap(self, prediction: Prediction) -> Gap:
        """The gap of any model's prediction for this series, in its first set."""
        smooth, days = self._best, self._days
        times = prediction.observation.times
        week = None
        # A model with weekday factors has no row for a day that is always 0.
        flat = model = np.zeros(len(self._times))
        model[np.isin(self._times, times)] = np.nan_to_num(
            prediction.mean[np.isin(times, self._times), 0], posinf=1e150, neginf=-1e150
        )
        if days is not None:
            # Both patterns get a mean of 1, so that the curves without them hold as many cases.
            of_data = _around_one(np.exp(smooth.effects), days)
            of_model = _around_one(np.exp(self._weekday_effects(model, days)), days)
            smooth, flat = replace(smooth, trend=smooth.curve / of_data[days]), model / of_model[days]
            p_value = self._p_value(smooth.trend * of_model[days], smooth, days.max())
            week = WeekdayEffect(self._weekdays, _around_one(of_data / of_model, days), p_value)
            model = flat * of_data[days]
        flat, trend = (np.maximum(curve, self._observation.limits) for curve in (flat, smooth.trend))
        daily_model, daily_smooth = flat / self._exposure, trend / self._exposure
        unseen = _UNSEEN * np.abs(daily_smooth).max()
        ratios = np.log((np.abs(daily_model) + unseen) / (np.abs(daily_smooth) + unseen))
        return Gap(
            observation=self._observation,
            model=daily_model,
            smooth=daily_smooth,
            excess=(self._deviance(model, smooth) - self._deviance(smooth.curve, smooth)) / self._dispersion(smooth),
            p_value=self._p_value(model, smooth, max(smooth.freedom - (0 if days is None else days.max()), 2)),
            misplaced=float(np.abs(flat - trend).sum() / (np.abs(flat) + np.abs(trend)).sum()),
            factor=float(np.exp(np.sqrt(np.mean(ratios**2)))),
            week=week,
        )

    def _smooth(self, groups: Indices | None = None) -> Smooth:
        """The smoother on the law's own scale, with an effect for each of `groups`, if given."""
        if self._by_law:
            return self._by_law.smooth(self._kept, groups)
        spline, weights = Spline(self._times, groups), self._weights * self._kept
        if self._counts:
            return spline.of_counts(self._values, self._exposure, weights)
        daily = spline.of_measurements(self._values / self._exposure, weights * self._exposure**2)
        if groups is None:
            return Smooth(daily.curve * self._exposure, daily.trend * self._exposure, daily.effects, daily.freedom)
        return self._in_proportion(daily.trend * self._exposure, groups, daily.freedom)

    def _in_proportion(self, trend: Array, groups: Indices, freedom: float) -> Smooth:
        """The trend times a weighted least-squares factor for each group: a weekday scales a measurement too."""
        weights = self._weights * self._kept
        above = np.bincount(groups, weights * trend * self._values)
        below = np.bincount(groups, weights * trend * trend)
        effects = np.log(np.clip((above + 1e-300) / (below + 1e-300), 0.01, 100))
        return Smooth(trend * np.exp(effects[groups]), trend, effects, freedom)

    def _weekday_effects(self, model: Array, days: Indices) -> Array:
        """The log day-of-week effects that the model has of its own."""
        weights = np.maximum(np.abs(model) / np.abs(model).max(initial=1e-300), 1e-6)
        return (
            Spline(self._times, days).of_measurements(np.log(np.abs(model) / self._exposure + 1e-300), weights).effects
        )

    def _deviance(self, curve: Array, smooth: Smooth) -> Array:
        if smooth.size is not None:
            # A mean of next to nothing is a miss, but one stray case must not outweigh the whole series.
            return count_deviance(self._values, np.maximum(curve, 0.02), smooth.size) * self._kept
        if self._by_law:
            return self._by_law.deviance(curve) * self._kept
        return self._weights * (self._values - curve) ** 2 * self._kept

    def _dispersion(self, smooth: Smooth) -> float:
        """The deviance around the smoother for each residual degree of freedom."""
        if self._by_law:
            return self._by_law.dispersion(smooth, self._kept)
        left = float(self._deviance(smooth.curve, smooth).sum()) / self._residual_freedom(smooth)
        return max(left, 1.0 if self._counts else 1e-300)

    def _p_value(self, curve: Array, smooth: Smooth, freedom: float) -> float:
        """An F-test of the curve against the smoother, which has `freedom` more degrees of freedom."""
        excess = (self._deviance(curve, smooth) - self._deviance(smooth.curve, smooth)).sum()
        return float(
            special.fdtrc(freedom, self._residual_freedom(smooth), max(excess, 0) / freedom / self._dispersion(smooth))
        )

    def _residual_freedom(self, smooth: Smooth) -> float:
        return max(float((self._kept & ~self._observation.is_censored).sum()) - smooth.freedom, 1.0)

    def _drop_outliers(self) -> None:
        """Leave out a few faulty reports, which are no shape and have a finding of their own."""
        smooth = self._smooth()
        sizes = self._deviance(smooth.curve, smooth) / self._dispersion(smooth)
        is_outlier = sizes > _OUTLIER**2
        if is_outlier.sum() <= max(2, 0.03 * len(is_outlier)):
            self._kept = ~is_outlier
