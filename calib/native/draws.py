"""Counter-based random numbers in lanes, and binomial draws from them.

Each number is a hash of a key and a count, so none depends on what else has been drawn. The hash is that of SplitMix64
(Steele, Lea and Flood, 2014).
"""

import math
from typing import Any

import numpy as np

from calib.native import lanemath
from calib.native.cache import helper, inlined
from calib.native.layout import LANES
from calib.native.vectors import as_bits, as_float, everywhere, in_any, row_of, set_row, where

# Rows of the `draw` table: what `binomials` reads and writes, a place for the mean, and the bits of each lane's key.
TRIALS, HAZARD, DRAWN, MEAN, _KEY, _SCORE, DRAW_ROWS = range(7)

_GOLDEN, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
# Up to this mean, adding up the terms in lanes beats the expansion. No count of it reaches _MAX_TERMS.
_LARGEST_SUMMED = 16.0
_MAX_TERMS = 88
_TERMS_A_PASS = 8
# Up to this mean, a count beyond one pass has a probability below 1e-16.
_ONE_PASS_MEAN = 0.06
# The ranges of lanemath's expm1_near_zero and exp_in_range.
_SMALL_HAZARD = 0.35
_MAX_HAZARD = 700.0
_INVERSES = 1 / np.arange(1.0, _MAX_TERMS + 1)
_OTHER_STREAM = np.uint64(0xD1B54A32D192ED03)
_UNSURE = -1.0
_NEGLIGIBLE = 1e-17


@inlined
def skipped(key: Any, count: int) -> Any:
    """The key of the same stream, so many numbers on."""
    return key + np.uint64(count) * _GOLDEN


@inlined
def branch(key: Any, count: int) -> Any:
    """The stream's number at this count, as 64 bits. It may be the key of a new stream."""
    bits = skipped(key, count)
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: Any, count: int) -> Any:
    """The stream's number at this count, uniform between 0 and 1 and never either."""
    return as_float((branch(key, count) >> np.uint64(12)) | as_bits(1.0)) - (1.0 - 2.0**-53)


@inlined
def key_in(table: Any, lane: int) -> Any:
    """The key of a lane's stream."""
    return as_bits(table[_KEY, lane])


@inlined
def set_key(table: Any, lane: int, key: Any) -> None:
    table[_KEY, lane] = as_float(key)


@inlined
def skip(table: Any, mask: Any, count: int) -> None:
    """Moves the streams of the lanes in this mask on."""
    keys = as_bits(row_of(table, _KEY))
    set_row(table, _KEY, as_float(where(mask, skipped(keys, count), keys)))


@inlined
def uniform_in(table: Any, lane: int, count: int) -> float:
    """`uniform` from a lane's stream."""
    return uniform(key_in(table, lane), count)


@inlined
def binomials(draw: Any, count: int) -> None:
    """Draw a binomial count into DRAWN for each lane: of TRIALS, each with the probability 1 - exp(-HAZARD)."""
    trials, hazard, keys = row_of(draw, TRIALS), row_of(draw, HAZARD), as_bits(row_of(draw, _KEY))
    mean, drawn = trials * hazard, everywhere(0.0)
    is_large = mean > _LARGEST_SUMMED
    if not in_any(mean > 0.0):
        set_row(draw, DRAWN, drawn)
        return
    odds, share = lanemath.expm1_near_zero(hazard), uniform(keys, count)
    if in_any(hazard > _SMALL_HAZARD):
        odds = where(
            hazard > _SMALL_HAZARD, lanemath.exp_in_range(where(hazard < _MAX_HAZARD, hazard, _MAX_HAZARD)) - 1.0, odds
        )
    if in_any((mean > 0.0) & ~is_large):
        of_zero = lanemath.exp_in_range(-where(is_large, _LARGEST_SUMMED, mean))
        drawn = _by_inversion(trials, odds, of_zero, where(is_large, -math.inf, share - of_zero), mean)
    if in_any(is_large):
        score = normal(share, keys, count)
        drawn = where(is_large, by_expansion(trials, odds / (1.0 + odds), score), drawn)
        set_row(draw, _SCORE, score)
    set_row(draw, DRAWN, drawn)
    for lane in range(LANES if in_any(drawn == _UNSURE) else 0):
        if draw[DRAWN, lane] == _UNSURE:
            draw[DRAWN, lane] = quantile(draw[TRIALS, lane], draw[HAZARD, lane], draw[_SCORE, lane])


@inlined
def normal(share: Any, key: Any, count: int) -> Any:
    """A standard normal number, by Box and Muller's method. `share` is the stream's own uniform number."""
    radius = math.sqrt(-2.0 * lanemath.log_in_range(share))
    return radius * lanemath.sin_near_zero(math.pi * (uniform(key ^ _OTHER_STREAM, count) - 0.5))


@inlined
def by_expansion(trials: Any, probability: Any, score: Any) -> Any:
    """The binomial quantile at a normal score, by an asymptotic expansion (Giles and Beentjes, 2024).

    It is -1 where the expansion's error could change it.
    """
    trial_variance, skew, square = probability * (1.0 - probability), 1.0 - 2.0 * probability, score * score
    sd = math.sqrt(trials * trial_variance)
    inverse = 1.0 / sd
    first = score * (14.0 * trial_variance - 2.0 - (1.0 + 2.0 * trial_variance) * square) * (1 / 72)
    second = skew * (2.0 + trial_variance) * (square * (7.0 + 3.0 * square) - 16.0) * (1 / 1620)
    value = trials * probability + sd * score + (2.0 + 2.0 * probability + skew * square) * (1 / 6)
    value += inverse * (first + inverse * second)
    # Over one and a half times the largest error on a fine grid, and a little for rounding.
    error_bound = (0.03 + square * (0.01 + square * (0.004 + 0.001 * square))) * (inverse * inverse * inverse)
    error_bound += 1e-13 * value
    whole = np.floor(value)
    is_sure = (error_bound < 0.1) & (abs(value - whole - 0.5) < 0.5 - error_bound) & (whole >= 0.0) & (whole <= trials)
    return where(is_sure, whole, _UNSURE)


@inlined
def _by_inversion(trials: Any, odds: Any, term: Any, left: Any, mean: Any) -> Any:
    """Binomial draws by inversion, term by term.

    `term` is the probability of 0, and `left` what remains of the uniform number beyond that.
    """
    drawn, scale, first = everywhere(0.0), (trials + 1.0) * odds, 0
    if not in_any(left > 0.0):
        return drawn
    # A lane whose count lies beyond all the next terms passes them at once.
    moves = (left > 0.0) & (mean > _ONE_PASS_MEAN)
    while in_any(moves) and first < _MAX_TERMS:
        product, total = everywhere(1.0), everywhere(0.0)
        for step in range(_TERMS_A_PASS):
            product *= scale * _INVERSES[np.uintp(first + step)] - odds
            total += product
        after, first = left - term * total, first + _TERMS_A_PASS
        moves = moves & (after > 0.0) & (drawn < trials)
        drawn, term, left = where(moves, first, drawn), where(moves, term * product, term), where(moves, after, left)
    # Each lane is now at its own count, so what is left is scaled up, which spares dividing the term.
    passed, factor = drawn, (trials - drawn) * odds
    for step in range(_TERMS_A_PASS):
        drawn = where(left > 0.0, drawn + 1.0, drawn)
        term, factor = term * factor, factor - odds
        left = left * (passed + (step + 1.0)) - term
    return where(drawn < trials, drawn, trials)


@helper
def binomial(trials: float, hazard: float, key: Any) -> float:
    """One binomial draw with the probability 1 - exp(-hazard), from a stream of its own."""
    score = normal(uniform(key, 0), key, 0)
    drawn = by_expansion(trials, -math.expm1(-hazard), score)
    return quantile(trials, hazard, score) if drawn < 0.0 else drawn


@helper
def quantile(trials: float, hazard: float, score: float) -> float:
    """The exact binomial quantile at a normal score, by adding up the terms of the nearer tail."""
    hit, miss = -math.expm1(-hazard), math.exp(-hazard)
    if not (trials > 0.0 and hit > 0.0 and miss > 0.0):
        return trials if hit > 0.0 else 0.0
    # The upper tail is the lower one of the misses.
    is_upper, level = score > 0.0, 0.5 * math.erfc(abs(score) * math.sqrt(0.5))
    probability, odds = (miss, miss / hit) if is_upper else (hit, hit / miss)
    count = max(np.floor(trials * probability - abs(score) * math.sqrt(trials * hit * miss) + 0.5), 0.0)
    mass = math.exp(log_binomial(trials - count if is_upper else count, trials, hazard))
    total, term, below = mass, mass, count
    while below > 0.0 and term > _NEGLIGIBLE * min(level, total):
        term, below = term * below / ((trials - below + 1.0) * odds), below - 1.0
        total += term
    while total < level and count < trials:
        mass, count = mass * (trials - count) * odds / (count + 1.0), count + 1.0
        total += mass
    while count > 0.0 and total - mass >= level:
        total, mass, count = total - mass, mass * count / ((trials - count + 1.0) * odds), count - 1.0
    return float(trials - count if is_upper else count)


@inlined
def _log_factorials(base: float, more: float) -> float:
    """log((base + more)! / base!), which stays accurate where the two are huge."""
    low, high = base + 1.0, base + more + 1.0
    if min(low, high) < 8.0:
        return math.lgamma(high) - math.lgamma(low)
    remainders = (1 / 12 - 1 / (360 * high * high)) / high - (1 / 12 - 1 / (360 * low * low)) / low
    return (low - 0.5) * math.log1p(more / low) + more * (math.log(high) - 1.0) + remainders


@helper
def log_binomial(drawn: float, trials: float, hazard: float) -> float:
    """The log probability of `drawn` successes in `trials`, each with the probability 1 - exp(-hazard)."""
    if drawn > trials:
        return -math.inf
    misses = -(trials - drawn) * hazard if drawn < trials else 0.0
    if drawn == 0.0:
        return misses
    ways = _log_factorials(trials - drawn, drawn) - math.lgamma(drawn + 1.0)
    return ways + drawn * math.log(-math.expm1(-hazard)) + misses
