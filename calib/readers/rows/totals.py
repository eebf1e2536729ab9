"""Totals among their parts, which must not be added to them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Indices, Mask
from calib.base.errors import quoted
from calib.readers.cells import fold, labels_total, text_of
from calib.readers.rows.table import Axis, Rows

# Labels that may be a total, if the numbers agree.
_WHOLE = re.compile(
    r"0+\+?|t|_t|(.* )?(tota(l|ls|le|les|is|ux)|all|alle|tous|toutes|tod[oa]s|tutt[ie]|both|ambos|overall|any|gesamt"
    r"|insgesamt|ensemble|country|nation|national|nationwide|nacional|statewide|bundesweit|world|global)( .*)?"
)
_TOLERANCE = 0.005


def without_totals(rows: Rows, notes: list[str]) -> Rows:
    """On each axis, a row labelled as a total gives way to its parts, and parts to a total that the numbers show."""
    before = len(rows.lines)
    for axis in rows.axes:
        is_total = np.array([labels_total(cell) for cell in axis.cells])[rows.labels]
        rows = rows.only(~(is_total & _beside(rows, axis, is_total, ~is_total)))
    if len(rows.lines) < before:
        notes.append(f"Left out {before - len(rows.lines)} row(s) labelled as a total, which would count twice.")
    for axis in [*rows.axes] * 2:  # the second round finds what another axis's totals hid
        if (found := _found_total(rows, axis, notes)) is not None:
            is_total = found
            has_value = is_total & rows.table.notna().any(axis=1).to_numpy()
            is_replaced = _beside(rows, axis, is_total, has_value)
            rows = rows.only(np.where(is_replaced, is_total, ~(is_total & _beside(rows, axis, is_total, ~is_total))))
    return rows


def _beside(rows: Rows, axis: Axis, is_total: Mask, among: Mask) -> Mask:
    """The rows that have one of `among` at their time, and at their place on the axes that cut across this one."""
    if not is_total.any():
        return is_total

    def cuts_across(other: Axis) -> bool:
        levels = rows.levels(other)
        of_totals = np.unique(levels[is_total])
        return len(of_totals) > 1 and np.isin(of_totals, levels[~is_total]).mean() >= 0.5

    groups = rows.groups([other for other in rows.axes if other is not axis and other.is_text and cuts_across(other)])
    return np.isin(groups, groups[among])


def _found_total(rows: Rows, axis: Axis, notes: list[str]) -> Mask | None:
    """The rows of the one value on this axis that is, time after time, the sum of the others."""
    levels = rows.levels(axis)
    if len(np.unique(levels)) < 2:
        return None
    times = rows.groups([])
    for values in _counts(rows, axis):
        level = np.bincount(levels, values).argmax()
        label = axis.cells[rows.labels[np.argmax(levels == level)]]
        is_named = bool(_WHOLE.fullmatch(fold(label)))
        tested, matching = _agreement(times, levels == level, levels, values, is_named)
        if not tested or matching < 0.8 * tested:
            continue
        seen = f"{quoted(text_of(label))} under {quoted(axis.name)}"
        if is_named or tested >= 3:
            notes.append(f"{seen} is the total of the other rows, so it is taken in their place and not added to them.")
            return np.asarray(levels == level)
        notes.append(f"Warning: {seen} is the sum of the other rows. If it is their total, choose it with where.")
    return None


def _counts(rows: Rows, axis: Axis) -> Iterator[Array]:
    """The three fullest columns of whole numbers. Rates do not add up."""
    whole = [name for name in rows.table if name != axis.name and (rows.table[name].dropna() % 1 == 0).all()]
    for name in sorted(whole or rows.table, key=lambda name: -rows.table[name].nunique())[:3]:
        yield rows.table[name].fillna(0).to_numpy()


def _agreement(times: Indices, is_own: Mask, levels: Indices, values: Array, is_named: bool) -> tuple[int, int]:
    """At how many times the others could add up to these rows, and at how many they do, once or for each tier.

    Unless its name says so, a total must exceed each of its parts: two equal regions are not a total and its part.
    """
    own, others = (np.bincount(times, values * mask) for mask in (is_own, ~is_own))
    parts = pd.Series(values[~is_own]).groupby([times[~is_own], levels[~is_own]]).sum()
    largest = parts.groupby(level=0).max().reindex(range(len(own)), fill_value=0).to_numpy()
    tested = (own > 0) & (others > 0) if is_named else (own >= 10) & (others > 0)
    if not tested.any() or not (is_named or (own > largest)[tested].mean() > 0.5):
        return 0, 0
    tiers = max(1, round(float(np.median(others[tested] / own[tested]))))
    if is_named and tiers == 1:  # its parts may lack the cases of unknown age or place
        return int(tested.sum()), int(((others <= 1.01 * own) & (others >= 0.5 * own))[tested].sum())
    is_equal = np.abs(others - tiers * own) <= (0.02 if is_named else _TOLERANCE) * tiers * own
    is_proved = is_named or tiers == 1 or len(np.unique(levels)) > 3 * tiers
    return int(tested.sum()), int(is_equal[tested].sum()) * is_proved
