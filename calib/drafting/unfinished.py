"""What a draft makes of rows that are still filling up."""

import math
from dataclasses import dataclass

from calib.base.caching import cached_property
from calib.drafting.outbreak import Outbreak
from calib.jobs.lines import Line
from calib.jobs.observe.right_truncation import newest_share
from calib.readers.series import Series

_MOSTLY = 0.5


@dataclass(frozen=True)
class LastRow:
    """A column's last row, by the file's versions."""

    series: Series
    column: str
    outbreak: Outbreak

    @cached_property
    def share_so_far(self) -> float:
        return newest_share(self.series, [self.column], self.outbreak.calendar, self.outbreak.last_day)

    @property
    def is_backdated(self) -> bool:
        """Whether most of it comes later and is put back to its day, so that the pace of reporting does not move it."""
        return self.share_so_far < _MOSTLY

    def incomplete_lines(self) -> list[Line]:
        """The line `incomplete`, if the row is not final."""
        # However little: it also allows for scatter, and another region or a later week may be off by more.
        if math.isclose(self.share_so_far, 1, abs_tol=1e-4):
            return []
        by = "the days of report" if self.column not in self.series.headings else "earlier versions"
        return [Line("incomplete", "estimate", f"by {by}, the last row has come to {self.share_so_far:.1%}")]
