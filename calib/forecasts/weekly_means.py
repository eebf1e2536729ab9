"""The weekly view of a level: each path's mean over the week's rows. Positives are pooled over all who were tested."""

from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.messages import Message
from calib.forecasts.forecast import SeriesForecast
from calib.forecasts.rows import usual_length, usual_rows, wanted_after
from calib.forecasts.sampling_terms import TESTED, SamplingTerms
from calib.forecasts.weeks import DOUBTFUL_SHARE, HISTORY_DAYS, Weeks, as_weeks, first_saturday
from calib.inference.assess.doubts import Doubts
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job


@dataclass(frozen=True, kw_only=True)
class LevelWeeks(Weeks):
    """Weeks that are weighted means of rows, in the series' `SamplingTerms`.

    All their rows are drawn, for what is expected of them. Those that are final then count as they were `seen`, which
    is NaN for the others. That and the `weights` are (rows,).
    """

    seen: Array
    weights: Array

    def of_draws(self, series: SeriesForecast) -> SeriesForecast:
        weights = _in_weeks(self.ends, self.unknown_rows.times) * self.weights
        totals = weights.sum(axis=1)
        draws = np.where(np.isnan(self.seen)[:, None], series.draws, self.seen[:, None])
        return replace(
            series,
            rows=as_weeks(series.rows, self.ends, np.zeros(len(self.ends))),
            history=self.history,
            draws=np.minimum(weights @ draws / totals[:, None], series.whole or np.inf),
            doubtful_days=self.doubtful_days,
            expected=None if series.expected is None else weights @ series.expected / totals[:, None],
            out_of=None if series.out_of is None else totals,
        )


def level_weeks_of(job: Job, fitted: Observation, future: Observation, last_day: float, doubts: Doubts) -> LevelWeeks:
    """The weeks up to `last_day` whose rows are not all in. `future` are the series' rows until then.

    A week in which no sample is due has one in its middle. Raises InputError if the series has no dates.
    """
    terms, saturday, length = SamplingTerms.of(fitted), first_saturday(job, fitted), usual_length(fitted)
    last = wanted_after(fitted, job.problem.reach)
    start = last - (last - saturday) % 7
    if length > 7 or (length == 7 and fitted.times[-1] % 7 != saturday):
        ends = np.arange(start + 7, last_day + 0.5, 7)
        rows = usual_rows(fitted, ends, ends - 7)
        return LevelWeeks(
            ends=ends,
            unknown_rows=rows,
            history=terms.restated(fitted),
            doubtful_days=tuple(fitted.times[doubts.is_doubtful]),
            notes=(Message("forecast.weeks-drawn-whole", series=fitted.name),),
            seen=np.full(len(ends), np.nan),
            weights=_weights(rows, terms),
        )
    is_to_come = (future.times <= start + 7).any() or (fitted.is_unfinished & (fitted.times > start)).any()
    if fitted.times[-1] > start and not is_to_come:
        start += 7
    ends = np.arange(start + 7, last_day + 0.5, 7)
    rows = _rows_of(ends, fitted, future)
    is_final = np.isin(rows.times, fitted.times[~fitted.is_unfinished])
    history, doubtful_days = _earlier_weeks(fitted, terms, doubts, start)
    name = fitted.name
    return LevelWeeks(
        ends=ends,
        unknown_rows=rows,
        history=history,
        doubtful_days=doubtful_days,
        notes=()
        if length == 7
        else (
            Message("forecast.weekly-share", series=name)
            if terms.trials
            else Message("forecast.weekly-mean", series=name),
        ),
        seen=np.where(is_final, terms.restate(rows.values, rows), np.nan),
        weights=_weights(rows, terms),
    )


def _rows_of(ends: Array, fitted: Observation, future: Observation) -> Observation:
    """The rows of these weeks, fitted or to come, and one for each week that would have none."""
    length = usual_length(fitted)
    is_empty = _in_weeks(ends, np.append(fitted.times, future.times)).sum(axis=1) == 0
    days = ends[is_empty] - (7 - max(length, 1)) // 2
    parts = [rows.only(_in_weeks(ends, rows.times).sum(axis=0) > 0) for rows in (fitted, future)]
    parts.append(usual_rows(fitted, days, days - length))
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times)
    return replace(
        future,
        times=times[order],
        period_starts=np.concatenate([part.period_starts for part in parts])[order],
        values=np.concatenate([part.values for part in parts])[order],
        columns={name: np.concatenate([part.columns[name] for part in parts])[order] for name in fitted.columns},
    )


def _earlier_weeks(
    fitted: Observation, terms: SamplingTerms, doubts: Doubts, last_end: float
) -> tuple[Observation, tuple[float, ...]]:
    """The means of the weeks that have rows, and the ends of those that doubtful rows move."""
    ends = np.arange(last_end, max(fitted.times[0] - 0.5, last_end - HISTORY_DAYS), -7)[::-1]
    ends = ends[_in_weeks(ends, fitted.times).sum(axis=1) > 0]
    shares = _in_weeks(ends, fitted.times) * _weights(fitted, terms)
    totals = shares.sum(axis=1)
    shares /= totals[:, None]
    rows, expected = terms.restated(fitted), terms.restate(doubts.expected, fitted)
    moved = shares @ np.where(doubts.is_doubtful, rows.values - expected, 0)
    is_doubtful = np.abs(moved) > DOUBTFUL_SHARE * (shares @ np.abs(expected))
    columns = terms.columns(len(ends)) | ({TESTED: totals} if terms.trials else {})
    return replace(as_weeks(rows, ends, shares @ rows.values), columns=columns), tuple(ends[is_doubtful])


def _weights(rows: Observation, terms: SamplingTerms) -> Array:
    """How much each row counts in its week: by the number tested, or else by its days."""
    tested = terms.out_of(rows)
    return np.maximum(rows.lengths, 1) if tested is None else tested


def _in_weeks(ends: Array, days: Array) -> Mask:
    """Whether a day lies in the week that has this end: (weeks, days)."""
    return np.asarray((days > ends[:, None] - 7) & (days <= ends[:, None]))
