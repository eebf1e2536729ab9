"""The weekly view of a forecast: each path summed over epidemiological (MMWR) weeks, which end on Saturday."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.forecasts.forecast import Forecast, SeriesForecast
from calib.forecasts.rows import usual_rows
from calib.inference.assess.doubts import Doubts
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.binding import grows_with_its_period
from calib.models.expressions.graph import leaves

_SATURDAY = 5
HISTORY_DAYS = 400
# An earlier week with fewer reported days would look like a dip.
_MIN_DAYS_REPORTED = 5
# A week is doubtful if its doubtful rows move it by this share. Faults often make up for each other within it.
DOUBTFUL_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class Weeks(ABC):
    """What one series' coming weeks consist of. A row belongs to the week of its date.

    ends: the Saturdays, (weeks,).
    unknown_rows: what a forecast must have: future rows, right-truncated ones, and unreported days.
    history: the earlier weeks, of which those that end on `doubtful_days` may be faults of reporting.
    """

    ends: Array
    unknown_rows: Observation
    history: Observation
    doubtful_days: tuple[float, ...]
    notes: tuple[str, ...] = ()

    @abstractmethod
    def of_draws(self, series: SeriesForecast) -> SeriesForecast:
        """The forecast of the weeks, from that of the unknown rows."""


def weekly_view(forecast: Forecast, all_weeks: Sequence[Weeks]) -> Forecast:
    """The forecast of these series' weeks. Each path is taken by itself, so the weeks are joint too."""
    series = {weeks.history.label: weeks.of_draws(forecast.series[weeks.history.label]) for weeks in all_weeks}
    notes = dict.fromkeys(note for weeks in all_weeks for note in weeks.notes)
    return replace(forecast, series=series, notes=(*notes, *forecast.notes))


@dataclass(frozen=True, kw_only=True)
class Epiweeks(Weeks):
    """Weeks that are sums of counts, of which those that are `reported` (weeks,) are already final."""

    reported: Array

    def of_draws(self, series: SeriesForecast) -> SeriesForecast:
        totals = np.tile(self.reported[:, None], series.draws.shape[1])
        for day in self.unknown_rows.times:
            totals[np.searchsorted(self.ends, day)] += series.draws_on(day)
        if series.rows.law.counts:
            totals = np.maximum(totals, 0)  # a reported correction can be negative
        rows = as_weeks(series.rows, self.ends, np.zeros(len(self.ends)))
        return SeriesForecast(rows=rows, history=self.history, draws=totals, doubtful_days=self.doubtful_days)


def epiweeks_of(job: Job, fitted: Observation, future: Observation, last_day: float, doubts: Doubts) -> Epiweeks:
    """The weeks that end after the last fitted row and by `last_day`. `future` are the series' rows until then.

    What fitted rows lack, by the `doubts` of them, is likely to come within their week, so those are drawn too.
    Raises InputError if the series cannot be summed over such weeks.
    """
    last_fitted, saturday = fitted.times[-1], first_saturday(job, fitted)
    _check_summable(job, fitted, future, saturday)
    start = last_fitted - (last_fitted - saturday) % 7
    ends = np.arange(start + 7, last_day + 0.5, 7)
    days = start + 1 + np.arange(7 * len(ends))

    if job.series_of(fitted).meanings[fitted.label].rolling:  # its rows do not tell the days of a week that has begun
        history = as_weeks(future, fitted.times, fitted.values * 7 / fitted.lengths)
        nothing = np.zeros(len(ends))
        return Epiweeks(
            ends=ends,
            reported=nothing,
            unknown_rows=replace(usual_rows(fitted, ends, ends - 7), is_uneven=False),
            history=history,
            doubtful_days=tuple(fitted.times[doubts.is_doubtful]),
        )
    reports = _Reports.of(job, fitted)
    truncated = fitted.only((fitted.is_unfinished | doubts.is_likely_short) & np.isin(fitted.times, days))
    unreported = days[(days < last_fitted) & ~reports.cover(days)]
    to_come = future.only(np.isin(future.times, days) & ~np.isin(future.times, reports.days))
    times = np.concatenate([unreported, truncated.times, to_come.times])
    starts = np.concatenate([unreported - 1, truncated.period_starts, to_come.period_starts])
    order = np.argsort(times)

    is_final = np.isin(reports.days, days) & ~np.isin(reports.days, truncated.times)
    reported = np.bincount(np.searchsorted(ends, reports.days[is_final]), reports.counts[is_final], len(ends))
    earlier_ends = np.arange(start, max(fitted.period_starts[0] + 6.5, start - HISTORY_DAYS), -7)[::-1]
    earlier_totals, days_reported = reports.by_week(earlier_ends)
    return Epiweeks(
        ends=ends,
        reported=reported.astype(float),
        unknown_rows=usual_rows(fitted, times[order], starts[order]),
        history=as_weeks(future, earlier_ends, earlier_totals).only(days_reported >= _MIN_DAYS_REPORTED),
        doubtful_days=_doubtful_weeks(fitted, doubts, earlier_ends),
    )


def _doubtful_weeks(fitted: Observation, doubts: Doubts, ends: Array) -> tuple[float, ...]:
    is_within = (fitted.times > ends[:, None] - 7) & (fitted.times <= ends[:, None])
    moved = is_within @ np.where(doubts.is_doubtful, fitted.values - doubts.expected, 0)
    return tuple(ends[np.abs(moved) > DOUBTFUL_SHARE * (is_within @ np.abs(doubts.expected))])


@dataclass(frozen=True)
class _Reports:
    """A series' counts as the file has them, with the rows that the fit set aside. Each array is (rows,)."""

    days: Array
    counts: Array
    lengths: Array

    @classmethod
    def of(cls, job: Job, fitted: Observation) -> "_Reports":
        series = job.series_of(fitted)
        meaning, days = series.meanings[fitted.label], job.calendar.days(series.table.index)
        window = job.window_of(fitted)
        has_count = np.isfinite(meaning.counts) & (days <= window.last)
        return cls(days[has_count], meaning.counts[has_count], meaning.lengths[has_count])

    def cover(self, days: Array) -> Mask:
        """Which of these days, none of them after the last report, lie in the period of a report."""
        next_report = np.searchsorted(self.days, days).clip(max=len(self.days) - 1)
        return np.asarray(self.days[next_report] - self.lengths[next_report] < days)

    def by_week(self, ends: Array) -> tuple[Array, Array]:
        """For the weeks that end on these days, the total count and the days reported: both (weeks,)."""
        first, stop = np.searchsorted(self.days, [ends - 7, ends], side="right")
        total_count, total_days = np.append(0, np.cumsum(self.counts)), np.append(0, np.cumsum(self.lengths))
        return total_count[stop] - total_count[first], total_days[stop] - total_days[first]


def as_weeks(observation: Observation, ends: Array, values: Array) -> Observation:
    """The series with these values in weeks. They are to be shown, so a limit of detection no longer holds."""
    law, arguments = observation.law.uncensored(observation.noise_arguments)
    weeks = replace(observation, times=ends, period_starts=ends - 7, values=values, is_uneven=False)
    return replace(weeks, law=law, noise_arguments=tuple(arguments), columns={})


def first_saturday(job: Job, fitted: Observation) -> int:
    """The day number of the first Saturday. Raises InputError if the series has no dates."""
    if not isinstance(start := job.calendar.start, date):
        raise InputError(Message("forecast.not-weekly.no-dates", series=fitted.label))
    return (_SATURDAY - start.weekday()) % 7


def _check_summable(job: Job, fitted: Observation, future: Observation, saturday: int) -> None:
    """Raise InputError unless the rows are incidence that fits into weeks."""
    if not grows_with_its_period(fitted.mean) or leaves([fitted.mean], "total"):
        raise InputError(Message("forecast.not-weekly.not-new-cases", series=fitted.label))
    rows = future if len(future.times) else fitted.only(fitted.times == fitted.times[-1])
    fits_a_week = (rows.lengths < 7) | ((rows.lengths == 7) & (rows.times % 7 == saturday))
    # In a daily file, a row belongs to the day of its report however much it holds.
    is_daily = (np.diff(job.calendar.days(job.series_of(fitted).table.index)[-3:]) < 7).all()
    if not (is_daily or fits_a_week.all()):
        weekday = job.calendar.weekday(int(fitted.times[-1]))
        raise InputError(
            Message("forecast.not-weekly.other-periods", series=fitted.label, days=rows.lengths.max(), weekday=weekday)
        )
