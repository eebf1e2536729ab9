"""Rounds of Hamiltonian moves, for posteriors of too many dimensions for the mixture.

As with the mixture, a real round is frozen and exact. Between rounds the reparameterisation is made again at the
walkers' centre, and the metric is learnt from their draws. But a round that was sound and only too short is continued
as it is.
"""

from __future__ import annotations

import json
import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from threading import Lock
from typing import ClassVar

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.gradient import Gradient, gradient_near
from calib.inference.optimise.attack_profile import attack_profile
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.priors.prior import JointPrior
from calib.inference.sampling.diagnostics import Quantities, examined, most_unusual
from calib.inference.sampling.hmc.metric import learn_axes, non_normality
from calib.inference.sampling.hmc.reparameterisation import Reparameterisation
from calib.inference.sampling.hmc.trajectories import HamiltonianChains, Tuning, log_density, run_chains
from calib.inference.sampling.hmc.transport import TransportMap, learn_transport_map
from calib.inference.sampling.posterior import DIVERGENT_LIMIT, HamiltonianDiagnostics, Posterior, SamplingPlan
from calib.inference.sampling.tally import Tally
from calib.inference.sampling.target import Target
from calib.inference.sampling.threads import threads
from calib.native.layout import LANES
from calib.native.turns import turn

logger = logging.getLogger(__name__)

# A gradient takes so many proposals of the budget.
GRADIENT_COST = 5
_QUARTER_TURN, _LONGEST = 1.6, 12.0
_MOST_WARM_UP_ROUNDS, _MOST_LEARNING_POINTS = 10, 2048
_LEAST_DRAWS = 48
# The shortest round of two ensembles gives the first. So few walkers that they just fill the lanes give the second.
_MODEST_ESS, _LOW_ESS = 1000, 400
_ACCEPTANCE, _HIGHEST_ACCEPTANCE = 0.8, 0.96
# Shorter steps still get through a narrow neck. But a walk diverges at a wall, where the susceptible run out.
_HIGHEST_WITHOUT_WALK = 0.98
_SOUND_RHAT = 1.03
_MOST_UNSTEERED = 80  # parameters
_LARGE_SOLVE = 10_000  # variables times days, for each series
_ARRAYS = ("walkers", "centre", "axes", "kept")


@dataclass(frozen=True)
class HamiltonianState:
    """All that goes from one round to the next. `attempts` counts real rounds, from 1.

    `kept` are the draws (ensembles, steps, walkers, parameters) that the next round adds to. They took `kept_moves`
    moves of a walker, of which `kept_divergences` diverged.
    """

    sampler: ClassVar[str] = "hmc"

    walkers: Array  # (ensembles, walkers, parameters)
    centre: Array
    axes: Array
    kept: Array
    transport: TransportMap
    solver_step: float
    tuning: Tuning
    total: Tally
    gradients: int
    streams_used: int
    steers: bool = True
    warm_ups: int = 0
    attempts: int = 0
    kept_moves: int = 0
    kept_divergences: int = 0

    def to_arrays(self) -> dict[str, np.ndarray]:
        counts = {name: value for name, value in asdict(self).items() if name not in (*_ARRAYS, "transport")}
        arrays = {name: getattr(self, name) for name in _ARRAYS} | self.transport.to_arrays()
        return arrays | {"counts": np.array(json.dumps(counts))}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prior: JointPrior | None = None) -> HamiltonianState:
        counts = json.loads(str(arrays["counts"]))
        counts |= {"tuning": Tuning(**counts["tuning"]), "total": Tally(**counts["total"])}
        counts["transport"] = TransportMap.from_arrays(arrays)
        return cls(**counts | {name: arrays[name] for name in _ARRAYS})


def sample_by_hmc(
    gradient: Gradient,
    best: Array,
    quantities: Quantities,
    *,
    seed: int,
    plan: SamplingPlan | None = None,
    earlier: Array | None = None,
    jobs: int = 1,
    resume: HamiltonianState | None = None,
    between_rounds: Callable[[HamiltonianState], None] = lambda state: None,
    insists: bool = True,
) -> Posterior:
    """Sample by Hamiltonian moves from around the point `best`. The other arguments are those of the mixture sampler.

    Unless it `insists`, it stops once even the shortest steps diverge.
    """
    with threads(jobs) as (pool, cancelled):
        target = Target(gradient.problem.prior, gradient.problem.log_weight, cancelled)
        rounds = HamiltonianRounds(gradient, best, target, plan or SamplingPlan(), pool, seed, resume)
        state: HamiltonianState | Posterior = resume or rounds.start(earlier)
        while isinstance(state, HamiltonianState):
            between_rounds(state)
            state = rounds.attempt(state, quantities, insists=insists) if state.attempts else rounds.warm_up(state)
        return state


class HamiltonianRounds:
    """The Hamiltonian sampler: each method takes one round's state to the next."""

    def __init__(
        self,
        gradient: Gradient,
        best: Array,
        target: Target,
        plan: SamplingPlan,
        pool: Executor,
        seed: int,
        resume: HamiltonianState | None,
    ) -> None:
        self._problem, self._surface = gradient.problem, LogPosterior(gradient.problem)
        self._profile = attack_profile(self._problem, gradient.solver.model, best)
        self._best = self._problem.prior.natural(self._profile.middle[None])[0] if self._profile else best
        self._target, self._plan, self._pool = target, replace(plan, walkers=LANES), pool
        if plan.ess <= _MODEST_ESS:
            self._plan = replace(self._plan, ensembles=min(plan.ensembles, 2))
        # Unless the solve is large, much of a gradient is Python, which takes no longer for twice the walkers.
        if len(gradient.solver.names) * len(self._problem.times) <= _LARGE_SOLVE * len(self._problem.chains):
            self._plan = self._plan.in_pairs()
        elif plan.ess <= _LOW_ESS:
            self._plan = replace(self._plan, walkers=LANES // 2).in_pairs()
        self._lock = Lock()
        self._seeds = np.random.SeedSequence(seed, n_children_spawned=resume.streams_used if resume else 0)
        self._total, self._gradients = (resume.total, resume.gradients) if resume else (Tally(), 0)
        self._gradient = Gradient(self._problem, resume.solver_step) if resume else gradient
        self._coordinates = self._coordinates_at(resume.centre, steers=resume.steers) if resume else None
        if self._coordinates and resume:
            self._coordinates.transport = resume.transport

    def start(self, earlier: Array | None) -> HamiltonianState:
        """Walkers around the best fit. Where `earlier` draws have static parameters that still fit, those are taken."""
        plan, best, rng = self._plan, self._best, np.random.default_rng(self._seeds.spawn(1)[0])
        coordinates = self._coordinates = self._coordinates_at(self._problem.prior.unbounded(best[None])[0][0])
        axes, count, target = coordinates.laplace_axes(), plan.ensembles * plan.walkers, replace(self._target)
        middle = coordinates.positions(best[None])
        offsets = rng.standard_normal((count, len(best))) @ axes
        if earlier is not None:
            static = len(self._problem.static_prior)
            chosen = earlier[rng.choice(len(earlier), count, replace=len(earlier) < count), :static]
            offsets[:, :static] = coordinates.static_positions(chosen) - middle[:, :static]
        # Where the posterior bends, a normal draw can lie far off it. Such draws are pulled in.
        lowest = log_density(coordinates, target, middle, coordinates.points(middle))[0] - len(best) - 10
        if not np.isfinite(lowest):
            raise InputError(Message("fit.no-start-at-best", example=self._problem.failure(best)))
        for _ in range(30):
            points = coordinates.points(middle + offsets)
            if not (is_off := ~(log_density(coordinates, target, middle + offsets, points) > lowest)).any():
                break
            offsets[is_off] *= 0.6
        return HamiltonianState(
            walkers=points.reshape(plan.ensembles, plan.walkers, -1),
            centre=coordinates.centre,
            axes=axes,
            kept=np.empty((plan.ensembles, 0, plan.walkers, len(best))),
            transport=coordinates.transport,
            solver_step=self._gradient.step,
            tuning=Tuning(step=len(best) ** -0.25, length=_QUARTER_TURN, acceptance=_ACCEPTANCE, burn=4, draws=8),
            total=self._total,
            gradients=0,
            streams_used=self._seeds.n_children_spawned,
        )

    def warm_up(self, state: HamiltonianState) -> HamiltonianState:
        """A round that adapts. It is the last once the walkers' spread is what the round before led to expect."""
        runs = self._run(state, adapts=True)
        after, surprise, memory = self._learnt(state, runs)
        warm_ups, tuning = state.warm_ups + 1, after.tuning
        divergent = sum(len(run.divergent) for run in runs) / sum(run.draws[..., 0].size for run in runs)
        if warm_ups > 2 and divergent > 2 * DIVERGENT_LIMIT and tuning.acceptance < _HIGHEST_ACCEPTANCE:
            tuning, surprise = tuning.smoother(), math.inf
        # The first rounds' moves are dear, and it is warming up that makes them affordable.
        is_short = self._affordable(tuning) < 6 * _LEAST_DRAWS and self._spent > self._plan.budget / 5
        is_last = warm_ups == _MOST_WARM_UP_ROUNDS or is_short
        if not (is_last or (warm_ups > 1 and surprise < 1)):
            return replace(after, warm_ups=warm_ups, tuning=replace(tuning, draws=min(8 + 2 * warm_ups, 16)))
        draws = self._usual_draws
        thin = int(np.clip(0.4 * (1 + memory) / (1 - memory) + 0.5, 1, max(1, self._affordable(tuning) // (2 * draws))))
        return replace(after, warm_ups=warm_ups, attempts=1, tuning=replace(tuning, burn=2, draws=draws, thin=thin))

    def attempt(
        self, state: HamiltonianState, quantities: Quantities, *, insists: bool
    ) -> HamiltonianState | Posterior:
        """A real round. If it falls short and the budget allows, the next is longer, or has shorter steps.

        Where even the shortest steps diverge, it goes on only if it `insists`.
        """
        runs = self._run(state, adapts=False)
        draws = np.concatenate([state.kept, self._plan.by_ensemble([run.draws for run in runs])], axis=1)
        made = state.kept_moves + state.tuning.thin * sum(run.draws[..., 0].size for run in runs)
        diverged = state.kept_divergences + sum(len(run.divergent) for run in runs)
        posterior = self._judge(draws, runs, diverged / made, quantities)
        tuning = replace(state.tuning, burn=2, draws=self._usual_draws)
        assert posterior.trajectories is not None
        highest = _HIGHEST_ACCEPTANCE if self._problem.walks else _HIGHEST_WITHOUT_WALK
        can_smooth = not posterior.trajectories.is_smooth and tuning.acceptance < highest
        is_enough = posterior.is_mixed and posterior.least_ess >= self._plan.ess
        affordable = self._affordable(tuning) // ((2 if can_smooth else 1) * tuning.draws)
        is_spent = affordable < tuning.thin or 4 * affordable * tuning.draws < draws.shape[1] * tuning.thin
        is_hopeless = not (insists or posterior.trajectories.is_smooth)
        if ((is_enough or is_hopeless) and not can_smooth) or is_spent:
            return posterior
        reasons = posterior.shortfalls or [Message("fit.shortfall.divergences", share=posterior.trajectories.divergent)]
        logger.info(
            Message("fit.longer-round", number=state.attempts, reasons=reasons, spent=self._spent / self._plan.budget)
        )
        longer = 1 if is_enough else float(np.clip(1.3 * self._plan.ess / max(posterior.least_ess, 1), 1.3, 4))
        moves = min(longer * draws.shape[1] * tuning.thin, affordable * tuning.draws)
        if not can_smooth and posterior.worst_rhat < _SOUND_RHAT:
            stride = max(1, round(moves / tuning.thin / tuning.draws / 1.5))
            kept, thin = draws[:, (draws.shape[1] - 1) % stride :: stride], stride * tuning.thin
            tuning = replace(tuning, burn=0, draws=max(math.ceil(moves / thin) - kept.shape[1], 8), thin=thin)
            after = replace(state, walkers=draws[:, -1], kept=kept, kept_moves=made, kept_divergences=diverged)
        else:
            after = self._learnt(state, runs)[0]
            tuning = replace(after.tuning, burn=2, draws=tuning.draws, thin=math.ceil(moves / tuning.draws))
        if can_smooth:
            tuning = replace(tuning.smoother(), thin=min(tuning.thin, state.tuning.thin))
        return replace(self._counted(after), tuning=tuning, attempts=state.attempts + 1)

    def _coordinates_at(self, centre: Array, *, steers: bool = True) -> Reparameterisation:
        return Reparameterisation(self._gradient, self._surface, centre, self._profile, steers=steers)

    def _counted(self, state: HamiltonianState) -> HamiltonianState:
        return replace(state, total=self._total, gradients=self._gradients, streams_used=self._seeds.n_children_spawned)

    @property
    def _usual_draws(self) -> int:
        return max(_LEAST_DRAWS, math.ceil(3 * self._plan.ess / (self._plan.ensembles * self._plan.walkers)))

    @property
    def _spent(self) -> int:
        return self._total.proposed + GRADIENT_COST * self._gradients

    def _affordable(self, tuning: Tuning) -> int:
        """Moves left for each walker."""
        each = 1 + GRADIENT_COST * min(1.4 * tuning.length / tuning.step + 1, 200)
        return int((self._plan.budget - self._spent) / (self._plan.ensembles * self._plan.walkers * each))

    def _run(self, state: HamiltonianState, *, adapts: bool) -> list[HamiltonianChains]:
        coordinates = self._coordinates
        assert coordinates is not None

        def run_team(walkers: Array, seed: np.random.SeedSequence) -> HamiltonianChains:
            target, rng = replace(self._target, tally=Tally()), np.random.default_rng(seed)
            with turn(self._lock):
                return run_chains(
                    coordinates,
                    target,
                    coordinates.positions(walkers),
                    state.axes,
                    state.tuning,
                    rng,
                    pace=np.random.default_rng(pace),
                    adapts=adapts,
                )

        teams, pace = self._plan.teams(state.walkers), self._seeds.spawn(1)[0]
        runs = list(self._pool.map(run_team, teams, self._seeds.spawn(len(teams))))
        self._total = sum((run.tally for run in runs), self._total)
        self._gradients += sum(run.gradients for run in runs)
        logger.debug(
            "%s: acceptance %.2f, %d divergent, %d gradients so far",
            state.tuning,
            np.mean([run.acceptance for run in runs]),
            sum(len(run.divergent) for run in runs),
            self._gradients,
        )
        return runs

    def _learnt(self, state: HamiltonianState, runs: list[HamiltonianChains]) -> tuple[HamiltonianState, float, float]:
        """The next state; how far the walkers were from the expected, where 1 is much; and their autocorrelation."""
        assert self._coordinates is not None
        draws, positions = (
            np.concatenate([getattr(run, key) for run in runs], axis=1) for key in ("draws", "positions")
        )
        walkers, size = draws[-1].copy(), draws.shape[2]
        if state.warm_ups < 2 and not state.attempts:
            # Some may have started where no step is accepted.
            is_stuck = np.concatenate([run.accepted for run in runs]) == 0
            if not is_stuck.all():
                walkers[is_stuck] = np.resize(draws[0, ~is_stuck], (is_stuck.sum(), size))
                draws, positions = draws[:, ~is_stuck], positions[:, ~is_stuck]
        centred = positions - positions.mean(axis=(0, 1))
        with np.errstate(invalid="ignore"):
            memory = np.nan_to_num(
                (centred[1:] * centred[:-1]).mean(axis=(0, 1)) / (centred**2).mean(axis=(0, 1)), nan=1
            )
        half = len(centred) // 2
        drift = np.abs(centred[half:].mean(axis=(0, 1)) - centred[:half].mean(axis=(0, 1))) / (
            centred.std(axis=(0, 1)) + 1e-300
        )

        middle = self._problem.prior.unbounded(self._coordinates.points(positions.mean(axis=(0, 1))[None]))[0][0]
        middle = middle if np.isfinite(self._surface.terms(middle[None]).cost[0]) else state.centre
        self._gradient = gradient_near(self._problem, walkers, state.solver_step) or self._gradient
        points = draws.reshape(-1, size)
        points = points[:: math.ceil(len(points) / max(_MOST_LEARNING_POINTS, 4 * size))]

        # Where the data leave a walk little to do, steering only makes it jolt.
        options = (True, False) if self._problem.walks and size <= _MOST_UNSTEERED else (True,)
        options_by_feedback = {steers: self._reparameterised(middle, points, steers=steers) for steers in options}
        steers = min(options_by_feedback, key=lambda steers: non_normality(*options_by_feedback[steers][1:]))
        coordinates, straight, grad = options_by_feedback[steers]
        self._coordinates = coordinates
        axes, widest = learn_axes(straight, grad, coordinates.laplace_axes())
        step = float(np.median([run.step for run in runs]))
        # Where the posterior bends, it is wider than any straight line shows. The moves' memory tells by how much.
        acceptance = max(float(np.mean([run.acceptance for run in runs])), 0.3)
        own_memory = np.clip((memory.max() - 1.04 + acceptance) / acceptance, 0, 0.8)
        length = state.tuning.length * (1.3 / math.acos(own_memory) if state.tuning.thin == 1 else 1)
        length = min(max(length, _QUARTER_TURN * widest), _LONGEST)
        surprise = max(
            drift.max() / 0.3,
            abs(math.log(step / state.tuning.step)) / 0.25,
            math.log(length / state.tuning.length) / 0.25,
        )
        logger.debug(
            "drift %.2f step %.3f widest %.2f memory %.2f in %s steers %s warps %s bends with %s solver %g",
            drift.max(),
            step,
            widest,
            memory.max(),
            self._problem.names[memory.argmax()],
            steers,
            coordinates.transport.marginal.direction[: len(self._problem.static_prior)].round(2),
            coordinates.transport.quadratic.leaders,
            self._gradient.step,
        )
        after = replace(
            state,
            walkers=walkers.reshape(state.walkers.shape),
            centre=middle,
            axes=axes,
            kept=state.kept[:, :0],
            kept_moves=0,
            kept_divergences=0,
            transport=coordinates.transport,
            steers=steers,
            solver_step=self._gradient.step,
            tuning=replace(state.tuning, step=step, length=length),
        )
        return self._counted(after), float(surprise), float(np.clip(memory.max(), 0, 0.95))

    def _reparameterised(
        self, centre: Array, points: Array, *, steers: bool
    ) -> tuple[Reparameterisation, Array, Array]:
        """Coordinates that are fitted to these points, with their positions and gradients in them."""
        coordinates, static = self._coordinates_at(centre, steers=steers), len(self._problem.static_prior)

        def with_gradient(part: Array) -> Array:
            with turn(self._lock):
                return np.hstack([own := coordinates.positions(part), coordinates.log_density_gradient(own)[0]])

        table = np.vstack(list(self._pool.map(with_gradient, np.array_split(points, self._plan.ensembles))))
        positions, grad = np.hsplit(table[np.isfinite(table).all(axis=1)], 2)
        self._gradients += len(points)
        coordinates.transport = learn_transport_map(positions, static, coordinates.poles)
        straight = coordinates.transport.inverse(positions)
        return coordinates, straight, coordinates.transport.forward(straight)[1](grad)

    def _judge(self, points: Array, runs: list[HamiltonianChains], share: float, quantities: Quantities) -> Posterior:
        """The posterior of these points. Of the moves that led to them, this `share` diverged."""
        draws, diagnosed = examined(points, quantities, self._pool)
        accepted, divergent = (np.concatenate([getattr(run, key) for run in runs]) for key in ("accepted", "divergent"))
        where = most_unusual(quantities(divergent[:64]), np.ones(len(divergent[:64])), draws) if len(divergent) else ""
        return Posterior(
            draws=draws,
            convergence=diagnosed,
            unreached=0.0,
            plan=self._plan,
            last_round=sum((run.tally for run in runs), Tally()),
            total=self._total,
            trajectories=HamiltonianDiagnostics(
                gradients=self._gradients,
                divergent=share,
                stuck=int((accepted <= 0.15 * np.median(accepted)).sum()),
                where=where,
            ),
        )
