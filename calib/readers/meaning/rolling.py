"""Columns in which each row is the mean or the sum of several days.

Neighbouring rows share days, so to fit them all would count each day several times. Only rows that share none are
used, back from the newest. They are then ordinary counts of longer periods, and independent.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib.base.arrays import Array, Indices
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.base.units import DAYS_IN, Unit
from calib.readers.cells import fold
from calib.readers.meaning import names, smoothness
from calib.readers.meaning.steps import gaps_of
from calib.readers.options import ReadOptions, Span
from calib.readers.series import ASKED, Claim, ColumnClues, Meaning, Rolling

_WEEK = 7
_USUAL_DAYS = (7, 14)
_OTHER_DAYS = (3, 4, 5, 14)
# The log odds that the numbers must give: for any name, for that of a count, with only a span or a vague word
# for a mean, and with a clear one. Other series seldom reach 2, and daily counts stay below 0.
_UNNAMED, _COUNTED, _VAGUE, _CLEAR = 5.0, 3.0, 1.0, -3.0
_FOR_A_WEEK = 8.0
# A weekly signal that is just called smoothed is taken to be so over as many weeks as the CDC's shares of visits are.
_SMOOTHED_WEEKS = 3


def rolling_of(name: str, times: Array, values: Array, unit: Unit) -> Rolling | None:
    """The moving mean or sum that a column's name or numbers show, if any. `times` count `unit`."""
    gaps = gaps_of(times[~np.isnan(values)]) * DAYS_IN[unit]
    if not len(gaps):
        return None
    step, said = float(np.median(gaps)), names.window_named(name)
    found = _among_days(name, said, times, values) if step == 1 else _among_longer_rows(said, step)
    return found and replace(found, is_centred=_is_centred(name, values, found.days / step))


def rolling_of_signal(name: str, times: Array, values: Array, unit: Unit) -> Rolling | None:
    """As `rolling_of`, for a signal. A bare "mean" in its name is that of replicates, or of sites."""
    gaps, said = gaps_of(times[~np.isnan(values)]) * DAYS_IN[unit], names.window_named(name)
    if not len(gaps):
        return None
    step, reason = float(np.median(gaps)), Message("read.reason.name")
    in_rows = said.rows and round(said.rows * step)
    days = said.days or (said.weeks and _WEEK * said.weeks) or in_rows
    if not days and said.is_moving:
        days = _SMOOTHED_WEEKS * _WEEK if step == _WEEK else _WEEK
    elif not days and step == 1:
        second = smoothness.curvatures(times, np.where(np.isfinite(values), values, np.nan))
        if smoothness.is_undone_after(second, _WEEK) and smoothness.log_odds_of_moving(second, _WEEK) > _UNNAMED:
            days, reason = _WEEK, Message("rolling.reason.smooth")
    if not days or days <= step:
        return None
    per = _WEEK if step == _WEEK and days % _WEEK == 0 else 1
    return Rolling(days=days, per=per, reason=reason, is_centred=_is_centred(name, values, days / step))


def _among_days(name: str, said: names.WindowWords, times: Array, values: Array) -> Rolling | None:
    days = said.days or (said.weeks and _WEEK * said.weeks) or said.rows
    if days and said.is_mean:
        return Rolling(days=days, reason=Message("read.reason.name"))
    second = smoothness.curvatures(times, values)
    is_mean = said.is_mean or said.is_vague or smoothness.has_sevenths(values)
    if days or said.is_moving or said.is_mean or said.is_vague:
        odds = {k: smoothness.log_odds_of_moving(second, k) for k in ((days,) if days else (_WEEK, *_OTHER_DAYS))}
        days = max(odds, key=lambda k: odds[k] + _FOR_A_WEEK * (k == _WEEK))
        # Deaths within 28 days of a test are daily counts, and MA may be Massachusetts.
        least = -math.inf if said.is_moving else _CLEAR if said.is_mean else _VAGUE
        if odds[days] > least or (days == _WEEK and smoothness.has_sevenths(values)):
            return Rolling(days=days, is_mean=is_mean, reason=Message("read.reason.name"))
        return None
    if not names.may_name_incidence(name):
        return None
    if is_mean:
        return Rolling(days=_WEEK, reason=Message("rolling.reason.sevenths"))
    odds = {k: smoothness.log_odds_of_moving(second, k) for k in _USUAL_DAYS if smoothness.is_undone_after(second, k)}
    is_count = names.names_plain_count(name) or names.holds_named(name) == "new"
    if max(odds.values(), default=0) > (_COUNTED if is_count else _UNNAMED):
        days = max(odds, key=odds.__getitem__)
        return Rolling(days=days, is_mean=not names.hints_at_sum(name), reason=Message("rolling.reason.smooth"))
    return None


def _among_longer_rows(said: names.WindowWords, step: float) -> Rolling | None:
    """Here only the name tells. A sum that is no longer than the rows' step is an ordinary count."""
    weeks = said.weeks or said.rows
    if step == _WEEK and weeks and weeks > 1 and (said.is_mean or said.is_moving):
        return Rolling(days=_WEEK * weeks, is_mean=said.is_mean, per=_WEEK, reason=Message("read.reason.name"))
    if said.days and (said.is_mean or (said.days > step and (said.is_moving or said.days <= 2 * _WEEK))):
        return Rolling(days=said.days, is_mean=said.is_mean, reason=Message("read.reason.name"))
    return None


def _is_centred(name: str, values: Array, rows: float) -> bool:
    """Whether the name says so, or half a window is empty at either end."""
    known = np.flatnonzero(~np.isnan(values))
    is_trimmed = len(known) and rows >= 3 and known[0] == len(values) - 1 - known[-1] == (rows - 1) / 2
    return names.window_named(name).is_centred or bool(is_trimmed)


def with_rolling(
    claims: Sequence[Claim], clues: Mapping[str, ColumnClues], options: ReadOptions, *, may_guess: bool
) -> tuple[list[Claim], dict[str, ColumnClues]]:
    """The claims with their moving means and sums: as the options say, or else, if it `may_guess`, as the clues do.

    A clue that an option has answered is dropped.
    """
    _require_columns(claims, options)
    is_stated = options.average is not None or options.summed is not None
    settled, open_clues = [], dict(clues)
    for claim in claims:
        own = clues[claim.label]
        # Those who are ill for a set time are a moving sum too, and yet a current number.
        is_state = claim.holds in ("total", "current") and not claim.signal
        if own.rolling and is_state and own.rolling.reason != Message("read.reason.name"):
            own = open_clues[claim.label] = replace(own, rolling=None)
        rolling = _stated(claim, options) if is_stated else own.rolling if may_guess else None
        if rolling is None:
            settled.append(claim)
            continue
        open_clues[claim.label] = replace(own, rolling=None, is_rolling=False)
        if rolling.days == 1:
            settled.append(claim)
            continue
        is_centred = bool(own.rolling and own.rolling.is_centred) or names.window_named(claim.label).is_centred
        rolling = replace(rolling, is_centred=options.aligned == "middle" if options.aligned else is_centred)
        open_clues[claim.label] = _once_smoothed(claim.label, open_clues[claim.label], rolling)
        settled.append(replace(claim, rolling=rolling))
    return settled, open_clues


def _once_smoothed(name: str, clues: ColumnClues, rolling: Rolling) -> ColumnClues:
    """The clues to a moving mean. Its counts rise as steadily as a total, and are as smooth as a current number."""
    if clues.reason == Message("read.doubt.net-change") or (names.hints_at_total(name) and not clues.named):
        return clues
    if names.may_name_incidence(name):
        return replace(clues, holds="new", reason=Message("read.reason.name") if clues.named else rolling.reason)
    if names.names_hospital(name) and not clues.named:
        return replace(clues, holds=None, reason=Message("read.doubt.hospital"))
    return clues


def _require_columns(claims: Sequence[Claim], options: ReadOptions) -> None:
    """Raise InputError if an option is for several columns, and none of them is read."""
    read = [name for claim in claims for name in (*claim.columns, *claim.less)]
    for key, given in (("average", options.average), ("summed", options.summed)):
        if isinstance(given, Mapping) and {*map(fold, given)}.isdisjoint(map(fold, read)):
            name = next(iter(given))
            guess, known = did_you_mean(name, read), listing(read)
            raise InputError(Message("rolling.unknown-column", option=key, name=quoted(name), guess=guess, known=known))


def _stated(claim: Claim, options: ReadOptions) -> Rolling | None:
    """What `average` and `summed` say of a claim. Raises InputError if they say two things."""

    def span_of(given: Span | Mapping[str, Span] | None, column: str) -> Span | None:
        if isinstance(given, Mapping):
            return next((span for name, span in given.items() if fold(name) == fold(column)), None)
        return given

    spans = {(span_of(options.average, name), span_of(options.summed, name)) for name in (*claim.columns, *claim.less)}
    if len(spans) > 1:
        raise InputError(Message("rolling.unlike-parts", columns=map(quoted, (*claim.columns, *claim.less))))
    ((mean, total),) = spans
    if mean and total:
        raise InputError(Message("rolling.mean-and-sum", column=quoted(claim.label)))
    if not (span := mean or total):
        return None
    if isinstance(span, int):
        return Rolling(days=span, is_mean=bool(mean), reason=ASKED)
    return Rolling(days=_WEEK * int(span.split()[0]), is_mean=bool(mean), per=_WEEK, reason=ASKED)


def rolling_keys(meanings: Mapping[str, Meaning]) -> dict[str, Any]:
    """The keys of [data] with which a job reads these columns as they were understood."""
    rolling = {name: meaning.rolling for name, meaning in meanings.items() if meaning.rolling}
    keys: dict[str, Any] = {}
    for key, is_mean in (("average", True), ("summed", False)):
        spans = {name: window.span for name, window in rolling.items() if window.is_mean == is_mean}
        if spans:
            is_alike = len(spans) == len(meanings) and len({*spans.values()}) == 1
            keys[key] = next(iter(spans.values())) if is_alike else spans
    if rolling and all(window.is_centred for window in rolling.values()):
        keys["aligned"] = "middle"
    return keys


def disjoint_rows(
    times: Array, values: Array, rolling: Rolling, unit: Unit, last: float
) -> tuple[Indices, Indices, Indices]:
    """The rows that share no day, back from the newest whose days end by the time `last`.

    Returns them, the rows on which their days end, and those nearest their middles. A row whose days reach beyond the
    table's is not used, as it may be of fewer days.
    """
    span, step = rolling.days / DAYS_IN[unit], float(np.median(gaps_of(times))) if len(times) > 1 else 1.0
    half = step * ((max(round(span / step), 1) - 1) // 2)
    ends = np.round(times + half * rolling.is_centred, 9)
    is_usable = ~np.isnan(values) & np.isin(ends, times) & (ends - max(span, step) >= times[0] - step - 1e-9)
    if rolling.days == _WEEK and step == 1 and (weekday := _weekday_of_reports(times, values)) is not None:
        is_usable &= times % _WEEK == weekday
    usable = np.flatnonzero(is_usable)
    within = usable[ends[usable] <= last]
    anchor = ends[(within if len(within) else usable)[-1:]]
    rows: list[int] = []
    for row in usable[::-1]:
        # Rows after the window stay in step with those in it, so that a forecast can be held against them.
        is_in_step = ends[row] <= anchor[0] or (ends[row] - anchor[0]) % span == 0
        if is_in_step and (not rows or ends[row] <= ends[rows[-1]] - span + 1e-9):
            rows.append(row)
    chosen = np.array(rows[::-1], dtype=int)
    return chosen, np.searchsorted(times, ends[chosen]), np.searchsorted(times, ends[chosen] - half)


def _weekday_of_reports(times: Array, values: Array) -> float | None:
    """The one weekday on which the values change, if the counts behind them come once a week."""
    weekdays = times[1:][np.abs(np.diff(values)) > 0] % _WEEK
    return float(weekdays[0]) if len(weekdays) >= 3 and (weekdays == weekdays[0]).all() else None


def counts_of(values: Array, rolling: Rolling, *, is_rate: bool) -> Array:
    """The cases of each row's days. They are whole, if the means are those of whole numbers."""
    if not rolling.is_mean:
        return values
    terms = rolling.days // rolling.per
    return np.round(values * terms) if not is_rate and smoothness.are_means_of_counts(values, terms) else values * terms
