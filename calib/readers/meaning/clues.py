"""The clues in a column's name and numbers to what it holds.

That is incidence ("new"), cumulative incidence ("total") or prevalence ("current").
"""

import math

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.readers.meaning import names
from calib.readers.meaning.signal_names import signal_named
from calib.readers.series import ColumnClues, Holds, Shape

# The least scatter of real counts around their trend, beyond Poisson's; and how often a total is corrected downwards.
_SCATTER, _CORRECTIONS = 0.15, 0.03
_FIRM_LOG_ODDS = math.log(100)
_SMALL_FALL = 0.02
# Counts repeat so seldom that this surprisal, from at least half of the rows, rules them out.
_STILL_SURPRISAL = 12.0
_MIN_CONSTANT_ROWS = 8


def clues_of(name: str, values: Array, *, is_daily: bool, is_by_period: bool = False) -> ColumnClues:
    """Gather the clues to what a column holds.

    `is_by_period` says that the rows are keyed by a week or a month, as counts are and totals seldom.
    """
    known = values[np.isfinite(values)]
    changes = np.diff(known)
    shape = _shape(known, is_daily)
    named = names.holds_named(name)
    holds, reason = _by_name(named, shape) if named else _by_numbers(name, shape)
    if names.names_tests(name) and named is None and shape != "uneven" and _is_a_level(known):
        holds, reason = "new", Message("read.reason.level-of-tests")
    # A total that begins with its outbreak at first rises by more than it holds.
    if shape == "rising" and not holds and is_by_period and known[0] >= changes[0] and not names.names_hospital(name):
        holds, reason = "new", Message("read.reason.by-period")
    if doubt := _doubt(name, known, holds):
        holds, reason = None, doubt
    per = names.rate_base(name)
    return ColumnClues(
        holds=holds,
        reason=reason,
        named=named,
        shape=shape,
        falls_often=bool((changes < 0).sum() >= max(3, 0.2 * (changes != 0).sum())) and shape != "total",
        rises_steadily=shape == "rising" and bool((changes > 0).sum() >= 7),
        per=math.nan if per is None and "incid" in name.lower() and (known % 1).any() else per,
        is_rolling=names.names_rolling_sum(name),
        signal=signal_named(name),
    )


def _doubt(name: str, values: Array, holds: Holds | None) -> Message | None:
    """Why a column is none of the three kinds, whatever it seems to hold; None if nothing says so."""
    gains, losses = values[values > 0], -values[values < 0]
    # Corrections are few, or small beside the cases.
    is_signed = len(losses) >= max(3, 0.15 * len(values)) and losses.sum() > 0.15 * gains.sum()
    if is_signed or names.names_net_change(name):
        return Message("read.doubt.net-change")
    if names.names_no_cases(name):
        return Message("read.doubt.no-cases")
    is_counted = names.holds_named(name) in ("new", "total") or names.names_plain_count(name) or names.names_tests(name)
    is_still = len(values) >= _MIN_CONSTANT_ROWS and values.all() and np.mean(np.diff(values) != 0) < 0.1
    if is_still and not is_counted and (holds == "new" or not np.ptp(values)):
        return Message("read.doubt.constant")
    highest = np.maximum.accumulate(values)
    # The first few cases may be withdrawn.
    if (
        holds == "total"
        and len(values)
        and np.mean((values < highest / 2 - 1) & (highest > 0.1 * values.max(initial=0))) > 0.1
    ):
        return Message("read.doubt.collapses")
    return None


def _is_a_level(values: Array) -> bool:
    """Whether a number of tests mostly stands still, as a quota does. A running total grows with every report."""
    return len(values) >= _MIN_CONSTANT_ROWS and bool(np.mean(np.diff(values) > 0) < 0.1)


def _by_name(named: Holds, shape: Shape) -> tuple[Holds | None, str]:
    """What a column holds by its name, unless its shape contradicts that; and the reason."""
    if named == "total" and shape in ("smooth", "uneven"):
        return None, Message("read.doubt.total-that-falls")
    if named == "new" and shape == "total":
        return None, Message("read.doubt.new-that-never-falls")
    return named, Message("read.reason.name")


def _by_numbers(name: str, shape: Shape) -> tuple[Holds | None, str]:
    """What a column holds by its shape, where its name does not settle it; and the reason."""
    if shape == "total":
        return "total", Message("read.reason.never-falls")
    if shape == "rising":
        if names.hints_at_total(name):
            return "total", Message("read.reason.name-and-rising")
        return None, Message("read.doubt.rising")
    if names.names_hospital(name):
        if shape == "smooth":
            return "current", Message("read.reason.name-and-smooth")
        return None, Message("read.doubt.hospital")
    if shape == "smooth" and not names.names_plain_count(name):
        return None, Message("read.doubt.smooth")
    return "new", Message("read.reason.rises-and-falls")


def _shape(values: Array, is_daily: bool) -> Shape:
    """Classify how the values rise and fall. None of them is missing."""
    changes = np.diff(values)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    is_small = (changes < 0) & (-changes <= _SMALL_FALL * values[:-1])
    if rises and falls <= rises / 2 and _has_come_to_rest(values):
        return "total"
    allowed = max(0.08 * rises, rises >= 7)
    if rises and falls - is_small.sum() <= allowed and falls <= rises / 3 and values[-1] >= 0.5 * values.max() > 0:
        return "total" if _log_odds_of_total(values, is_small) > _FIRM_LOG_ODDS else "rising"
    signs = np.sign(changes[changes != 0])
    # Counts with noise turn on two days in three.
    return "smooth" if is_daily and len(signs) >= 20 and np.mean(signs[1:] != signs[:-1]) < 0.25 else "uneven"


def _has_come_to_rest(values: Array) -> bool:
    """Whether the values repeat far too often for counts, and never lie much under their highest so far.

    So does the total of a small outbreak that is over, though it has many corrections for its rises.
    """
    repeats = values[1:][(np.diff(values) == 0) & (values[1:] > 0)]
    # A Poisson count is its own mean with a probability of about 1 / sqrt(2 pi mean).
    surprisal = np.log(2 * math.pi * np.maximum(repeats, 1)).sum() / 2
    highest = np.maximum.accumulate(values)
    is_still = 2 * len(repeats) >= (values > 0).sum() and surprisal >= _STILL_SURPRISAL and not (values % 1).any()
    is_kept = (highest - values <= np.maximum(2, 0.15 * highest)).all()
    return bool(is_still and is_kept and np.mean(values[highest > 0] == 0) < 0.1)


def _log_normal_cdf(scores: Array) -> Array:
    """The log of the normal CDF, by the logistic curve: it is as good here, and SciPy is slow to import."""
    return -np.logaddexp(0, -1.7 * scores)


def _log_odds_of_total(values: Array, is_small: np.ndarray) -> float:
    """The log odds of these rises and falls for a total, against new cases that grow as fast."""
    sizes = np.maximum(values, 0.5)
    growth = np.diff(np.log(sizes))
    window = np.ones(min(5, len(growth)))
    trend = np.convolve(growth, window, "same") / np.convolve(np.ones(len(growth)), window, "same")
    scores = (trend + 0.5 / sizes[1:]) / np.sqrt(2 * (_SCATTER**2 + 1 / sizes[1:]))
    # Where counts do fall, they seldom fall by so little.
    if_fell = math.log(_CORRECTIONS) - _log_normal_cdf(-scores) + 1.5 * is_small
    log_odds = np.where(growth < 0, if_fell, math.log(1 - _CORRECTIONS) - _log_normal_cdf(scores))
    return float(log_odds[values[:-1] > 0].sum())
