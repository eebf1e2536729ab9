"""The weekly view of a level: each path's mean over the week's rows. Positives are pooled over all who were tested."""

from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.forecasts.forecast import SeriesForecast
from calib.forecasts.rows import usual_length, usual_rows, wanted_after
from calib.forecasts.sampling_terms import SamplingTerms
from calib.forecasts.weeks import DOUBTFUL_SHARE, HISTORY_DAYS, Weeks, as_weeks, first_saturday
from calib.inference.assess.doubts import Doubts
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job


@dataclass(frozen=True, kw_only=True)
class LevelWeeks(Weeks):
    """Weeks that are weighted means of rows, in the series' `SamplingTerms`.

    seen_sums, seen_weights: of the rows that are already final, (weeks,).
    weights: those of the unknown rows, (rows,).
    """

    seen_sums: Array
    seen_weights: Array
    weights: Array

    def of_draws(self, series: SeriesForecast) -> SeriesForecast:
        weights = _in_weeks(self.ends, self.unknown_rows.times) * self.weights
        totals = self.seen_weights + weights.sum(axis=1)

        def means(draws: Array) -> Array:
            return np.asarray((self.seen_sums[:, None] + weights @ draws) / totals[:, None]).clip(
                None, series.whole or np.inf
            )

        return replace(
            series,
            rows=as_weeks(series.rows, self.ends, np.zeros(len(self.ends))),
            history=self.history,
            draws=means(series.draws),
            doubtful_days=self.doubtful_days,
            expected=None if series.expected is None else means(series.expected),
            out_of=None if series.out_of is None else totals,
        )


def level_weeks_of(job: Job, fitted: Observation, future: Observation, last_day: float, doubts: Doubts) -> LevelWeeks:
    """The weeks that end after the last fitted row and by `last_day`. `future` are the series' rows until then.

    A week in which no sample is due has one on its Wednesday. Raises InputError if the series has no dates.
    """
    terms, last, saturday = (
        SamplingTerms.of(fitted),
        wanted_after(fitted, job.problem.reach),
        first_saturday(job, fitted),
    )
    start = last - (last - saturday) % 7
    ends = np.arange(start + 7, last_day + 0.5, 7)
    length, history = usual_length(fitted), terms.restated(fitted)
    notes = [
        Message("forecast.weekly-share", series=fitted.name)
        if terms.trials
        else Message("forecast.weekly-mean", series=fitted.name)
    ]
    weights = _weights(fitted, terms)

    if length > 7 or (length == 7 and fitted.times[-1] % 7 != saturday):
        unknown, is_seen = usual_rows(fitted, ends, ends - 7), np.zeros(len(fitted.times), dtype=bool)
        doubtful_days = tuple(fitted.times[doubts.is_doubtful])
        notes = [Message("forecast.weeks-drawn-whole", series=fitted.name)]
    else:
        is_seen = ~fitted.is_unfinished
        unknown = _unknown_rows(fitted, future, ends)
        earlier = np.arange(start, max(fitted.times[0] - 0.5, start - HISTORY_DAYS), -7)[::-1]
        earlier = earlier[_in_weeks(earlier, fitted.times).any(axis=1)]
        shares = _in_weeks(earlier, fitted.times) * weights
        shares /= shares.sum(axis=1, keepdims=True)
        expected = terms.restate(doubts.expected, fitted)
        moved = shares @ np.where(doubts.is_doubtful, history.values - expected, 0)
        doubtful_days = tuple(earlier[np.abs(moved) > DOUBTFUL_SHARE * (shares @ np.abs(expected))])
        history = as_weeks(history, earlier, shares @ history.values)
    seen = _in_weeks(ends, fitted.times) * weights * is_seen
    return LevelWeeks(
        ends=ends,
        unknown_rows=unknown,
        history=history,
        doubtful_days=doubtful_days,
        notes=tuple(notes),
        seen_sums=seen @ terms.restate(fitted.values, fitted),
        seen_weights=seen.sum(axis=1),
        weights=_weights(unknown, terms),
    )


def _unknown_rows(fitted: Observation, future: Observation, ends: Array) -> Observation:
    """The rows of these weeks that are unfinished or to come, and one for each week that would have none."""
    unfinished = fitted.only(fitted.is_unfinished & (_in_weeks(ends, fitted.times).sum(axis=0) > 0))
    to_come = future.only(_in_weeks(ends, future.times).sum(axis=0) > 0)
    length = usual_length(fitted)
    is_empty = ~_in_weeks(ends, np.append(fitted.times, to_come.times)).any(axis=1)
    days = ends[is_empty] - (7 - max(length, 1)) // 2
    parts = [unfinished, to_come, usual_rows(fitted, days, days - length)]
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times)
    return replace(
        future,
        times=times[order],
        period_starts=np.concatenate([part.period_starts for part in parts])[order],
        values=np.zeros(len(times)),
        columns={name: np.concatenate([part.columns[name] for part in parts])[order] for name in fitted.columns},
    )


def _weights(rows: Observation, terms: SamplingTerms) -> Array:
    """How much each row counts in its week: by the number tested, or else by its days."""
    tested = terms.out_of(rows)
    return np.maximum(rows.lengths, 1) if tested is None else tested


def _in_weeks(ends: Array, days: Array) -> Array:
    """1 where a day lies in the week that has this end, and else 0: (weeks, days)."""
    return np.asarray((days > ends[:, None] - 7) & (days <= ends[:, None]), dtype=float)
