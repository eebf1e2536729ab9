"""The mixture sampler, which runs its ensembles in rounds until their draws can be trusted or the budget is spent.

Within a round the proposal is frozen, so each walker is an exact Markov chain. Between rounds it is learnt
again. Only the last round's draws are reported; all before it is warm-up.
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import emcee
import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.priors.prior import JointPrior
from calib.inference.sampling.diagnostics import Quantities, examined, has_outgrown, most_unusual
from calib.inference.sampling.mixture.annealing import Population, anneal
from calib.inference.sampling.mixture.clustering import by_mode
from calib.inference.sampling.mixture.ensemble import (
    Chains,
    RoundLength,
    efficiency,
    relearn,
    run_round,
    seen_by,
    unreached_in,
)
from calib.inference.sampling.mixture.learning import learn
from calib.inference.sampling.mixture.proposal import Mixture, combine, with_tails
from calib.inference.sampling.mixture.state import MixtureState
from calib.inference.sampling.posterior import UNREACHED_LIMIT, Posterior, SamplingPlan
from calib.inference.sampling.tally import Tally
from calib.inference.sampling.target import Target
from calib.inference.sampling.threads import threads

logger = logging.getLogger(__name__)
Item = TypeVar("Item")
Result = TypeVar("Result")


# Of each walker. Where the proposal is fine, nearly every draw is new.
_USUAL_DRAWS, _FEWEST_DRAWS = 32, 20
_LEAST_PARTICLES = 512  # they suffice for four parameters
_MOST_WARM_UP_ROUNDS = 10
_POOR_EFFICIENCY, _GOOD_EFFICIENCY, _FINE_EFFICIENCY = 0.03, 0.25, 0.5
_FIRST_COMPONENTS, _COMPONENTS, _MOST_KEPT = 8, 12, 48
# Mixtures that are learnt from the same points with other random starts fill each other's gaps.
_LEARNERS = 2
# Threads wait for each other between calls, so these are few and long: of so many tries, with the usual 128 walkers.
# Fewer walkers mean a slow model, which needs no such help.
_TRIES_AT_ONCE = 64
# A population whose evidence is this far below the best one's sits in a false optimum.
_NEGLIGIBLE_LOG_EVIDENCE = 12.0


def sample_by_mixture(
    prior: JointPrior,
    log_likelihood: Callable[[Array], Array],
    quantities: Quantities,
    *,
    seed: int,
    plan: SamplingPlan | None = None,
    modes: Sequence[Mixture] = (),
    earlier: Array | None = None,
    jobs: int = 1,
    resume: MixtureState | None = None,
    between_rounds: Callable[[MixtureState], None] = lambda state: None,
) -> Posterior:
    """Sample the posterior. The result depends on `seed`, and not on `jobs` or on having been resumed.

    `quantities` names what is reported for points (draws, parameters), the parameters included.
    `modes` are rough shapes of modes found by other means, in case annealing misses them.
    `earlier` are draws of a similar posterior. Annealing then starts from them; the target stays the same.
    """
    with threads(jobs) as (pool, cancelled):
        rounds = _Rounds(Target(prior, log_likelihood, cancelled), plan or SamplingPlan(), modes, pool, seed, resume)
        state: MixtureState | Posterior = resume or rounds.start(earlier)
        while isinstance(state, MixtureState):
            between_rounds(state)
            state = rounds.attempt(state, quantities) if state.attempts else rounds.warm_up(state)
        return state


def _are_spreading(before: MixtureState, teams: list[Chains]) -> bool:
    start = np.column_stack([before.walkers.reshape(before.log_prob.size, -1), before.log_prob.ravel()])
    return has_outgrown(start, np.vstack([np.column_stack([team.last.coords, team.last.log_prob]) for team in teams]))


class _Rounds:
    """The mixture sampler: each method takes one round's state to the next."""

    def __init__(
        self,
        target: Target,
        plan: SamplingPlan,
        modes: Sequence[Mixture],
        pool: ThreadPoolExecutor,
        seed: int,
        resume: MixtureState | None,
    ) -> None:
        self._target, self._plan, self._peaks, self._pool = target, plan, modes, pool
        if resume:
            self._plan = replace(plan, walkers=resume.walkers.shape[1])
        self._seeds = np.random.SeedSequence(seed, n_children_spawned=resume.streams_used if resume else 0)
        self._total = resume.total if resume else Tally()

    def start(self, earlier: Array | None) -> MixtureState:
        """Anneal each ensemble by itself, and a further population from each mode that they missed."""
        prior, plan, rng = self._target.prior, self._plan, np.random.default_rng(self._seeds.spawn(1)[0])
        origin: JointPrior | Mixture = prior
        if earlier is not None:
            shape = learn(prior, earlier, np.ones(len(earlier)), rng, components=_FIRST_COMPONENTS, iterations=3)
            origin = with_tails(shape, 0.2)
        found = self._explore([origin] * plan.ensembles)
        found += self._explore([mode for mode in self._peaks if self._was_missed(mode, found)])
        if not found:
            raise InputError(Message("fit.no-start-in-priors"))
        best = max(population.log_evidence for population, _ in found)
        found = [result for result in found if result[0].log_evidence > best - _NEGLIGIBLE_LOG_EVIDENCE]
        own = [found[index % len(found)][0] for index in range(plan.ensembles)]
        rows = [rng.choice(len(population.points), plan.walkers, replace=False) for population in own]
        archive = np.concatenate([population.points for population, _ in found])
        return MixtureState(
            walkers=np.array([population.points[chosen] for population, chosen in zip(own, rows, strict=True)]),
            log_prob=np.array([population.log_prob[chosen] for population, chosen in zip(own, rows, strict=True)]),
            mixture=self._pooled([mixture for _, mixture in found], archive),
            archive=archive,
            length=self._length(burn=1, draws=4, tries=8, local=1),
            total=self._total,
            streams_used=self._seeds.n_children_spawned,
        )

    def warm_up(self, state: MixtureState) -> MixtureState:
        """Improve the proposal while that pays, then size the first real round by how good it became."""
        teams = self._run(state)
        achieved = efficiency(teams)
        history = (*state.efficiencies, achieved)
        stalled = len(history) > 2 and max(history[-2:]) < 1.2 * max(history[:-2])
        is_last = len(history) == _MOST_WARM_UP_ROUNDS or self._remaining < 20 * state.length.proposals
        # Where the mixture is poor, differential steps must do more of the work.
        is_poor, is_fine = achieved < _POOR_EFFICIENCY, achieved > _FINE_EFFICIENCY
        local = 6 if is_poor else 1
        # A walker renews itself in about 1/efficiency tries. The poorer the proposal, the longer its worst waits.
        tries = int(np.clip(math.ceil(1.2 / max(achieved, 0.01) ** 2), 2, 16))
        least = _FEWEST_DRAWS if is_fine else _USUAL_DRAWS
        needed = math.ceil(1.5 * self._plan.ess / (self._plan.ensembles * self._plan.walkers))
        real = self._length(burn=4, draws=max(least, needed), tries=tries, local=local)
        # The weights understate what is out of reach, as the heaviest are seldom drawn.
        covers = unreached_in(teams, real).sum() < UNREACHED_LIMIT / 4 and not _are_spreading(state, teams)
        if is_last or (covers and (achieved > _GOOD_EFFICIENCY or stalled)):
            # Learning again would change what was just measured, so the proposal stays.
            after = replace(self._after(state, teams, components=0), length=real, attempts=1)
            return self._halved(after) if is_fine and 2 * needed <= least else after
        length = self._length(burn=1, draws=8 if is_poor else 4, tries=20, local=local)
        return replace(self._after(state, teams, _COMPONENTS), length=length, efficiencies=history)

    def attempt(self, state: MixtureState, quantities: Quantities) -> MixtureState | Posterior:
        """A real round. If it falls short and the budget allows, the next is up to twice as long."""
        teams, length = self._run(state), state.length
        posterior = self._judge(teams, length, quantities)
        affordable = (self._remaining // (length.tries + length.local) - 2 * length.burn) // length.draws
        if (posterior.is_mixed and posterior.least_ess >= self._plan.ess) or affordable < length.thin:
            return posterior
        spent = self._total.proposed / self._plan.budget
        logger.info(Message("fit.another-round", number=state.attempts, reasons=posterior.shortfalls, spent=spent))
        # After a near miss, the better proposal is enough.
        is_near = state.attempts == 1 and posterior.least_ess > max(posterior.ess_to_trust, self._plan.ess) / 2
        longer = length if is_near else replace(length, thin=min(2 * length.thin, affordable), burn=2 * length.burn)
        after = self._after(state, teams, 2 * _COMPONENTS)
        # Many components have gaps between them. Those of two proposals seldom coincide.
        both = combine([after.mixture, state.mixture.heaviest(_MOST_KEPT)], [0.6, 0.4])
        return replace(after, mixture=both, length=longer, attempts=state.attempts + 1)

    def _halved(self, state: MixtureState) -> MixtureState:
        """The state with half the walkers.

        Chains cannot be shorter than it takes to trust them, and would overshoot the goal.
        """
        kept = self._plan.walkers // 2
        self._plan = replace(self._plan, walkers=kept)
        return replace(state, walkers=state.walkers[:, :kept], log_prob=state.log_prob[:, :kept])

    def _length(self, *, burn: int, draws: int, tries: int, local: int) -> RoundLength:
        ahead = max(1, _TRIES_AT_ONCE * self._plan.walkers // SamplingPlan.walkers // tries)
        return RoundLength(burn=burn, draws=draws, thin=1, tries=tries, local=local, ahead=ahead)

    def _each(self, task: Callable[[Item, Target, np.random.Generator], Result], items: Iterable[Item]) -> list[Result]:
        """Run a task for each item, with its own counter and random stream whichever thread takes it."""
        items = list(items)
        targets = [replace(self._target, tally=Tally()) for _ in items]
        generators = map(np.random.default_rng, self._seeds.spawn(len(items)))
        results = list(self._pool.map(task, items, targets, generators))
        self._total = sum((target.tally for target in targets), self._total)
        return results

    @property
    def _remaining(self) -> int:
        """Proposals left for each walker."""
        return (self._plan.budget - self._total.proposed) // (self._plan.ensembles * self._plan.walkers)

    def _explore(self, origins: Sequence[JointPrior | Mixture]) -> list[tuple[Population, Mixture]]:
        def explore(
            origin: JointPrior | Mixture, target: Target, rng: np.random.Generator
        ) -> tuple[Population, Mixture] | None:
            size = len(target.prior)
            count = self._plan.particles * max(1, size // 5)
            count = min(count, max(_LEAST_PARTICLES, self._plan.walkers)) if size < 5 else count
            population = anneal(target, origin, count, rng)
            if population is None:
                return None
            return population, learn(
                target.prior, population.points, np.ones(count), rng, components=_FIRST_COMPONENTS, iterations=3
            )

        return [result for result in self._each(explore, origins) if result is not None]

    def _was_missed(self, mode: Mixture, found: list[tuple[Population, Mixture]]) -> bool:
        """Whether the mode rivals all that annealing found, and the annealed mixtures hardly ever propose it.

        Lesser modes need no population: they are in the proposal as they are.
        """
        if not found:
            return True
        centre = mode.prior.natural(mode.means)
        excess = self._target(centre)[0] - max(population.log_evidence for population, _ in found)
        annealed = combine([mixture for _, mixture in found], np.ones(len(found)))
        # Each is the log of the posterior's density at the mode over that of a proposal.
        rivals = excess - mode.log_density(centre)[0] > -1.5
        is_unproposed = excess - annealed.log_density(centre)[0] > 6
        return bool(rivals and is_unproposed)

    def _pooled(self, mixtures: list[Mixture], archive: Array, shares: Array | None = None) -> Mixture:
        """The mixtures as one, so that what one ensemble has found, all can reach."""
        whole = learn(
            self._target.prior, archive, np.ones(len(archive)), np.random.default_rng(0), components=1, iterations=0
        )
        # A few proposals keep looking beyond what has been seen: widely, and at the modes.
        lookouts = [whole.widened(2.0), *self._peaks]
        shares = np.ones(len(mixtures)) if shares is None else shares
        return combine([*mixtures, *lookouts], [*0.96 * shares / shares.sum(), *[0.04 / len(lookouts)] * len(lookouts)])

    def _run(self, state: MixtureState) -> list[Chains]:
        walkers = zip(self._plan.teams(state.walkers), self._plan.teams(state.log_prob), strict=True)
        starts = (emcee.State(points, log_prob=log_prob) for points, log_prob in walkers)
        teams = self._each(
            lambda start, target, rng: run_round(
                target, start, state.mixture, state.archive, state.length, rng, ensembles=self._plan.together
            ),
            starts,
        )
        logger.debug("%s: efficiency %.3f", state.length, efficiency(teams))
        return teams

    def _after(self, state: MixtureState, teams: list[Chains], components: int) -> MixtureState:
        """The state after a round, with a proposal learnt anew unless `components` is 0."""
        mixture, archive = state.mixture, state.archive
        if components:
            archive = np.concatenate([chains.draws[-8:].reshape(-1, chains.draws.shape[2]) for chains in teams])
            samples, shares = by_mode([seen_by(chains) for chains in teams], mixture), None
            if len(samples) > 1:
                # A small mode gets more than its due, so that the next round has points to learn its shape from.
                shares = np.sqrt([sample.weights.sum() for sample in samples])
            else:
                samples *= _LEARNERS
            learnt = self._each(lambda sample, target, rng: relearn(sample, target.prior, components, rng), samples)
            mixture = self._pooled(learnt, archive, shares)
        return replace(
            state,
            walkers=np.reshape([chains.last.coords for chains in teams], state.walkers.shape),
            log_prob=np.reshape([chains.last.log_prob for chains in teams], state.log_prob.shape),
            mixture=mixture,
            archive=archive,
            total=self._total,
            streams_used=self._seeds.n_children_spawned,
        )

    def _judge(self, teams: list[Chains], length: RoundLength, quantities: Quantities) -> Posterior:
        draws, diagnosed = examined(self._plan.by_ensemble([team.draws for team in teams]), quantities, self._pool)
        unreached = unreached_in(teams, length)
        where = ""
        if unreached.sum() > UNREACHED_LIMIT:
            worst = np.argsort(-unreached)[:64]
            points = np.concatenate([chains.proposals.points for chains in teams])[worst]
            where = most_unusual(quantities(points), unreached[worst], draws)
        return Posterior(
            draws=draws,
            convergence=diagnosed,
            unreached=float(unreached.sum()) if len(unreached) else 1.0,
            unreached_at=where,
            plan=self._plan,
            last_round=sum((chains.tally for chains in teams), Tally()),
            total=self._total,
        )
