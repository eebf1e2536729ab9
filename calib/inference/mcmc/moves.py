"""emcee moves that propose and accept for all walkers at once.

No move looks at another walker's present position. Walkers are therefore independent Markov chains, and
their effective sample size can be estimated honestly.
"""

from collections.abc import Sequence
from typing import Any

import emcee
import numpy as np

from calib.base.arrays import Array, Mask
from calib.inference.mcmc.mixture import Mixture, Random


def _log_uniform(rng: Random, shape: int | tuple[int, int]) -> Array:
    return -rng.standard_exponential(shape)


class IndependenceMove(emcee.moves.Move):
    """`tries` Metropolis-Hastings steps with proposals from a fixed mixture.

    The proposals do not depend on the walkers, so those of all tries are evaluated in one batch. They are
    also an importance sample of the target; the latest is kept in `proposals` and `log_weights`.
    """

    def __init__(self, mixture: Mixture, tries: int = 1) -> None:
        self.mixture = mixture
        self.tries = tries
        self.proposals: Array = np.empty(0)
        self.log_weights: Array = np.empty(0)
        self.moved = np.zeros(0, dtype=bool)

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        walkers = len(state.coords)
        proposals = self.mixture.draw(model.random, self.tries * walkers)
        # Not model.compute_log_prob_fn, which unpacks the result one walker at a time.
        log_prob = np.concatenate([state.log_prob, model.log_prob_fn(proposals)])
        points = np.concatenate([state.coords, proposals])
        log_weights = log_prob - self.mixture.log_density(points)
        log_weights[np.isnan(log_weights)] = -np.inf

        by_try = log_weights.reshape(-1, walkers)
        hurdles = by_try[1:] - _log_uniform(model.random, (self.tries, walkers))
        held, winner = by_try[0].copy(), np.zeros(walkers, dtype=int)
        for attempt in range(1, self.tries + 1):
            accepted = hurdles[attempt - 1] > held
            np.copyto(held, by_try[attempt], where=accepted)
            winner[accepted] = attempt
        rows = winner * walkers + np.arange(walkers)
        state.coords, state.log_prob = points[rows], log_prob[rows]
        self.proposals, self.log_weights, self.moved = proposals, log_weights[walkers:], winner > 0
        return state, self.moved


class DifferentialMove(emcee.moves.Move):
    """A step along the difference of two points from a fixed archive (ter Braak and Vrugt, 2008).

    Its length is log-uniform, so some steps suit the target however thin it is locally. Each step is taken
    on the scales of a random component of the mixture.
    """

    SHORTEST = 0.01

    def __init__(self, mixture: Mixture, archive: Array) -> None:
        self.mixture = mixture
        self._archive = np.hstack([archive, mixture.prior.unbounded(archive)[0]])

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        rng, prior = model.random, self.mixture.prior
        walkers, size = state.coords.shape
        first, second = self._archive[rng.randint(len(self._archive), size=(2, walkers))]
        steps = (first - second) * self.SHORTEST ** rng.random((walkers, 1))
        scales = self.mixture.unbounded[rng.randint(len(self.mixture.weights), size=walkers)]
        unbounded, slopes = prior.unbounded(state.coords)
        proposals = np.where(scales, prior.natural(unbounded + steps[:, size:]), state.coords + steps[:, :size])
        log_prob = model.log_prob_fn(proposals)
        with np.errstate(invalid="ignore"):
            stretch = np.where(scales, slopes - prior.unbounded(proposals)[1], 0).sum(axis=1)
            accepted = log_prob - state.log_prob + stretch > _log_uniform(rng, walkers)
        state.coords[accepted], state.log_prob[accepted] = proposals[accepted], log_prob[accepted]
        return state, accepted


class Sweep(emcee.moves.Move):
    """Several moves in turn, as one step."""

    def __init__(self, moves: Sequence[emcee.moves.Move]) -> None:
        self.moves = moves

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Mask]:
        moved = np.zeros(len(state.coords), dtype=bool)
        for move in self.moves:
            state, accepted = move.propose(model, state)
            moved |= accepted
        return state, moved
