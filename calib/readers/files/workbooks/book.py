"""A grid for each sheet of a workbook."""

import io
from functools import partial
from zipfile import ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid
from calib.readers.files.damage import damage_to
from calib.readers.files.sheets import candidate_sheets
from calib.readers.files.typed import as_cell
from calib.readers.files.workbooks.merges import spread_merged
from calib.readers.files.workbooks.ods import survey_ods
from calib.readers.files.workbooks.parts import Parts
from calib.readers.files.workbooks.survey import Area, Sheet, Survey, address
from calib.readers.files.workbooks.xls import survey_xls
from calib.readers.files.workbooks.xlsb import survey_xlsb
from calib.readers.files.workbooks.xlsx import survey_xlsx
from calib.readers.settings import ReadSettings


def workbook_grids(content: bytes, settings: ReadSettings) -> dict[str, Grid]:
    """The sheet that is named, or else all that are on view and hold anything."""
    with damage_to(Message("read.this.workbook"), Message("read.if-damaged.workbook")):
        book = _open(content)
        worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ != SheetTypeEnum.ChartSheet]
        hidden = [sheet.name for sheet in worksheets if sheet.visible != SheetVisibleEnum.Visible]
        names = candidate_sheets([sheet.name for sheet in worksheets], settings.sheet, hidden)
        survey = _survey(content, book.sheet_names)
        grids = {}
        for name in names:
            if name not in survey.sheets:  # a module of macros
                continue
            values, sheet = book.get_sheet_by_name(name), survey.sheets[name]
            if rows := _cells(values, sheet):
                merges = sheet.merges or [Area(*first, *last) for first, last in values.merged_cell_ranges or ()]
                notes = [*spread_merged(rows, merges, settings), *_omissions(sheet, [] if settings.sheet else hidden)]
                grids[name] = Grid(partial(enumerate, rows, 1), tuple(notes), epoch=survey.epoch)
    if settings.sheet and not grids:
        raise InputError(Message("read.empty-sheet", sheet=quoted(names[0])))
    return {name: grids[name] for name in candidate_sheets(grids, None, [] if settings.sheet else hidden)}


def _open(content: bytes) -> CalamineWorkbook:
    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:  # it says no more than that it cannot detect the format
        raise InputError(Message("read.not-a-workbook")) from None


def _survey(content: bytes, sheet_names: list[str]) -> Survey:
    if not content.startswith(b"PK"):
        return survey_xls(content, sheet_names)
    with ZipFile(io.BytesIO(content)) as archive:
        parts = Parts(archive)
        if parts.book in parts:
            return survey_xlsb(parts) if parts.book.endswith(".bin") else survey_xlsx(parts)
        with parts.open("content.xml") as stream:
            return survey_ods(stream)


def _cells(values: CalamineSheet, sheet: Sheet) -> list[list[Cell]]:
    """The full rectangle from A1 on, with each error as its text."""
    corners = [values.end or (-1, -1), *((area.bottom, area.right) for area, _ in sheet.errors)]
    height, width = max(row for row, _ in corners) + 1, max(column for _, column in corners) + 1
    if height * width > limits.CELLS:
        raise InputError(
            Message(
                "read.sheet-too-large",
                sheet=quoted(values.name),
                limit=limits.CELLS,
                corner=address(height - 1, width - 1),
            )
        )
    rows: list[list[Cell]] = values.to_python(skip_empty_area=False)  # type: ignore[assignment]
    rows += [[] for _ in range(height - len(rows))]  # calamine may drop rows and columns that hold only errors
    for row in rows:  # in place, so that the sheet is not held twice
        row[:] = [*map(as_cell, row), *[""] * (width - len(row))]
    for area, text in sheet.errors:
        for row in rows[area.top : area.bottom + 1]:
            row[area.left : area.right + 1] = [text] * (area.right + 1 - area.left)
    return rows


def _omissions(sheet: Sheet, hidden: list[str]) -> list[str]:
    """Notes on what the user may expect in the table, but is not there."""
    notes: list[str] = []
    if sheet.unsaved:
        notes.append(Message("read.unsaved-formulas", "warning", count=len(sheet.unsaved), example=sheet.unsaved[0]))
    if hidden:
        notes.append(Message("read.hidden-sheets-left-out", sheets=map(quoted, hidden)))
    return notes
