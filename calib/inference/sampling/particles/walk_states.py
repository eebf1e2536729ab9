"""Random walks as part of a particle's state, so that the filter integrates their knots out.

A particle carries three levels of each walk: the present one, and the knots before and after it. On a knot's day it
draws the next from the walk's own transition, after resampling, so that the children of one particle part ways.
"""

from collections.abc import Sequence

import numpy as np

from calib.base.arrays import Array, Indices, Values
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.sampling.particles.filter_loop import IS_DRAWN, KNOT, LEVEL, SHARE, WALK_ROWS
from calib.models.expressions.graph import Expr, evaluate
from calib.models.time_varying import time_varying_in
from calib.simulators.stochastic.process import Process


class WalkStates:
    """The tables by which the filter's loop carries `walks` over legs that end on the days `ends`.

    Every knot but the last must be on one of those days. The walks' rows follow each other from `first_row` on.

    - `legs` (legs, walks, 3): whether a knot is drawn as the leg begins, the number of the knot that the leg goes on
      from, and how far to the next it leads.
    - `terms` (terms, 2): for each place where the rates read a walk, its number and its first row in `Start.knots`.
    """

    def __init__(
        self, walks: Sequence[RandomWalk], process: Process, ends: Array, reach: float, first_row: int
    ) -> None:
        self.walks = list(walks)
        self.rows = first_row + WALK_ROWS * np.arange(len(walks), dtype=np.intp)
        self.legs = np.zeros((len(ends), len(walks), 3))
        starts = np.append(0.0, ends[:-1])
        for index, prior in enumerate(walks):
            days = prior.walk.days(prior.walk.count(reach))
            knots = np.searchsorted(days, starts, side="right") - 1
            self.legs[:, index, IS_DRAWN] = (days[knots] == starts) & (ends > starts)
            self.legs[:, index, KNOT] = knots
            self.legs[:, index, SHARE] = np.minimum((ends - days[knots]) / prior.walk.every, 1)
        # Room for the knots in the simulator's table, which each particle fills with its own.
        self.placeholders = {prior.walk.key: np.full(prior.walk.count(reach), prior.start) for prior in walks}
        numbers = {prior.walk: index for index, prior in enumerate(walks)}
        terms = [(numbers[term], row) for term, row in process.first_knots(self.placeholders) if term in numbers]
        self.terms: Indices = np.array(terms, dtype=np.intp).reshape(-1, 2)

    def levels_in(self, roots: Sequence[Expr]) -> dict[Expr, int]:
        """The nodes of these expressions that read a walk, each with the row of its present level."""
        rows = {prior.walk: int(row) + LEVEL for prior, row in zip(self.walks, self.rows, strict=True)}
        return {level: rows[term] for level, term in time_varying_in(roots).items() if term in rows}

    def drawing_legs(self, index: int) -> Indices:
        """The legs that begin with a draw of the walk at `index`."""
        return np.flatnonzero(self.legs[:, index, IS_DRAWN])

    def set_start(self, carried: Array, values: Values) -> None:
        """Put each walk at its first knot in `carried` (sets, rows)."""
        for prior, row in zip(self.walks, self.rows, strict=True):
            carried[:, row : row + WALK_ROWS] = np.reshape(
                evaluate(prior.walk.on_scale(prior.walk.start), values), (-1, 1)
            )

    def knots(self, drawn: Array) -> Array:
        """The knots' columns of points, (sets, knots), from the levels that were `drawn` (sets, legs, walks)."""
        blocks = [
            prior.walk.values_of(drawn[:, self.drawing_legs(index), index]) for index, prior in enumerate(self.walks)
        ]
        return np.hstack([np.empty((len(drawn), 0)), *blocks])

    def without_knots(self, values: Values) -> Values:
        return {name: value for name, value in values.items() if name not in self.placeholders}
