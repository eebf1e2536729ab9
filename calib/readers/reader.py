"""The one way in which data come in: from a file or a frame, through a selection, to a `Series`."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import combinations

from calib.base import formats
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, fold, is_missing
from calib.readers.columns import ColumnRoles, column_roles, require_version
from calib.readers.constants import Constants
from calib.readers.header import Header
from calib.readers.meaning.part_periods import Provenance, provenance_of
from calib.readers.meaning.settling import Origin, series_of
from calib.readers.meaning.signals import Measure
from calib.readers.rows.assembly import Assembler
from calib.readers.rows.entry import with_entry
from calib.readers.rows.filters import spelt_alike
from calib.readers.rows.line_list import CaseCounter
from calib.readers.rows.reports import FileDates, last_report
from calib.readers.rows.selection import Group, Selection, select
from calib.readers.rows.timing import Timing
from calib.readers.rows.values import ValueReader
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading
from calib.readers.times.columns import dates_beside_weeks
from calib.readers.times.events import EventTimes, event_times
from calib.readers.times.reading import TimeClues, TimeReading, read_column
from calib.readers.times.weeks import WeekClues
from calib.readers.times.yearless import Yearless

_MAX_COMPARED_REGIONS = 400


@dataclass(frozen=True, kw_only=True)
class Region:
    """One group of rows. Each is assembled by itself, so that a bad one spoils no other."""

    label: str
    grid: Grid
    header: Header
    roles: ColumnRoles
    timing: Timing
    dates: FileDates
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
            columns=self.roles.constants,
            group=self.group,
            decimal=self.settings.decimal,
        )

    @property
    def has_values(self) -> bool:
        return self.roles.counts_rows or not all(map(is_missing, self.group.values))

    def series(self) -> Series:
        """Assemble the rows into one row a time, and decide what each column holds."""
        notes = list(self.notes)
        values = ValueReader(self.grid, self.header, self.settings)
        roles, timing, settings, onsets = self.roles, self.timing, self.settings, None
        with reading(self.label):
            were_averaged = False
            if roles.counts_rows:
                counter = CaseCounter(roles=roles, timing=timing, values=values, settings=settings, dates=self.dates)
                table, time, history, onsets = counter.table(self.group, notes)
                measures: Mapping[str, Measure] = {str(name): Measure() for name in table}
            else:
                assembler = Assembler(roles=roles, timing=timing, values=values, settings=settings)
                table, time, history, measures, were_averaged = assembler.table(self.group, notes)
            if table[list(measures)].isna().all(axis=None):
                raise InputError(Message("read.no-values", columns=map(quoted, measures)))
            version = None if self.roles.version is None else self.header.names[self.roles.version]
            origin = Origin(
                time=time,
                measures=measures,
                were_averaged=were_averaged,
                history=history,
                has_versions=version is not None,
                provenance=provenance_of(self.group.times, time, self.group.versions, version or "", self.timing.clues)
                if not self.roles.counts_rows
                else Provenance(),
                time_name=self.timing.clues.name,
                lacked_years=not isinstance(self.timing.column, TimeReading),
                is_line_list=self.roles.counts_rows,
                weight=None if self.roles.weight is None else self.header.names[self.roles.weight],
                units=dict(zip(self.header.names, self.header.units, strict=False)),
            )
            series = series_of(table, origin, self.settings, notes)
        decided = {**series.decided, **self._chosen_dates}
        return replace(
            series, time_name=origin.time_name, headings=tuple(self.header.names), onsets=onsets, decided=decided
        )

    @property
    def _chosen_dates(self) -> dict[str, str]:
        """The columns of a line list's dates that were chosen unaided. A newer file might tip those choices."""
        roles, chosen = self.roles, {}
        if roles.is_time_open:
            chosen["time"] = self.timing.clues.name
        if roles.reports and roles.version is not None:
            chosen["reported"] = self.header.names[roles.version]
        return chosen


def read_series(source: Source, settings: ReadSettings) -> Series:
    """Read a file or a frame as a `Series`, with a part for each group if `settings.by` is set."""
    if settings.by is None:
        return read_regions(source, settings)[0].series()
    parts, notes = {}, []
    for region in read_regions(source, replace(settings, by=None), settings.by):
        name = formats.from_text_cell(region.name)
        if not name or not region.has_values:
            count = len(region.group.times)
            notes.append(
                Message("read.group-without-values", "warning", count=count, group=quoted(name))
                if name
                else Message("read.rows-without-group", "warning", count=count, column=quoted(settings.by))
            )
            continue
        try:
            parts[name] = region.series()
        except InputError as error:
            raise InputError(Message("read.in-group", group=quoted(name), problem=error.message), error.place) from None
    if not parts:
        raise InputError(Message("read.no-group-with-value", column=quoted(settings.by)), label_of(source))
    # A run stores one decision for all groups, though a quiet one may not show that its total starts again.
    if len({part.decided.get("resets") for part in parts.values()}) > 1:
        series = read_series(source, replace(settings, resets="year"))
        return replace(series, decided={**series.decided, "resets": "year"})
    return Series.joined(settings.by, parts, notes)


def read_regions(
    source: Source, settings: ReadSettings, by: str | None = None, constants: Sequence[str] = ()
) -> list[Region]:
    """The selected rows, split by the values of the column `by`, in one pass."""
    label = label_of(source)
    if settings.by:
        raise InputError(Message("read.split-twice", column=quoted(settings.by)))
    with reading(label):
        grid, header = open_table(source, settings, by)
        roles = column_roles(header, settings, by, constants)
        of_entry: list[str] = []
        roles = with_entry(grid, header, roles, settings, _clues(grid, header, roles, settings), of_entry)
        require_version(roles, settings)
        selection = select(grid, header, roles, adds_up=settings.aggregate is not None)
        clues = _clues(grid, header, roles, settings)
        cells = selection.time_cells if roles.time else [header.cells[index] for index in roles.values]
        timing = Timing(grid, clues, _time_column(cells, clues, [*selection.report_cells]))
        dates = _file_dates(header, roles, selection, clues, settings.as_of) if roles.counts_rows else FileDates()
    notes = [*grid.notes, *header.notes, *selection.notes, *of_entry]
    if roles.time is None:
        notes.append(Message("read.wide-table"))
    elif settings.time is None and fold(clues.name) not in ("date", "day"):
        notes.append(Message("read.time-column", column=quoted(clues.name)))
    # A footnote in the column of regions has no dated row, and is no region.
    groups = [group for group in selection.groups if any(map(timing.knows, group.times))] or selection.groups
    twins = _duplicate_region_warnings(groups, is_line_list=roles.counts_rows)
    return [
        Region(
            label=label,
            grid=grid,
            header=header,
            roles=roles,
            timing=timing,
            dates=dates,
            settings=settings,
            group=group,
            notes=(*notes, *twins.get(group.name, ())),
        )
        for group in groups
    ]


def _time_column(cells: Sequence[Cell], clues: TimeClues, reports: Sequence[Cell]) -> TimeReading | Yearless:
    """Read the time column. Where it leaves the order of day and month open, a line list's `reports` may settle it."""
    try:
        return read_column(cells, clues)
    except InputError:
        if reports and isinstance(both := read_column([*cells, *reports], clues), TimeReading):
            return replace(both, times={cell: both.times[cell] for cell in cells if cell in both.times})
        raise


def _file_dates(
    header: Header, roles: ColumnRoles, selection: Selection, clues: TimeClues, as_of: date | None
) -> FileDates:
    """Read a line list's reports and onsets. Without `as_of`, a column that cannot be read stops nothing."""

    def read(index: int, cells: Collection[Cell]) -> EventTimes:
        return event_times(cells, replace(clues, name=header.names[index]), selection.time_cells)

    dates = FileDates()
    if roles.version is not None:
        with nullcontext() if as_of else suppress(InputError):
            reports = read(roles.version, selection.report_cells)
            dates = FileDates(reports, last_report=last_report(reports, selection.report_cells, as_of))
    if roles.onset is not None:
        with suppress(InputError):
            cells = {onset for group in selection.groups for *_, onset in group.cases}
            dates = replace(dates, onsets=read(roles.onset, cells))
    return dates


def _clues(grid: Grid, header: Header, roles: ColumnRoles, settings: ReadSettings) -> TimeClues:
    name = roles.time.name_in(header) if roles.time else ""
    is_in_parts = bool(roles.time and roles.time.parts)
    weeks = WeekClues(
        name=name,
        given=settings.weeks,
        usual="mmwr" if is_in_parts else "iso",
        dates=dates_beside_weeks(header, roles.time) if roles.time else (),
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


def _duplicate_region_warnings(groups: Sequence[Group], *, is_line_list: bool) -> dict[str, list[str]]:
    """For each region, warnings of others that may be the same place."""
    warnings: dict[str, list[str]] = {}
    compared = groups[:_MAX_COMPARED_REGIONS] if len(groups) > 1 else []
    times = {group.name: set(() if is_line_list else group.times) for group in compared}
    for first, second in combinations(times, 2):
        if spelt_alike(first, second, loosely=times[first].isdisjoint(times[second])):
            for name, twin in ((first, second), (second, first)):
                warnings.setdefault(name, []).append(
                    Message("read.twin-region", "warning", twin=quoted(twin), name=quoted(name))
                )
    return warnings
