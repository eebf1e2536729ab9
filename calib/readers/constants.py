"""Values that hold for a whole region, such as its population."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib.base import limits
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import Grid, fold
from calib.readers.columns import ColumnRoles
from calib.readers.header import Header, find_header
from calib.readers.kinds import kind_of
from calib.readers.numbers import read_number
from calib.readers.rows.selection import Group, select
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, grids_of, label_of, reading


@dataclass(frozen=True)
class Constants:
    """One region's cells in `columns`. `label` is what messages call their file."""

    label: str
    grid: Grid
    header: Header
    columns: Sequence[int]
    group: Group
    decimal: str | None

    def number(self, position: int) -> float:
        """The region's one number in the column at this position of `columns`."""
        name = self.header.names[self.columns[position]]
        cells = {row[position] for row in self.group.constants if kind_of(row[position]) != "missing"}
        with reading(self.label):
            sign = self.decimal or self.header.decimal_sign(cells, self.grid.delimiter)[0]
            values = {read_number(cell, sign) for cell in cells}
            if len(values) != 1 or (value := values.pop()) is None:
                column, region, seen = quoted(name), quoted(self.group.name), sorted(map(quoted, cells))[:3]
                if not seen:
                    raise InputError(Message("read.constant.lacking", column=column, region=region))
                raise InputError(Message("read.constant.unclear", column=column, region=region, cells=seen))
        return value


def read_constants(
    source: Source, by: str, columns: Sequence[str], max_bytes: int = limits.DATA_BYTES
) -> dict[str, Constants]:
    """A table by region, keyed by folded name. The regions are in the column `by`, or else in the first."""
    label = label_of(source)
    with reading(label):
        settings = ReadSettings(columns=tuple(columns), layout="long", max_bytes=max_bytes)
        grid = next(iter(grids_of(source, settings).values()))
        header = find_header(grid, settings)
        roles = ColumnRoles(None, [], [], {}, by=header.find(by) or 0, constants=[*map(header.require, columns)])
        groups = select(grid, header, roles).groups
    return {
        fold(group.name): Constants(
            label=label, grid=grid, header=header, columns=roles.constants, group=group, decimal=None
        )
        for group in groups
    }
