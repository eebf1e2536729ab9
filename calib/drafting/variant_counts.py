"""The variants that some columns of sequences hold: which is the reference, and when and how common each first was."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base import limits
from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import DAYS_IN
from calib.drafting.columns import MIN_ROWS, Column
from calib.jobs.calendar import Calendar
from calib.jobs.data import window_of

_REST = "other"
# So many sequences tell which variant is the commonest; and so many of one, that it is there and no stray.
_FIRST_SEQUENCES, _ESTABLISHED = 50, 5


@dataclass(frozen=True)
class Variant:
    """A variant's name in the job, and its `counts` (rows,). The rest of the sequences have no `column`."""

    name: str
    column: Column | None
    counts: Array

    @property
    def established(self) -> int:
        """The row by which it has been seen often enough to be no stray."""
        return int(np.argmax(np.cumsum(self.counts) >= min(_ESTABLISHED, self.counts.sum())))


@dataclass(frozen=True)
class Sequences:
    """The `variants`, the reference first, in the rows that have any sequence. Those end on `days` of the `calendar`.

    `of` is the column of their total, if that is not their sum.
    """

    variants: list[Variant]
    of: str | None
    calendar: Calendar
    days: Array
    lengths: Array

    @property
    def columns(self) -> list[Column]:
        return [variant.column for variant in self.variants if variant.column]

    @property
    def chain(self) -> list[Variant]:
        """The order in which they are counted, each out of what is left. The last is what is left in the end."""
        return sorted([*self.variants[1:], self.variants[0]], key=lambda variant: variant.column is None)

    def first_odds(self, variant: Variant) -> float:
        """Roughly its odds when it was established, against the variants that were so before it."""
        reference, *others = self.variants
        order = [reference, *sorted(others, key=lambda own: own.established)]
        earlier = order[: [own.name for own in order].index(variant.name)]
        rows = slice(int(np.argmax(variant.counts > 0)), variant.established + 1)
        return float(variant.counts[rows].sum() / max(sum(own.counts[rows].sum() for own in earlier), 0.5))


def sequences_in(columns: Sequence[Column]) -> Sequences:
    """Raises InputError unless the columns are counts of one table, out of one total."""
    first = columns[0]
    if any(own.series is not first.series for own in columns) or len(totals := {own.of for own in columns}) > 1:
        raise InputError(Message("variant.of-one-total"))
    of, series = totals.pop(), first.series
    if of is None and len(columns) == 1:
        raise InputError(Message("variant.needs-of", column=quoted(first.name)))
    window = window_of(first.data, series, Message("command.drafted-job"))
    days, counts = window.calendar.days(series.table.index), np.array([own.meaning.values for own in columns])
    total = first.trials if of else counts.sum(axis=0)
    keep = (days >= window.first) & (days <= window.last) & np.isfinite(counts.sum(axis=0) + total)
    for column, own in zip(columns, counts, strict=True):
        if (own[keep] % 1).any() or (own[keep] < 0).any():
            raise InputError(Message("variant.not-counts", column=quoted(column.name)))
        if keep.sum() >= MIN_ROWS and not own[keep].any():
            raise InputError(Message("variant.never-seen", column=quoted(column.name)))
    rest = total - counts.sum(axis=0)
    if len(wrong := np.flatnonzero(keep & (rest < 0))):
        row, when = wrong[0], window.calendar.label(days[wrong[0]])
        raise InputError(Message("variant.above-total", date=when, count=counts[:, row].sum(), total=total[row]))
    if (keep := keep & (total > 0)).sum() < MIN_ROWS:
        raise InputError(Message("variant.too-few-rows", count=int(keep.sum()), least=MIN_ROWS))

    names = _names([*(own.name for own in columns), _REST])
    variants = [Variant(name, own, row[keep]) for name, own, row in zip(names, columns, counts, strict=False)]
    variants += [Variant(names[-1], None, rest[keep])] if rest[keep].any() else []
    if not 2 <= len(variants) <= limits.VARIANTS:
        raise InputError(Message("variant.drafted-count", count=len(variants), most=limits.VARIANTS))
    early = slice(np.searchsorted(np.cumsum(total[keep]), _FIRST_SEQUENCES) + 1)
    reference = variants[-1] if len(columns) == 1 else max(variants, key=lambda own: own.counts[early].sum())
    lengths = np.nan_to_num(first.meaning.lengths * DAYS_IN[series.unit], nan=1)[keep]
    variants = [reference, *(own for own in variants if own is not reference)]
    return Sequences(variants, of if rest[keep].any() else None, window.calendar, days[keep], lengths)


def _names(headings: Sequence[str]) -> list[str]:
    """Names that a job can use, all different: BA_2 for BA.2."""
    names: list[str] = []
    for heading in headings:
        name = re.sub(r"\W+", "_", heading).strip("_") or "variant"
        while name.casefold() in map(str.casefold, names):
            name += "s" if name == _REST else "_"
        names.append(name)
    return names
