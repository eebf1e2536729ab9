"""Finds the table in a grid: its header and its first row of data."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.readers.cells import Cell, Grid, Row, count_filled, fold, has_digit, is_blank, text_of
from calib.readers.kinds import Kind, is_data, kind_of, kind_of_heading
from calib.readers.names import as_symbol
from calib.readers.numbers import decimal_sign, time_number
from calib.readers.second_row import holds_units, joined, subheaded
from calib.readers.settings import ReadSettings

_SAMPLE_ROWS, _SAMPLE_CELLS = 500, 40_000


@dataclass(frozen=True)
class Header:
    """A table's column names, and where its data begin.

    `sample` holds the first rows of data, each as long as `cells`. `units` stood under the header, if any did.
    """

    cells: Sequence[Cell]
    first_line: int
    sample: list[Sequence[Cell]]
    is_wide: bool
    notes: tuple[str, ...]
    units: Sequence[str] = ()
    numbered: Sequence[int] = ()  # those that only the other of two rows names, and that go by their numbers too

    @cached_property
    def names(self) -> list[str]:
        return [text_of(cell) or f"column {index}" for index, cell in enumerate(self.cells, 1)]

    def find(self, name: str) -> int | None:
        """The column with this very name, or else with it folded or as a symbol. Unnamed ones go by their numbers."""
        exact = [index for index, heading in enumerate(self.names) if heading == name]
        alike = [index for index, heading in enumerate(self.names) if fold(heading) in (fold(name), f"column {name}")]
        matches = (
            exact
            or alike
            or [index for index in self.numbered if fold(name) in (f"{index + 1}", f"column {index + 1}")]
            or [index for index, heading in enumerate(self.names) if as_symbol(heading) == name]
        )
        if len(matches) > 1:
            raise InputError(
                Message("read.columns-named-alike", first=matches[0] + 1, second=matches[1] + 1, name=quoted(name))
            )
        return matches[0] if matches else None

    def decimal_sign(self, column: Collection[Cell], delimiter: str | None) -> tuple[str, str | None]:
        """The column's decimal sign and a note on it. The rest of the sample helps to decide."""
        return decimal_sign(column, (cell for row in self.sample for cell in row), delimiter)

    def require(self, name: str, hint: str = "") -> int:
        """As `find`, but raises InputError if there is no such column."""
        if (index := self.find(name)) is None:
            raise InputError(
                Message(
                    "read.unknown-column",
                    column=quoted(name),
                    hint=hint,
                    guess=did_you_mean(name, self.names),
                    known=listing(self.names),
                )
            )
        return index

    def unless_none(self, name: str | None) -> int | None:
        """The position of the column that an option names; None if the option is unset or "none"."""
        return None if name is None or (name == "none" and self.find(name) is None) else self.require(name)

    def share(self, index: int, kind: Kind) -> float:
        """The share of a column's sampled values that are of this kind."""
        kinds = Counter(kind_of(row[index]) for row in self.sample)
        return kinds[kind] / max(kinds.total() - kinds["missing"], 1)

    def sampled_numbers(self, index: int) -> list[float]:
        return [time_number(row[index]) for row in self.sample if kind_of(row[index]) == "number"]


def find_header(grid: Grid, settings: ReadSettings) -> Header:
    """Find the header among the grid's first rows, past any titles, and with any second row or units."""
    rows = _first_rows(grid)
    wide = _wide_header(rows, settings, grid.has_header)
    position = wide if wide is not None else 0 if grid.has_header else _named_header(rows, settings)
    first = _first_data_row(rows) if position is None else position + 1
    if position is None and first and _could_be_header(rows[first - 1][1], rows[first][1], grid.delimiter):
        position = first - 1
        # A first row of data whose time is garbled has numbers, and a row of names above it.
        position -= position > 0 and _has_data_under_names(rows[position][1], rows[position - 1][1])
        while position and holds_units(rows[position][1], rows[position - 1][1], rows[first][1]):
            position -= 1
    notes: list[str] = []
    numbered = []
    if position is not None and wide is None and (two := _header_of_two_rows(rows, position)):
        numbered = [index for index, cell in enumerate(rows[position][1]) if is_blank(cell)]
        position, names = two
        notes.append(Message("read.header-of-two-rows", place=grid.place(rows[position][0])))
        rows[position : position + 2] = [(rows[position][0], names)]
    under = [] if position is None or wide is not None else _rows_of_units(rows, position)
    first = first if position is None else position + 1 + len(under)
    if first == len(rows):
        raise InputError(Message("read.only-a-header"))

    usual_width = Counter(len(cells) for _, cells in rows[first:]).most_common(1)[0][0]
    cells = [""] * max(usual_width, len(rows[first][1])) if position is None else list(rows[position][1])
    if position is None:
        notes.append(Message("read.no-header"))
    elif grid.delimiter == " " and usual_width == len(cells) + 1:
        cells.insert(0, "")  # R writes no name above its row labels
    if skipped := (first if position is None else position):
        notes.append(Message("read.rows-above-table", count=skipped))
    for line, row in under:
        notes.append(
            Message(
                "read.row-of-units", place=grid.place(line), content=quoted(" ".join(map(text_of, row)).strip(), 60)
            )
        )
    units = [" ".join(text_of(row[index]) for _, row in under if index < len(row)) for index in range(len(cells))]
    sample: list[Sequence[Cell]] = [[*row, *[""] * len(cells)][: len(cells)] for _, row in rows[first:]]
    return Header(
        cells=cells,
        first_line=rows[first][0],
        sample=sample,
        is_wide=wide is not None,
        notes=tuple(notes),
        units=units,
        numbered=numbered,
    )


def _first_rows(grid: Grid) -> list[Row]:
    rows: list[Row] = []
    filled = ((line, cells) for line, cells in grid.rows() if not all(map(is_blank, cells)))
    for line, cells in islice(filled, _SAMPLE_ROWS):
        rows.append((line, _without_comment_sign(cells) if grid.delimiter else cells))
        if len(rows) * len(cells) > _SAMPLE_CELLS and len(rows) > 30:
            break
    if not rows:
        raise InputError(Message("read.empty"))
    return rows


def _without_comment_sign(cells: Sequence[Cell]) -> Sequence[Cell]:
    """The row without the "# " that NumPy and gnuplot write before a header."""
    first = str(cells[0])
    return [first[2:], *cells[1:]] if first.startswith("# ") else cells


def _wide_header(rows: list[Row], settings: ReadSettings, is_first: bool) -> int | None:
    """The row that is largely dates, with numbers and no dates below them."""
    if settings.layout not in (None, "wide") or (settings.layout is None and settings.time):
        return None
    for position, ((_, cells), (_, below)) in enumerate(islice(pairwise(rows), 1 if is_first else 30)):
        pairs = [(kind_of_heading(cell), kind_of(under)) for cell, under in zip(cells, below, strict=False)]
        dated = [under for kind, under in pairs if kind == "date"]
        filled = sum(kind != "missing" for kind, _ in pairs)
        if len(dated) >= max(2, filled / 3) and "number" in dated and "date" not in dated:
            return position
    if settings.layout == "wide":  # headed by day numbers
        counts = [count_filled(cells) for _, cells in rows]
        return next(position for position, count in enumerate(counts) if count > max(counts) / 2)
    return None


def _named_header(rows: list[Row], settings: ReadSettings) -> int | None:
    """The row that has every name that was asked for."""
    columns = () if settings.layout == "line-list" else settings.columns
    wanted = {fold(name) for name in (*(settings.where or ()), *columns, *settings.time_names)}
    if all(name.isdigit() for name in wanted):
        return None
    matches = [position for position, (_, cells) in enumerate(rows[:50]) if wanted <= set(map(fold, cells))]
    # A title may repeat a column's name, but it stands alone in its row.
    return min(matches, key=lambda position: count_filled(rows[position][1]) == 1, default=None)


def _first_data_row(rows: list[Row]) -> int:
    """The first row whose leading date or number stands where most rows have theirs."""
    typed = Counter(
        (index, kind)
        for _, cells in rows
        for index, kind in enumerate(map(kind_of, cells[:200]))
        if kind in ("date", "number")
    )
    if not typed:
        raise InputError(Message("read.no-dates-or-numbers"))
    usual = [key for key, count in typed.items() if count >= max(typed.values()) / 2]
    index, kind = min(usual, key=lambda key: (key[1] != "date", key[0]))
    matching = [p for p, (_, cells) in enumerate(rows) if index < len(cells) and kind_of(cells[index]) == kind]
    position = next((p for p in matching if _is_among_data(rows, p)), matching[0])
    # A row without its date is still data if it has numbers and no words where the others have numbers.
    while position and _is_like(rows[position - 1][1], usual, (index, kind)):
        position -= 1
    return position


def _is_among_data(rows: list[Row], position: int) -> bool:
    """Whether a row with a date or a number belongs to the data, and not to a title.

    A date in a title stands in a short row, and is followed by the header, which holds only words.
    """
    below = [cells for _, cells in rows[position + 1 :]]
    with_data = [cells for cells in below if any(map(is_data, cells))]
    if not with_data or all(any(map(is_data, cells)) for cells in below[:2]):
        return True
    return 2 * count_filled(rows[position][1]) > count_filled(with_data[len(with_data) // 2])


def _is_like(cells: Sequence[Cell], usual: Sequence[tuple[int, str]], time: tuple[int, str]) -> bool:
    """Whether a row that lacks its time looks like a row of data.

    `usual` and `time` are columns, each with the kind of cell that most rows have there.
    """
    if time[0] < len(cells) and kind_of(cells[time[0]]) == "text" and not has_digit(str(cells[time[0]])):
        return False
    kinds = [(kind_of(cells[index]), kind) for index, kind in usual if index < len(cells) and (index, kind) != time]
    return any(actual == kind for actual, kind in kinds) and all(actual != "text" for actual, _ in kinds)


def _has_data_under_names(cells: Sequence[Cell], above: Sequence[Cell]) -> bool:
    return any(map(is_data, cells)) and not any(map(is_data, above)) and count_filled(above) == len(cells) == len(above)


def _header_of_two_rows(rows: list[Row], header: int) -> tuple[int, list[Cell]] | None:
    """The first row and the names of a two-row header, if the row `header` is half of one."""
    for upper, other in ((header, header + 1), (header - 1, header - 1)):
        if 0 <= upper < len(rows) - 2 and (shared := subheaded(*(cells for _, cells in rows[upper : upper + 3]))):
            return upper, joined(rows[header][1], rows[other][1], shared)
    return None


def _rows_of_units(rows: list[Row], header: int) -> list[Row]:
    below = rows[header + 1 : header + 4]
    return [
        row for row, _ in takewhile(lambda pair: holds_units(pair[0][1], rows[header][1], pair[1][1]), pairwise(below))
    ]


def _could_be_header(cells: Sequence[Cell], below: Sequence[Cell], delimiter: str | None) -> bool:
    """Whether a row may be the header: anything but a title, which is one word in the first cell of a wider table."""
    if delimiter == " ":
        return len(below) - len(cells) in (0, 1)
    return count_filled(cells) > 1 or count_filled(below) == 1 or (is_blank(cells[0]) and len(cells) == len(below))
