"""Straightens the ridge along which a walk makes up for the susceptible that unseen infections use up.

The reportable share is measured by its normal score under the attack's profile, so the wall at which the susceptible
run out is far away. Every other coordinate is measured from its best value at that share. Those move with the shares
alone, so only the shares' own map changes volumes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from calib.base.arrays import Array
from calib.inference.optimise.attack_profile import AttackProfile
from calib.inference.optimise.linearisation import solve_positive

# The scores at which the profile's quantiles are met. Beyond them, the level goes straight on.
_SCORES, _FAR = np.linspace(-3.5, 3.5, 15), 1000.0
_DIFFERENCE = 1e-6


class Shift(NamedTuple):
    """What is added to the static `distances` from the centre, and to the data's `information` on the walks' modes.

    Both are (sets, parameters). `log_volume` is the log determinant of the Jacobian.
    """

    distances: Array
    information: Array
    log_volume: Array


class NoDepletion:
    """The identity, for a problem that has no such ridge."""

    def shift(self, positions: Array) -> Shift:
        return Shift(np.zeros_like(positions), np.zeros_like(positions), np.zeros(len(positions)))

    def shift_behind(self, distances: Array) -> Shift:
        return self.shift(distances)

    def with_vjp(self, positions: Array) -> tuple[Shift, Callable[[Array, Array], Array]]:
        return self.shift(positions), lambda grad, grad_information: grad


class Depletion:
    """The shift of all coordinates with the shares, about a `centre` at which the static ones have this `curvature`.

    `information` (points, parameters) is what each point of the `profile` needs added to be its modes' mean.
    """

    def __init__(self, profile: AttackProfile, centre: Array, curvature: Array, information: Array) -> None:
        self._scores, self._share, self._columns = _ShareScores(profile), profile.share, profile.share.columns
        self._centre, static = centre[self._columns], len(curvature)
        self._logs_at_centre, derivatives = self._share.logs(self._centre)
        others = np.setdiff1d(np.arange(static), self._columns)
        self._follow = np.zeros((len(self._columns), len(centre)))
        regression = -solve_positive(curvature[np.ix_(others, others)], curvature[others][:, self._columns])
        self._follow[:, others] = (regression / derivatives).T
        linear, log_products = self._linear(profile.points[:, self._columns])
        beyond = np.where(np.arange(len(centre)) < static, profile.points - centre - linear, 0)
        self._beyond = interpolate.CubicSpline(log_products, np.stack([beyond, information], axis=1))

    def shift(self, positions: Array) -> Shift:
        return self._at(positions[:, self._columns])

    def shift_behind(self, distances: Array) -> Shift:
        """The shift that led to these distances."""
        return self._at(self._scores.scores(self._centre + distances[:, self._columns]))

    def with_vjp(self, positions: Array) -> tuple[Shift, Callable[[Array, Array], Array]]:
        """The shift; and the gradient in the positions, log volume included, from those in the two shifted tables."""
        count = len(self._columns)
        probes = positions[:, self._columns] + _DIFFERENCE * np.eye(count + 1, count, -1)[:, None]
        parts = [np.array(np.split(part, count + 1)) for part in self._at(np.vstack([*probes]))]

        def vjp(grad: Array, grad_information: Array) -> Array:
            distances, information, log_volume = (part[1:] - part[0] for part in parts)
            changes = (distances * grad + information * grad_information).sum(axis=2) + log_volume
            grad[:, self._columns] += changes.T / _DIFFERENCE
            return grad

        return Shift(*(part[0] for part in parts)), vjp

    def _at(self, scores: Array) -> Shift:
        logits, log_volume = self._scores.logits(scores)
        distances, log_products = self._linear(logits)
        distances[:, self._columns] -= scores
        beyond = self._beyond(log_products)
        return Shift(distances + beyond[:, 0], beyond[:, 1], log_volume)

    def _linear(self, logits: Array) -> tuple[Array, Array]:
        """The distances that the centre predicts, which are straight in the shares' logs; and the sum of those logs."""
        logs = self._share.logs(logits)[0] - self._logs_at_centre
        distances = logs @ self._follow
        distances[:, self._columns] = logits - self._centre
        return distances, logs.sum(axis=1)


class _ShareScores:
    """Maps scores (sets, shares) that are nearly standard normal to the shares' logits, and back.

    The first is the level's, by the profile. The second is the split's at that level, by the priors.
    """

    def __init__(self, profile: AttackProfile) -> None:
        self._share, levels = profile.share, profile.quantiles(special.ndtr(_SCORES))
        scores, prior = _extended(_SCORES), profile.share.prior_at(levels)
        self._level = interpolate.PchipInterpolator(scores, _extended(levels))
        splits = np.column_stack([prior.split_mean, np.log(prior.split_sd)])
        self._split = interpolate.PchipInterpolator(scores, np.pad(splits, ((1, 1), (0, 0)), "edge"))

    def logits(self, scores: Array) -> tuple[Array, Array]:
        """The logits, and the log determinant of their Jacobian in the scores."""
        first, rest = scores[:, 0], scores[:, 1:]
        means, log_sds = self._split(first).T[:, :, None]
        logits = self._share.logits(np.column_stack([self._level(first), means + np.exp(log_sds) * rest]))
        return logits, np.log(self._level(first, 1)) + rest.shape[1] * log_sds[:, 0] + self._share.log_volume(logits)

    def scores(self, logits: Array) -> Array:
        table, grid = self._share.levels_and_splits(logits), _extended(np.linspace(_SCORES[0], _SCORES[-1], 701))
        first = np.interp(table[:, 0], self._level(grid), grid)
        for _ in range(3):
            first -= (self._level(first) - table[:, 0]) / self._level(first, 1)
        means, log_sds = self._split(first).T[:, :, None]
        return np.column_stack([first, (table[:, 1:] - means) * np.exp(-log_sds)])


def _extended(values: Array) -> Array:
    """With one more value at each end, far along the line through the last two."""
    low, high = values[[0, -1]] + _FAR * (values[[0, -1]] - values[[1, -2]])
    return np.concatenate([[low], values, [high]])
