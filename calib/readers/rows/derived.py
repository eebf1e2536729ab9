"""Columns that the reader adds to a file's own: the number of replicates, and the limits that non-detects state."""

import pandas as pd

from calib.readers.non_detects import limit_name, limits_of
from calib.readers.rows.table import Rows
from calib.readers.settings import ReadSettings

REPLICATES = "replicates"


def with_derived(table: pd.DataFrame, rows: Rows, settings: ReadSettings, *, is_mean: bool) -> pd.DataFrame:
    """The `table` that was made of the `rows`, with the columns that a job names, or else those that tell something.

    A job gets its columns from a newer file too, though that has neither replicates nor non-detects.
    """
    derived = {}

    def is_wanted(name: str, *, tells: bool) -> bool:
        return name not in table and (name in settings.optional_columns or (tells and not settings.is_for_job))

    measured = [name for name, measure in rows.measures.items() if measure.is_index]
    if (is_mean or measured) and is_wanted(REPLICATES, tells=is_mean):
        counts = rows.table[measured or list(rows.measures)[:1]].groupby(level=0).count()
        derived[REPLICATES] = counts.max(axis=1).to_numpy(float)
    for name, measure in rows.measures.items():
        if (measure.is_index or measure.is_censored) and is_wanted(limit_name(name), tells=name in rows.limits):
            by_time = rows.stated(name).groupby(level=0)
            stated = by_time.sum(min_count=1) if settings.aggregate == "sum" else by_time.min()
            derived[limit_name(name)] = limits_of(
                table[name].to_numpy(), stated.to_numpy(), is_logged=measure.is_logged, are_counts=not measure.is_index
            )
    if not derived:
        return table
    # In the order in which a run's own table is read again.
    order = [name for name in (*settings.columns, *settings.optional_columns) if name in table or name in derived]
    return table.assign(**derived)[list(dict.fromkeys([*(order if settings.columns else ()), *table, *derived]))]
