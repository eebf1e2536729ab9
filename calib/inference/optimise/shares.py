"""The reported and the immune share of a model, and their product: the share of people who could ever be reported.

Beside a walk, the data bear on the two only through that product. The cases so far, over it, are the attack rate.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logsumexp, softmax

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.inference.priors.prior import JointPrior
from calib.inference.problem import Problem
from calib.models.expressions.graph import leaves
from calib.models.model import Model
from calib.models.transmission import seed_parameters

_SPACING = 0.1
_SPLITS = _SPACING * np.arange(-250, 251)
_IMPOSSIBLE = -1e9


def poles_of(problem: Problem, model: Model) -> dict[int, float]:
    """Each share's pole, by column: 0 if it scales what is counted, and 1 if it sets people aside on day 0."""
    observed = leaves(observation.mean for observation in problem.observations if not observation.is_level)
    at_start = set(leaves(model.initial.values())) - set(seed_parameters(model))
    return {
        column: float(single.name not in observed)
        for column, single in enumerate(problem.scalars)
        if single.prior.low >= 0 and single.prior.high <= 1 and single.name in {*observed, *at_start}
        if column not in problem.prior.pooled
    }


@dataclass(frozen=True)
class Shares:
    """The shares in `columns`. Each is a factor, its distance from its pole, between `least` and `most`.

    Their unbounded coordinates are logits, (sets, shares).
    """

    columns: list[int]
    poles: Array
    least: Array
    most: Array
    prior: JointPrior

    @classmethod
    def of(cls, prior: JointPrior, poles: Mapping[int, float]) -> Self:
        columns, own = list(poles), np.array([*poles.values()])
        least, most = np.sort(np.abs([prior.low[columns] - own, prior.high[columns] - own]), axis=0)
        return cls(columns, own, least, most, JointPrior([prior.marginals[column] for column in columns]))

    @cached_property
    def signs(self) -> Array:
        return 1 - 2 * self.poles

    def logs(self, logits: Array) -> tuple[Array, Array]:
        """The log of each factor, and its derivative."""
        above, below = self._margins(logits)
        factors = self.least + above
        return np.log(factors), self.signs * above * below / (self.most - self.least) / factors

    def _margins(self, logits: Array) -> tuple[Array, Array]:
        """How far each factor is above its least and below its most."""
        span = self.most - self.least
        return span * expit(self.signs * logits), span * expit(-self.signs * logits)


class PriorAtLevels(NamedTuple):
    log_density: Array
    split_mean: Array
    split_sd: Array


@dataclass(frozen=True)
class ReportableShare(Shares):
    """The product of a reported and a susceptible share, of which one or both are free.

    Its `level` is the product's logit. With both free, their `split` is the difference of the factors' own logits.
    """

    def levels_and_splits(self, logits: Array) -> Array:
        odds = self.signs * logits
        if len(self.columns) == 1:
            return odds
        above, below = self._distances(logits)
        return np.column_stack([np.log(above / below), odds[:, 0] - odds[:, 1]])

    def logits(self, coordinates: Array) -> Array:
        """The inverse of `levels_and_splits`: the root of a quadratic in the odds."""
        if len(self.columns) == 1:
            return self.signs * coordinates
        levels, splits = coordinates.T
        above, below = ((self.most.prod() - self.least.prod()) * expit(sign * levels) for sign in (1, -1))
        corners = self.least * self.most[::-1] - self.least.prod()
        middle = (corners[1] - above) * np.exp(splits / 2) + (corners[0] - above) * np.exp(-splits / 2)
        mean = levels / 2 - np.arcsinh(middle / (2 * np.sqrt(above * below)))
        return np.asarray(self.signs * np.column_stack([mean + splits / 2, mean - splits / 2]))

    def log_volume(self, logits: Array) -> Array:
        """The log determinant of the Jacobian of the logits in the levels and splits."""
        above, below = self._distances(logits)
        by_log_product = (above + self.least.prod()) * (1 / above + 1 / below)
        return np.asarray(-np.log(by_log_product * (self.signs * self.logs(logits)[1]).sum(axis=1)))

    def prior_at(self, levels: Array) -> PriorAtLevels:
        """What the shares' priors say of each level, and of the split there, by quadrature."""
        splits, spacing = (_SPLITS, _SPACING) if len(self.columns) > 1 else (np.zeros(1), 1.0)
        grid = np.column_stack([np.repeat(levels, len(splits)), np.tile(splits, len(levels))])
        with np.errstate(all="ignore"):
            points = self.prior.natural(logits := self.logits(grid[:, : len(self.columns)]))
            table = self.prior.log_density(points) - self.prior.unbounded(points)[1].sum(axis=1)
            table = (table + self.log_volume(logits)).reshape(len(levels), -1)
        table[~np.isfinite(table)] = _IMPOSSIBLE
        means = (weights := softmax(table, axis=1)) @ splits
        # No finer than the quadrature can tell.
        sds = np.sqrt((weights * (splits - means[:, None]) ** 2).sum(axis=1) + _SPACING**2 / 12)
        return PriorAtLevels(logsumexp(table, axis=1, b=spacing), means, sds)

    def _distances(self, logits: Array) -> tuple[Array, Array]:
        """How far the product is above its least and below its most, without cancellation."""
        above, below = self._margins(logits)
        if len(self.columns) == 1:
            return above[:, 0], below[:, 0]
        second = self.least[1] + above[:, 1]
        return above[:, 0] * second + self.least[0] * above[:, 1], below[:, 0] * second + self.most[0] * below[:, 1]


def reportable_share_of(problem: Problem, model: Model) -> ReportableShare | None:
    """Of the first reported and the first immune share that all groups have in common. None without either."""
    poles = {column: pole for column, pole in poles_of(problem, model).items() if not problem.scalars[column].group}
    first_of_pole = {pole: column for column, pole in reversed(poles.items())}
    chosen = {column: pole for pole, column in sorted(first_of_pole.items())}
    return ReportableShare.of(problem.prior, chosen) if chosen else None
