"""Totals among their parts, which must not be added to them."""

import re
from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from calib.base.arrays import Array, Mask
from calib.base.errors import quoted
from calib.base.messages import Message
from calib.readers.cells import fold, labels_total, text_of
from calib.readers.rows.table import Axis, Rows
from calib.readers.series import shown

# Labels that say "all", and are a total unless the others add up to more; and labels that are one if the sums agree.
_ALL = re.compile(
    r"00?\+|(tota(l|ls|le|les|is|ux)|all|alle|tous|toutes|tod[oa]s|tutt[ie]|both|ambos|overall|gesamt|insgesamt)\b.*"
    r"|.*\b(total|gesamt|overall)"
)
_PERHAPS_ALL = re.compile(r"0+|t|any|ensemble|country|nation(al|wide)?|nacional|statewide|bundesweit|world|global")


def without_totals(rows: Rows, notes: list[str]) -> Rows:
    """The rows without those that would count twice in a sum.

    On each axis, a row labelled as a total gives way to its parts, and parts to a total that the numbers show.
    """
    before = len(rows.lines)
    for axis in rows.axes:
        is_total = np.array([labels_total(cell) for cell in axis.cells])[rows.labels]
        rows = rows.only(~(is_total & _beside(rows, axis, is_total, ~is_total)))
    if len(rows.lines) < before:
        notes.append(Message("read.totals-left-out", count=before - len(rows.lines)))
    for axis in [*rows.axes] * 2:  # the second round finds what another axis's totals hid
        if (total_rows := _detect_total(rows, axis, notes)) is not None:
            is_total = total_rows
            has_value = is_total & rows.table.notna().any(axis=1).to_numpy()
            is_replaced = _beside(rows, axis, is_total, has_value)
            rows = rows.only(np.where(is_replaced, is_total, ~(is_total & _beside(rows, axis, is_total, ~is_total))))
    if len(rows.lines) < before:
        _warn_of_a_stray_total(rows, notes)
    return rows


def _warn_of_a_stray_total(rows: Rows, notes: list[str]) -> None:
    """Warn of a row that equals the sum of the others at its time.

    In a table with totals, one whose label was mistyped is left among the parts.
    """
    by_time = rows.table.iloc[:, -1].groupby(level=0)
    sizes, sums = by_time.size(), by_time.sum()
    is_double = (sizes > max(sizes.min(), 2)) & (sums >= 20) & (2 * by_time.max() == sums)
    for time in sums.index[is_double][:1]:
        notes.append(Message("read.stray-total", "warning", date=shown(time)))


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


def _detect_total(rows: Rows, axis: Axis, notes: list[str]) -> Mask | None:
    """The rows of the one value on this axis that is, time after time, the sum of the others."""
    levels = rows.levels(axis)
    if len(np.unique(levels)) < 2:
        return None
    times = rows.groups([])
    for values in _counts(rows, axis):
        is_candidate = levels == np.bincount(levels, values).argmax()
        label = axis.cells[rows.labels[np.argmax(is_candidate)]]
        candidate, others = (np.bincount(times, values * mask).astype(float) for mask in (is_candidate, ~is_candidate))
        parts = pd.Series(values[~is_candidate]).groupby([times[~is_candidate], levels[~is_candidate]]).sum()
        largest = parts.groupby(level=0).max().reindex(range(len(candidate)), fill_value=0).to_numpy()
        both = (candidate > 0) & (others > 0)
        verdict = both.any() and _is_total(
            fold(label), candidate[both], others[both], largest[both], len(np.unique(levels))
        )
        shown_label, column = quoted(text_of(label)), quoted(axis.name)
        if verdict == "yes":
            notes.append(Message("read.total-taken", label=shown_label, column=column))
            return np.asarray(is_candidate)
        if verdict == "perhaps":
            notes.append(Message("read.perhaps-total", "warning", label=shown_label, column=column))
    return None


def _is_total(
    label: str, candidate: Array, others: Array, largest: Array, levels: int
) -> Literal["yes", "perhaps", "no"]:
    """Whether a label is the total of the others.

    The arrays are by time: this label's count, the sum of the others', and the largest of those.

    The others may hold it several times over, as continents and countries both hold the world.
    """
    shares = others / candidate
    tiers = max(1, round(float(np.median(shares))))
    is_near = np.mean((shares >= 0.9 * tiers) & (shares <= 1.01 * tiers)) >= 0.8
    if _ALL.fullmatch(label):  # its parts may lack those of unknown age or place
        return "yes" if is_near or np.mean(shares <= 1.01) >= 0.8 else "no"
    # Two equal regions are not a total and its part, nor are three equal ones two tiers.
    if not is_near or np.mean(candidate > largest) <= 0.5 or (tiers > 1 and levels <= 3 * tiers):
        return "no"
    is_exact, is_telling = np.abs(shares - tiers) < 1e-9, candidate >= 10
    is_within = bool(np.mean(shares <= tiers) >= 0.9)
    if _PERHAPS_ALL.fullmatch(label) and (
        is_exact.mean() >= 0.5 or (is_within and (levels > 3 or np.median(shares) > 0.97))
    ):
        return "yes"
    if len(np.unique(candidate[is_telling])) >= 3 and is_exact[is_telling].mean() >= 0.5:
        return "yes"
    return "perhaps" if is_telling.any() else "no"


def _counts(rows: Rows, axis: Axis) -> Iterator[Array]:
    """The three fullest columns of whole numbers. Rates do not add up."""
    whole = [name for name in rows.table if name != axis.name and (rows.table[name].dropna() % 1 == 0).all()]
    for name in sorted(whole or rows.table, key=lambda name: -rows.table[name].nunique())[:3]:
        yield rows.table[name].fillna(0).to_numpy()
