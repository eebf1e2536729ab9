"""The reporting triangle on an even grid of versions and ages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array, Indices, Mask
from calib.base.caching import cached_property

_MAX_AGES, _MAX_STEPS = 200, 400
_MONTH = 365.25 / 12
# What a usual row of rates or shares is taken to count, as their unit says nothing of their sampling noise.
_NOMINAL_COUNT = 1000
# A version rewrites the past if rows of this age in days change by this share, and by so many times the usual.
_SETTLED_AGE, _REWRITTEN_SHARE, _REWRITTEN_TIMES = 60, 0.005, 10


@dataclass(frozen=True)
class Triangle:
    """What the row of each age held in each version: `counts` (versions, ages), NaN where there was no such row.

    Ages run from `youngest` in steps of `unit`, both in days. From one version to the next a row ages by `stride` such
    steps. Versions that the file lacks are interpolated, and `is_real` (versions,) marks the others. If they
    `are_versions`, each replaced the one before; else each added its reports, as in a line list.

    `is_rewritten` (versions - 1,) marks the steps that change rows which are usually left alone, as a new definition
    of a case does. They say nothing of how rows fill.
    """

    counts: Array
    is_real: Mask
    is_rewritten: Mask
    youngest: float
    unit: float
    stride: int
    are_versions: bool

    @classmethod
    def of(cls, times: Array, reported: Array, table: Array, *, are_versions: bool) -> Triangle | None:
        """The triangle of a `table` (times, reported), with both in days. None if no row is in two versions."""
        is_known = np.isfinite(table)
        if not (is_known[:, :-1] & is_known[:, 1:]).any():
            return None
        ages = reported - times[:, None]
        # Of an age younger than any from which a row has gone on to another version, nothing is known.
        youngest = ages[:, :-1][is_known[:, :-1] & is_known[:, 1:]].min()
        is_known &= ages >= youngest
        unit = _unit(times, reported, ages[is_known] - youngest)
        gaps = np.maximum(np.rint(np.diff(reported) / unit), 1).astype(int)
        stride = int(np.gcd.reduce(gaps))
        versions = np.append(0, np.cumsum(gaps // stride))
        rows, columns = np.nonzero(is_known)
        places = np.rint((ages[is_known] - youngest) / unit).astype(int)
        counts = np.full((versions[-1] + 1, places.max() + 1), np.nan)
        counts[versions[columns], places] = table[rows, columns]
        if (table[is_known] % 1).any():
            counts *= _NOMINAL_COUNT / table[is_known].mean()
        first = versions[:-1][versions[:-1] >= min(versions[-1] - _MAX_STEPS, versions[-2])][0]
        is_real = np.isin(np.arange(first, len(counts)), versions)
        counts = counts[first:, : max(_MAX_AGES, 2 * stride)]
        counts, none = _interpolated(counts, is_real, stride), np.zeros(len(counts) - 1, dtype=bool)
        triangle = cls(counts, is_real, none, float(youngest), unit, stride, are_versions)
        if not triangle.is_step.any():
            return None
        return triangle._rebased() if are_versions else triangle

    @property
    def ages(self) -> Array:
        return np.asarray(self.youngest + self.unit * np.arange(self.counts.shape[1]))

    @property
    def is_daily(self) -> bool:
        return self.unit * self.stride == 1

    @property
    def usual_gap(self) -> float:
        """The median number of steps from one real version to the next."""
        return float(np.median(np.diff(np.flatnonzero(self.is_real))))

    @cached_property
    def is_step(self) -> Mask:
        """Which rows, (versions - 1, ages), are in the next version too."""
        return np.asarray(np.isfinite(self.counts[:-1] + older(self.counts[1:], self.stride)))

    @cached_property
    def steps(self) -> tuple[Array, Array]:
        """What each row held before and after each step to the next version: (versions - 1, ages), or 0 for none."""
        before, after = self.counts[:-1], older(self.counts[1:], self.stride)
        return np.where(self.is_step, before, 0), np.where(self.is_step, after, 0)

    def _rebased(self) -> Triangle:
        """With the steps marked that rewrite the past, and the versions before each brought to the new level."""
        before, after = (counts[:, self.ages >= _SETTLED_AGE] for counts in self.steps)
        total_before, total_after = (counts.sum(axis=1) + 1 / _REWRITTEN_SHARE for counts in (before, after))
        changed = np.abs(after - before).sum(axis=1) / total_before
        is_rewritten = changed > max(_REWRITTEN_SHARE, _REWRITTEN_TIMES * np.median(changed))
        factors = np.cumprod(np.where(is_rewritten, total_after / total_before, 1)[::-1])[::-1]
        return replace(self, counts=self.counts * np.append(factors, 1)[:, None], is_rewritten=is_rewritten)


def older(by_age: Array, steps: int) -> Array:
    """For each age on the last axis, the value of the age that is so many steps older, or NaN."""
    shifted = np.full(by_age.shape, np.nan)
    shifted[..., : max(by_age.shape[-1] - steps, 0)] = by_age[..., steps:]
    return shifted


def _unit(times: Array, reported: Array, ages: Array) -> float:
    """The days between ages: the usual gap between rows or versions, or less if the ages fall between its multiples."""
    gap = min(float(np.median(np.diff(days))) for days in (times, reported) if len(days) > 1)
    if 28 <= gap <= 31 and np.diff(reported).min() >= 28:
        return _MONTH
    if np.abs(ages / gap - np.rint(ages / gap)).max() < 0.1:
        return gap
    return float(np.ceil(gap / 14)) if gap > 1 else gap


def _interpolated(counts: Array, is_real: Mask, stride: int) -> Array:
    """The counts with the missing versions: a row's change over a gap is spread as is usual for its ages."""
    if is_real.all():
        return counts
    counts, real, ages = counts.copy(), np.flatnonzero(is_real), np.arange(counts.shape[1])
    gaps = np.diff(real) * stride
    before = counts[real[:-1]]
    after = np.array([older(counts[version], gap) for version, gap in zip(real[1:], gaps, strict=True)])
    # The slight slope spreads a change evenly over ages that usually have none.
    progress = np.maximum.accumulate(_pooled_shares(before, after, gaps)) + 1e-9 * ages
    for version, gap, start, end in zip(real, gaps, before, after, strict=False):
        for steps in range(stride, min(gap, len(ages)), stride):
            part = (older(progress, steps) - progress) / (older(progress, gap) - progress)
            counts[version + steps // stride, steps:] = (start + part * (end - start))[:-steps]
    return counts


def _pooled_shares(before: Array, after: Array, gaps: Indices) -> Array:
    """The share (ages,) that a row has of its last count, by a chain ladder over pairs of versions `gaps` apart."""
    is_pair = np.isfinite(before + after)
    shares = np.ones(before.shape[1] + gaps.max())
    for age in range(before.shape[1])[::-1]:
        pairs = is_pair[:, age]
        whole = (after[pairs, age] / shares[age + gaps[pairs]]).sum()
        shares[age] = (before[pairs, age].sum() + 0.5 * shares[age + 1]) / (whole + 0.5)
    # An age that no pair starts from lies on the line between its neighbours.
    is_seen = is_pair.any(axis=0)
    ages = np.arange(before.shape[1])
    return np.interp(ages, ages[is_seen], shares[ages][is_seen]) if is_seen.any() else np.ones(len(ages))
