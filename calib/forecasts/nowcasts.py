"""A fit's newest rows as they will be once all reports are in: joint draws, and their sums over so many days."""

from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.units import DAYS_IN
from calib.forecasts.extrapolation import extrapolate
from calib.inference.observations.nowcast import nowcast
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.binding import grows_with_its_period
from calib.jobs.random_streams import Stream

# A row that is usually final may still be revised either way. It is drawn if that has this sd in its log.
_NOTICEABLE_SD = 0.005


@dataclass(frozen=True, kw_only=True)
class SeriesNowcast:
    """One series' rows, with the counts so far as their values, and what they come to.

    is_open: (rows,), which of them may still change.
    changes: (open rows, draws), by how much. A column is one path through all rows.
    """

    rows: Observation
    is_open: Mask
    changes: Array

    def draws(self, keep: Mask) -> Array:
        """The final counts (rows kept, draws)."""
        draws = np.repeat(self.rows.values[keep, None], self.changes.shape[1], axis=1)
        draws[self.is_open[keep]] += self.changes[keep[self.is_open]]
        return draws

    def trailing_sums(self, days: int) -> "SeriesNowcast":
        """For each row, the sum of those that are dated within the `days` up to its date.

        A sum is left out if the file lacks any of its days. Raises InputError if the rows do not add up to such sums.
        """
        rows = self.rows
        if not grows_with_its_period(rows.mean):
            raise InputError(Message("nowcast.not-counts", series=rows.name))
        if days % (usual := float(np.median(rows.lengths))):
            raise InputError(Message("nowcast.other-periods", series=rows.name, length=usual, days=days))
        first, stop = np.searchsorted(rows.times, [rows.times - days, rows.times], side="right")
        gaps = np.append(0, np.cumsum(rows.period_starts[1:] > rows.times[:-1] + 1e-6))
        is_whole = (gaps == gaps[first]) & (rows.period_starts[first] <= rows.times - days + 1e-6)
        totals = np.append(0, np.cumsum(rows.values))
        open_before = np.append(0, np.cumsum(self.is_open))
        is_open = is_whole & (open_before[stop] > open_before[first])
        changed = np.cumsum(np.pad(self.changes, ((1, 0), (0, 0))), axis=0)
        sums = replace(rows, period_starts=rows.times - days, values=totals[stop] - totals[first], is_uneven=False)
        return SeriesNowcast(
            rows=sums.only(is_whole),
            is_open=is_open[is_whole],
            changes=changed[open_before[stop[is_open]]] - changed[open_before[first[is_open]]],
        )


def draw_nowcasts(job: Job, points: Array) -> list[SeriesNowcast]:
    """The nowcast of each series that has `incomplete`, with a path for each of the `points` (draws, parameters).

    Raises InputError if none has.
    """
    truncated = [observation for observation in job.problem.observations if observation.incomplete]
    if not truncated:
        raise InputError(Message("nowcast.not-incomplete"))
    rng, problem = job.random(Stream.NOWCAST), job.problem
    all_rows = [_rows_of_the_file(job, fitted) for fitted in truncated]
    if (last := max(rows.times[-1] for rows in all_rows)) > problem.reach:
        future = extrapolate(job, points, last, rng)
        problem, points = future.problem, future.points
    nowcasts = []
    for rows in all_rows:
        is_open = rows.is_unfinished | (rows.share_log_sd > _NOTICEABLE_SD)
        changes = np.empty((0, len(points)))
        if is_open.any():
            # A correction, which the file may hold as a negative row, is nothing that has come so far.
            open_rows = replace(rows, values=np.maximum(rows.values, 0)).only(is_open)
            changes = nowcast(problem, open_rows, points, rng) - open_rows.values[:, None]
        nowcasts.append(SeriesNowcast(rows=rows, is_open=is_open, changes=changes))
    return nowcasts


def _rows_of_the_file(job: Job, fitted: Observation) -> Observation:
    """The series from its first fitted row to the window's end, with the rows that the fit set aside."""
    series = job.series_of(fitted)
    meaning, days = series.meanings[fitted.label], job.calendar.days(series.table.index)
    columns = {name: series.table[name].to_numpy(float) for name in fitted.columns}
    starts = np.round(days - meaning.lengths * DAYS_IN[series.unit], 9)
    keep = np.isfinite([meaning.counts, starts, *columns.values()]).all(axis=0) & (days >= fitted.times[0])
    keep &= days <= job.window_of(fitted).last
    return replace(fitted, times=days, period_starts=starts, values=meaning.counts, columns=columns).only(keep)
