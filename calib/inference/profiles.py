"""Profile likelihoods (Raue et al., 2009): each parameter is stepped outwards while the others are fitted again."""

from dataclasses import dataclass, field

import numpy as np

from calib.arrays import Array
from calib.inference.descent import Objective, cost
from calib.inference.least_squares import Scale
from calib.inference.problem import Problem

THRESHOLD = 3.841459  # chi-squared with one degree of freedom, at 95%
_MOST_POINTS = 14
# This far from the best fit (factors of e, for a positive parameter) the interval counts as open.
_REACH = 9.0


@dataclass(frozen=True)
class Profile:
    """`deviance` is twice the log likelihood lost at each of `values`. An end that is None is open."""

    values: Array
    deviance: Array
    low: float | None
    high: float | None


@dataclass
class _Walk:
    """One parameter in one direction. Heights are roots of the deviance, which rise about linearly."""

    index: int
    sign: int
    limit: float
    step: float
    path: list[tuple[float, float, Array]] = field(default_factory=list)  # distance, height, point

    def bracket(self) -> tuple[tuple[float, float, Array], tuple[float, float, Array] | None]:
        beyond = next((position for position, (_, height, _) in enumerate(self.path) if height**2 > THRESHOLD), None)
        return (self.path[-1], None) if beyond is None else (self.path[beyond - 1], self.path[beyond])

    def crossing(self) -> float | None:
        (near, low, _), outside = self.bracket()
        if outside is None or not np.isfinite(outside[1]):
            return None
        return near + (outside[0] - near) * (THRESHOLD**0.5 - low) / (outside[1] - low)

    def end(self) -> float | None:
        """The crossing, unless the profile jumps there. A jump means that a refit failed, not that the data object."""
        (_, low, _), outside = self.bracket()
        is_smooth = outside is not None and min(THRESHOLD**0.5 - low, outside[1] - THRESHOLD**0.5) < 0.1
        return self.crossing() if is_smooth else None

    def next_distance(self) -> float | None:
        (near, low, _), outside = self.bracket()
        if len(self.path) > _MOST_POINTS:
            return None
        if outside is None:
            return (
                None
                if near >= self.limit
                else min(near + min(self.step, 0.7 * near / max(low, 0.35)) if near else self.step / 8, self.limit)
            )
        if min(THRESHOLD**0.5 - low, outside[1] - THRESHOLD**0.5) < 0.02:
            return None
        gap = outside[0] - near
        return float(np.clip(self.crossing() or near + gap / 2, near + 0.05 * gap, outside[0] - 0.05 * gap))

    def starts(self, distance: float) -> Array:
        """From the last point inside: straight on, and with the other parameters left where they were."""
        inside = [one for one in self.path if one[0] < distance]
        (before, _, earlier), (near, _, point) = inside[max(len(inside) - 2, 0)], inside[-1]
        starts = np.array([point, point + (point - earlier) * (distance - near) / max(near - before, 1e-12)])
        starts[:, self.index] = self.path[0][2][self.index] + self.sign * distance
        return starts


def profiles(problem: Problem, best: Array) -> list[Profile]:
    scale = Scale(problem.prior)
    objective, centre = scale.objective(problem), scale.scaled(best)
    terms = objective.terms(centre[None])
    curvature = objective.local_model(centre[None], terms)[1][0]
    widths = np.sqrt(np.abs(np.diag(np.linalg.pinv(curvature + 0.25 * np.eye(len(best)), hermitian=True))))
    walks = [
        _Walk(index, sign, min(abs(bound - centre[index]), _REACH), min(6 * widths[index], 2.5), [(0.0, 0.0, centre)])
        for index in range(len(best))
        for sign, bound in ((-1, objective.low[index]), (1, objective.high[index]))
    ]
    _walk_together(objective, walks, cost(terms)[0])

    def natural(walk: _Walk, distance: float) -> float:
        return float(scale.natural(centre + walk.sign * distance)[walk.index])

    found = []
    for down, up in zip(walks[::2], walks[1::2], strict=True):
        points = [(natural(walk, distance), height**2) for walk in (down, up) for distance, height, _ in walk.path]
        values, deviance = np.array(sorted({point for point in points if np.isfinite(point[1])})).T
        low, high = (None if (distance := walk.end()) is None else natural(walk, distance) for walk in (down, up))
        found.append(Profile(values, deviance, low, high))
    return found


def _walk_together(objective: Objective, walks: list[_Walk], floor: float) -> None:
    while due := [(walk, distance) for walk in walks if (distance := walk.next_distance()) is not None]:
        starts = np.concatenate([walk.starts(distance) for walk, distance in due])
        held = np.repeat(np.eye(starts.shape[1], dtype=bool)[[walk.index for walk, _ in due]], 2, axis=0)
        ends, costs = objective.descend(starts, iterations=40, held=held, settled=2e-3)
        for (walk, distance), points, pair in zip(
            due, ends.reshape(len(due), 2, -1), costs.reshape(-1, 2), strict=True
        ):
            walk.path.append((distance, float(np.sqrt(max(pair.min() - floor, 0))), points[pair.argmin()]))
            walk.path.sort(key=lambda one: one[0])
