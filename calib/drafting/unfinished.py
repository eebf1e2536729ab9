"""The line of a draft for rows that are still filling up."""

import math

from calib.drafting.outbreak import Outbreak
from calib.jobs.lines import Line
from calib.jobs.observe.right_truncation import newest_share
from calib.readers.series import Series

_MOSTLY = 0.5


def is_backdated(series: Series, column: str, outbreak: Outbreak) -> bool:
    """Whether most of a row comes later and is put back to its day, so that the pace of reporting does not move it."""
    return newest_share(series, [column], outbreak.calendar, outbreak.last_day) < _MOSTLY


def incomplete_lines(series: Series, column: str, outbreak: Outbreak) -> list[Line]:
    """The line `incomplete`, if the file's versions show that the column's last row is not final."""
    so_far = newest_share(series, [column], outbreak.calendar, outbreak.last_day)
    # However little: it also allows for scatter, and another region or a later week may be off by more.
    if math.isclose(so_far, 1, abs_tol=1e-4):
        return []
    by = "the days of report" if column not in series.headings else "earlier versions"
    return [Line("incomplete", "estimate", f"by {by}, the last row has come to {so_far:.1%}")]
