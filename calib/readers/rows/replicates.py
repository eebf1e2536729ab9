"""The rows of one date as replicates, which are averaged. Those of different sites are not replicates."""

from collections.abc import Container

import numpy as np
import pandas as pd

from calib.base.errors import InputError, quoted
from calib.base.labels import listed
from calib.base.messages import Message
from calib.base.signals import INDICES
from calib.readers.cells import text_of
from calib.readers.meaning import names, signal_names
from calib.readers.names import names_identifier, names_trait
from calib.readers.rows.table import Axis, Rows


def are_replicates(rows: Rows, claimed: Container[str]) -> bool:
    """Whether the rows of a date are one site's measurements of a concentration, and agree in any count of people."""
    if all(measure.signal != "concentration" for measure in rows.measures.values()):
        return False
    counts = [
        name
        for name, measure in rows.measures.items()
        if measure.signal != "concentration" and (name in claimed or names.names_plain_count(name))
    ]
    if counts and (rows.table[counts].groupby(level=0).nunique() > 1).any(axis=None):
        return False
    return not any(_may_part(axis) and _differs_within_dates(rows, axis) for axis in rows.axes)


def _sets_level(name: str) -> bool:
    return signal_names.names_sampler(name) or signal_names.names_unit(name) or signal_names.names_analyte(name)


def _may_part(axis: Axis) -> bool:
    """Whether an axis may tell apart things that are not alike: places, methods, pathogens or units."""
    name = axis.name
    if _sets_level(name) or signal_names.names_site_population(name):
        return True
    is_measured = signal_names.signal_named(name) or signal_names.names_limit(name)
    if is_measured or signal_names.names_replicate(name) or signal_names.names_remark(name):
        return False
    return axis.is_text or names_identifier(name) or names_trait(name) or names.names_place(name)


def _differs_within_dates(rows: Rows, axis: Axis) -> bool:
    return bool(rows.groups([axis]).max() > rows.groups([]).max())


def mixed_samplers(rows: Rows) -> list[str]:
    """A warning if a concentration's rows are of several sites, laboratories, targets or units."""
    measured = [name for name, measure in rows.measures.items() if measure.signal == "concentration"]
    has_value = rows.table[measured].notna().any(axis=1).to_numpy()
    for axis in rows.axes if measured else ():
        if _sets_level(axis.name) and len(np.unique(rows.levels(axis)[has_value])) > 1:
            labels = dict.fromkeys(quoted(text_of(axis.cells[label])) for label in np.unique(rows.labels[has_value]))
            return [Message("read.several-samplers", "warning", column=quoted(axis.name), labels=listed([*labels], 3))]
    return []


def averaged(rows: Rows, notes: list[str], *, is_asked: bool) -> pd.DataFrame:
    """The mean of the rows of each time that have a value."""
    table = rows.table.copy()
    for name, measure in rows.measures.items():
        if measure.signal not in (None, *INDICES):
            raise InputError(Message("read.mean-of-positives", column=quoted(name)))
        if measure.is_logged:
            # The mean of logarithms cannot take a zero, so beside a measured replicate it counts as the least seen.
            is_low, is_measured = table[name] == -np.inf, np.isfinite(table[name])
            is_beside = is_low & is_measured.groupby(level=0).transform("any")
            table[name] = table[name].mask(is_beside, table[name][is_measured].min())
    groups = table.groupby(level=0)
    means, sizes = groups.mean(), groups.size()
    for name, measure in rows.measures.items():
        if measure.is_logged:
            means[name] = means[name].mask(groups[name].max() == -np.inf, -np.inf)
    varied = [quoted(axis.name) for axis in rows.axes if _may_part(axis) and _differs_within_dates(rows, axis)]
    over = Message("read.over-columns", columns=varied[:3]) if varied else ""
    count, most = (sizes > 1).sum(), sizes.max()
    notes.append(
        Message("read.averaged.asked", count=count, most=most, over=over)
        if is_asked
        else Message("read.averaged.replicates", count=count, most=most)
    )
    return means
