"""Puts a draft together from what the series says and what the model's parameters are for."""

from collections.abc import Sequence

from calib.base.errors import InputError, quoted
from calib.drafting.changes import with_changes
from calib.drafting.job_text import Draft, Line
from calib.drafting.outbreak import Outbreak, outbreak_in
from calib.drafting.priors import parameter_lines
from calib.drafting.roles import roles_of
from calib.jobs.job_data import window_of
from calib.jobs.schema import DataTable, When
from calib.models.model import Model
from calib.models.reproduction import NextGeneration
from calib.readers.series import Series

_CASES_PER_DEATH = 100


def draft(
    series: Series, data: DataTable, model: Model, reference: str, population: float, changes: Sequence[When] = ()
) -> Draft:
    """`data` is how `series` was read, and `reference` is what the job is to call the model."""
    if not 1 <= population < 1e12:
        raise InputError(f"The population is {population:g}. Give the number of people.")
    model = model.changed({"N": population}, {}) if "N" in model.parameters else model
    roles = roles_of(model)
    outbreak = outbreak_in(series, window_of(data, series, "the drafted job"), population)
    is_deaths = outbreak.is_deaths and bool(model.death_flows)
    counted = " + ".join(f"new({flow})" for flow in (model.death_flows if is_deaths else roles.cases))
    size = model.unused_name("size")

    kind = f"{'a running total of' if outbreak.is_total else 'new'} {'deaths' if is_deaths else 'cases'}"
    notes = [*outbreak.notes, f"{quoted(outbreak.column)} is taken as {kind}, and compared with {counted}."]
    if outbreak.stalls:
        notes.append(f"On {len(outbreak.stalls)} row(s) the total stands still amid many cases. The job skips them.")
    if not outbreak.is_whole:
        notes.append("The values are not whole. If they are averages of several days, fit the raw counts instead.")
    if drift := NextGeneration(model).drift(model.parameters):
        notes.append(str(drift))

    parameters = parameter_lines(model, roles, outbreak.first_daily * (_CASES_PER_DEATH if is_deaths else 1))
    parameters.append(Line(size, "lognormal(5, 1.5)", "noise: smaller is noisier; above 100 is nearly Poisson"))
    observe = _observe_lines(outbreak, counted, size)
    drafted = Draft(
        model=reference, data=_data_lines(data, outbreak), parameters=parameters, observe=observe, notes=notes
    )
    return with_changes(drafted, model, roles.transmission, outbreak, changes) if changes else drafted


def _data_lines(data: DataTable, outbreak: Outbreak) -> list[Line]:
    keys = {"file": data.file, "from": data.from_, "to": data.to, **data.reading}
    keys = {key: value for key, value in keys.items() if value is not None}
    if data.where:
        keys["where"] = {name: values[0] if len(values) == 1 else values for name, values in data.where.items()}
    hint = "" if "from" in keys or "to" in keys else "; add from and to, to fit one wave"
    start = Line("start", outbreak.calendar.start, f"day 0: just before the first case{hint}")
    return [*(Line(key, value) for key, value in keys.items()), start]


def _observe_lines(outbreak: Outbreak, counted: str, size: str) -> list[Line]:
    lines = [Line("column", outbreak.column)]
    if outbreak.is_total:
        lines.append(Line("cumulative", True, "the column is a running total"))
    if outbreak.stalls:
        lines.append(Line("skip", outbreak.stalls, "the total was not updated, so the next row counts these days too"))
    if outbreak.is_gappy:
        lines.append(Line("period", 1, "a value counts one day, even after an empty cell"))
    lines.append(Line("model", counted, "what the column is compared with"))
    if outbreak.is_whole:
        return [*lines, Line("noise", f"negbin({size})", "how the data scatter around the model")]
    noise = f"normal(sqrt(1 + ({counted}) + ({counted})^2 / {size}))"
    return [*lines, Line("noise", noise, "the values are not whole, so the noise is normal, as wide as that of counts")]
