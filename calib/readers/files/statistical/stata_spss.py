"""Stata's and SPSS's files, read by pyreadstat, which gives None for every kind of missing value."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import pyreadstat

from calib.base.decoding import decode_strings
from calib.base.errors import quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid
from calib.readers.files.damage import damage_to
from calib.readers.files.statistical.columns import columns_grid, converted, labelled, plain_cells
from calib.readers.files.statistical.time_formats import TimeFormat, spss_time, stata_time
from calib.readers.files.typed import as_cell
from calib.readers.settings import ReadSettings

_REMEDY = Message("read.if-damaged.stata-or-spss")
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")  # Stata 14 and later


@dataclass(frozen=True)
class _Variable:
    """A column with its display format and value labels. It `lacks_labels` if it names a set that the file lacks."""

    name: str
    cells: list[Cell]
    display: str
    labels: dict[Cell, str]
    lacks_labels: bool


def stata_grid(content: bytes, settings: ReadSettings) -> Grid:
    with damage_to(Message("read.this.stata"), _REMEDY):
        # pyreadstat does not miss the value labels, which come last.
        if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-4096:]:
            raise ValueError(Message("read.damage.cut-short"))
        if settings.encoding or _UNICODE_STATA.match(content):
            variables = _read(pyreadstat.read_dta, content, settings.encoding)
        else:  # older files name no encoding, and Latin-1 hands their bytes over unchanged
            variables = [*map(_decoded, _read(pyreadstat.read_dta, content, "iso-8859-1"))]
        return _grid(variables, stata_time, settings)


def spss_grid(content: bytes, settings: ReadSettings) -> Grid:
    with damage_to(Message("read.this.spss"), _REMEDY):
        return _grid(_read(pyreadstat.read_sav, content, settings.encoding), spss_time, settings)


def _read(read: Callable[..., Any], content: bytes, encoding: str | None) -> list[_Variable]:
    values, about = read(io.BytesIO(content), encoding=encoding, output_format="dict", disable_datetime_conversion=True)
    return [
        _Variable(
            name=name or "",
            cells=plain_cells(values.pop(name)),
            display=about.original_variable_types.get(name) or "",
            labels={as_cell(code): label for code, label in about.variable_value_labels.get(name, {}).items()},
            lacks_labels=name in about.variable_to_label and name not in about.variable_value_labels,
        )
        for name in about.column_names
    ]


def _decoded(variable: _Variable) -> _Variable:
    """A variable that was read as Latin-1, in its true encoding."""
    strings = {variable.name, *variable.labels.values(), *(cell for cell in variable.cells if isinstance(cell, str))}
    decoded = decode_strings([string.encode("latin-1") for string in sorted(strings)])
    texts = {raw.decode("latin-1"): text for raw, text in decoded.items()}
    return replace(
        variable,
        name=texts[variable.name],
        cells=[texts[cell] if isinstance(cell, str) else cell for cell in variable.cells],
        labels={code: texts[label] for code, label in variable.labels.items()},
    )


def _grid(variables: list[_Variable], time_format: Callable[[str], TimeFormat | None], settings: ReadSettings) -> Grid:
    notes: list[str] = []
    columns = [_cells(variable, time_format(variable.display), settings, notes) for variable in variables]
    # Before Stata 13 nothing marks the end, and the labels come last.
    if bare := [quoted(variable.name) for variable in variables if variable.lacks_labels]:
        notes.append(Message("read.labels-lost", columns=bare[:5]))
    return columns_grid([variable.name for variable in variables], columns, notes)


def _cells(variable: _Variable, time: TimeFormat | None, settings: ReadSettings, notes: list[str]) -> list[Cell]:
    if time:
        if time.note:
            notes.append(time.note(quoted(variable.name)))
        return converted(variable.cells, time.convert)
    if variable.labels:
        return labelled(variable.name, variable.cells, variable.labels, settings, notes)
    return variable.cells
