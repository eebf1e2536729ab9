"""The one way in which data come in: from a file or a frame, through a selection, to a `Series`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import pandas as pd

from calib.base.errors import InputError, quoted
from calib.readers.cells import Grid, fold
from calib.readers.columns import Wanted, wanted_columns
from calib.readers.constants import Constants
from calib.readers.header import Header
from calib.readers.meaning.dating import dated_by_end
from calib.readers.meaning.periods import lacks_zeros
from calib.readers.meaning.steps import gaps_of
from calib.readers.meaning.understanding import understand, weigh
from calib.readers.names import names_start, unit_named
from calib.readers.rows.assembly import Assembler
from calib.readers.rows.filters import spelt_alike
from calib.readers.rows.line_list import CaseCounter
from calib.readers.rows.selection import Group, select
from calib.readers.rows.timing import Timing
from calib.readers.rows.values import ValueReader
from calib.readers.series import Claim, Series, positions
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading
from calib.readers.times.columns import dates_beside_weeks
from calib.readers.times.reading import TimeClues, TimeReading, read_column
from calib.readers.times.weeks import WeekClues

_MOST_COMPARED_REGIONS = 400


@dataclass(frozen=True, kw_only=True)
class Region:
    """One group of rows. Each is assembled by itself, so that a bad one spoils no other."""

    label: str
    grid: Grid
    header: Header
    wanted: Wanted
    timing: Timing
    settings: ReadSettings
    group: Group
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.group.name

    @property
    def constants(self) -> Constants:
        return Constants(
            label=self.label,
            grid=self.grid,
            header=self.header,
            columns=self.wanted.constants,
            group=self.group,
            decimal=self.settings.decimal,
        )

    def series(self) -> Series:
        notes = list(self.notes)
        with reading(self.label):
            return self._understood(*self._table(notes), notes)

    def _table(self, notes: list[str]) -> tuple[pd.DataFrame, TimeReading]:
        values = ValueReader(self.grid, self.header, self.settings)
        shared: dict[str, Any] = {
            "wanted": self.wanted,
            "timing": self.timing,
            "values": values,
            "settings": self.settings,
        }
        builder = (
            CaseCounter(**shared)
            if self.wanted.counts_rows
            else Assembler(grid=self.grid, header=self.header, **shared)
        )
        table, time = builder.table(self.group, notes)
        if table.isna().all(axis=None):
            raise InputError(f"The selected rows have no value under {', '.join(map(quoted, table))}. Choose others.")
        return table, time

    def _understood(self, table: pd.DataFrame, time: TimeReading, notes: list[str]) -> Series:
        settings, name, is_dated = self.settings, self.timing.clues.name, isinstance(table.index, pd.DatetimeIndex)
        unit = "day" if is_dated else time.unit or settings.usual_unit
        claims = list(settings.claims) or [
            Claim(columns=(str(column),), holds=settings.holds, reason="as was asked") for column in table
        ]
        if self.wanted.counts_rows:
            claims = [
                one if one.holds else replace(one, holds="new", reason="counted from a line list") for one in claims
            ]
        # A job must find in its run's own table all that it found here, so it hears only the names and the numbers.
        beside: dict[str, Any] = {
            "is_by_period": bool(
                time.unit not in (None, "day")
                or unit_named(name) not in (None, "day")
                or names_start(name)
                or settings.dated == "start"
            ),
            "units": dict(zip(self.header.names, self.header.units, strict=False)),
        }
        evidence = weigh(
            table, claims, unit, **({} if all(one.holds for one in settings.claims) and settings.claims else beside)
        )
        notes += self._idle_options(time, is_dated)
        decided = self._decided(table, time)
        if not settings.is_clean and not (is_dated and time.unit):
            held = [one.holds or evidence[one.label].holds for one in claims]
            table = table.set_axis(dated_by_end(table.index, name, settings.dated, held, notes, decided))
        index_name: str = "date" if is_dated else unit
        while index_name in table:
            index_name += "_"
        series = Series(
            table.rename_axis(index_name), tuple(dict.fromkeys(notes)), unit=unit, decided=decided, weeks=time.weeks
        )
        return understand(series, claims, evidence, replace(settings, **decided))

    def _idle_options(self, time: TimeReading, is_dated: bool) -> list[str]:
        is_idle = {
            "weeks": not time.weeks,
            "year": isinstance(self.timing.column, TimeReading),
            "time_unit": is_dated and not time.unit,
            "dated": is_dated and bool(time.unit) and self.settings.dated == "start",
        }
        return [
            f"{name} has no effect on times like these."
            for name, idle in is_idle.items()
            if idle and getattr(self.settings, name)
        ]

    def _decided(self, table: pd.DataFrame, time: TimeReading) -> dict[str, Any]:
        """The options that were not set, and that the file has settled."""
        weight = None if self.wanted.weight is None else self.header.names[self.wanted.weight]
        found = {"weeks": time.weeks, "layout": "line-list" if self.wanted.counts_rows else None, "weight": weight}
        # A numbered week is one week, however far it is from the row before. Weeks that may be zeros stay in doubt.
        times = positions(table.index)
        has_gaps = time.weeks and (gaps_of(times) > 7).any() and not self.wanted.counts_rows
        if has_gaps and not any(lacks_zeros(times, values) for values in table.to_numpy().T):
            found["absent"] = "missing"
        named = unit_named(self.timing.clues.name)
        is_by_name_alone = time.unit == named and self.settings.date_format in (None, "number")
        if time.reading == "number" and time.unit not in (None, "day") and not is_by_name_alone:
            found["time_unit"] = time.unit
        return {key: value for key, value in found.items() if value and getattr(self.settings, key) is None}


def read_series(source: Source, settings: ReadSettings) -> Series:
    return read_regions(source, settings)[0].series()


def read_regions(
    source: Source, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> list[Region]:
    """The selected rows, split by the values of the column `by`, in one pass."""
    label = label_of(source)
    with reading(label):
        grid, header = open_table(source, settings, by)
        wanted = wanted_columns(header, settings, by, constants)
        selection = select(grid, header, wanted, adds_up=settings.aggregate is not None)
        clues = _clues(grid, header, wanted, settings)
        cells = selection.time_cells if wanted.time else [header.cells[index] for index in wanted.values]
        timing = Timing(grid, clues, read_column(cells, clues))
    notes = [*grid.notes, *header.notes, *selection.notes]
    if wanted.time is None:
        notes.append("The table has a column for each date.")
    elif settings.time is None and fold(clues.name) not in ("date", "day"):
        notes.append(f"The time is in {quoted(clues.name)}.")
    # A footnote in the column of regions has no dated row, and is no region.
    groups = [group for group in selection.groups if any(map(timing.knows, group.times))] or selection.groups
    twins = _twins(groups, is_line_list=wanted.counts_rows)
    return [
        Region(
            label=label,
            grid=grid,
            header=header,
            wanted=wanted,
            timing=timing,
            settings=settings,
            group=group,
            notes=(*notes, *twins.get(group.name, ())),
        )
        for group in groups
    ]


def _clues(grid: Grid, header: Header, wanted: Wanted, settings: ReadSettings) -> TimeClues:
    name = wanted.time.name_in(header) if wanted.time else ""
    is_in_parts = bool(wanted.time and wanted.time.parts)
    weeks = WeekClues(
        name=name,
        given=settings.weeks,
        usual="mmwr" if is_in_parts else "iso",
        dates=dates_beside_weeks(header, wanted.time) if wanted.time else (),
    )
    return TimeClues(
        name=name,
        date_format=None if is_in_parts else settings.date_format,
        unit=settings.time_unit,
        year=settings.year,
        epoch=grid.epoch,
        weeks=weeks,
        wants_numbers=settings.wants_numbers,
    )


def _twins(groups: Sequence[Group], *, is_line_list: bool) -> dict[str, list[str]]:
    """For each region, warnings of others that may be the same place."""
    found: dict[str, list[str]] = {}
    times = {
        group.name: set(() if is_line_list else group.times)
        for group in groups[1 if len(groups) == 1 else 0 : _MOST_COMPARED_REGIONS]
    }
    for one, other in combinations(times, 2):
        if spelt_alike(one, other, loosely=times[one].isdisjoint(times[other])):
            for name, twin in ((one, other), (other, one)):
                found.setdefault(name, []).append(
                    f"Warning: {quoted(twin)} is fitted apart. If it is {quoted(name)} spelt another way, "
                    "mend the file."
                )
    return found
