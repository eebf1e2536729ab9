"""What the whole file says of a series, beyond the days that were fitted: its season, and the size of its waves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.units import DAYS_IN
from calib.forecasts.main_series import follows_incidence, is_signal
from calib.forecasts.sampling_terms import SamplingTerms
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.outliers import outlier_rows
from calib.jobs.observe.signals import as_measured

_DAYS_IN_YEAR, _WEEKS_IN_YEAR = 365.25, 52
_KERNEL_SD_DAYS = 21
_MIN_DAYS_REPORTED = 3
# The growth into a week with no more cases than this is mostly noise, and counts as none.
_FEW_CASES = 3
_MAX_WEEKLY_LOG_GROWTH = 1.0
_MIN_WEEKS_FOR_WAVES = 43
# A wave stands so many times above its troughs, after a pseudocount that keeps a few cases from making one.
_MIN_PEAK_RATIO = 2.5
_PSEUDOCOUNT = 5
# A level has no unit in which those are few. It is counted so that its mean week has this many.
_CASES_IN_MEAN_WEEK = 200


@dataclass(frozen=True)
class SeasonalHistory:
    """A series' weekly `counts` from its first case on, and the days on which the weeks end. Both are (weeks,).

    A week with too few reported days is NaN. A level of 1 stands for `cases_per_unit` a day.
    """

    ends: Array
    counts: Array
    cases_per_unit: float = 1.0

    @classmethod
    def of(cls, job: Job, observation: Observation) -> "SeasonalHistory":
        """The history up to the observation's last row, without outliers."""
        if not is_signal(observation):
            return cls._of_rows(*_usable_rows(job, observation), observation.times[-1])
        rows, terms = _rows_of_a_signal(job, observation), SamplingTerms.of(observation)
        levels, tested = terms.restate(rows.values, rows), terms.out_of(rows)
        if not follows_incidence(observation) or levels.min() < 0 or not levels.any():
            return cls(np.empty(0), np.empty(0))
        ends, lengths = _nearest_days(rows.times - rows.lengths / 2)
        unit = _CASES_IN_MEAN_WEEK / 7 / np.average(levels, weights=lengths)
        if tested is not None:  # a small survey's positives are few indeed
            unit = min(unit, tested.sum() / lengths.sum())
        counts = unit * levels * lengths
        keep = ~outlier_rows(rows.times, counts, lengths)
        history = cls._of_rows(ends[keep], counts[keep], lengths[keep], observation.times[-1])
        return replace(history, cases_per_unit=float(unit))

    @classmethod
    def _of_rows(cls, days: Array, counts: Array, lengths: Array, last_day: float) -> "SeasonalHistory":
        if not counts.any():
            return cls(np.empty(0), np.empty(0))
        first_case = np.argmax(counts > 0)
        days, counts, lengths = days[first_case:], counts[first_case:], lengths[first_case:]
        edges = np.arange(last_day, days[0] - lengths[0] - 1e-6, -7)[::-1]
        counted = _rebinned(counts, days - lengths, days, edges)
        days_reported = _rebinned(lengths, days - lengths, days, edges)
        whole_weeks = 7 * counted / np.maximum(days_reported, _MIN_DAYS_REPORTED)
        return cls(edges[1:], np.where(days_reported >= _MIN_DAYS_REPORTED, whole_weeks, np.nan))

    def seasonal_growth(self, days: Array) -> Array:
        """The daily growth rate (days,) around the same dates of earlier years, by a Gaussian kernel.

        It shrinks to 0 where the file has less than one year's worth of those dates.
        """
        growth = np.clip(np.diff(np.log1p(self.counts)), -_MAX_WEEKLY_LOG_GROWTH, _MAX_WEEKLY_LOG_GROWTH)
        is_known = np.isfinite(growth)
        growth = np.where(self.counts[1:] > _FEW_CASES, growth, 0)[is_known]
        ages = days[:, None] - (self.ends[1:] - 7)[is_known]
        years = np.round(ages / _DAYS_IN_YEAR)
        kernel = np.exp(-0.5 * ((ages - years * _DAYS_IN_YEAR) / _KERNEL_SD_DAYS) ** 2)
        weights = np.where(years >= 1, kernel, 0)
        weight_of_a_year = _KERNEL_SD_DAYS / 7 * np.sqrt(2 * np.pi)
        return np.asarray(weights @ growth / np.maximum(weights.sum(axis=1), weight_of_a_year) / 7)

    @cached_property
    def has_waves(self) -> bool:
        """Whether the disease has recurred, over most of a year. One outbreak says nothing of the next."""
        log_counts = np.log(self.counts[np.isfinite(self.counts)] + _PSEUDOCOUNT)
        if len(log_counts) < _MIN_WEEKS_FOR_WAVES:
            return False
        smooth = np.convolve(log_counts, np.ones(3) / 3, "valid")
        padded = np.pad(smooth, 1, constant_values=smooth.min() - 1)  # so that a peak may lie at either end
        peaks, _ = signal.find_peaks(padded, prominence=np.log(_MIN_PEAK_RATIO))
        return len(peaks) > 1

    def log_level(self, incidence: Array) -> Array:
        """The log of a daily incidence over the mean of the last year. An older level may be one of other testing."""
        recent = self.counts[np.isfinite(self.counts)][-_WEEKS_IN_YEAR:]
        weekly = 7 * self.cases_per_unit * np.maximum(incidence, 0)
        return np.asarray(np.log((weekly + _PSEUDOCOUNT) / (recent.mean() + _PSEUDOCOUNT)))

    def excess(self, incidence: Array) -> Array:
        """How far a daily incidence lies above the history's mean, in units of its highest week."""
        return np.asarray((7 * self.cases_per_unit * incidence - np.nanmean(self.counts)) / np.nanmax(self.counts))


def _usable_rows(job: Job, observation: Observation) -> tuple[Array, Array, Array]:
    """The file's rows as days, counts and lengths in days, each (rows,). A prevalence counts for each of its days."""
    series = job.series_of(observation)
    meaning, days = series.meanings[observation.label], job.calendar.days(series.table.index)
    if observation.lengths.any():
        counts, lengths = meaning.counts, meaning.lengths * DAYS_IN[series.unit]
    else:
        lengths = np.diff(days, prepend=days[0] - 1)
        counts = meaning.values * lengths
    rows = np.flatnonzero(days <= observation.times[-1])
    rows = rows[np.isfinite((counts * lengths)[rows]) & ~outlier_rows(days[rows], counts[rows], lengths[rows])]
    return days[rows], counts[rows], lengths[rows]


def _rows_of_a_signal(job: Job, fitted: Observation) -> Observation:
    """The file's rows up to the last that is fitted, as far as they can be restated. A non-detect is as written."""
    series, terms = job.series_of(fitted), SamplingTerms.of(fitted)
    meaning, days = series.meanings[fitted.label], job.calendar.days(series.table.index)
    rows = replace(
        fitted,
        times=days,
        period_starts=days - np.nan_to_num(meaning.lengths * DAYS_IN[series.unit], nan=1),
        values=as_measured(
            job.table_of(fitted), meaning.values if fitted.is_level or not fitted.lengths.any() else meaning.counts
        ),
        columns={name: series.table[name].to_numpy(float) for name in fitted.columns},
    )
    with np.errstate(all="ignore"):
        factors = terms.restate(np.ones(len(days)), rows)
    is_usable = np.isfinite(rows.values * factors) & (factors > 0) & ~meaning.skipped
    return rows.only(is_usable & (days <= fitted.times[-1]))


def _nearest_days(middles: Array) -> tuple[Array, Array]:
    """The ends and lengths of the periods that rows stand for: the days nearest to each, but no long gap."""
    gaps = np.diff(middles)
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    halves = np.minimum(np.pad(gaps, 1, constant_values=usual), max(1.5 * usual, 7)) / 2
    return middles + halves[1:], halves[:-1] + halves[1:]


def _rebinned(amounts: Array, starts: Array, ends: Array, edges: Array) -> Array:
    """The totals (edges - 1,) between `edges`, with each amount spread evenly from its start to its end."""
    times = np.column_stack([starts, ends]).ravel()
    cumulative = np.append(0, np.repeat(np.cumsum(amounts), 2)[:-1])
    return np.diff(np.interp(edges, times, cumulative))
