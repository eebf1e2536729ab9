"""The joint law of the errors in the shares that have been reported of the newest rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from calib.base.arrays import Array, Indices, Mask
from calib.base.caching import cached_property

# Until a file's versions show otherwise: the part of a row's variance that is its own, and the distance in log age over
# which the rest is shared.
USUAL_OWN, USUAL_REACH = 0.2, 2.0
# The standard normal, at points.
_SCORES = np.linspace(-3, 3, 13)
_SCORE_WEIGHTS = special.softmax(-0.5 * _SCORES**2)
# A fit takes a normal law in place of the heavy-tailed one, with this quantile in common. One that matched the far
# tails would make it ignore the newest row of every file that is now and then revised by much.
_MATCHED = 0.9
# A row further than this many sds from the model says nothing of its share: it is a fault of another kind.
_WILD = 4
# A share that is as uncertain as this says next to nothing, and any more would only trouble a sampler.
_MAX_FITTED_SD = 2.0


@dataclass(frozen=True)
class ShareErrors:
    """By how much the log shares of some rows may be below their estimates.

    The errors are normal, with the covariance `sampling` + k² `reporting`, both (rows, rows). The first is from having
    seen few cases, and the second from changes in reporting. How large those are is itself unknown: log k is normal
    with the sd `tail`, which gives heavy tails. Unless rows `can_fall`, no share is above 1.
    """

    reporting: Array
    sampling: Array
    tail: float = 0.0
    can_fall: bool = False

    @classmethod
    def assumed(cls, log_sds: Array, *, can_fall: bool = False) -> ShareErrors:
        """Errors with these sds (rows,), oldest row first, and the usual correlation."""
        correlation = correlation_of(np.arange(len(log_sds))[::-1], USUAL_OWN, USUAL_REACH)
        return cls(correlation * np.outer(log_sds, log_sds), np.zeros_like(correlation), can_fall=can_fall)

    def combined(self, weights: Array) -> ShareErrors:
        """The errors of weighted sums of the rows, with `weights` (sums, rows)."""
        reporting, sampling = (weights @ part @ weights.T for part in (self.reporting, self.sampling))
        return replace(self, reporting=reporting, sampling=sampling)

    @cached_property
    def covariance(self) -> Array:
        """That of the normal law (rows, rows) which has the same 80% intervals."""
        width = optimize.brentq(lambda x: _SCORE_WEIGHTS @ special.ndtr(x / self._factors) - _MATCHED, 0.1, 1e3)
        return np.asarray(self.sampling + (width / special.ndtri(_MATCHED)) ** 2 * self.reporting)

    def common_and_own(self, is_fitted: Mask) -> tuple[Array, Array]:
        """The sds (rows,) of one error that all rows share, and of each row's rest, which a fit takes as independent.

        The shared one is that of the sum of the rows that are fitted, which is what bends a fitted curve.
        """
        with_sum = self.covariance @ is_fitted
        variances = np.diag(self.covariance)
        common = with_sum / np.sqrt(max(float(with_sum @ is_fitted), 1e-300))
        capped = _MAX_FITTED_SD / np.maximum(np.sqrt(variances), _MAX_FITTED_SD)
        return capped * common, capped * np.sqrt(np.maximum(variances - common**2, 0))

    def draw_shares(self, rng: np.random.Generator, shares: Array, shortfalls: Array, noise: Array) -> Array:
        """Joint draws (rows, sets) of the true shares, given their estimates `shares` and what a model expects.

        `shortfalls` (rows, sets) are by how much the rows' logs are below the model's at those estimates, and `noise`
        (rows,) is the variance that these would have if the estimates were right.
        """
        typical = np.median(shortfalls, axis=1) ** 2
        noise = np.where(typical > _WILD**2 * (noise + np.diag(self.covariance)), noise + typical, noise)
        priors = [self.sampling + factor**2 * self.reporting for factor in self._factors]
        roots = [np.linalg.cholesky(prior + np.diag(noise)) for prior in priors]
        whiteners = [np.linalg.inv(root) for root in roots]
        log_posterior = np.log(_SCORE_WEIGHTS)[:, None] + [
            np.log(np.diag(whitener)).sum() - 0.5 * ((whitener @ shortfalls) ** 2).sum(axis=0) for whitener in whiteners
        ]
        chosen = (log_posterior + rng.gumbel(size=log_posterior.shape)).argmax(axis=0)
        errors = np.empty_like(shortfalls)
        for index, (prior, whitener) in enumerate(zip(priors, whiteners, strict=True)):
            # A draw from the prior, moved by what it leaves unexplained, is one from the posterior (Matheron's rule).
            sets = chosen == index
            first, second = rng.standard_normal((2, len(noise), sets.sum()))
            drawn = np.linalg.cholesky(prior + np.diag(1e-9 * np.diag(prior) + 1e-18)) @ first
            unexplained = shortfalls[:, sets] - drawn - np.sqrt(noise)[:, None] * second
            errors[:, sets] = drawn + prior @ whitener.T @ whitener @ unexplained
        growth = -np.log(shares)
        if not self.can_fall:
            errors = np.where(errors > 0, errors, growth * np.expm1(errors.clip(max=0) / np.maximum(growth, 1e-12)))
        return np.asarray(np.exp(-(growth + errors).clip(-20, 20)))

    @property
    def _factors(self) -> Array:
        return np.exp(self.tail * _SCORES)


def correlation_of(ranks: Indices, own: float, reach: float) -> Array:
    """The correlation (rows, rows) of rows that are so many steps older than the newest."""
    log_ages = np.log1p(ranks)
    return np.asarray((1 - own) * np.exp(-np.abs(log_ages - log_ages[:, None]) / reach) + own * np.eye(len(ranks)))
