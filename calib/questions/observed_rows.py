"""The rows in which a fitted series would be observed over any span of days, and how they are summed up."""

from dataclasses import replace
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from calib.base.arrays import Array
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.binding import grows_with_its_period
from calib.models.expressions.graph import Expr, leaves

# Counts add up over rows, and a running total has done so already. A level is neither, and a share is a level that is
# given for each one tested.
Kind: TypeAlias = Literal["count", "total", "level", "share"]

_SLACK = 1e-6


def trials_of(fitted: Observation) -> Expr | None:
    """The number tested, if the series is positives out of such a number. A chain binomial's N is none."""
    trials = fitted.law.denominator(fitted.noise_arguments)
    is_sample = trials is not None and (fitted.signal or not fitted.columns.keys().isdisjoint(leaves([trials])))
    return trials if is_sample else None


def kind_of(job: Job, fitted: Observation) -> Kind:
    if trials_of(fitted) is not None:
        return "share"
    if fitted.is_level:
        return "level"
    if leaves([fitted.mean], "new"):
        return "count" if grows_with_its_period(fitted.mean) else "level"
    return "total" if job.series_of(fitted).meanings[fitted.label].holds == "total" else "level"


def periods(fitted: Observation, kind: Kind, first: float, last: float) -> tuple[Array, Array]:
    """When the rows that are dated from `first` to `last` begin and end, each (rows,).

    Counts keep the series' own periods, continued through its gaps and past its ends. The other kinds are read each
    day, or as often as the data were. A running total has one more row, for what there was before.
    """
    usual = float(np.quantile(fitted.lengths, 0.5, method="lower"))
    if kind == "count":
        edges = _edges(fitted, usual, last)
        starts, ends = edges[:-1], edges[1:]
    else:
        ends = np.unique([*np.arange(last), *fitted.times, last])
        length = 1.0 if fitted.is_level and usual else usual
        starts = np.round(ends - length, 9)
    keep = (ends >= first - _SLACK) & (ends <= last + _SLACK) & (starts >= 0)
    if kind == "total" and keep.any():
        keep[max(int(keep.argmax()) - 1, 0)] = True
    return starts[keep], ends[keep]


def _edges(fitted: Observation, usual: float, last: float) -> Array:
    """The days between periods that follow each other without gap or overlap, from about day 0 to beyond `last`."""
    known = [float(fitted.times[-1])]
    for start, end in zip(fitted.period_starts[::-1], fitted.times[::-1], strict=True):
        if end < known[-1] - _SLACK:
            known.append(end)
        if end <= known[-1] + _SLACK:  # rolling sums overlap
            known.append(start)
    known.reverse()
    is_row = dict(zip(fitted.times, fitted.period_starts, strict=True))
    gaps = [np.arange(start, end - _SLACK, usual) for start, end in pairwise(known) if is_row.get(end) != start]
    before, after = np.arange(known[0], -_SLACK, -usual), np.arange(known[-1], last + usual, usual)
    return np.unique(np.round(np.concatenate([before, known, *gaps, after]), 9))


def on_rows(fitted: Observation, starts: Array, ends: Array) -> Observation:
    """The series on other rows, as it is once all reports are in. Their values are the data's, or NaN.

    The other columns that it reads are filled in from either side, and hold beyond the ends.
    """
    nearest = np.searchsorted(fitted.times, ends - _SLACK).clip(max=len(fitted.times) - 1)
    is_fitted = np.abs(fitted.times[nearest] - ends) < _SLACK
    if not fitted.is_level:
        is_fitted &= np.abs(fitted.period_starts[nearest] - starts) < _SLACK
    return replace(
        fitted.once_complete(),
        times=ends,
        period_starts=starts,
        values=np.where(is_fitted, fitted.values[nearest], np.nan),
        columns={name: np.interp(ends, fitted.times, column) for name, column in fitted.columns.items()},
    )
