"""All the series of a job, that of [data] and those that [[observe]] tables read for themselves, on one calendar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from calib.base import run_files
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.base.units import units_name
from calib.jobs.calendar import Calendar, Window
from calib.jobs.schema import MAIN, DataTable, JobFile
from calib.readers.series import Series


@dataclass(frozen=True)
class JobData:
    """A job's series, each by its key: the number of the [[observe]] table that reads it, or `MAIN` for [data].

    There is none under `MAIN` if nothing is taken from [data] alone. `files` are what the job first called the
    files of those that have their own. One that is `absent` has no row at all, as a site has none in another region.
    """

    series: Mapping[int, Series]
    files: Mapping[int, str] = field(default_factory=dict)
    absent: tuple[int, ...] = ()

    @property
    def keys(self) -> list[int]:
        return sorted([*self.series, *self.absent])

    @property
    def first(self) -> Series:
        return next(iter(self.series.values()))

    def key_of(self, number: int) -> int:
        """The key of the series that the [[observe]] table of this number observes."""
        return number if number in self.keys else MAIN

    def of(self, number: int) -> Series:
        return self.series[self.key_of(number)]

    def changed(self, change: Callable[[int, Series], Series]) -> "JobData":
        return replace(self, series={key: change(key, series) for key, series in self.series.items()})

    def file_of(self, key: int) -> str:
        """The name of a series' clean table in a run. The first is always data.csv."""
        return run_files.DATA if key == next(iter(self.series)) else run_files.data_of(key)

    @property
    def stored_files(self) -> dict[str, bytes]:
        """The clean tables and their earlier versions as a run keeps them, by file name."""
        files = dict.fromkeys(map(self.file_of, self.absent), b"")
        for key, series in self.series.items():
            table = self.file_of(key)
            for number, part in enumerate(series.parts.values(), 1) if series.parts else [(0, series)]:
                if part.history:
                    files[run_files.versions_of(table, number)] = part.history.to_csv(is_dated=part.is_dated).encode()
            files[table] = series.to_csv().encode()
        return files


def title_of(key: int) -> str:
    """What a message's place calls the keys by which a series is read."""
    return "[data]" if key == MAIN else f"[[observe]] {key}, data"


def window_of(table: DataTable, series: Series, file: str) -> Window:
    """Day 0 and the days to fit of one series alone. Day 0 defaults to the first date that is fitted."""
    return _windows({MAIN: table}, {MAIN: series}, file)[MAIN]


def windows_of(settings: JobFile, data: JobData, file: str) -> dict[int, Window]:
    """The days to fit of each series that has any, on one calendar. Day 0 defaults to the first date of them all."""
    windows = _windows({key: settings.data_of(key) for key in data.series}, data.series, file)
    for key, window in windows.items():
        as_of = settings.data.as_of if settings.data_of(key).as_of is None else None
        if as_of and window.calendar.is_dated and window.last > window.calendar.day(as_of):
            raise InputError(Message("job.rows-after-as-of", date=as_of), f"{file}: {title_of(key)}")
    return windows


def spanning(windows: Mapping[int, Window]) -> Window:
    """From the first day of any of them to the last."""
    every = list(windows.values())
    return Window(every[0].calendar, min(window.first for window in every), max(window.last for window in every))


def _windows(tables: Mapping[int, DataTable], series: Mapping[int, Series], file: str) -> dict[int, Window]:
    leading, first = next(iter(series.items()))
    fitted, spans = {}, []
    for key, rows in series.items():
        table, title, index = tables[key], title_of(key), rows.table.index
        if rows.is_dated != first.is_dated or rows.unit != first.unit:
            problem = Message("job.times-differ", these=_times(rows), those=_times(first), other=title_of(leading))
            raise InputError(problem, f"{file}: {title}")
        for name, value in (("start", table.start), ("from", table.from_), ("to", table.to)):
            if value is not None and isinstance(value, date) != rows.is_dated:
                problem = Message("job.times-are.dates") if rows.is_dated else Message("job.times-are.numbers")
                raise InputError(problem, place(file, title, name, value))
        calendar = Calendar(first.table.index[0].date() if rows.is_dated else 0.0, rows.unit)
        days = calendar.days(index)
        since = days[0] if table.from_ is None else calendar.day(table.from_)
        until = days[-1] if table.to is None else calendar.day(table.to)
        spans += [days[0], days[-1]]
        if (inside := (days >= since) & (days <= until)).any():
            fitted[key] = index[inside]
    if not fitted:
        problem = Message("job.empty-window", first=calendar.label(min(spans)), last=calendar.label(max(spans)))
        raise InputError(problem, f"{file}: {title_of(leading) if len(series) == 1 else '[data]'}")
    starts = {key: table.start for key, table in tables.items() if table.start is not None}
    start = next(iter(starts.values()), min(index[0] for index in fitted.values()).date() if first.is_dated else 0.0)
    for key, other in starts.items():
        if other != start:
            raise InputError(Message("job.two-day-zeros", start=start), place(file, title_of(key), "start", other))
    calendar = Calendar(start, first.unit)
    return {key: Window(calendar, *calendar.days(index)[[0, -1]]) for key, index in fitted.items()}


def _times(series: Series) -> str:
    return (
        Message("job.times.dates") if series.is_dated else Message("job.times.numbers", units=units_name(series.unit))
    )
