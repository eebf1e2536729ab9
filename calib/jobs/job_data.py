"""A job's [data]: which file, how it is read, and which days of it are fitted."""

from datetime import date

from calib.base.errors import InputError, located
from calib.base.tomlfile import place
from calib.jobs.calendar import Calendar, Window
from calib.jobs.document import JobDocument
from calib.jobs.observations import parse_request
from calib.jobs.schema import DataTable
from calib.models.expressions import leaves
from calib.models.model import Model
from calib.readers.series import Series
from calib.readers.settings import ReadSettings
from calib.readers.source import Data, Source, source_of


def read_settings_of(document: JobDocument, model: Model) -> ReadSettings:
    settings = document.settings
    requests = [parse_request(one, number, document.file, None) for number, one in enumerate(settings.observe, 1)]
    columns = dict.fromkeys(column for one in settings.observe for column in one.column)
    known = {*document.parameters, *settings.define, *columns}
    names = leaves(one.expr for request in requests for one in request.formulas)
    return settings.data.read_settings(columns, (name for name in names if name not in known and not model.knows(name)))


def data_source(document: JobDocument, data: Data | None) -> Source:
    if data is not None:
        return source_of(data)
    file = document.settings.data.file
    if file is None:
        raise InputError('No data are named. Add file = "cases.csv" here, or pass --data.', f"{document.file}: [data]")
    with located(place(document.file, "[data]", "file", file)):
        return source_of(file, document.folder)


def window_of(table: DataTable, series: Series, file: str) -> Window:
    """Day 0 and the days to fit. Day 0 defaults to the first date that is fitted."""
    for key, value in (("start", table.start), ("from", table.from_), ("to", table.to)):
        if value is not None and isinstance(value, date) != series.is_dated:
            remedy = "dates, so give a date such as 2020-03-20" if series.is_dated else "numbers, so give a number"
            raise InputError(f"The data's times are {remedy}.", place(file, "[data]", key, value))
    index = series.table.index
    calendar = Calendar(index[0].date() if series.is_dated else 0.0)
    days = calendar.days(index)
    first = days[0] if table.from_ is None else calendar.day(table.from_)
    last = days[-1] if table.to is None else calendar.day(table.to)
    inside = (days >= first) & (days <= last)
    if not inside.any():
        raise InputError(
            f"No row lies between from and to: the data run from {calendar.label(days[0])} to "
            f"{calendar.label(days[-1])}. Change or remove them.",
            f"{file}: [data]",
        )
    default_start = index[inside][0].date() if series.is_dated else 0.0
    calendar = Calendar(default_start if table.start is None else table.start)
    return Window(calendar, *calendar.days(index[inside])[[0, -1]])
