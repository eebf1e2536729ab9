"""The right truncation of an observation's newest rows: as its job says, or as the file's earlier versions show."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError, located
from calib.base.messages import Message
from calib.base.threads import one_blas_thread
from calib.base.units import DAYS_IN
from calib.inference.blocks import FreeParameter
from calib.inference.observations.observation import Observation
from calib.inference.observations.reporting_curve import ReportingCurve
from calib.inference.observations.right_truncation import SHARE_VARIANCE, RightTruncation, reported_shares
from calib.inference.observations.share_errors import ShareErrors
from calib.inference.observations.triangle import Triangle
from calib.jobs.calendar import Calendar
from calib.jobs.observe.corrections import listed_rows
from calib.jobs.observe.delays import LagRequest, lags_of, require_whole_days
from calib.jobs.observe.former_curve import FormerCurve, former_curve
from calib.jobs.schema import IncompleteTable
from calib.models.expressions.graph import leaves, symbol
from calib.models.model import Model
from calib.readers.series import Series, positions

# Under a delay that is given, the log of a day's share is taken to scatter by this part of itself.
_SCATTER = 0.2
# The share by which a last row must be off for that to need a remedy.
UNFINISHED = 0.03


def reporting_curve(series: Series, columns: Sequence[str], *, is_total: bool) -> ReportingCurve | FormerCurve | None:
    """The curve that the file's versions show, if any row is in two of them."""
    if (history := series.history) is None:
        return None
    values = history.table[list(columns)].sum(axis=1, skipna=False)
    table = pd.Series(values.to_numpy(), [history.times, history.reported]).unstack()
    counts = (table.diff() if is_total else table).clip(lower=0).to_numpy(float)
    times, reported, unit = table.index.to_numpy(float), table.columns.to_numpy(float), DAYS_IN[series.unit]
    if history.kind == "reported":
        return former_curve(counts, (reported - times[:, None]) * unit)
    arrays = (times * unit, reported * unit, counts)
    return _estimate(*(array.tobytes() for array in arrays), are_versions=history.kind == "version")


@lru_cache(maxsize=16)
def _estimate(times: bytes, reported: bytes, counts: bytes, *, are_versions: bool) -> ReportingCurve | None:
    """The curve from arrays as bytes. A draft, its trials and a fit all ask for the same one."""
    rows, versions = np.frombuffer(times), np.frombuffer(reported)
    triangle = Triangle.of(rows, versions, np.frombuffer(counts).reshape(len(rows), -1), are_versions=are_versions)
    with one_blas_thread():
        return None if triangle is None else ReportingCurve.of(triangle)


def newest_share(series: Series, columns: Sequence[str], calendar: Calendar, day: float) -> float:
    """As `newest_shares`, for one day."""
    return float(newest_shares(series, columns, calendar, np.array([day]))[0])


def newest_shares(series: Series, columns: Sequence[str], calendar: Calendar, days: Array) -> Array:
    """How complete the rows of these days are, by the file's versions. Without any, they are whole."""
    meaning = series.meanings[" + ".join(columns)]
    if (curve := reporting_curve(series, columns, is_total=meaning.holds == "total")) is None:
        return np.ones(len(days))
    return curve.shares_at(_day_of_the_file(series, calendar, np.isfinite(meaning.values), None) - days)


def truncation_of(
    request: LagRequest,
    observation: Observation,
    model: Model,
    free: Sequence[FreeParameter],
    series: Series,
    calendar: Calendar,
    columns: Sequence[str],
    pace: str,
) -> RightTruncation:
    """The link for an observation's `incomplete`. `pace` names the block of parameters that an estimate gets."""
    table = request.table
    assert isinstance(table, IncompleteTable)
    if not leaves([observation.mean], "new") or leaves([observation.mean], "total"):
        raise InputError(Message("observe.incomplete-needs-new"), request.place)
    with located(request.place):
        require_whole_days(observation)
    meaning = series.meanings[observation.label]
    known_on = _day_of_the_file(series, calendar, np.isfinite(meaning.values), table.age)
    if not table.estimate:
        lags = lags_of(request, model, free)
        usual = reported_shares(lags, model.parameters)[:, 0]
        log_sds, each_day = -_SCATTER * np.log(usual.clip(max=1)), np.arange(len(usual))
        errors = ShareErrors.assumed(log_sds)
        return RightTruncation(known_on - lags.longest, usual, log_sds, known_on, errors, each_day, lags)
    if (curve := reporting_curve(series, columns, is_total=meaning.holds == "total")) is None:
        raise InputError(Message("observe.no-versions"), request.place)
    if isinstance(curve, FormerCurve):
        return curve.link(observation, known_on, pace)
    return _link(curve, observation, calendar.days(series.table.index), known_on, pace)


def _link(
    curve: ReportingCurve, observation: Observation, row_days: Array, known_on: int, pace: str
) -> RightTruncation:
    """The link for an estimate. It covers the file's rows, which end on `row_days`, whether they are fitted or not."""
    ends = np.union1d(row_days[row_days >= observation.times[0]], observation.times)
    starts = np.append(observation.period_starts[0], ends[:-1])
    is_young = (known_on - ends < curve.ages[-1] + curve.step / 2) | (ends >= observation.times[-1])
    starts, ends = starts[is_young], ends[is_young]
    days = np.arange(np.floor(starts[0]), ends[-1]) + 1
    period = np.searchsorted(ends, days).clip(max=len(ends) - 1)
    errors = curve.errors_at(known_on - ends)
    with one_blas_thread():
        common, own = errors.common_and_own(np.isin(ends, observation.times))
    usual = curve.shares_at(known_on - ends)[period]
    return RightTruncation(
        int(days[0]), usual, own[period], known_on, errors, period, pace=pace, pace_sd=common[period]
    )


def with_truncation(
    observation: Observation, truncation: RightTruncation, calendar: Calendar, notes: list[str]
) -> Observation:
    """With the truncation, and a noise that allows for the uncertainty of its shares. Adds to `notes`."""
    arguments = observation.law.widened(observation.noise_arguments, symbol(SHARE_VARIANCE))
    observation = replace(observation, incomplete=truncation, noise_arguments=arguments)
    date = calendar.label(truncation.known_on)
    if rows := listed_rows(observation.times[observation.is_unfinished], calendar):
        notes.append(Message("observe.unfinished.some", date=date, rows=rows))
    else:
        notes.append(Message("observe.unfinished.none", date=date))
    return observation


def _day_of_the_file(series: Series, calendar: Calendar, has_value: np.ndarray, age: int | None) -> int:
    """The day on which the data were as the file has them: by the last row's `age`, else by the newest version."""
    days = calendar.days(series.table.index)
    if age is not None or series.history is None:
        return int(days[has_value][-1]) + (age or 0)
    since_first_row = series.history.reported.max() - positions(series.table.index)[0]
    return int(days[0] + since_first_row * DAYS_IN[series.unit])
