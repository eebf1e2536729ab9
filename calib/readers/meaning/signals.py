"""Decides which columns are signals that count no cases, and which hold fractions that nothing explains."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import quoted
from calib.base.messages import Message
from calib.base.signals import INDICES, Signal
from calib.readers.cells import Cell, fold, is_missing
from calib.readers.meaning import names, smoothness
from calib.readers.meaning.signal_names import names_companion, names_logarithm, names_unit, signal_named
from calib.readers.non_detects import is_of_laboratory
from calib.readers.series import ASKED, Claim, ColumnClues, Rolling
from calib.readers.settings import ReadSettings

# By column, the labels that `where` keeps, or the one that all rows have.
Labels: TypeAlias = Mapping[str, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Measure:
    """What is known of a column before its cells are read. One that `is_censored` may hide its small values.

    Its `unit` stood under its name, or in a column of units.
    """

    unit: str = ""
    signal: Signal | None = None
    reason: str = ""
    is_logged: bool = False
    is_censored: bool = False

    @property
    def is_index(self) -> bool:
        return self.signal in INDICES


def measures_of(
    columns: Mapping[str, Collection[Cell]], units: Mapping[str, str], labels: Labels, settings: ReadSettings
) -> dict[str, Measure]:
    """Each column's measure: as it is claimed, or else by its name, its unit, its cells, or the rows' `labels`."""
    of_rows = next((own[0] for column, own in labels.items() if names_unit(column) and len(own) == 1), "")
    measures = {}
    for name, cells in columns.items():
        is_measured = len(columns) == 1 or names.names_bare_value(name) or signal_named(name) == "concentration"
        unit = units.get(name, "").strip() or (of_rows if is_measured else "")
        measures[name] = replace(_measure(name, unit, cells, labels, settings, is_alone=len(columns) == 1), unit=unit)
    return measures


def _measure(
    name: str, unit: str, cells: Collection[Cell], labels: Labels, settings: ReadSettings, *, is_alone: bool
) -> Measure:
    is_logged = names_logarithm(f"{name} {unit}")
    claims = [claim for claim in settings.claims if name in claim.columns]
    if claim := next((claim for claim in claims if claim.signal or claim.is_censored), None):
        # A run's own table keeps no units.
        is_named = names_logarithm(name) if settings.is_for_job else is_logged
        is_logged = claim.is_logged or (is_named and claim.signal in INDICES)
        return Measure(signal=claim.signal, reason=claim.reason, is_logged=is_logged, is_censored=claim.is_censored)
    if settings.signal and not settings.claims and (is_alone or not names_companion(name)):
        return Measure(signal=settings.signal, reason=ASKED, is_logged=is_logged and settings.signal in INDICES)
    if settings.claims or settings.holds or not (found := _found(name, unit, cells, labels)):
        return Measure()
    if settings.is_rate and (found[0] == "share" or len(settings.columns) == 1):
        return Measure()
    return Measure(signal=found[0], reason=found[1], is_logged=is_logged)


def _found(name: str, unit: str, cells: Collection[Cell], labels: Labels) -> tuple[Signal, str] | None:
    if signal := signal_named(name):
        return signal, Message("read.reason.name")
    if names_companion(name) or names.names_no_cases(name):
        return None
    if unit and (signal := signal_named(f"{name} {unit}")):
        return signal, Message("read.reason.unit", unit=quoted(unit))
    filled = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if 2 * sum(map(is_percentage, filled)) > len(filled) and signal_named(f"{name} %"):
        return "share", Message("read.reason.percent-signs")
    if names.names_plain_count(name) and fold(name) != "count":
        return None
    if mark := next(filter(is_of_laboratory, filled), None):
        return "concentration", Message("read.reason.non-detects", cell=quoted(mark))
    if names.names_bare_value(name):
        for column, own in labels.items():
            signals = {signal_named(label) for label in own}
            if names.may_name_measures(column) and len(signals) == 1 and (signal := signals.pop()):
                return signal, Message("read.reason.label", label=quoted(own[0]), column=quoted(column))
    return None


def is_percentage(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.rstrip().endswith("%")


def borne_out(measure: Measure, values: Array, settings: ReadSettings) -> Measure:
    """The measure, unless it was guessed and the numbers cannot be of it."""
    if settings.claims or settings.signal or not measure.signal or measure.is_logged:
        return measure
    known = values[~np.isnan(values)]
    # A blank that is taken off may leave a few values under zero.
    is_signed = (known < 0).sum() > 0.15 * len(known)
    return (
        Measure(unit=measure.unit)
        if is_signed or (measure.signal == "share" and (known > 100).sum() > 0.1 * len(known))
        else measure
    )


def has_fractions(values: Array) -> bool:
    """Whether some values are not whole, by more than the rounding of a sum."""
    known = values[np.isfinite(values)]
    return bool((np.abs(known - np.rint(known)) > 1e-9 * np.abs(known)).any())


def are_explained(name: str, values: Array, clues: ColumnClues, rolling: Rolling | None) -> bool:
    """Whether fractions may be people: as a rate, or as a moving mean of counts."""
    if clues.per is not None:
        return True
    if rolling is None or not rolling.is_mean:
        return False
    terms = rolling.days // rolling.per
    return names.names_people(name) or (bool(np.nanmax(values) >= 1) and smoothness.are_means_of_counts(values, terms))


def with_signals(claims: Sequence[Claim], measures: Mapping[str, Measure]) -> list[Claim]:
    """The claims, with each open one settled whose column is plainly a signal."""

    def settled(claim: Claim) -> Claim:
        measure = measures.get(claim.label, Measure())
        if claim.holds or not measure.signal:
            return claim
        return replace(claim, holds="current", signal=measure.signal, reason=measure.reason, is_ratio=True)

    return [*map(settled, claims)]


def with_doubts(
    claims: Sequence[Claim], clues: Mapping[str, ColumnClues], values: Mapping[str, Array], *, are_people: bool
) -> dict[str, ColumnClues]:
    """The clues, without a kind for a signal's companions, nor for fractions unless they `are_people` by weight."""
    settled = dict(clues)
    for claim in claims:
        own, name = clues[claim.label], claim.label
        is_odd = not are_people and has_fractions(values[name])
        if is_odd and not are_explained(name, values[name], own, claim.rolling or own.rolling):
            own = replace(own, has_fractions=True)
        if own.holds and claim.reason == ASKED:
            if is_companion(claim, claims) and not (claim.holds or names.names_tests(name)):
                own = replace(own, holds=None, reason=Message("read.doubt.no-cases"))
            elif own.has_fractions:
                own = replace(own, holds=None, reason=Message("read.doubt.fractions"))
        settled[name] = own
    return settled


def is_companion(claim: Claim, claims: Sequence[Claim]) -> bool:
    """Whether a column only tells how the samples of a signal beside it were taken."""
    signals = [other for other in claims if other.signal and not names_companion(other.label)]
    return bool(signals) and claim.reason == ASKED and names_companion(claim.label)


def dating_claims(claims: Sequence[Claim]) -> list[Claim]:
    """The claims that have a say in how the dates are read. Beside a signal, an open one must be named like people."""
    own = [claim for claim in claims if not is_companion(claim, claims)]
    if not any(claim.signal for claim in own):
        return own
    return [claim for claim in own if claim.holds or names.names_people(claim.label)]
