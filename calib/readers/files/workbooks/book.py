"""A grid for each sheet of a workbook."""

import io
from collections.abc import Iterable
from functools import partial
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.readers.cells import Cell, Grid
from calib.readers.files.damage import damage_to
from calib.readers.files.sheets import candidate_sheets
from calib.readers.files.typed import as_cell
from calib.readers.files.workbooks.merges import spread_merged
from calib.readers.files.workbooks.ods import survey_ods
from calib.readers.files.workbooks.parts import Parts
from calib.readers.files.workbooks.survey import Sheet, Survey, address
from calib.readers.files.workbooks.xls import survey_xls
from calib.readers.files.workbooks.xlsb import survey_xlsb
from calib.readers.files.workbooks.xlsx import survey_xlsx
from calib.readers.settings import ReadSettings


def workbook_grids(content: bytes, settings: ReadSettings) -> dict[str, Grid]:
    """The sheet that is named, or else all that are on view and hold anything."""
    with damage_to("This workbook", "Save it again without a password, or as CSV."):
        is_zip = content.startswith(b"PK")
        survey = _survey_zip(content) if is_zip else survey_xls(content)
        if survey.loads_all:
            _refuse_sprawl(survey.sheets.values())
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        every = survey.sheets if is_zip else dict(zip(book.sheet_names, survey.sheets.values(), strict=True))
        sheets = {name: sheet for name, sheet in every.items() if sheet.height}
        unseen = [one.name for one in book.sheets_metadata if one.visible != SheetVisibleEnum.Visible]
        hidden = [name for name in unseen if name in sheets]
        chosen = candidate_sheets(sheets, settings.sheet, hidden)
        _refuse_sprawl(sheets[name] for name in chosen)
        tables = {name: _cells(book, name, sheets[name]) for name in chosen}
    grids = {}
    for name, rows in tables.items():
        notes = spread_merged(rows, sheets[name].merges, settings)
        if unsaved := sheets[name].unsaved:
            notes.append(
                f"Warning: {len(unsaved):,} formula(s), such as {unsaved[0]}, have no result in the file and are read "
                "as empty. Open the workbook and save it again."
            )
        if hidden and not settings.sheet:
            notes.append(f"Left out the hidden sheet(s) {', '.join(map(quoted, hidden))}; to read one, set sheet.")
        grids[name] = Grid(partial(enumerate, rows, 1), tuple(notes), epoch=survey.epoch)
    return grids


def _survey_zip(content: bytes) -> Survey:
    with ZipFile(io.BytesIO(content)) as archive:
        parts = Parts(archive)
        if parts.book in parts:
            return survey_xlsb(parts) if parts.book.endswith(".bin") else survey_xlsx(parts)
        if "mimetype" in parts and b"spreadsheet" in archive.read("mimetype"):
            with parts.open("content.xml") as stream:
                return survey_ods(stream)
    raise InputError("This is an office document, but not a workbook. Save the table as CSV or as a workbook.")


def _refuse_sprawl(sheets: Iterable[Sheet]) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner could exhaust the memory."""
    sizes = [(sheet.height * sheet.width, sheet.height, sheet.width) for sheet in sheets]
    if sum(size for size, _, _ in sizes) > limits.CELLS:
        _, height, width = max(sizes)
        raise InputError(
            f"This workbook spans more than {limits.CELLS:,} cells; a sheet reaches to "
            f"{address(height - 1, width - 1)}. Delete stray cells and other sheets, or save the table as CSV."
        )


def _cells(book: CalamineWorkbook, name: str, sheet: Sheet) -> list[list[Cell]]:
    rows: list[list[Cell]] = []
    values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    while values:  # row by row, so that the sheet is not held twice
        rows.append([*map(as_cell, values.pop())])
    rows.reverse()
    if sheet.errors:  # calamine may have dropped the rows and columns that hold nothing else
        rows += [[] for _ in range(sheet.height - len(rows))]
        for row in rows:
            row += [""] * (sheet.width - len(row))
    for area, text in sheet.errors:
        for row in rows[area.top : area.bottom + 1]:
            row[area.left : area.right + 1] = [text] * (area.right + 1 - area.left)
    return rows
