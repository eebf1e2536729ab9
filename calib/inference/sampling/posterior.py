"""What the sampler is asked for, what it gives back, and when that counts as converged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.inference.sampling.diagnostics import Convergence
from calib.inference.sampling.tally import Tally

RHAT_LIMIT = 1.01
UNREACHED_LIMIT = 0.002
DIVERGENT_LIMIT = 0.005
# Short chains inherit their start, so each walker must yield this many independent draws by itself.
ESS_PER_WALKER = 8


@dataclass(frozen=True)
class SamplingPlan:
    """What a sampler is asked for.

    `ess` is the goal for every quantity; `budget` caps the proposals of all walkers together.

    A team of so many ensembles moves `together`, as one. Its calls are then fewer and longer, but fewer cores can help.
    """

    ess: int = 2000
    budget: int = 30_000_000
    ensembles: int = 4
    walkers: int = 128
    particles: int = 1024
    together: int = 1

    def teams(self, walkers: Array) -> Array:
        """From (ensembles, walkers, ...) to (teams, their walkers, ...)."""
        return walkers.reshape(-1, self.together * walkers.shape[1], *walkers.shape[2:])

    def by_ensemble(self, teams: Sequence[Array]) -> Array:
        """From each team's draws (steps, its walkers, parameters) to (ensembles, steps, walkers, parameters)."""
        return np.array(np.split(np.concatenate(teams, axis=1), self.ensembles, axis=1))

    def in_pairs(self) -> "SamplingPlan":
        return self if self.ensembles % 2 else replace(self, together=2)


@dataclass(frozen=True)
class HamiltonianDiagnostics:
    """How the Hamiltonian moves fared: all their gradients, and the divergences and stuck walkers behind the draws.

    `where` names the quantity that marks the places from which moves diverged, if one does.
    """

    gradients: int
    divergent: float
    stuck: int
    where: str = ""

    @property
    def is_smooth(self) -> bool:
        return self.divergent <= DIVERGENT_LIMIT and not self.stuck


@dataclass(frozen=True)
class Posterior:
    """Draws of each quantity, shaped (ensembles, steps, walkers), and what is known of their quality.

    Draws from importance sampling have the `pareto_k` of their weights, and are in no order.
    """

    draws: dict[str, Array]
    convergence: dict[str, Convergence]
    unreached: float
    plan: SamplingPlan
    last_round: Tally
    total: Tally
    unreached_at: str = ""
    trajectories: HamiltonianDiagnostics | None = None
    pareto_k: float | None = None

    def points(self, names: Sequence[str]) -> Array:
        """The draws of these quantities as one table, (draws, names)."""
        return np.column_stack([self.draws[name].ravel() for name in names])

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The chains' (ensembles, steps, walkers), or None if the draws come from importance sampling."""
        return next(iter(self.draws.values())).shape if self.pareto_k is None else None

    @property
    def least_ess(self) -> float:
        return min((min(quantity.ess_bulk, quantity.ess_tail) for quantity in self._diagnosed.values()), default=0.0)

    @property
    def worst_rhat(self) -> float:
        if self.pareto_k is not None:
            return 1.0
        return max((quantity.rhat for quantity in self._diagnosed.values()), default=math.inf)

    @property
    def ess_to_trust(self) -> int:
        return ESS_PER_WALKER * self.plan.ensembles * self.plan.walkers

    @property
    def is_mixed(self) -> bool:
        settled = self.worst_rhat <= RHAT_LIMIT and self.unreached <= UNREACHED_LIMIT
        return settled and self.least_ess >= self.ess_to_trust

    @property
    def shortfalls(self) -> list[str]:
        """Why these draws will not do, each reason with the quantity that is worst."""
        diagnosed, reasons = self._diagnosed, list[str]()
        if not diagnosed:
            return [Message("fit.shortfall.unmoved")]
        if self.worst_rhat > RHAT_LIMIT:
            name = max(diagnosed, key=lambda name: diagnosed[name].rhat)
            reasons.append(Message("fit.shortfall.rhat", name=name, rhat=self.worst_rhat, limit=RHAT_LIMIT))
        if self.least_ess < (needed := max(self.ess_to_trust, self.plan.ess)):
            name = min(diagnosed, key=lambda name: min(diagnosed[name].ess_bulk, diagnosed[name].ess_tail))
            reasons.append(Message("fit.shortfall.ess", name=name, ess=self.least_ess, needed=needed))
        if self.unreached > UNREACHED_LIMIT:
            where = Message("fit.at", where=self.unreached_at) if self.unreached_at else ""
            reasons.append(Message("fit.shortfall.unreached", share=self.unreached, where=where))
        return reasons

    @property
    def _diagnosed(self) -> dict[str, Convergence]:
        return {name: quantity for name, quantity in self.convergence.items() if not math.isnan(quantity.ess_bulk)}
