"""Runs the ensembles in rounds until their draws can be trusted or the budget is spent.

Within a round the proposal is frozen, so each walker is an exact Markov chain. Between rounds it is learnt
again. Only the last round's draws are reported; all before it is warm-up.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import emcee
import numpy as np
from scipy.special import logsumexp

from calib.arrays import Array
from calib.errors import InputError
from calib.inference.mcmc.annealing import Population, anneal
from calib.inference.mcmc.diagnostics import Convergence, convergence, unreached_mass
from calib.inference.mcmc.ensemble import Chains, Effort, efficiency, relearn, run_round
from calib.inference.mcmc.learning import learn
from calib.inference.mcmc.mixture import Mixture, combine
from calib.inference.mcmc.target import Target
from calib.inference.priors import JointPrior
from calib.inference.tally import Tally

logger = logging.getLogger(__name__)
Item = TypeVar("Item")
Result = TypeVar("Result")

RHAT_LIMIT = 1.01
UNREACHED_LIMIT = 0.002
# Short chains inherit their start, so each walker must yield this many independent draws by itself.
ESS_PER_WALKER = 8

_LEAST_DRAWS = 32
_MOST_WARM_UP_ROUNDS = 10
_COMPONENTS = 8
# A population whose evidence is this far below the best one's sits in a false optimum.
_NEGLIGIBLE_LOG_EVIDENCE = 12.0


@dataclass(frozen=True)
class SamplingPlan:
    """`ess` is the goal for every quantity; `budget` caps the proposals of all walkers together."""

    ess: int = 2000
    budget: int = 30_000_000
    ensembles: int = 4
    walkers: int = 128
    particles: int = 1024


@dataclass(frozen=True)
class Posterior:
    """Draws of each quantity, shaped (ensembles, steps, walkers), and what is known of their quality."""

    draws: dict[str, Array]
    convergence: dict[str, Convergence]
    unreached: float
    plan: SamplingPlan
    last_round: Tally
    total: Tally

    @property
    def least_ess(self) -> float:
        return min((min(one.ess_bulk, one.ess_tail) for one in self._diagnosed), default=0.0)

    @property
    def worst_rhat(self) -> float:
        return max((one.rhat for one in self._diagnosed), default=math.inf)

    @property
    def ess_to_trust(self) -> int:
        return ESS_PER_WALKER * self.plan.ensembles * self.plan.walkers

    @property
    def is_mixed(self) -> bool:
        settled = self.worst_rhat <= RHAT_LIMIT and self.unreached <= UNREACHED_LIMIT
        return settled and self.least_ess >= self.ess_to_trust

    @property
    def _diagnosed(self) -> list[Convergence]:
        return [one for one in self.convergence.values() if not math.isnan(one.ess_bulk)]


def sample(
    prior: JointPrior,
    log_likelihood: Callable[[Array], Array],
    quantities: Callable[[Array], Mapping[str, Array]],
    *,
    seed: int,
    plan: SamplingPlan | None = None,
    peaks: Sequence[Mixture] = (),
    jobs: int = 1,
    progress: Callable[[float], None] = lambda share: None,
) -> Posterior:
    """Sample the posterior. The result depends on `seed` and not on `jobs`.

    `quantities` names what is reported for points (draws, parameters), the parameters included.
    `peaks` are rough shapes of modes found by other means, in case annealing misses them.
    """
    with _workers(jobs) as (pool, cancelled):
        session = _Session(Target(prior, log_likelihood, cancelled), plan or SamplingPlan(), seed, pool)
        session.start(peaks)
        progress(0.35)
        effort = session.warm_up()
        progress(0.5)
        attempt = 0
        while True:
            ensembles = session.run(effort)
            posterior = session.judge(ensembles, effort, quantities)
            if posterior.is_mixed and posterior.least_ess >= session.plan.ess:
                return posterior
            attempt += 1
            progress(1 - 0.5 / (attempt + 1))
            longer = session.affordable(replace(effort, thin=2 * effort.thin, burn=2 * effort.burn))
            if longer.thin < effort.thin or session.remaining < longer.proposals:
                return posterior
            effort = longer
            session.relearn(ensembles, components=2 * _COMPONENTS)


def _local_steps(efficiency: float) -> int:
    """Differential steps a sweep: where the mixture is poor, they must do more of the work."""
    return 1 if efficiency > 0.03 else 6


@contextmanager
def _workers(jobs: int) -> Iterator[tuple[ThreadPoolExecutor, threading.Event]]:
    """Threads suffice, as the solver and NumPy release the interpreter. Ctrl-C stops them within a step."""
    pool, cancelled = ThreadPoolExecutor(jobs), threading.Event()
    try:
        yield pool, cancelled
    finally:
        cancelled.set()
        pool.shutdown(cancel_futures=True)


class _Session:
    """The state between rounds: each ensemble's walkers, and the proposal and archive that they share."""

    def __init__(self, target: Target, plan: SamplingPlan, seed: int, pool: ThreadPoolExecutor) -> None:
        self.plan = plan
        self._target = target
        self._seeds = np.random.SeedSequence(seed)
        self._pool = pool
        self._total = Tally()

    def _each(self, task: Callable[[Item, Target, np.random.Generator], Result], items: Iterable[Item]) -> list[Result]:
        """Run a task for each item, with its own counter and random stream whichever thread takes it."""
        items = list(items)
        targets = [replace(self._target, tally=Tally()) for _ in items]
        generators = map(np.random.default_rng, self._seeds.spawn(len(items)))
        results = list(self._pool.map(task, items, targets, generators))
        self._total = sum((target.tally for target in targets), self._total)
        return results

    @property
    def remaining(self) -> int:
        """Proposals left for each walker."""
        return (self.plan.budget - self._total.proposed) // (self.plan.ensembles * self.plan.walkers)

    def affordable(self, effort: Effort) -> Effort:
        thin = (self.remaining // (effort.tries + effort.local) - effort.burn) // effort.draws
        return replace(effort, thin=max(1, min(effort.thin, thin)))

    def start(self, peaks: Sequence[Mixture]) -> None:
        """Anneal each ensemble from the prior, and a scout from each peak that they missed."""
        found = self._explore([self._target.prior] * self.plan.ensembles)
        self._peaks = list(peaks)
        scouts = self._explore([peak for peak in peaks if self._was_missed(peak, found)])
        if not found + scouts:
            raise InputError(
                "Almost no draw from the priors can be solved, so the sampler has nowhere to start. "
                "Narrow the priors to values at which the model works."
            )
        best = max(population.log_evidence for population, _ in found + scouts)
        kept = [one for one in found + scouts if one[0].log_evidence > best - _NEGLIGIBLE_LOG_EVIDENCE]
        logger.debug("log evidence: %s", [round(one.log_evidence, 2) for one, _ in found + scouts])
        populations = [population for population, _ in kept]
        self._share([mixture for _, mixture in kept], [population.points for population in populations])

        def pick_walkers(index: int, _: Target, rng: np.random.Generator) -> emcee.State:
            population = populations[index % len(populations)]
            rows = rng.choice(len(population.points), self.plan.walkers, replace=False)
            return emcee.State(population.points[rows], log_prob=population.log_prob[rows])

        self._walkers = self._each(pick_walkers, range(self.plan.ensembles))

    def _explore(self, origins: Sequence[JointPrior | Mixture]) -> list[tuple[Population, Mixture]]:
        def explore(
            origin: JointPrior | Mixture, target: Target, rng: np.random.Generator
        ) -> tuple[Population, Mixture] | None:
            count = self.plan.particles * max(1, len(target.prior) // 5)
            population = anneal(target, origin, count, rng)
            if population is None:
                return None
            mixture = learn(target.prior, population.points, np.ones(count), rng, components=_COMPONENTS, iterations=3)
            return population, mixture

        return [result for result in self._each(explore, origins) if result is not None]

    def _was_missed(self, peak: Mixture, found: list[tuple[Population, Mixture]]) -> bool:
        """Whether the peak rivals all that annealing found, and the annealed mixtures hardly ever propose it.

        Lesser peaks need no scout: they are in the proposal as they are.
        """
        if not found:
            return True
        centre = peak.prior.natural(peak.means)
        excess = self._target(centre)[0] - max(population.log_evidence for population, _ in found)
        annealed = combine([mixture for _, mixture in found], np.ones(len(found)))
        return bool(excess - peak.log_density(centre)[0] > -1.5 and excess - annealed.log_density(centre)[0] > 6)

    def _share(self, mixtures: list[Mixture], points: list[Array]) -> None:
        """Pool the ensembles' mixtures, so that what one has found, all can reach."""
        self._archive = np.concatenate(points)
        ones = np.ones(len(self._archive))
        whole = learn(self._target.prior, self._archive, ones, np.random.default_rng(0), components=1, iterations=0)
        # A few proposals keep looking beyond what has been seen: widely, and at the peaks.
        lookouts = [whole.widened(2.0), *self._peaks]
        shares = [0.96 / len(mixtures)] * len(mixtures) + [0.04 / len(lookouts)] * len(lookouts)
        self._mixture = combine([*mixtures, *lookouts], shares)

    def run(self, effort: Effort) -> list[Chains]:
        ensembles = self._each(
            lambda start, target, rng: run_round(target, start, self._mixture, self._archive, effort, rng),
            self._walkers,
        )
        self._walkers = [chains.last for chains in ensembles]
        logger.debug("%s: efficiency %.3f, renewed %.2f", effort, efficiency(ensembles), ensembles[0].renewed_share)
        return ensembles

    def relearn(self, ensembles: list[Chains], components: int) -> None:
        mixtures = self._each(lambda chains, _, rng: relearn(chains, self._mixture, components, rng), ensembles)
        self._share(mixtures, [chains.draws[-8:].reshape(-1, chains.draws.shape[2]) for chains in ensembles])

    def warm_up(self) -> Effort:
        """Improve the proposal while that pays, and size the first real round by how good it became."""
        effort, best, stalled = Effort(burn=1, draws=4, thin=1, tries=8, local=1), 0.0, 0
        for _ in range(_MOST_WARM_UP_ROUNDS):
            ensembles = self.run(effort)
            achieved = efficiency(ensembles)
            stalled = 0 if achieved > 1.2 * best else stalled + 1
            best = max(best, achieved)
            if achieved > 0.25 or stalled == 2 or self.remaining < 20 * effort.proposals:
                break
            self.relearn(ensembles, _COMPONENTS)
            effort = Effort(burn=1, draws=4 if achieved > 0.03 else 8, thin=1, tries=20, local=_local_steps(achieved))
        tries = int(np.clip(4.5 / max(achieved, 0.01), 4, 16))
        draws = max(_LEAST_DRAWS, math.ceil(1.5 * self.plan.ess / (self.plan.ensembles * self.plan.walkers)))
        return Effort(burn=4, draws=draws, thin=1, tries=tries, local=_local_steps(achieved))

    def judge(
        self, ensembles: list[Chains], effort: Effort, quantities: Callable[[Array], Mapping[str, Array]]
    ) -> Posterior:
        shape = ensembles[0].draws.shape
        named = list(self._pool.map(lambda chains: quantities(chains.draws.reshape(-1, shape[2])), ensembles))
        draws = {name: np.array([one[name].reshape(shape[:2]) for one in named]) for name in named[0]}
        count = sum(chains.proposals.count for chains in ensembles)
        log_mean = logsumexp([chains.proposals.log_sum for chains in ensembles]) - math.log(count)
        heaviest = np.concatenate([chains.proposals.log_weights for chains in ensembles])
        posterior = Posterior(
            draws=draws,
            convergence=dict(zip(draws, self._pool.map(convergence, draws.values()), strict=True)),
            unreached=unreached_mass(heaviest, count, log_mean, effort.sweeps * effort.tries) if len(heaviest) else 1.0,
            plan=self.plan,
            last_round=sum((chains.tally for chains in ensembles), Tally()),
            total=self._total,
        )
        logger.debug(
            "ESS %.0f, R-hat %.4f, unreached %.4f", posterior.least_ess, posterior.worst_rhat, posterior.unreached
        )
        return posterior
