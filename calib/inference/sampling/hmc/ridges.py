"""Straightens the ridges along which a share trades against other parameters.

The data may fix only I0·reported, or beta·(1 - immune). Such a ridge is straight in the logarithm of the share, or of
the rest, but bent in the share's logit, which is its coordinate. Here a share's distance from the centre is measured in
that logarithm, and the other parameters follow it. The map is triangular; with the logit put back, its Jacobian is 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.inference.optimise.linearisation import marginal_curvature, solve_positive
from calib.inference.optimise.shares import Shares
from calib.inference.priors.prior import JointPrior

_PINNED = 1 / 0.1**2  # the precision of a logit


@dataclass(frozen=True)
class Ridges:
    """The ridges of `shares` that have the logits `centres` at the centre.

    Each is straight in the log of the share's distance from its pole. A row of `directions` is how the static
    parameters move along it; no other share does.
    """

    shares: Shares
    centres: Array
    directions: Array

    @property
    def columns(self) -> list[int]:
        return self.shares.columns

    def excess(self, positions: Array) -> tuple[Array, Array]:
        """How much further along each ridge these are than their logits say, and the derivative of that."""
        distances = positions[:, self.columns]
        logs, derivative = self.shares.logs(self.centres + distances)
        at_centre, units = self.shares.logs(self.centres)
        return (logs - at_centre) / units - distances, derivative / units - 1

    def moved(self, positions: Array, excess: Array) -> Array:
        if not self.columns:
            return positions
        moved = positions.copy()
        moved[:, : self.directions.shape[1]] += excess @ self.directions
        return moved


def ridges_of(
    prior: JointPrior, poles: Mapping[int, float], centre: Array, curvature: Array, profiled: Sequence[int]
) -> Ridges:
    """The ridges that the shares lie on. The static parameters follow the `profiled` shares by another map.

    `curvature` is that of the static parameters, with the walks integrated out.
    """
    if poles:
        # A share that the others pin down, as a whole wave pins the reported given the immune, follows those.
        conditionals = np.diag(marginal_curvature(curvature, np.array([*poles])))
        is_pinned = {
            column: pole == 0 and own > _PINNED and column not in profiled
            for (column, pole), own in zip(poles.items(), conditionals, strict=True)
        }
        poles = {column: pole for column, pole in poles.items() if not (is_pinned[column] and 1 in poles.values())}
    columns, directions = list(poles), np.eye(len(curvature))[list(poles)]
    if columns and len(others := np.setdiff1d(np.arange(len(curvature)), columns)):
        directions[:, others] = -solve_positive(curvature[np.ix_(others, others)], curvature[others][:, columns]).T
        directions[np.ix_(np.isin(columns, profiled), others)] = 0
    return Ridges(Shares.of(prior, poles), centre[columns], directions)
