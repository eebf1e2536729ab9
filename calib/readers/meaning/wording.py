"""How a series was understood, in words."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.labels import by_group, listed
from calib.base.messages import Message, is_warning
from calib.base.signals import Signal
from calib.base.units import DAYS_IN, WEEKDAYS, Unit
from calib.readers.meaning.steps import gaps_of, month_step
from calib.readers.series import Holds, Meaning, Rolling, Series, positions, shown
from calib.readers.times.weeks import SYSTEMS

logger = logging.getLogger(__name__)

HELD: dict[Holds | None, str] = {
    "new": Message("read.held.new"),
    "total": Message("read.held.total"),
    "current": Message("read.held.current"),
    None: Message("read.held.unclear"),
}
SIGNALS_HELD: dict[Signal, str] = {
    "share": Message("read.held.share"),
    "concentration": Message("read.held.concentration"),
    "prevalence": Message("read.held.prevalence"),
    "antibodies": Message("read.held.antibodies"),
    "variant": Message("read.held.variant"),
}
_MAX_LINES = 6


def understood(series: Series) -> list[str]:
    """A line for each kind of column, such as: weekly new cases; MMWR weeks ending on Saturday; 3 rows missing."""
    if series.parts:
        return by_group({group: understood(part) for group, part in series.parts.items()})[:_MAX_LINES]
    lines = _by_column({label: [_sentence(series, meaning)] for label, meaning in _signals_first(series)})
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES - 1 :] = [Message("read.other-columns-differ")]
    return lines


def _signals_first(series: Series) -> list[tuple[str, Meaning]]:
    """The columns' meanings. A laboratory's file has many other numbers before its signal."""
    return sorted(series.meanings.items(), key=lambda entry: entry[1].signal is None)


def tell(lines: Iterable[str], notes: Iterable[str]) -> None:
    """Log how the data were understood, and the notes."""
    for line in lines:
        logger.info(Message("read.understood", line=line))
    for note in notes:
        logger.info(note if is_warning(note) else Message("base.note", text=note))


def period_notes(series: Series, labels: Iterable[str]) -> list[str]:
    """What was decided about the gaps and the zeros, and the option that decides otherwise."""
    return _by_column({label: list(_gap_notes(series, series.meanings[label])) for label in labels})


def correction_notes(series: Series) -> list[str]:
    """Notes on negative counts and falling totals, which a fit of counts would have to correct."""

    def notes(meaning: Meaning) -> Iterator[str]:
        below = series.table.index[meaning.counts < 0]
        if len(below) and np.nanmedian(meaning.values) >= 0:
            if meaning.holds == "total":
                yield Message("read.correction.total", count=len(below), first=shown(below[0]))
            else:
                yield Message("read.correction.new", count=len(below), first=shown(below[0]))

    return _by_column({label: list(notes(meaning)) for label, meaning in series.meanings.items()})


def _by_column(texts: Mapping[str, list[str]]) -> list[str]:
    """Each text once, after the columns that it holds for."""
    labels = defaultdict(list)
    for label, column_texts in texts.items():
        for text in column_texts:
            labels[text].append(label)
    return [Message("read.about-columns", columns=listed(names, 4), text=text) for text, names in labels.items()]


def _periods(series: Series, meaning: Meaning) -> tuple[pd.Index, Array]:
    """The rows that count, and their lengths or, if they count no period, the time since the row before."""
    has_period = ~np.isnan(meaning.lengths)
    if has_period.any():
        return series.table.index[has_period], meaning.lengths[has_period]
    index = series.table.index[~np.isnan(meaning.values)]
    return index[1:], gaps_of(positions(index))


def _sentence(series: Series, meaning: Meaning) -> str:
    """One column's meaning in words: what it holds and why, how often it is reported, and what is missing."""
    index, lengths = _periods(series, meaning)
    are_samples = bool(meaning.signal and np.isnan(meaning.lengths).all())
    frequency = _frequency(index, lengths * DAYS_IN[series.unit], month_step(index) is not None, are_samples)
    if isinstance(frequency, Message) and frequency.code.startswith("read.regular."):
        parts = [_held(meaning, frequency)]
        is_weekly = frequency.code == "read.regular.weekly" and not are_samples
        if is_weekly and isinstance(index, pd.DatetimeIndex) and index.day_of_week.nunique() == 1:
            parts.append(_weeks_ending(series.weeks, WEEKDAYS[index[0].weekday()]))
    else:
        parts = [_held(meaning), frequency]
    if are_samples:
        parts.append(Message("read.samples-of-a-day"))
    if rolling := meaning.rolling:
        aligned = Message("rolling.aligned.middle") if rolling.is_centred else Message("rolling.aligned.end")
        parts.append(
            Message("rolling.from.mean", days=rolling.days, aligned=aligned)
            if rolling.is_mean
            else Message("rolling.from.sum", days=rolling.days, aligned=aligned)
        )
    if meaning.restarts:
        parts.append(Message("period.resets"))
    if not series.is_dated:
        parts.append(_time_counts(series.unit))
    if missing := _missing_rows(series, meaning):
        parts.append(
            Message("read.rows-missing", count=missing) if missing > 1 else Message("read.row-missing", count=missing)
        )
    return Message("read.column-meaning", parts=parts)


def _held(meaning: Meaning, frequency: str = "") -> str:
    """What a column holds and why. A `frequency` of one word goes with it, as in "weekly new cases"."""
    held, per = HELD[meaning.holds], meaning.clues.per
    if meaning.signal:
        held = SIGNALS_HELD[meaning.signal]
    elif per is not None:
        held = (
            Message("read.held.as-rate", held=held)
            if math.isnan(per)
            else Message("read.held.per-people", held=held, people=per)
        )
    if frequency:
        held = Message("read.held.regularly", held=held, frequency=frequency)
    if meaning.holds:
        return Message("read.held.with-reason", held=held, reason=meaning.reason)
    return Message("read.held.with-doubt", held=held, doubt=meaning.reason)


def _weeks_ending(system: str | None, weekday: str) -> str:
    if system in SYSTEMS:
        return Message("read.weeks-ending.numbered", system=SYSTEMS[system], weekday=weekday)
    return Message("read.weeks-ending.dated", weekday=weekday)


def _time_counts(unit: Unit) -> str:
    return {
        "day": Message("read.time-counts.day"),
        "week": Message("read.time-counts.week"),
        "month": Message("read.time-counts.month"),
        "year": Message("read.time-counts.year"),
    }[unit]


def _every_days(days: float) -> Message:
    named = {
        1.0: Message("read.regular.daily"),
        7.0: Message("read.regular.weekly"),
        14.0: Message("read.regular.fortnightly"),
        DAYS_IN["month"]: Message("read.regular.monthly"),
        DAYS_IN["year"]: Message("read.regular.yearly"),
    }
    return named.get(days) or Message("read.frequency.days", days=days)


def _every_months(months: int) -> Message:
    named = {
        1: Message("read.regular.monthly"),
        3: Message("read.regular.quarterly"),
        12: Message("read.regular.yearly"),
    }
    return named.get(months) or Message("read.frequency.months", months=months)


def _frequency(index: pd.Index, days: Array, is_monthly: bool, are_samples: bool) -> str:
    """How often the rows come, in words, such as "daily, then weekly from 2021-03-01"."""
    if not len(days):
        return ""
    if is_monthly:
        return _every_months(round(float(np.min(days)) / DAYS_IN["month"]))
    runs = [(length, len(list(run))) for length, run in groupby(days.tolist())]
    lasting = [
        (length, at)
        for (length, size), at in zip(runs, np.cumsum([0] + [size for _, size in runs]), strict=False)
        if size >= 3
    ]
    stages = [next(run) for _, run in groupby(lasting, key=lambda stage: stage[0])]
    is_steady = np.isin(days, [length for length, _ in stages]).mean() >= 0.9
    if len(runs) == 1:
        return _every_days(days[0])
    if is_steady and len(stages) == 1:
        return Message("read.frequency.mostly", usual=_every_days(stages[0][0]), longest=days.max())
    if is_steady and len(stages) <= 3 and len(runs) <= len(stages) + 3:
        later = [
            Message("read.frequency.from", frequency=_every_days(length), time=shown(index[at]))
            for length, at in stages[1:]
        ]
        return Message("read.frequency.changing", stages=[_every_days(stages[0][0]), *later])
    if isinstance(index, pd.DatetimeIndex) and days.max() < 7:
        usual = pd.Series(days).groupby(index.day_of_week).median()
        if np.mean(usual[index.day_of_week].to_numpy() == days) >= 0.85 and usual.sum() == 7 and usual.max() > 1:
            if are_samples:
                return Message("read.frequency.samples-a-week", count=len(usual))
            longer = [
                Message("read.frequency.weekday-counts", weekday=WEEKDAYS[day], days=usual[day])
                for day in usual.index[usual > 1]
            ]
            return Message("read.frequency.on-weekdays", count=len(usual), longer=longer)
    return Message("read.frequency.uneven", shortest=days.min(), longest=days.max())


def _missing_periods(series: Series, meaning: Meaning) -> int:
    """How many periods between the first row and the last have no value."""
    index, lengths = _periods(series, meaning)
    missing = np.round((gaps_of(positions(index)) - lengths[1:]) / lengths[1:])
    return int((missing.clip(min=0) if meaning.signal else missing).sum())


def _missing_rows(series: Series, meaning: Meaning) -> int:
    if meaning.holds == "new" or meaning.rolling or (meaning.signal and not np.isnan(meaning.lengths).all()):
        return _missing_periods(series, meaning)
    rows = np.flatnonzero(~np.isnan(meaning.values) | meaning.skipped)
    return int(np.ptp(rows) + 1 - len(rows)) if len(rows) else 0


def _gap_notes(series: Series, meaning: Meaning) -> Iterator[str]:
    """Notes on how one column's zeros, absent rows and longer periods were taken."""
    index = series.table.index
    if meaning.rolling:
        yield from _rolling_notes(series, meaning, meaning.rolling)
        return
    if meaning.restarts:
        yield Message("period.restarted", dates=listed([shown(index[row]) for row in meaning.restarts], 4))
    if len(silent := index[meaning.unreported]):
        if meaning.holds == "total":
            yield Message("read.unreported.total", count=len(silent), first=shown(silent[0]))
        else:
            yield Message("read.unreported.new", count=len(silent), first=shown(silent[0]))
    if meaning.holds != "new":
        return
    rows = np.flatnonzero(~np.isnan(meaning.lengths))
    gaps, lengths = gaps_of(positions(index))[rows[rows > 0] - 1], meaning.lengths[rows[rows > 0]]
    if month_step(index) is not None:
        gaps = np.where(gaps > lengths + 3, gaps, lengths.min(initial=np.inf))
        lengths = np.full(len(gaps), lengths.min(initial=np.inf))
    absent = int(np.round(np.maximum(gaps - lengths, 0) / lengths).sum())
    if meaning.lacks_zeros:
        yield Message("read.zeros-left-out", count=absent)
    elif absent:
        yield Message("read.absent-as-missing", count=absent)
    distinct, repeats = np.unique(lengths, return_counts=True)
    step = distinct[repeats >= min(3, repeats.max(initial=0))].min(initial=np.inf)
    if len(longer := rows[rows > 0][(lengths > step) & (gaps == lengths)]):
        yield Message("read.rows-count-gaps", count=len(longer), first=shown(index[longer[0]]))


def _rolling_notes(series: Series, meaning: Meaning, rolling: Rolling) -> Iterator[str]:
    """A note on which rows of a moving mean or sum are fitted, if they overlap."""
    if gaps_of(positions(series.table.index)).min(initial=np.inf) * DAYS_IN[series.unit] >= rolling.days:
        return
    count, days = int((~np.isnan(meaning.values)).sum()), rolling.days
    otherwise = (
        Message("rolling.otherwise.mean", days=days) if rolling.is_mean else Message("rolling.otherwise.sum", days=days)
    )
    if meaning.signal:
        yield Message("read.signal-thinned", count=count, days=days)
    elif meaning.holds == "new":
        yield Message("rolling.thinned.counts", count=count, days=days, otherwise=otherwise)
    else:
        yield Message("rolling.thinned.levels", count=count, otherwise=otherwise)
