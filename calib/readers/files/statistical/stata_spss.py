"""Stata's and SPSS's files, by pyreadstat, which gives None for every kind of missing value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from calib.base import limits
from calib.base.errors import quoted
from calib.readers.cells import Cell, Grid
from calib.readers.files.damage import damage_to
from calib.readers.files.sizes import refuse_cells, refuse_unpacked
from calib.readers.files.statistical.columns import columns_grid, converted, labelled, plain_cells
from calib.readers.files.statistical.readstat_process import read_apart
from calib.readers.files.statistical.time_formats import TimeFormat, spss_time, stata_time
from calib.readers.files.typed import as_cell
from calib.readers.settings import ReadSettings


@dataclass(frozen=True)
class Program:
    """`encodings` are tried in turn. None is the file's own, or Windows-1252 before Stata 14, which names none."""

    name: str
    reader: str
    encodings: tuple[str | None, ...]
    time_format: Callable[[str], TimeFormat | None]


STATA = Program("Stata", "read_dta", ("utf-8", None), stata_time)
SPSS = Program("SPSS", "read_sav", (None,), spss_time)


def dataset_grid(program: Program, content: bytes, settings: ReadSettings) -> Grid:
    what = f"This {program.name} file"
    with damage_to(what, "Download it again, set its encoding, or save the table as CSV."):
        if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content[-4096:]:
            raise ValueError("it is cut short")
        answers = read_apart(
            content,
            reader=program.reader,
            encodings=[settings.encoding] if settings.encoding else program.encodings,
            most_cells=limits.CELLS,
            most_bytes=min(settings.most_bytes, limits.UNPACKED_IN_MEMORY_BYTES),
        )
        about = next(answers)
        if "error" in about:
            raise ValueError(about["error"])
        refuse_cells(about["cells"], what)
        refuse_unpacked(about["bytes"], settings.most_bytes, f"a file of {program.name}")
        notes: list[str] = []
        described = zip(about["columns"], answers, strict=True)
        columns = [_cells(program, column, plain_cells(values), settings, notes) for column, values in described]
        # Before Stata 13 nothing marks the end, and the labels come last.
        if bare := [quoted(column["name"]) for column in about["columns"] if column["lacks_labels"]]:
            notes.append(f"The file lacks the labels for {', '.join(bare[:5])}, so codes are read. Is it complete?")
        return columns_grid([column["name"] for column in about["columns"]], columns, notes)


def _cells(
    program: Program, column: dict[str, Any], cells: list[Cell], settings: ReadSettings, notes: list[str]
) -> list[Cell]:
    if time := program.time_format(column["format"]):
        notes += [f"{quoted(column['name'])} {time.note}"] if time.note else []
        return converted(cells, time.convert)
    labels = {as_cell(code): text for code, text in column["labels"]}
    return labelled(column["name"], cells, labels, settings, notes) if labels else cells
