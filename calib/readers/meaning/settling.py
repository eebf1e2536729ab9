"""From a table with one row a time to a `Series`, with its meanings and the options that were settled."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from calib.base.messages import Message
from calib.base.units import Unit
from calib.readers.history import History
from calib.readers.meaning.dating import dated_by_end
from calib.readers.meaning.part_periods import (
    Provenance,
    require_as_of_in_last_period,
    without_part_periods,
    without_short_last,
)
from calib.readers.meaning.periods import lacks_zeros
from calib.readers.meaning.rolling import with_rolling
from calib.readers.meaning.sampling import period_named, samples_dated_by_end
from calib.readers.meaning.signal_names import names_companion
from calib.readers.meaning.signals import Measure, dating_claims, with_doubts, with_signals
from calib.readers.meaning.steps import gaps_of
from calib.readers.meaning.understanding import gather_clues, understand, values_of, with_resets
from calib.readers.names import names_end, names_start, unit_named
from calib.readers.series import ASKED, Claim, Holds, Series, positions
from calib.readers.settings import ReadSettings
from calib.readers.times.reading import TimeReading


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What the file showed that its clean table no longer does. `units` stood under the columns' names.

    `measures` are of the file's own columns that were read. Replicates that nobody spoke of `were_averaged`.
    """

    time: TimeReading
    time_name: str
    lacked_years: bool
    is_line_list: bool
    weight: str | None
    units: Mapping[str, str]
    measures: Mapping[str, Measure]
    were_averaged: bool = False
    history: History | None = None
    has_versions: bool = False
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def is_by_period(self) -> bool:
        """Whether the rows are keyed by a week, a month or a year, or by the start of a period."""
        return bool({self.time.unit, unit_named(self.time_name)} - {None, "day"}) or names_start(self.time_name)


def series_of(table: pd.DataFrame, origin: Origin, settings: ReadSettings, notes: list[str]) -> Series:
    """Decide what each column holds, date each row by the end of its period, and build the `Series`."""
    is_dated = isinstance(table.index, pd.DatetimeIndex)
    unit = "day" if is_dated else origin.time.unit or settings.usual_unit
    if claims := with_resets(table, settings.claims, unit, settings):
        # A job must find in its run's own table all that it found here, so only the names and the numbers count.
        clues = gather_clues(table, claims, unit)
    else:
        is_counted = origin.is_line_list and not settings.holds
        claims = [
            Claim(
                columns=(str(name),),
                holds="new" if is_counted else settings.holds,
                signal=settings.signal,
                reason=Message("read.reason.line-list") if is_counted else ASKED,
            )
            for name in origin.measures
        ]
        claims = with_resets(table, with_signals(claims, origin.measures), unit, settings)
        clues = gather_clues(
            table, claims, unit, is_by_period=origin.is_by_period or settings.dated == "start", units=origin.units
        )
    # A job is obeyed: its noise and its expressions were written for the rows as it has them.
    claims, clues = with_rolling(claims, clues, settings, may_guess=not (origin.is_line_list or settings.is_for_job))
    values = {claim.label: values_of(table, claim) for claim in claims}
    clues = with_doubts(claims, clues, values, are_people=origin.is_line_list or settings.is_rate)
    notes += _ineffective_options(origin, settings, is_dated)
    decided = _decided(table, origin, settings)
    if settings.resets is None and any(claim.resets for claim in claims):
        decided["resets"] = "year"
    history = origin.history
    covers = period_named(table.index, origin.time_name, origin.time.unit)
    own = dating_claims(claims)
    if not settings.is_clean and all(claim.signal for claim in own):
        table, history, covers = _by_samples(table, origin, settings, own, notes, decided)
    elif not settings.is_clean:
        held = [claim.holds or clues[claim.label].holds for claim in own]
        table, history = _by_whole_periods(table, origin, settings, held, notes, decided)
    index_name: str = "date" if is_dated else unit
    if covers and settings.is_for_job and any(claim.signal and not claim.period for claim in claims):
        index_name = f"{covers}_end"  # so that the run's own table still says what its rows cover
    while index_name in table:
        index_name += "_"
    series = Series(
        table.rename_axis(index_name), tuple(dict.fromkeys(notes)), unit=unit, decided=decided, weeks=origin.time.weeks
    )
    units = {name: measure.unit for name, measure in origin.measures.items() if measure.unit}
    return understand(
        replace(series, history=history, covers=covers, units=units), claims, clues, replace(settings, **decided)
    )


def _by_samples(
    table: pd.DataFrame,
    origin: Origin,
    settings: ReadSettings,
    claims: Sequence[Claim],
    notes: list[str],
    decided: dict[str, Any],
) -> tuple[pd.DataFrame, History | None, Unit | None]:
    """A table of signals and its history, dated by the ends of their periods; and the week or month that those are.

    A level is right for as much of its period as has passed, so no row is left out.
    """
    written, covers = positions(table.index), period_named(table.index, origin.time_name, origin.time.unit)
    if not (isinstance(table.index, pd.DatetimeIndex) and origin.time.unit):
        index, covers = samples_dated_by_end(table.index, origin.time_name, settings.dated, claims, notes, decided)
        table = table.set_axis(index)
    if settings.as_of and not origin.has_versions:
        require_as_of_in_last_period(table.index, settings.as_of)
    return table, origin.history and origin.history.moved(written, positions(table.index)), covers


def _by_whole_periods(
    table: pd.DataFrame,
    origin: Origin,
    settings: ReadSettings,
    held: Collection[Holds | None],
    notes: list[str],
    decided: dict[str, Any],
) -> tuple[pd.DataFrame, History | None]:
    """The table and its history, dated by the ends of their periods, and without a period that is not whole."""
    has_ends = isinstance(table.index, pd.DatetimeIndex) and bool(origin.time.unit)
    by_start = settings.dated == "start" or (names_start(origin.time_name) and not names_end(origin.time_name))
    # An early total is right for its own date.
    if "new" in held and not (has_ends or by_start):
        table = without_short_last(table, notes)
    written = positions(table.index)
    if not has_ends:
        table = table.set_axis(dated_by_end(table.index, origin.time_name, settings.dated, held, notes, decided))
    history = origin.history and origin.history.moved(written, positions(table.index))
    if settings.as_of and not origin.has_versions:
        require_as_of_in_last_period(table.index, settings.as_of)
    if set(held) != {"current"}:
        table = without_part_periods(
            table, written, origin.provenance, history, settings.as_of, notes, is_line_list=origin.is_line_list
        )
    times = positions(table.index)
    return table, history and history.moved(times, times)


def _ineffective_options(origin: Origin, settings: ReadSettings, is_dated: bool) -> list[str]:
    """Notes on the options that were set and have no effect."""
    is_idle = {
        "weeks": settings.weeks and not origin.time.weeks,
        "year": settings.year and not origin.lacked_years,
        "time_unit": settings.time_unit and is_dated and not origin.time.unit,
        "dated": settings.dated == "start" and is_dated and origin.time.unit,
    }
    return [Message("read.idle-option", option=name) for name, idle in is_idle.items() if idle]


def _decided(table: pd.DataFrame, origin: Origin, settings: ReadSettings) -> dict[str, Any]:
    """The options that were not set, and that the file has settled."""
    time, times = origin.time, positions(table.index)
    settled = {"weeks": time.weeks, "layout": "line-list" if origin.is_line_list else None, "weight": origin.weight}
    # A numbered week is one week, however far it is from the row before. Weeks that may be zeros stay in doubt.
    has_gaps = time.weeks and (gaps_of(times) > 7).any() and not origin.is_line_list
    has_signal = any(measure.signal for measure in origin.measures.values())
    counted = [
        name for name, own in origin.measures.items() if not (own.signal or (has_signal and names_companion(name)))
    ]
    if has_gaps and counted and not any(lacks_zeros(times, values) for values in table[counted].to_numpy().T):
        settled["absent"] = "missing"
    if origin.were_averaged:
        settled["aggregate"] = "mean"
    is_by_name_alone = time.unit == unit_named(origin.time_name) and settings.date_format in (None, "number")
    if time.reading == "number" and time.unit not in (None, "day") and not is_by_name_alone:
        settled["time_unit"] = time.unit
    return {key: value for key, value in settled.items() if value and getattr(settings, key) is None}
