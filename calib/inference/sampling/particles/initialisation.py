"""Finds the posterior of a stochastic model, and the particles that it needs, before the walkers start.

The deterministic fit is too narrow and may be off, so a proposal starts from it, much widened, and is carried to the
posterior by importance sampling with tempered weights (Koblents and Míguez, 2015). No reported draw comes from here.
"""

import logging
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from calib.base.arrays import Array
from calib.inference.sampling.mixture.annealing import resample
from calib.inference.sampling.mixture.ensemble import RoundLength
from calib.inference.sampling.mixture.learning import learn
from calib.inference.sampling.mixture.proposal import Mixture, combine, with_tails
from calib.inference.sampling.mixture.state import MixtureState
from calib.inference.sampling.particles.allocation import learn_allocation
from calib.inference.sampling.particles.filter import ParticleFilter
from calib.inference.sampling.particles.tuning import LikelihoodNoise, likelihood_noise_of, retuned
from calib.inference.sampling.posterior import SamplingPlan
from calib.inference.sampling.tally import Tally
from calib.inference.sampling.target import Target
from calib.inference.work import SECOND

logger = logging.getLogger(__name__)

_MOST_ROUNDS, _MOST_EMPTY_ROUNDS, _POINTS_A_PARAMETER, _PART = 14, 3, 128, 32
_BATCH_WORK = 0.1 * SECOND
_WIDER, _COMPONENTS, _TUNING_POINTS = 3.0, 3, 32
# With a variance beyond this, walkers stick for good.
HOPELESS = 4.0
# The proposals that an effective draw takes, over those that importance sampling would.
_PROPOSALS_A_DRAW, _DRAWS_AN_EFFECTIVE_ONE, _LEAST_DRAWS, _BURN = 4.0, 6.0, 32, 8


@dataclass(frozen=True)
class Initialisation:
    """The last round's `points` with their `log_prob` by `filter`, and the `proposal` that was learnt from them."""

    filter: ParticleFilter
    scatter: LikelihoodNoise
    proposal: Mixture
    points: Array
    log_prob: Array
    weights: Array
    efficiency: float
    total: Tally

    @property
    def has_found(self) -> bool:
        return bool(np.isfinite(self.log_prob).any())

    def walkers(self, plan: SamplingPlan, rng: np.random.Generator) -> MixtureState:
        """The sampler's state for its first real round, which is sized by how good the proposal was."""
        count = plan.ensembles * plan.walkers
        rows = rng.permutation(resample(self.weights, count, rng)).reshape(plan.ensembles, plan.walkers)
        draws = max(_LEAST_DRAWS, math.ceil(_DRAWS_AN_EFFECTIVE_ONE * plan.ess / count))
        affordable = (plan.budget - self.total.proposed) // (count * (draws + _BURN))
        wanted = math.ceil(_PROPOSALS_A_DRAW * max(plan.ess / count, 8) / max(self.efficiency, 0.03) / draws)
        local = int(self.efficiency < 0.05)
        tries = max(1, min(wanted, affordable - local))
        ahead = max(1, _at_once(self.scatter) // (tries * plan.walkers))
        return MixtureState(
            walkers=self.points[rows],
            log_prob=self.log_prob[rows],
            mixture=self.proposal,
            archive=self.points[resample(self.weights, 256, rng)],
            length=RoundLength(burn=_BURN, draws=draws, thin=1, tries=tries, local=local, ahead=ahead),
            total=self.total,
            streams_used=0,
            attempts=1,
        )


def initialise(
    particle_filter: ParticleFilter,
    modes: Sequence[Mixture],
    earlier: Array | None,
    rng: np.random.Generator,
    pool: Executor,
    *,
    may_tune: bool,
) -> Initialisation:
    """Adapt a proposal and the filter.

    `modes` are the deterministic fit's modes; `earlier` are draws of a similar posterior.
    """
    prior = particle_filter.prior
    count, least = _POINTS_A_PARAMETER * max(3, len(prior)), 12 * max(3, len(prior))
    proposal, total, settled, hopeless = _first_proposal(particle_filter, modes, earlier, rng), Tally(), 0, 0
    part = _PART
    for number in range(1, _MOST_ROUNDS + 1):
        points = proposal.draw(rng, count)
        log_prob, tally = _evaluated(particle_filter, np.array_split(points, math.ceil(count / part)), pool)
        with np.errstate(invalid="ignore"):
            log_weights = np.nan_to_num(log_prob - proposal.log_density(points), nan=-np.inf, neginf=-np.inf)
        weights, heat, efficiency = _tempered(log_weights, least)
        likely = points[resample(weights, _TUNING_POINTS, rng)] if weights.any() else prior.draw(rng, _TUNING_POINTS)
        scatter, total = likelihood_noise_of(particle_filter, likely), total + tally
        part = min(_at_once(scatter), count // 2)
        logger.debug(
            "%d particles, variance %.2f, heat %.3f, efficiency %.3f",
            particle_filter.particles,
            scatter.variance,
            heat,
            efficiency,
        )
        if np.count_nonzero(weights) > len(prior) + 4:
            shape = learn(prior, points, weights, rng, components=_COMPONENTS, iterations=3)
            proposal = with_tails(shape, 0.15)
        found = Initialisation(particle_filter, scatter, proposal, points, log_prob, weights, efficiency, total)
        # The first points may be poor ones, at which any filter does badly.
        is_telling = number > 2 or heat > 0.3 or int(np.count_nonzero(weights)) < least
        tuned = retuned(particle_filter, scatter) if may_tune and is_telling and settled < 3 else particle_filter
        settled += heat == 1
        if number >= _MOST_EMPTY_ROUNDS and not found.has_found:
            break
        hopeless += is_telling and tuned is particle_filter and scatter.variance > HOPELESS
        if (settled >= 2 and heat == 1 and tuned is particle_filter) or hopeless > (1 if may_tune else 3):
            break
        particle_filter = _reallocated(tuned, points, weights) if may_tune and heat > 0.3 and settled < 2 else tuned
    return found


def _reallocated(particle_filter: ParticleFilter, points: Array, weights: Array) -> ParticleFilter:
    rows = np.argsort(-weights, kind="stable")[: len(points) // 3]
    runs = particle_filter.run(points[rows], -1 - np.arange(len(rows)), with_kinship=True)
    shares = weights[rows] / weights[rows].sum()
    return replace(
        particle_filter,
        allocation=learn_allocation(particle_filter.prior, points[rows], shares, runs.counts, runs.kinship),
    )


def _first_proposal(
    particle_filter: ParticleFilter, modes: Sequence[Mixture], earlier: Array | None, rng: np.random.Generator
) -> Mixture:
    prior = particle_filter.prior

    def shape_of(points: Array) -> Mixture:
        return learn(prior, points[:, : len(prior)], np.ones(len(points)), rng, components=1, iterations=0)

    # Knots that the particles carry are no part of the proposal.
    marginals = [mode if len(mode.prior) == len(prior) else shape_of(mode.draw(rng, 1000)) for mode in modes[:3]]
    near = [mode.widened(_WIDER) for mode in marginals] + ([] if earlier is None else [shape_of(earlier)])
    shares = [0.25, *(0.75 / len(near) for _ in near)]
    return combine([shape_of(prior.draw(rng, 1000)), *near], shares)


def _at_once(scatter: LikelihoodNoise) -> int:
    """So many filters that the Python around them is lost in their time, but not so many that Ctrl-C waits."""
    return max(_PART, min(int(_BATCH_WORK / scatter.work), 1024)) if scatter.work else _PART


def _evaluated(particle_filter: ParticleFilter, parts: Sequence[Array], pool: Executor) -> tuple[Array, Tally]:
    targets = [Target(particle_filter.prior, particle_filter.log_likelihood) for _ in parts]
    log_prob = np.concatenate(list(pool.map(Target.__call__, targets, parts)))
    return log_prob, sum((target.tally for target in targets), Tally())


def _tempered(log_weights: Array, least: float) -> tuple[Array, float, float]:
    """The weights to the highest power that leaves an effective `least` of them; that power; and their efficiency."""
    is_possible = np.isfinite(log_weights)
    if not is_possible.any():
        return 1.0 * is_possible, 0.0, 0.0

    def weights_at(log_heat: float) -> Array:
        return np.asarray(softmax(np.exp(log_heat) * log_weights))

    def excess(log_heat: float) -> float:
        return float(1 / (weights_at(log_heat) ** 2).sum() - min(least, 0.7 * is_possible.sum()))

    lowest = -np.log(np.ptp(log_weights[is_possible]) + 1) - 3
    log_heat = 0.0 if excess(0.0) >= 0 else brentq(excess, lowest, 0.0, xtol=0.01)
    heat = math.exp(log_heat) * (is_possible.sum() > 1.5 * least)
    return weights_at(log_heat), heat, float(1 / (weights_at(0.0) ** 2).sum() / len(log_weights))
