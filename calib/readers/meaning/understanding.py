"""Decides, once, what each column means: from the job, then from its name, then from its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from calib.base import limits
from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, located
from calib.base.messages import Message
from calib.base.units import DAYS_IN, Unit
from calib.readers.meaning.clues import clues_of
from calib.readers.meaning.names import names_no_cases
from calib.readers.meaning.periods import lacks_zeros, period_lengths, with_first
from calib.readers.meaning.resets import carried_on, plainly_resets
from calib.readers.meaning.rolling import counts_of, disjoint_rows, rolling_of, rolling_of_signal
from calib.readers.meaning.sampling import lengths_covered
from calib.readers.meaning.signals import dating_claims
from calib.readers.meaning.steps import even_step, gaps_of, grid_step, month_lengths, month_step
from calib.readers.meaning.unreported import unreported_rows
from calib.readers.series import Claim, ColumnClues, Holds, Meaning, Series, position_of, positions, shown
from calib.readers.settings import ReadSettings


def gather_clues(
    table: pd.DataFrame,
    claims: Sequence[Claim],
    unit: Unit,
    *,
    is_by_period: bool = False,
    units: Mapping[str, str] | None = None,
) -> dict[str, ColumnClues]:
    """The clues for each claimed column. A row of `units` under the header counts as part of the names."""
    is_daily = _is_daily(table.index, unit)
    clues = {}
    for claim in claims:
        name, values = f"{claim.label} {(units or {}).get(claim.label, '')}".strip(), values_of(table, claim)
        values = carried_on(table.index, values, unit)[0] if claim.resets else values
        own = clues_of(name, values, is_daily=is_daily, is_by_period=is_by_period)
        if claim.resets and own.named is None and own.shape in ("total", "rising") and not names_no_cases(name):
            own = replace(own, holds="total", reason=Message("period.reason.resets"))
        find = rolling_of_signal if claim.signal else rolling_of
        clues[claim.label] = replace(own, rolling=find(name, positions(table.index), values, unit))
    return clues


def with_resets(table: pd.DataFrame, claims: Sequence[Claim], unit: Unit, settings: ReadSettings) -> list[Claim]:
    """The claims, with those totals marked that start again each year: by `resets`, or else where that is plain.

    A run's own table is not guessed at, as its job says what was found.
    """

    def resets(claim: Claim) -> bool:
        if claim.holds not in (None, "total") or settings.resets == "never":
            return False
        values = values_of(table, claim)
        if settings.resets is None:
            return not settings.is_clean and plainly_resets(claim.label, table.index, values, unit)
        whole = clues_of(claim.label, carried_on(table.index, values, unit)[0], is_daily=False)
        return claim.holds == "total" or (whole.named in (None, "total") and whole.shape in ("total", "rising"))

    return [replace(claim, resets=resets(claim)) for claim in claims]


def understand(
    series: Series, claims: Sequence[Claim], clues: Mapping[str, ColumnClues], options: ReadSettings
) -> Series:
    """The series with a meaning for each claim."""
    if options.absent == "zero":
        totals = [
            name for claim in claims if (claim.holds or clues[claim.label].holds) == "total" for name in claim.columns
        ]
        signals = [name for claim in claims if claim.signal for name in claim.columns]
        if all(claim.signal for claim in dating_claims(claims)):
            series = replace(series, notes=(*series.notes, Message("read.idle-option", option="absent")))
        else:
            series = _with_absent_rows(series, totals, signals)
    meanings = {}
    for claim in claims:
        with located(claim.place):
            meanings[claim.label] = _meaning(series, claim, clues[claim.label], options)
    return replace(series, meanings=meanings)


def values_of(table: pd.DataFrame, claim: Claim) -> Array:
    whole, part = (table[list(names)].to_numpy(float).sum(axis=1) for names in (claim.columns, claim.less))
    return np.asarray(whole - part)


def _is_daily(index: pd.Index, unit: Unit) -> bool:
    gaps = gaps_of(positions(index))
    return unit == "day" and bool((gaps == 1).sum() > 0.3 * len(gaps)) and not (gaps % 1).any()


def _with_absent_rows(series: Series, totals: Sequence[str], signals: Sequence[str]) -> Series:
    """The series with a row for each step that had none: zero, a total that stays as it was, or no sample."""
    index, times = series.table.index, positions(series.table.index)
    step = 7 if series.weeks else grid_step(gaps_of(times))
    if months := month_step(index):
        every: pd.Index = pd.date_range(index[0], index[-1], freq=months, unit="s")
    elif step is None or np.ptp(times) / step > limits.DAYS:
        raise InputError(Message("read.absent-needs-step"))
    else:
        offsets = np.arange(round(np.ptp(times) / step) + 1) * step
        every = (
            (index[0] + pd.to_timedelta(offsets, "D")).as_unit("s")
            if series.is_dated
            else pd.Index(np.round(times[0] + offsets, 9))
        )
    table = series.table.reindex(every.union(index).rename(index.name), fill_value=0.0)
    table[list(totals)] = series.table[list(totals)].reindex(table.index, method="ffill")
    table[list(signals)] = series.table[list(signals)].reindex(table.index)
    added = len(table) - len(index)
    notes = [Message("read.absent-as-zero", count=added)] if added else []
    return replace(series, table=table, notes=(*series.notes, *notes))


def _meaning(series: Series, claim: Claim, clues: ColumnClues, options: ReadSettings) -> Meaning:
    """What a claimed column holds, with the new cases of each row and the period that they cover."""
    index = series.table.index
    holds = claim.holds or clues.holds
    values = values_of(series.table, claim)
    skipped = _skipped(index, claim)
    if claim.rolling:
        return _of_rolling(series, claim, clues, options, skipped)
    values[skipped] = np.nan
    as_written, is_short = values, np.zeros(len(index), bool)
    if claim.resets:
        values, is_short = carried_on(index, values, series.unit)
    times = positions(index)
    rows = np.flatnonzero(~np.isnan(values))
    counts, lengths = np.full(len(index), np.nan), np.full(len(index), np.nan)
    unreported = np.zeros(len(index), bool)
    is_sparse = False
    if holds == "total":
        unreported[rows[1:]] = _unreported(series, rows[1:], np.diff(values[rows]), holds, options.zeros)
        rows = rows[~unreported[rows]]
        counts[rows[1:]], lengths[rows[1:]] = np.diff(values[rows]), gaps_of(times[rows])
        counts[is_short] = lengths[is_short] = np.nan
    elif holds == "new" and len(rows):
        is_sparse = not (options.absent or claim.period) and len(rows) == len(index) and lacks_zeros(times, values)
        counts[rows] = values[rows]
        if claim.period:
            if (gaps_of(times[rows]) < claim.period).any():
                raise InputError(Message("read.periods-overlap", period=claim.period))
            lengths[rows] = claim.period
        else:
            lengths[rows] = _lengths(index, rows, values, skipped, "missing" if is_sparse else options.absent)
        if not (claim.period or claim.is_censored) or options.zeros:
            unreported[rows] = _unreported(series, rows, values[rows], holds, options.zeros)
            _carry_forward(times, counts, lengths, unreported)
    elif claim.signal:
        written = np.flatnonzero(~np.isnan(values) | skipped)
        lengths[written] = lengths_covered(index, written, claim, series.unit, series.covers)
        lengths[skipped] = np.nan
    elif claim.period:
        lengths[rows] = claim.period
    return Meaning(
        holds=holds,
        reason=claim.reason if claim.holds else clues.reason,
        clues=clues,
        values=values,
        counts=counts,
        lengths=lengths,
        skipped=skipped,
        unreported=unreported,
        passed_over=np.zeros(len(index), bool),
        lacks_zeros=is_sparse,
        restarts=_restarts(values - as_written) if claim.resets else (),
        signal=claim.signal,
    )


def _restarts(carried: Array) -> tuple[int, ...]:
    """The rows on which more is `carried` over from earlier years than on the row before."""
    rows = np.flatnonzero(~np.isnan(carried))
    return tuple(rows[1:][np.diff(carried[rows]) > 1e-6].tolist())


def _of_rolling(series: Series, claim: Claim, clues: ColumnClues, options: ReadSettings, skipped: Mask) -> Meaning:
    """The meaning of a moving mean or sum: that of its rows that share no day.

    New cases and signals stand on the last of their days, and a total or a current number on the middle one.
    """
    index, rolling, holds = series.table.index, claim.rolling, claim.holds or clues.holds
    assert rolling is not None
    times, span, written = positions(index), rolling.days / DAYS_IN[series.unit], values_of(series.table, claim)
    if claim.period and (claim.period > span if claim.signal else claim.period != span):
        raise InputError(Message("rolling.with-period", days=rolling.days, period=claim.period))
    to = options.window[1]
    last = position_of(to) if to is not None and isinstance(to, date) == series.is_dated else np.inf
    rows, ends, middles = disjoint_rows(times, written, rolling, series.unit, last)
    # A day that is skipped is in every row that spans it.
    ahead = times[ends, None] - times[skipped]
    is_spoilt = ((ahead >= 0) & (ahead < span)).any(axis=1)
    at = ends if holds == "new" or claim.signal else middles
    values, counts, lengths = np.full((3, len(index)), np.nan)
    if holds != "new":
        written = written if rolling.is_mean else written * rolling.per / rolling.days
    elif not claim.is_ratio:
        written = counts_of(written, rolling, is_rate=clues.per is not None)
    values[at[~is_spoilt]] = written[rows[~is_spoilt]]
    used = at[~is_spoilt]
    if holds == "new":
        counts[used], lengths[used] = values[used], span
    elif holds == "total":
        counts[used[1:]], lengths[used[1:]] = np.diff(values[used]), gaps_of(times[used])
    elif claim.signal:
        lengths[used] = span
    return Meaning(
        holds=holds,
        reason=claim.reason if claim.holds else clues.reason,
        clues=clues,
        values=values,
        counts=counts,
        lengths=lengths,
        skipped=np.isin(np.arange(len(index)), at[is_spoilt]),
        unreported=np.zeros(len(index), bool),
        passed_over=~np.isin(np.arange(len(index)), at),
        rolling=rolling,
        signal=claim.signal,
    )


def _skipped(index: pd.Index, claim: Claim) -> Mask:
    """The rows that the claim skips.

    A date within a week or a month means its row. One beyond the data does no harm, as in a shorter series.
    """
    times, skipped = positions(index), np.zeros(len(index), dtype=bool)
    step = gaps_of(times).min(initial=np.inf) + 3 * bool(month_step(index))
    for when in claim.skip:
        place = f"{claim.place}, skip"
        if isinstance(when, date) != isinstance(index, pd.DatetimeIndex):
            if isinstance(when, date):
                raise InputError(Message("read.skip-needs.number", time=shown(when)), place)
            raise InputError(Message("read.skip-needs.date", time=shown(when)), place)
        ahead = np.round(times - position_of(when), 9)
        row = np.flatnonzero((ahead == 0) | ((ahead > 0) & (ahead < step) & isinstance(when, date)))[:1]
        if not len(row) and ahead[0] < 0 < ahead[-1]:
            raise InputError(Message("read.no-row-to-skip", time=shown(when)), place)
        skipped[row] = True
    return skipped


def _unreported(series: Series, rows: np.ndarray, counts: Array, holds: Holds, zeros: str | None) -> Mask:
    """Which of the `rows` had no report: as the option `zeros` says, or else as the counts suggest."""
    if zeros or not len(rows):
        return (counts == 0) & (zeros == "next") & (np.cumsum(counts != 0) > 0)
    index = series.table.index
    return unreported_rows(
        positions(index)[rows], counts, is_total=holds == "total", is_daily=_is_daily(index, series.unit)
    )


def _lengths(index: pd.Index, rows: np.ndarray, values: Array, skipped: Mask, absent: str | None) -> Array:
    """The length of time that each of the `rows` counts. They are those that have a value."""
    times = positions(index)
    gaps, column_gaps = gaps_of(times), gaps_of(times[rows])
    step = even_step(gaps)
    is_slower = len(column_gaps) > 2 and column_gaps.min() > gaps.min()  # than the table's other columns
    if months := month_step(index[rows] if is_slower else index):
        lengths = month_lengths(index[rows], months)
    elif absent in ("missing", "zero") or len(rows) < 2:
        if (step := grid_step(column_gaps if is_slower else gaps)) is None:
            if len(index) < 2:
                return np.ones(1)
            raise InputError(Message("read.uneven-periods"))
        lengths = np.full(len(rows), step)
    else:
        excused = np.diff(np.cumsum(skipped)[rows], prepend=0) > 0
        lengths = period_lengths(times[rows], values[rows], None if is_slower else step, excused)
    if absent == "next":
        lengths = with_first(times[rows], np.fmax(lengths, np.append(np.nan, gaps)[rows]), values[rows])
    return np.asarray(lengths)


def _carry_forward(times: Array, counts: Array, lengths: Array, unreported: Mask) -> None:
    """Add the period of each unreported row to that of the next, if it follows at once."""
    if not unreported.any():
        return
    for row in np.flatnonzero(unreported[:-1]):
        if abs(times[row + 1] - lengths[row + 1] - times[row]) < 1e-6:
            lengths[row + 1] += lengths[row]
    counts[unreported] = lengths[unreported] = np.nan
    rows = np.flatnonzero(~np.isnan(lengths))
    if len(rows) and not unreported[: rows[0]].any():
        lengths[rows] = with_first(times[rows], lengths[rows], counts[rows])
