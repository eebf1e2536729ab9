"""How many days of the model a step of the data's time is. The job or its model says so; no prior does."""

from dataclasses import replace

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.units import unit_name, units_name
from calib.jobs.document import JobDocument
from calib.jobs.job_data import JobData
from calib.jobs.model_source import ModelSource
from calib.models.model import Model
from calib.readers.series import Series


def on_time_axis(document: JobDocument, source: ModelSource, data: JobData) -> tuple[JobData, list[Message]]:
    """The series as they are fitted. Raises InputError if the job's rates may be by the day or by the series' unit."""
    series = data.first
    if any(_is_stated(document, key, source.model, rows) for key, rows in data.series.items()):
        return data, []
    if document.unstated_rates is None:
        raise InputError(_question(series, source), f"{document.file}: [data]")
    if document.unstated_rates == "daily":
        return data, []
    return data.changed(lambda _, rows: _in_days(rows)), [Message("finding.time-unit", "caution", unit=series.unit)]


def _in_days(series: Series) -> Series:
    return replace(series, unit="day", parts={name: _in_days(part) for name, part in series.parts.items()})


def _is_stated(document: JobDocument, key: int, model: Model, series: Series) -> bool:
    """Whether it is certain which unit of time the job's rates are in.

    A column's name alone does not state it. A rate that stays as the model has it, by the day, does.
    """
    settings = document.settings
    if series.unit == "day" or settings.data_of(key).time_unit or "time_unit" in series.decided or model.time_unit:
        return True
    return any(name not in document.parameters and name not in settings.define for name in daily_rates(model))


def _question(series: Series, source: ModelSource) -> str:
    """The message that asks the user for the unit of time."""
    unit, units = unit_name(series.unit), units_name(series.unit)
    if source.plugin:
        return Message("job.which-time-unit.plugin", unit=unit, units=units, key=series.unit)
    return Message("job.which-time-unit.model-file", unit=unit, units=units, key=series.unit)


def daily_rates(model: Model) -> list[str]:
    """The parameters whose unit says that the model counts days."""
    return [
        name
        for name, value in model.parameters.items()
        if value and name in model.labels and "day" in model.labels[name].unit
    ]
