"""The damped trend of a forecast (after Gardner and McKenzie 1985): growth goes on for a while, and then dies away.

Log Re is proportional to the growth rate, so the walk that drives Re reverts to the level at which Re is 1. The
seasonal history and a batch's other regions move that level. The fit knows nothing of this, so the estimates of past
Re are not pulled towards 1. docs/forecasts.md has the method and its settings.
"""

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.forecasts.main_series import delay_shares, follows_incidence
from calib.forecasts.origin import OriginState
from calib.forecasts.region_pooling import RegionPool, day_zero
from calib.forecasts.seasonal_history import SeasonalHistory
from calib.jobs.job import Job
from calib.models.expressions.graph import evaluate, leaves

RANDOM_WALK_NOTE = Message("forecast.walks-go-on")

# The sd of the weekly damping factor between draws. It shrinks to 0 as 1 - keep falls from the default's to 0.
_DAMPING_SD = 0.2
_DEFAULT_WEEKLY_LOSS = 0.35
# How far the steps' log sd is shrunk towards the prior's median, or else towards the regions' mean.
_SHRINKAGE_TO_PRIOR = 0.5
_SHRINKAGE_TO_POOL = 0.75
# The growth of the last week that was seen is partly noise, and is damped too.
_RECENT_DAYS = 7
_MAX_EXCESS = 4
_MIN_NOTED_LOG_RE = 0.01
# These only keep the projected incidence finite.
_MAX_LOG_GROWTH = 5
_MAX_INCIDENCE = 1e30


class DampedTrend:
    """The damping of one walk.

    Each draw has its own damping factor, and its own weights for the season and the waves, so the forecast is an
    ensemble over these.
    """

    def __init__(self, job: Job, state: OriginState, pool: RegionPool | None, rng: np.random.Generator) -> None:
        settings, draws = job.document.settings.forecast, len(state.step_sd)
        self.walk = state.walk
        self._job = job
        self._state = state
        self._pool = pool
        self._settings = settings
        self._history = SeasonalHistory.of(job, state.main_series)

        damping_sd = _DAMPING_SD * min(1, (1 - settings.keep) / _DEFAULT_WEEKLY_LOSS)
        weekly_damping = np.clip(rng.normal(settings.keep, damping_sd, draws), 0, 1)
        self._damping = weekly_damping ** (self.walk.every / 7)
        self._season_weight = rng.uniform(0, 2, draws) * settings.season
        self._waves_weight = rng.uniform(0, 2, draws) * settings.waves

        has_generation_time = np.isfinite(state.generation_time)
        self._generation_time = state.generation_time if has_generation_time else 0.0
        self._uses_waves = bool(
            settings.waves and has_generation_time and self._history.has_waves and np.isfinite(state.incidence).all()
        )
        self._uses_season = False
        self._delay_pmf = delay_shares(job.problem, state.main_series)

    def damp(self, levels: Array, in_sample_share: float) -> Array:
        """The walk's `levels` (knots, draws), damped.

        Each random step stays, and gains a pull as far as the data have left it open. Steps that begin before the
        last report get only `in_sample_share` of their change.
        """
        state, origin = self._state, self._state.last_report
        days, steps = self.walk.days(len(levels)), np.diff(levels, axis=0)
        seasonal_log_re = self._seasonal_log_re(days)
        self._uses_season = bool(np.abs(seasonal_log_re[state.first_open_knot :]).max() > _MIN_NOTED_LOG_RE)
        step_scale = self._step_scale()
        damped, incidence = levels.copy(), state.incidence
        for knot in range(state.first_open_knot, len(steps)):
            start, end = days[knot], days[knot + 1]
            target_log_re = self._season_weight * seasonal_log_re[knot + 1] + self._waves_log_re(incidence)
            vjp = (1 - self._damping) * (state.steady_level + target_log_re / state.elasticity - damped[knot])
            unreported = self._unreported_share(start, end, origin)
            recent = self._unreported_share(start, end, origin - _RECENT_DAYS)
            # What the data have seen moves by no more than they leave it uncertain.
            posterior_sd = levels[knot + 1].std()
            pull_on_reported = np.clip((recent - unreported) * vjp, -posterior_sd, posterior_sd)
            change = (
                steps[knot] * (step_scale / self._widening(start) - 1) * recent + unreported * vjp + pull_on_reported
            )
            if start < origin:
                change = change * in_sample_share
            damped[knot + 1] = damped[knot] + steps[knot] + change
            if self._uses_waves:
                incidence = self._projected(incidence, damped[knot : knot + 2].mean(axis=0), end - start)
        return damped

    @property
    def note(self) -> str:
        """What `damp` did, in words for the user."""
        if self._settings.keep == 1:
            return RANDOM_WALK_NOTE
        sources = {
            Message("forecast.earlier-seasons"): self._uses_season,
            Message("forecast.earlier-waves"): self._uses_waves,
            Message("forecast.other-regions"): self._pool is not None,
        }
        note = Message("forecast.growth-fades", keep=self._settings.keep)
        used = [words for words, is_used in sources.items() if is_used]
        return Message("forecast.also-draws-on", note=note, sources=used) if used else note

    def _step_scale(self) -> Array | float:
        """The factor (draws,) that shrinks the steps' sd towards a typical one. A plain random walk keeps its own."""
        if self._settings.keep == 1:
            return 1.0
        if self._pool:
            return (self._pool.step_sd / self._state.step_sd) ** _SHRINKAGE_TO_POOL
        return (self._state.prior_step_sd / self._state.step_sd) ** _SHRINKAGE_TO_PRIOR

    def _widening(self, day: float) -> float:
        """How much wider than it need be the step from this day is: earlier seasons tell how the year's turn goes."""
        return float(evaluate(self._state.widening, {"t": day})) if self._uses_season else 1.0

    def _unreported_share(self, start: float, end: float, as_of: float) -> float:
        """The share of the infections between two days that was not yet reported on the day `as_of`."""
        ages = as_of - (start + (end - start) * (np.arange(7) + 0.5) / 7)
        delay_cdf = np.append(0, np.cumsum(self._delay_pmf))
        reported = np.interp(ages, np.arange(len(delay_cdf)) - 0.5, delay_cdf)
        return float(1 - reported.mean())

    def _seasonal_log_re(self, days: Array) -> Array:
        """The log Re (days,) that would give the growth of earlier years, once infections on `days` are reported."""
        is_cumulative = bool(leaves([self._state.main_series.mean], "total")) or not follows_incidence(
            self._state.main_series
        )
        if not self._settings.season or is_cumulative:
            return np.zeros(len(days))
        report_days = days + self._delay_pmf @ np.arange(len(self._delay_pmf))
        growth_rate = self._history.seasonal_growth(report_days)
        if self._pool:
            growth_rate = (growth_rate + self._pool.seasonal_growth(report_days + day_zero(self._job))) / 2
        return self._generation_time * growth_rate

    def _waves_log_re(self, incidence: Array) -> Array | float:
        """The log Re (draws,) that draws a daily incidence towards the history's mean.

        A disease that comes in waves slows above its average, as immunity and caution build up; below, it gains.
        """
        if not self._uses_waves:
            return 0.0
        excess = np.minimum(self._history.excess(incidence), _MAX_EXCESS)
        return -excess * self._waves_weight * min(self._generation_time / 7, 1)

    def _projected(self, incidence: Array, level: Array, days: float) -> Array:
        """The incidence after so many days of exponential growth, with the walk at `level`. All are (draws,)."""
        log_re = self._state.elasticity * (level - self._state.steady_level)
        log_growth = np.minimum(log_re * days / self._generation_time, _MAX_LOG_GROWTH)
        return np.minimum(incidence * np.exp(log_growth), _MAX_INCIDENCE)
