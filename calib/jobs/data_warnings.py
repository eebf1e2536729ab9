"""Warnings for a job that says one thing of its data, where their names or numbers say another. The job is obeyed.

Each warning is a finding of the verdict too. If its severity is "unreliable", the fit is meaningless.
"""

import math
from collections.abc import Iterator

import numpy as np

from calib.base.messages import Message, Severity
from calib.models.expressions.graph import COUNTERS, Expr, leaves, postorder
from calib.models.model import Model
from calib.readers.meaning.names import names_people
from calib.readers.series import Meaning


def disputes_kind(warning: Message) -> bool:
    """Whether a warning disputes which of incidence, a running total and prevalence the column holds."""
    others = ("named-rate", "rolling", "named-signal", "fractions")
    return warning.code.startswith("finding.column-kind.") and warning.code.rpartition(".")[2] not in others


def column_warnings(label: str, meaning: Meaning, mean: Expr, model: Model, *, is_vouched: bool) -> list[Message]:
    """The warnings about a column as it is fitted. It `is_vouched` for by cumulative = false."""
    warnings: list[Message] = []
    if not meaning.signal:
        warnings = [] if is_vouched else [*_of_signal(label, meaning, mean, model)]
        warnings = warnings or [
            *_of_rate(label, meaning, mean, model, is_vouched),
            *_of_kind(label, meaning, mean, model, is_vouched),
        ]
    if (rolling := meaning.clues.rolling) and np.nanmin(meaning.lengths, initial=np.inf) != rolling.days:
        warnings.append(Message("finding.column-kind.rolling", "caution", series=label, days=rolling.days))
    if meaning.lacks_zeros:
        warnings.append(Message("finding.absent-rows", "caution", series=label))
    return warnings


def _of_kind(label: str, meaning: Meaning, mean: Expr, model: Model, is_vouched: bool) -> Iterator[Message]:
    """Warnings that the column seems to be another of incidence, a running total and prevalence than is fitted."""
    clues = meaning.clues
    if meaning.holds == "total" and clues.falls_often:
        yield Message("finding.column-kind.total-falls", "unreliable", series=label)
    if is_vouched or meaning.rolling:  # smoothed counts rise as steadily as a total
        return
    could_be_total = clues.holds == "total" or clues.shape == "total" or (clues.rises_steadily and not clues.named)
    if meaning.holds == "new" and could_be_total:
        yield Message(
            "finding.column-kind.like-a-total",
            "unreliable" if clues.named == clues.shape == "total" else "caution",
            series=label,
        )
    elif meaning.holds == "new" and clues.holds == "current":
        yield Message("finding.column-kind.named-current", "caution", series=label)
    elif meaning.holds == "current" and clues.named == "new" and mean.name in model.states:
        yield Message("finding.column-kind.named-new", "caution", series=label, state=mean.name)


def _of_signal(label: str, meaning: Meaning, mean: Expr, model: Model) -> Iterator[Message]:
    """A warning if a share, a concentration or a column of unexplained fractions is fitted as people.

    There is none if the expression divides, or the model is of shares. A state may well be the virus in a sewer.
    """
    clues, people = meaning.clues, model.pattern.parameters.get("N")
    parts = list(postorder([mean]))
    is_of_flows = bool(leaves([mean], *COUNTERS))
    if people is None or people in (1, 100) or any(part.op == "/" for part in parts):
        return
    is_unscaled = all(part.op in ("+", *COUNTERS) or part.name in model.states for part in parts)
    if clues.signal and (is_of_flows or is_unscaled):
        is_certain = is_unscaled and (is_of_flows or clues.signal == "share")
        severity: Severity = "unreliable" if is_certain else "caution"
        yield Message("finding.column-kind.named-signal", severity, series=label, signal=clues.signal)
    elif clues.has_fractions and is_of_flows and not names_people(label):
        yield Message("finding.column-kind.fractions", "caution", series=label)


def _of_rate(label: str, meaning: Meaning, mean: Expr, model: Model, is_vouched: bool) -> Iterator[Message]:
    """A warning if a column that is named like a rate is compared with a number of people.

    There is none if the model is of just as many people as the rate is for.
    """
    per, people = meaning.clues.per, model.pattern.parameters.get("N")
    is_unscaled = all(
        part.op in ("+", *COUNTERS) or part.name in model.states for part in postorder([mean])
    ) and leaves([mean], "symbol", *COUNTERS)
    if per is None or people is None or not is_unscaled:
        return
    if not (is_vouched or people in (1, 100, 1e5) if math.isnan(per) else people == per):
        yield Message(
            "finding.column-kind.named-rate",
            "caution" if math.isnan(per) else "unreliable",
            series=label,
            per=100000 if math.isnan(per) else per,
        )
