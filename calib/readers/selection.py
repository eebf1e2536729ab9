"""One pass over the rows that keeps only what is wanted, so that a file may be far larger than the memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile

from calib.base import limits
from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import Cell, Grid, Row, fold, is_blank, text_of
from calib.readers.columns import Wanted
from calib.readers.date_forms import without_clock
from calib.readers.header import Header
from calib.readers.kinds import is_data, kind_of
from calib.readers.numbers import is_number

_TOTAL_LABELS = {"total", "totals", "totale", "totales", "totalt", "grand total", "total general", "sum", "gesamt"}
_REMEMBERED_LABELS = 5000


@dataclass(frozen=True, slots=True)
class Record:
    line: int
    time: Cell
    values: tuple[Cell, ...]
    is_total: bool

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.values))


@dataclass
class Group:
    """The kept rows of one region, or of the whole selection. A line list keeps only `cases` by date."""

    name: str
    records: list[Record] = field(default_factory=list)
    cases: Counter[Cell] = field(default_factory=Counter)
    first_lines: dict[Cell, int] = field(default_factory=dict)
    constants: set[tuple[Cell, ...]] = field(default_factory=set)

    @property
    def time_cells(self) -> list[Cell]:
        return [*self.cases, *(record.time for record in self.records)]


@dataclass(frozen=True)
class Selection:
    groups: list[Group]
    time_cells: list[Cell]
    notes: list[str]


def select(grid: Grid, header: Header, wanted: Wanted) -> Selection:
    groups: dict[str, Group] = {}
    time_cells: dict[Cell, None] = {}
    filters = [_Filter(index, values) for index, values in wanted.filters.items()]
    used = {*wanted.values, *wanted.filters, wanted.time, wanted.by}
    labels = [index for index in range(len(header.cells)) if index not in used]
    kept = total = 0
    for total, (line, cells) in enumerate(_data_rows(grid, header), 1):
        time = "" if wanted.time is None else cells[wanted.time]
        if wanted.counts_rows and isinstance(time, str):
            time = without_clock(time)
        time_cells[time] = None
        if total % 4096 == 0:
            _check_size(total, 0 if wanted.counts_rows else kept * (len(wanted.values) + 4), len(time_cells))
        if not all([one.passes(cells) for one in filters]):  # noqa: C419 (every filter must see every row)
            continue
        kept += 1
        key = "" if wanted.by is None else fold(cells[wanted.by])
        if key not in groups:
            groups[key] = Group("" if wanted.by is None else text_of(cells[wanted.by]))
        group = groups[key]
        if wanted.constants and len(group.constants) < 100:
            group.constants.add(tuple(cells[index] for index in wanted.constants))
        if wanted.counts_rows:
            group.cases[time] += 1
            group.first_lines.setdefault(time, line)
        else:
            is_total = any(isinstance(cells[index], str) and fold(cells[index]) in _TOTAL_LABELS for index in labels)
            group.records.append(Record(line, time, tuple(cells[index] for index in wanted.values), is_total))
    for one in filters:
        one.require_matches(header.names[one.index])
    if not kept:
        raise InputError("No row meets all the conditions of where together. Drop one, or check their values.")
    return Selection(list(groups.values()), list(time_cells), [f"Kept {kept:,} of {total:,} rows."] if filters else [])


def _check_size(rows: int, cells: int, times: int) -> None:
    select_less = 'Name the columns, choose rows with where, or set layout = "line-list".'
    for count, limit, what, remedy in (
        (rows, limits.ROWS, "rows", "Split the file."),
        (cells, limits.CELLS, "selected cells", select_less),
        (times, 5 * limits.DAYS, "different times", "Check that this is the right time column."),
    ):
        if count > limit:
            raise InputError(f"There are more than {limit:,} {what}. {remedy}")


def _data_rows(grid: Grid, header: Header) -> Iterator[Row]:
    """Rows padded to the header's width. One of another width is a note below the table, or else a mistake."""
    width = len(header.cells)
    misfit: Row | None = None
    for line, cells in dropwhile(lambda row: row[0] < header.first_line, grid.rows()):
        if not cells or (is_blank(cells[0]) and all(map(is_blank, cells))):
            continue
        if len(cells) != width:
            too_long = not all(map(is_blank, cells[width:]))
            if too_long or (grid.delimiter == " " and len(cells) < width):
                misfit = misfit or (line, cells)
                if sum(map(is_data, cells)) > len(cells) / 2:
                    raise _misaligned(grid, width, (line, cells))
                continue
            cells = [*cells, *[""] * (width - len(cells))]
        elif misfit and any(map(is_data, misfit[1])) and "date" in map(kind_of, cells):
            raise _misaligned(grid, width, misfit)
        yield line, cells
    if misfit and "date" in map(kind_of, misfit[1]) and len(misfit[1]) > width > 2:
        raise _misaligned(grid, width, misfit)


def _misaligned(grid: Grid, width: int, row: Row) -> InputError:
    return InputError(
        f"On {grid.place(row[0])}, {quoted((grid.delimiter or ' ').join(map(text_of, row[1])), 80)} has {len(row[1])} "
        f"cells where the header has {width}. Quote a cell that holds the separator, and put NA in an empty one."
    )


class _Filter:
    def __init__(self, index: int, values: Sequence[str]) -> None:
        self.index = index
        self._wanted = {fold(value): value for value in values}
        self._verdicts: dict[Cell, bool] = {}
        self._matched: set[str] = set()

    def passes(self, cells: Sequence[Cell]) -> bool:
        cell = cells[self.index]
        if cell in self._verdicts:
            return self._verdicts[cell]
        label = fold(cell)
        if isinstance(cell, float):  # a workbook keeps the code 01 as the number 1
            label = next((own for own in self._wanted if own.isdigit() and own.lstrip("0") == label), label)
        if label in self._wanted:
            self._matched.add(label)
        if len(self._verdicts) < _REMEMBERED_LABELS:
            self._verdicts[cell] = label in self._wanted
        return label in self._wanted

    def require_matches(self, name: str) -> None:
        for label, value in self._wanted.items():
            if label not in self._matched:
                seen = dict.fromkeys(filter(None, map(text_of, self._verdicts)))
                raise InputError(
                    f"No row has {quoted(value)} in the column {quoted(name)}. " + choices(value, seen, "It has", 12)
                )
