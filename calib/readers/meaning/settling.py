"""From a table with one row a time to a `Series`, with its meanings and the options that were settled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from calib.base.messages import Message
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
from calib.readers.meaning.steps import gaps_of
from calib.readers.meaning.understanding import gather_clues, understand, with_resets
from calib.readers.names import names_end, names_start, unit_named
from calib.readers.series import ASKED, Claim, Holds, Series, positions
from calib.readers.settings import ReadSettings
from calib.readers.times.reading import TimeReading


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What the file showed that its clean table no longer does. `units` stood under the columns' names."""

    time: TimeReading
    time_name: str
    lacked_years: bool
    is_line_list: bool
    weight: str | None
    units: Mapping[str, str]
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
            for name in table
        ]
        claims = with_resets(table, claims, unit, settings)
        clues = gather_clues(
            table, claims, unit, is_by_period=origin.is_by_period or settings.dated == "start", units=origin.units
        )
    # A job is obeyed: its noise and its expressions were written for the rows as it has them.
    may_guess = not origin.is_line_list and all(claim.reason == ASKED for claim in claims)
    claims, clues = with_rolling(claims, clues, settings, may_guess=may_guess)
    notes += _ineffective_options(origin, settings, is_dated)
    decided = _decided(table, origin, settings)
    if settings.resets is None and any(claim.resets for claim in claims):
        decided["resets"] = "year"
    history = origin.history
    if not settings.is_clean:
        held = [claim.holds or clues[claim.label].holds for claim in claims]
        table, history = _by_whole_periods(table, origin, settings, held, notes, decided)
    index_name: str = "date" if is_dated else unit
    while index_name in table:
        index_name += "_"
    series = Series(
        table.rename_axis(index_name), tuple(dict.fromkeys(notes)), unit=unit, decided=decided, weeks=origin.time.weeks
    )
    return understand(replace(series, history=history), claims, clues, replace(settings, **decided))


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
    if has_gaps and not any(lacks_zeros(times, values) for values in table.to_numpy().T):
        settled["absent"] = "missing"
    is_by_name_alone = time.unit == unit_named(origin.time_name) and settings.date_format in (None, "number")
    if time.reading == "number" and time.unit not in (None, "day") and not is_by_name_alone:
        settled["time_unit"] = time.unit
    return {key: value for key, value in settled.items() if value and getattr(settings, key) is None}
