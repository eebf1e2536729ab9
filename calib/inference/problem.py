"""A fitting problem: a simulator, free parameters with priors, and observations with their noise."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from calib.base import limits
from calib.base.arrays import RUN, Array, Values
from calib.base.caching import cached_property
from calib.base.messages import Message
from calib.inference.blocks import FreeParameter, Packer
from calib.inference.latent.process import LatentProcess
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.observations.chain import ObservationChain, times_needed
from calib.inference.observations.observation import Observation, Prediction
from calib.inference.priors.prior import JointPrior
from calib.inference.work import charge
from calib.simulators.protocol import Simulator, Status

# Large batches are solved in parts of about this many (set, time) pairs, which bounds memory.
_PART_ELEMENTS = 60_000
# The work beside the solver's: for a call, and for each (set, time) pair.
_CALL_WORK, _ROW_WORK = 4e5, 12
_MOST_NAMED = limits.FREE_PARAMETERS


class Estimator(Protocol):
    """The logarithm of an unbiased estimate of the likelihood, which is always the same for one point."""

    def log_likelihood(self, points: Array) -> Array: ...


@dataclass(frozen=True)
class Problem:
    """A simulator, the free parameters with their priors, and the observations.

    Methods take points of shape (sets, `names`). A set that cannot be solved gives NaN.

    `parameters` are the scalars, then any other blocks. The knots of the `latent` processes follow them in a point, as
    far as it takes to reach the day `reach`. Processes with independent knots must come before those with transitions.

    A stochastic model has an `estimator` for its likelihood, and its `simulator` gives trajectories that the data
    imply. If it `is_separable`, a parameter that is a group's own affects nothing of any other.
    """

    simulator: Simulator
    parameters: Sequence[FreeParameter]
    fixed: Mapping[str, float]
    observations: Sequence[Observation]
    latent: Sequence[LatentProcess] = ()
    reach: float = 0.0
    estimator: Estimator | None = None
    is_separable: bool = False

    @cached_property
    def walks(self) -> list[RandomWalk]:
        return [process for process in self.latent if isinstance(process, RandomWalk)]

    @cached_property
    def packer(self) -> Packer:
        return Packer([*self.parameters, *(process.block(self.reach) for process in self.latent)])

    @cached_property
    def static_packer(self) -> Packer:
        """The packer of the first columns, whose whole prior is their own: all but the knots that have transitions."""
        return Packer(self.packer.blocks[: len(self.packer.blocks) - len(self.steps)])

    @cached_property
    def without_latent(self) -> Problem:
        """The problem of the `parameters` alone, for an `estimator` that integrates the latent processes out."""
        return replace(self, latent=()) if self.latent else self

    @property
    def names(self) -> list[str]:
        return self.packer.names

    @cached_property
    def scalars(self) -> list[FreeParameter]:
        """The parameters that are one number each. They come first in a point, and are those that tables show."""
        return [parameter for parameter in self.parameters if not parameter.labels]

    @cached_property
    def scalar_names(self) -> list[str]:
        return [parameter.name for parameter in self.scalars]

    @property
    def block_names(self) -> list[str]:
        return self.names[len(self.scalars) :]

    @cached_property
    def prior(self) -> JointPrior:
        """The independent priors of all columns. With walks, `log_weight` holds the rest of the prior."""
        return self.packer.prior

    @cached_property
    def static_prior(self) -> JointPrior:
        return self.static_packer.prior

    @property
    def rests_on_priors(self) -> bool:
        """Whether it has so much freedom that its best fit means nothing without them."""
        is_large = len(self.names) > limits.WITHOUT_GRADIENT and any(parameter.group for parameter in self.parameters)
        return bool(self.latent or self.static_prior.pools or is_large)

    @cached_property
    def start(self) -> Array:
        return np.array([block.start for block in self.packer.of_elements])

    @cached_property
    def steps(self) -> list[Observation]:
        """The transitions of the latent processes that have any."""
        return [steps for process in self.latent if (steps := process.transitions(self.reach))]

    @cached_property
    def times(self) -> Array:
        """Every time at which an observation or a walk needs the solution."""
        return np.unique(
            np.concatenate([times_needed(observation) for observation in (*self.observations, *self.steps)])
        )

    @cached_property
    def chains(self) -> list[ObservationChain]:
        """What reads predictions off a solution: one for each observation, then one for each walk's steps."""
        return [ObservationChain(observation, self.times) for observation in (*self.observations, *self.steps)]

    def values(self, points: Array) -> Values:
        """The value of every parameter at these points, fixed ones included."""
        # For a stochastic model with nothing free, the sets still differ.
        runs = {RUN: np.arange(len(points), dtype=float)} if self.estimator and not self.names else {}
        return {**self.fixed, **self.packer.unpack(points), **runs}

    def predict(self, points: Array, *, with_steps: bool = False) -> list[Prediction]:
        """Each observation's prediction; `with_steps`, each walk's after them."""
        values = self.values(points)
        solution = self.simulator.simulate(values, self.times)
        charge(solution.work + _CALL_WORK + _ROW_WORK * len(self.times) * len(points))
        chains = self.chains if with_steps else self.chains[: len(self.observations)]
        predictions = [reader.predict(values, solution) for reader in chains]
        if len(solution.status) == len(points):
            return predictions
        return [replace(prediction, mean=prediction.mean.repeat(len(points), axis=1)) for prediction in predictions]

    def log_likelihood(self, points: Array) -> Array:
        return self.estimator.log_likelihood(points) if self.estimator else self.measure(points, self.total)

    def log_weight(self, points: Array) -> Array:
        """The posterior's log density less that of `prior`. Without walks, that is the log likelihood."""
        if not self.steps:
            return self.log_likelihood(points)
        weight = self.measure(points, self.total, with_steps=True)
        knots, prior = points[:, len(self.static_prior) :], self._reference_prior
        with np.errstate(invalid="ignore"):
            return np.asarray(weight + prior.unbounded(knots)[1].sum(axis=1) - prior.log_density(knots))

    def total(self, predictions: Sequence[Prediction]) -> Array:
        """The log density of what was observed, for predictions in the order of `chains`."""
        parts = [
            reader.log_likelihood(prediction) for reader, prediction in zip(self.chains, predictions, strict=False)
        ]
        return sum(parts[1:], parts[0])

    def pointwise(self, points: Array) -> list[Array]:
        """For each observation, the log likelihood of each fitted point: (fitted points, sets)."""
        return self.by_observation(points, Prediction.pointwise)

    def by_observation(self, points: Array, table: Callable[[Prediction], Array]) -> list[Array]:
        joined = self.measure(
            points, lambda predictions: np.concatenate([table(prediction) for prediction in predictions])
        )
        return np.split(joined, np.cumsum([len(observation.values) for observation in self.observations])[:-1])

    def rmse(self, points: Array) -> Array:
        def root_mean_square(predictions: list[Prediction]) -> Array:
            return np.sqrt(
                np.mean(
                    np.concatenate([prediction.observed - prediction.mean for prediction in predictions]) ** 2, axis=0
                )
            )

        return self.measure(points, root_mean_square)

    def measure(
        self, points: Array, statistic: Callable[[list[Prediction]], Array], *, with_steps: bool = False
    ) -> Array:
        """A statistic of the predictions whose last axis is the sets, computed part by part."""
        size = 32 * max(4 if len(self.observations) < 8 else 1, _PART_ELEMENTS // len(self.times) // 32)
        with np.errstate(all="ignore"):
            parts = [
                statistic(self.predict(points[i : i + size], with_steps=with_steps))
                for i in range(0, len(points), size)
            ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def failure(self, point: Array) -> str:
        """The parameter set, and why it has no likelihood."""
        solution = self.simulator.simulate(self.values(point[None]), self.times)
        why = solution.explain(0)
        if solution.status[0] == Status.OK:
            undefined = np.isnan(self.measure(point[None], self.total, with_steps=True)[0])
            why = Status.UNDEFINED_OBSERVATION.explanation if undefined else Message("fit.ruled-out")
        values = [f"{name} = {x:.6g}" for name, x in zip(self.scalar_names[:_MOST_NAMED], point, strict=False)]
        if len(self.scalars) > _MOST_NAMED:
            return Message("fit.fails-at.many-values", values=values, why=why)
        return (
            Message("fit.fails-at.values", values=values, why=why)
            if values
            else Message("fit.fails-at.given-values", why=why)
        )

    @cached_property
    def _reference_prior(self) -> JointPrior:
        return JointPrior(self.prior.marginals[len(self.static_prior) :])
