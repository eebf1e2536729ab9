"""A draft's [data] table, and a series' own: what the user said of the file, and what the reader decided."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

from calib.drafting.columns import Column
from calib.drafting.outbreak import Outbreak
from calib.jobs.lines import Line
from calib.jobs.schema import DataTable
from calib.readers.meaning.rolling import rolling_keys
from calib.readers.series import Series

_LOGARITHM = re.compile(r"(?<![a-z])(log ?(10|2|e)?|ln)(?![a-z])", re.IGNORECASE)
_WHY_DECIDED = {
    "weeks": "mmwr weeks end on Saturday, iso weeks on Sunday",
    "dated": "a date is the first day of its period",
    "layout": "a row is a case",
    "time": "the date that a case is counted by",
    "reported": "the day on which a case entered the file",
    "weight": "the cases that a row stands for",
    "time_unit": "what the time column counts",
    "average": "each row is the mean of so many days; only rows that share none are fitted",
    "summed": "each row is the sum of so many days; only rows that share none are fitted",
    "aligned": "the days lie around their date",
    "resets": "the running total starts again",
    "absent": "what a date without a row is",
    "aggregate": "rows of one date are replicates",
}


def data_lines(data: DataTable, decided: dict[str, str], outbreak: Outbreak) -> list[Line]:
    """The lines of [data]: the user's keys, those that the reader `decided`, and day 0."""
    keys = _keys({"file": data.file, "from": data.from_, "to": data.to}, data)
    hint = "" if "from" in keys or "to" in keys else "; add from and to, to fit one wave"
    when = "about when the first case was infected" if outbreak.head_start else "just before the first case"
    return [
        *(Line(key, value) for key, value in keys.items()),
        *(Line(key, value, _WHY_DECIDED[key]) for key, value in decided.items() if key not in keys),
        Line("start", outbreak.calendar.start, f"day 0: {when}{hint}"),
    ]


def decided_for(series: Series, columns: Sequence[Column], beside: Sequence[str] = ()) -> dict[str, Any]:
    """The keys that the reader decided for these columns of a series, and those that are read `beside` them."""
    decided = {**series.decided, **({"time_unit": series.unit} if series.unit != "day" else {})}
    read = [*(column.name for column in columns), *beside]
    decided |= rolling_keys({name: series.meanings[name] for name in read})
    if not any(series.meanings[name].restarts for name in read):
        decided.pop("resets", None)
    if any(column.meaning.lacks_zeros for column in columns):
        decided["absent"] = "zero"
    return decided


def own_data_lines(column: Column, columns: Sequence[Column]) -> list[Line]:
    """The lines of [[observe]] that say where a column's rows are, if not in [data] alone, and that name the series."""
    keys = {} if column.is_of_first_file else _keys({"file": column.data.file}, column.data)
    if column.site:
        keys["where"] = {**keys.get("where", {}), **column.site}
    if keys:
        decided = decided_for(column.series, [own for own in columns if own.series is column.series])
        keys |= {key: value for key, value in decided.items() if key not in keys}
    name = name_of(column, columns)
    return [Line(key, value) for key, value in (("data", keys), ("name", name != column.name and name)) if value]


def name_of(column: Column, columns: Sequence[Column]) -> str:
    """What results call the series. They have it out of its logarithms, and brackets are for groups."""
    name = (column.companions.logged and _LOGARITHM.sub("", column.name).strip(" _-.")) or column.name
    if column.site:
        name += " at " + " / ".join(column.site.values())
    elif not column.is_of_first_file and sum(own.name == column.name for own in columns) > 1:
        name += " of " + PurePosixPath(str(column.data.file)).name.partition(".")[0]
    return name if name == column.name else name.replace("[", "(").replace("]", ")")


def _keys(first: dict[str, Any], data: DataTable) -> dict[str, Any]:
    keys = {key: value for key, value in (first | data.reading).items() if value is not None}
    if data.where:
        keys["where"] = {name: values[0] if len(values) == 1 else values for name, values in data.where.items()}
    return keys
