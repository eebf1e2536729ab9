"""Whether two series tell of the same epidemic. docs/troubleshooting.md gives the rules.

Each is set against the model's curve for it, which has its delay and its profile. If they agree, their ratios to those
curves move together or not at all. A swollen noise cannot hide that they do not, as the scatter is taken from
neighbouring rows; nor can a scale that walks, as it is held still.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.signals import SURVEYS
from calib.fitting.fit import Fit
from calib.fitting.results.held_scales import with_scales_held
from calib.fitting.results.samples import has_trials, row_factors, trials_of
from calib.inference.assess.predictive import median_predictions
from calib.inference.observations.laws import Binomial
from calib.inference.observations.observation import Observation, Prediction
from calib.jobs.observe.binding import grows_with_its_period
from calib.models.expressions.graph import leaves
from calib.verdict.gaps import complete_part

# A gap is told if it is this large, and so sure that series which agree have one this rarely.
_LEAST_FACTOR, _LEAST_FACTOR_OF_SIZE, _LEVEL = 2.0, 1.5, 0.005
_WINDOW_DAYS = (14, 28, 56)
# The logs of the factors that a curve is tried with.
_LOGS = np.linspace(-5, 5, 201)
_CURVES = 200
# Beyond so many sds a row's deviance grows only linearly, so that one spike decides nothing (Huber, 1964).
_HUBER = 2.0
# The scatter is drawn towards the law's by so many rows' worth; a survey's, towards so many times a binomial's.
_PRIOR_ROWS, _DESIGN_EFFECT = 4, 3.0
# What two series miss alike is the model's fault. Their gap must be this share of the larger miss.
_OWN_SHARE = 0.7


@dataclass(frozen=True)
class Change:
    """How a series changed between two stretches: their middle days, and the factor."""

    observation: Observation
    first: float
    last: float
    factor: float


@dataclass(frozen=True)
class Divergence:
    """Two series of which the `higher` gained on the `lower` by a `factor`, beyond what their delays explain.

    `walks` are those of their scales, which may have taken it up.
    """

    higher: Change
    lower: Change
    factor: float
    walks: tuple[str, ...]

    @property
    def series(self) -> tuple[Observation, Observation]:
        return self.higher.observation, self.lower.observation


@dataclass(frozen=True)
class SizeGap:
    """A `survey` that has `factor` times as many infected as the `other` series allows."""

    survey: Observation
    other: Observation
    factor: float

    @property
    def series(self) -> tuple[Observation, Observation]:
        return self.survey, self.other


@dataclass(frozen=True)
class _Ratios:
    """The logs of a series' ratio to its curve in some windows, how far they may be lower and higher, and its level.

    Each is (windows,), and NaN for a window without a row.
    """

    logs: Array
    down: Array
    up: Array
    days: Array
    levels: Array


class _Evidence:
    """What a series' rows say of a factor on its curve. They tell of the infections of `lag` days before."""

    def __init__(self, prediction: Prediction, lag: float) -> None:
        self.observation, self._mean = prediction.observation, np.maximum(prediction.mean[:, 0], 1e-300)
        self._arguments = [np.broadcast_to(own, prediction.mean.shape)[:, :1] for own in prediction.noise_arguments]
        self.days = self.observation.times - self.observation.lengths / 2 - lag

    @cached_property
    def _deviances(self) -> Array:
        """Each row's at each of the _LOGS, above its least: (rows, logs). A survey has its sampling error alone."""
        own, curves = self.observation, np.outer(self._mean, np.exp(_LOGS))
        if (trials := trials_of(own)) is None:
            table = own.law.deviance(own.values, curves, self._arguments)
        else:
            table = Binomial().deviance(own.values, np.minimum(curves, trials[:, None] * (1 - 1e-6)), [trials[:, None]])
        table = np.nan_to_num(table, nan=1e12, posinf=1e12)
        return np.asarray(table - table.min(axis=1, keepdims=True))

    @cached_property
    def _scatter(self) -> tuple[float, float]:
        """The deviance that it costs two neighbouring rows to share a factor, and its degrees of freedom."""
        own = self.observation
        is_found = (own.values != 0) & ~own.is_censored
        costs = (self._deviances[1:] + self._deviances[:-1]).min(axis=1)[is_found[1:] | is_found[:-1]]
        costs = np.minimum(costs, 20 * np.median(costs)) if len(costs) else costs
        usual, least = (_DESIGN_EFFECT, 1.0) if has_trials(own) else (1.0, 1e-3)
        # Neighbouring pairs share a row.
        freedom = _PRIOR_ROWS + 2 / 3 * len(costs)
        return max((_PRIOR_ROWS * usual + 2 / 3 * costs.sum()) / freedom, least), freedom + _PRIOR_ROWS

    @cached_property
    def _running(self) -> Array:
        """The sums (rows + 1, logs + 3) up to each row: of the scaled deviances, then of 1, its time and its curve."""
        scaled, own = self._deviances / self._scatter[0], self.observation
        robust = np.where(scaled > _HUBER**2, 2 * _HUBER * np.sqrt(scaled) - _HUBER**2, scaled)
        level = self._mean / row_factors(own) / (own.lengths if own.is_uneven else 1)
        table = np.column_stack([robust, np.ones(len(level)), own.times, level])
        return np.vstack([np.zeros(table.shape[1]), table.cumsum(axis=0)])

    def ratios(self, starts: Array, ends: Array, tail: float) -> _Ratios:
        """Those of these windows. The bounds are a profile likelihood's, each passed with the probability `tail`."""
        first, last = np.searchsorted(np.maximum.accumulate(self.days), [starts, ends])
        sums = self._running[last] - self._running[first]
        profile = sums[:, :-3] - sums[:, :-3].min(axis=1, keepdims=True)
        rows = np.where(last > first, sums[:, -3], np.nan)
        # Of factors that fit about as well, as they do under a limit, the nearest to 1.
        logs = _LOGS[np.where(profile < 0.25, np.abs(_LOGS), np.inf).argmin(axis=1)] * rows / rows
        is_within = profile < special.stdtrit(self._scatter[1], tail) ** 2
        step = _LOGS[1] - _LOGS[0]
        low = np.where(is_within[:, 0], -np.inf, _LOGS[is_within.argmax(axis=1)] - step / 2)
        high = np.where(is_within[:, -1], np.inf, _LOGS[::-1][is_within[:, ::-1].argmax(axis=1)] + step / 2)
        return _Ratios(logs, logs - low, high - logs, sums[:, -2] / rows, np.exp(logs) * sums[:, -1] / rows)


def conflicts(fit: Fit) -> list[Divergence | SizeGap]:
    """The pairs of series that disagree, within each group."""
    observations = fit.problem.observations
    comparable = [index for index, observation in enumerate(observations) if _follows_infections(observation)]
    pairs = [(a, b) for a, b in combinations(comparable, 2) if observations[a].group == observations[b].group]
    if not pairs:
        return []
    with np.errstate(all="ignore"):
        points = fit.trajectory_points(_CURVES)
        fitted = median_predictions(fit.problem, points)
        still, walks = with_scales_held(fit, points, fitted)

        @cache
        def evidence(index: int, is_held: bool) -> _Evidence:
            prediction = (still if is_held else fitted)[index]
            return _Evidence(complete_part(prediction), _lag(fit, observations[index]))

        found: list[Divergence | SizeGap] = []
        for a, b in pairs:
            if not all(np.isfinite(curves[index].mean).all() for curves in (fitted, still) for index in (a, b)):
                continue
            level = _LEVEL / len(pairs)
            both = [
                _divergence(evidence(a, True), evidence(b, True), level, (*walks[a], *walks[b])),
                _size_gap(evidence(a, False), evidence(b, False), level),
            ]
            found += sorted(filter(None, both), key=lambda conflict: abs(math.log(conflict.factor)))[-1:]
    return found


def _follows_infections(observation: Observation) -> bool:
    """Whether each row rises and falls with the infections. A variant's share does not, nor a running total."""
    if observation.law.is_exact or leaves([observation.mean], "total") or (observation.values < 0).any():
        return False
    if has_trials(observation):
        return observation.signal not in (None, "variant") and trials_of(observation) is not None
    return observation.signal != "variant" and (observation.is_level or grows_with_its_period(observation.mean))


def _lag(fit: Fit, observation: Observation) -> float:
    if observation.delay is None:
        return 0.0
    shares = np.nan_to_num(observation.delay.first_shown(fit.problem.values(fit.best.point[None]))[:, 0])
    return float(np.arange(len(shares)) @ shares)


def _size_gap(a: _Evidence, b: _Evidence, level: float) -> SizeGap | None:
    """The gap over all their rows between a survey and another series. A free share closes it."""
    survey, other = (a, b) if a.observation.signal in SURVEYS else (b, a)
    if survey.observation.signal not in SURVEYS or not other.observation.tells_size:
        return None
    own, others = (each.ratios(np.array([-np.inf]), np.array([np.inf]), level / 2) for each in (survey, other))
    gap = float(own.logs[0] - others.logs[0])
    error = np.hypot(own.down, others.up) if gap > 0 else np.hypot(own.up, others.down)
    if abs(gap) > max(
        error[0], math.log(_LEAST_FACTOR_OF_SIZE), _OWN_SHARE * max(abs(own.logs[0]), abs(others.logs[0]))
    ):
        return SizeGap(survey.observation, other.observation, math.exp(gap))
    return None


def _divergence(a: _Evidence, b: _Evidence, level: float, walks: tuple[str, ...]) -> Divergence | None:
    """The steepest of the gaps that open between any two windows. Errors are combined as by Zou and Donner (2008)."""
    first, last = max(a.days.min(), b.days.min()), min(a.days.max(), b.days.max())
    found = []
    for days in _WINDOW_DAYS:
        # The last window ends with the last row.
        ends = np.arange(last + days / 4, first + days / 4, -days / 2)[::-1]
        if len(ends) < 3:
            continue
        tail = level / len(_WINDOW_DAYS) / max((len(ends) / 2) ** 2, 2)
        ratios = [each.ratios(ends - days, ends, tail) for each in (a, b)]
        for (higher, lower), (up, down) in (((a, b), ratios), ((b, a), ratios[::-1])):
            for steepness, early, late, gap in _steepest(up, down, ends):
                gained, lost = (
                    Change(own.observation, of.days[early], of.days[late], of.levels[late] / of.levels[early])
                    for own, of in ((higher, up), (lower, down))
                )
                found.append((steepness, Divergence(gained, lost, math.exp(gap), walks)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _steepest(higher: _Ratios, lower: _Ratios, ends: Array) -> Iterator[tuple[float, int, int, float]]:
    """Of the sure and large gains of one series on the other, the steepest: how steep, its two windows, and its log."""
    rises = [ratios.logs[None] - ratios.logs[:, None] for ratios in (higher, lower)]
    gaps = rises[0] - rises[1]
    errors = np.sqrt((higher.down**2 + lower.up**2)[None] + (higher.up**2 + lower.down**2)[:, None])
    is_told = (gaps > errors) & (gaps >= math.log(_LEAST_FACTOR)) & (gaps > _OWN_SHARE * np.abs(rises).max(axis=0))
    # Windows overlap by half.
    if (is_told := np.triu(is_told, 2)).any():
        steepness = np.where(is_told, gaps / np.sqrt(np.abs(ends[None] - ends[:, None])), 0)
        early, late = map(int, np.unravel_index(steepness.argmax(), steepness.shape))
        yield float(steepness[early, late]), early, late, float(gaps[early, late])
