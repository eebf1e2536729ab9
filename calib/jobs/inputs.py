"""Columns of the data that a job's [define] uses, as known inputs to the equations."""

from collections.abc import Mapping

import numpy as np

from calib.base.errors import InputError, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.jobs.calendar import Calendar, Window
from calib.jobs.observe.corrections import listed_rows
from calib.models.expressions.graph import leaves
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.models.time_varying import Input
from calib.readers.series import Series


def inputs_of(
    definitions: Mapping[str, Formula], known: Mapping[str, float], model: Model, series: Series, window: Window
) -> tuple[tuple[Input, ...], list[str]]:
    """The inputs, and notes on their missing rows. A row's value holds for the time since the row before."""
    inputs = []
    notes: list[str] = []
    days = window.calendar.days(series.table.index)
    for name in leaves(definition.expr for definition in definitions.values()):
        if name not in series.table or name in known or name in definitions or model.knows(name):
            continue
        values = series.table[name].to_numpy(float)
        has_value = np.isfinite(values)
        if not has_value[(days >= 0) & (days <= window.last)].any():
            user = next(definition for definition in definitions.values() if name in leaves([definition.expr]))
            raise InputError(Message("job.empty-input", column=quoted(name)), user.place)
        if (lacking := ~has_value & (days > 0) & (days <= window.last)).any():
            rows = listed_rows(days[lacking], window.calendar)
            notes.append(Message("job.input-filled-in", column=name, rows=rows))
        last = days[has_value][-1]
        ends = days[(days > 0) & (days <= last)] if last > 0 else np.zeros(1)
        filled = np.interp(ends, days[has_value], values[has_value])
        inputs.append(Input(name, tuple(ends.tolist()), tuple(filled.tolist())))
    return tuple(inputs), notes


def notes_on_inputs(model: Model, calendar: Calendar, last: float) -> list[str]:
    """Notes on the inputs and imports that must be extrapolated for an answer that looks as far as the day `last`."""
    return _notes_on_imports(model, calendar, last) + [
        Message("job.input-held", column=table.name, value=table.values[-1], date=calendar.label(table.ends[-1]))
        for table in model.inputs
        if table.ends[-1] < last
    ]


def _notes_on_imports(model: Model, calendar: Calendar, last: float) -> list[str]:
    """A note if imports must be extrapolated to reach the day `last`.

    Each group's first table has the imports that were seen, and ends with the level that they keep.
    """
    seen = {split_name(table.name)[1]: table for table in reversed(model.imports.tables)}.values()
    known_until = max((table.ends[-1] - 1 for table in seen), default=last)
    if known_until >= last:
        return []
    return [
        Message(
            "job.imports-held",
            date=calendar.label(known_until),
            name=split_name(model.imports.tables[0].name)[0],
            level=sum(table.values[-1] for table in seen),
        )
    ]
