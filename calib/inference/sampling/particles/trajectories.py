"""The `Simulator` of a stochastic fit: each set follows a latent trajectory that the data imply, and then goes on
freely.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib.base.arrays import Array, Values, batch_size
from calib.inference.sampling.particles.filter import ParticleFilter, Survivors
from calib.simulators.protocol import Solution, Status, checked_times
from calib.simulators.stochastic.process import OutbreakTrajectories, Process
from calib.simulators.stochastic.seeds import repeats, run_keys

_MOST_TRIES = 12


@dataclass(frozen=True)
class LatentTrajectories:
    """Gives every state and flow. The fitted trajectory is left on the day `until`, if that is before the data's end.

    A draw of the chain has one trajectory, which is a draw from the posterior. Other points have no trajectory of their
    own: unless it is `of_chain`, each of several equal sets gets another.
    """

    filter: ParticleFilter
    of_chain: bool = True
    until: float = np.inf

    def simulate(self, parameters: Values, times: Array) -> Solution:
        packer = self.filter.plan.sampled.packer
        free = {name: np.asarray(value) for name, value in parameters.items()}
        # A forecast's walks have knots beyond the fitted ones.
        free |= {
            block.key: free[block.key][..., : len(block.labels)]
            for block in packer.blocks
            if block.labels and block.key in free
        }
        points = packer.pack(free, batch_size(parameters))
        solution = self.carried_on(points, self.filter.plan.process, parameters, times, self.filter.seed)
        return replace(solution, smooth=self.filter.smooth(parameters, times))

    def carried_on(self, points: Array, process: Process, values: Values, times: Array, seed: int) -> Solution:
        """After the fitted trajectory of each of `points`, `process` takes over with `values`: a
        scenario's, perhaps.
        """
        times, last = checked_times(times), min(self.until, self.filter.plan.ends[-1])
        start, keys = process.start(values, len(points)), run_keys(seed, values)
        if last <= 0:
            course = process.run(start, 0.0, process.unguided_leg(times[-1], keys), times)
            return process.solution(course, list(process.places))
        seen = np.count_nonzero(times <= last)
        past = self._past(points, np.append(times[:seen], last))
        table, status, work = past.table[:, :seen], past.status, past.work
        if seen < len(times):
            states = len(start.states)
            start = replace(start, states=past.table[:states, -1], status=np.where(status, status, start.status))
            future = process.run(start, last, process.unguided_leg(times[-1], keys), times[seen:])
            future.table[states:] += past.table[states:, -1:]
            table, status, work = np.concatenate([table, future.table], axis=1), future.status, work + future.work
        return process.solution(OutbreakTrajectories(table, status, work), list(process.places))

    def _past(self, points: Array, times: Array) -> OutbreakTrajectories:
        process = self.filter.plan.process
        found = self._survivors(points)
        start = process.start(self.filter.guide.values(found.points), len(points))
        return process.run(replace(start, status=found.status), 0.0, found.legs, times)

    def _survivors(self, points: Array) -> Survivors:
        """Each point's trajectory.

        A filter that loses all its particles is tried again, which a chain's draw never needs.
        """
        tries = (
            np.zeros(len(points), dtype=int) if self.of_chain else _MOST_TRIES * repeats(self.filter.names_of(points))
        )
        for _ in range(_MOST_TRIES):
            found = self.filter.survivors(points, tries)
            if not (is_lost := found.status == Status.NO_COURSE).any():
                break
            tries = tries + is_lost
        return found
