"""Checks of a particle-filter fit: that the filter worked, and that the model's stochasticity explains the data."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.engines.particle import row_of
from calib.fitting.fit import Fit
from calib.inference.sampling.particles.initialisation import HOPELESS
from calib.verdict.advice import has_counts
from calib.verdict.findings import Finding

_MAX_VARIANCE = 2.5
_TRAJECTORIES, _STRETCHES, _LEAST_EXPECTED = 200, 6, 5.0
_SIGNIFICANT, _BEYOND_DOUBT = 2e-3, 1e-6
# How far counts must stray, beyond what stochasticity explains, for that to matter; and to be grave.
_DISCREPANCY, _GRAVE_DISCREPANCY = 0.1, 0.25


def collapse(fit: Fit) -> Iterator[Finding]:
    """Report particle degeneracy: an estimate of the log likelihood whose variance is too high."""
    if (scatter := fit.scatter) is None or scatter.variance <= _MAX_VARIANCE:
        return
    particles = fit.job.particle_filter.particles
    is_set = fit.job.solver.particles is not None
    yield Finding(
        Message(
            "finding.filter-collapses",
            "unreliable" if scatter.variance > HOPELESS else "caution",
            row=row_of(fit.job, scatter.worst),
            survivors=scatter.survivors,
            particles=particles,
            sd=rounded(scatter.variance**0.5, 2),
            unset=Message("verdict.unset-particles") if is_set else "",
            law=Message("verdict.as-negbin") if has_counts(fit.job) else "",
        )
    )


def stuck_walkers(fit: Fit) -> Iterator[Finding]:
    """Report walkers that hardly move. One accepted with an overestimated likelihood waits for another as high."""
    if fit.scatter is None or fit.posterior is None:
        return
    draws = fit.posterior.draws[fit.problem.names[0]]
    moves = (np.diff(draws, axis=1) != 0).mean(axis=1)
    if stuck := int((moves < 0.1).sum()):
        yield Finding(
            Message(
                "finding.stuck-walkers.particle",
                "unreliable" if stuck > 0.1 * moves.size else "caution",
                count=stuck,
                walkers=moves.size,
                particles=4 * fit.job.particle_filter.particles,
            )
        )


def process_noise(fit: Fit) -> Iterator[Finding]:
    """Report a flow whose latent counts stray from its rate by more than demographic stochasticity explains.

    The latent trajectories follow any data, if need be by improbable events. Under a right model, they have no more of
    those than is usual.
    """
    if fit.scatter is None or fit.problem.times[-1] <= 0 or not fit.job.tells_size:
        return
    process = fit.job.particle_filter.plan.process
    last = fit.problem.times[-1]
    times = np.append(np.arange(0, last - 1e-9, fit.job.solver.days_apart), last)
    series = fit.problem.simulator.simulate(fit.problem.values(fit.trajectory_points(_TRAJECTORIES)), times).series
    flows = [event.name for event in process.events.counted if event.name]
    tests = [
        _PearsonTest(flow, times, series[f"new({flow})"], series[f"expected({flow})"], stretches)
        for flow in flows
        for stretches in (_STRETCHES, len(times))
    ]
    failed = [
        test for test in tests if test.p_value * len(tests) < 2 * _SIGNIFICANT and test.discrepancy > _DISCREPANCY
    ]
    if worst := min(failed, key=lambda test: test.p_value, default=None):
        first, end, count, expected = worst.worst_stretch
        yield Finding(
            Message(
                "finding.beyond-chance",
                "unreliable" if worst.p_value < _BEYOND_DOUBT and worst.discrepancy > _GRAVE_DISCREPANCY else "caution",
                first=fit.calendar.label(first),
                last=fit.calendar.label(end),
                count=count,
                flow=worst.flow,
                expected=expected,
                noise=Message("verdict.uneven-reports") if has_counts(fit.job) else "",
            )
        )


class _PearsonTest:
    """Pearson's test of a flow's counts against those that its rate implies, in stretches that expect about as many.

    `counts` and `expected` are (trajectories, times). `discrepancy` is their relative difference beyond Poisson noise.
    `worst_stretch` holds a first and a last day, the count and the expected count; it is not set if there are too few
    events to test.
    """

    def __init__(self, flow: str, times: Array, counts: Array, expected: Array, stretches: int) -> None:
        is_solved = np.isfinite(counts).all(axis=1)
        running = np.cumsum(expected[is_solved].mean(axis=0)) if is_solved.any() else np.zeros(1)
        stretches = int(min(stretches, running[-1] // _LEAST_EXPECTED))
        self.flow, self.p_value, self.discrepancy = flow, 1.0, 0.0
        if stretches < 2:
            return
        firsts = np.unique(np.searchsorted(running, np.arange(stretches) * running[-1] / stretches))
        counts, expected = (np.add.reduceat(array[is_solved], firsts, axis=1) for array in (counts, expected))
        # With the one half, a stretch that expects next to nothing in some trajectory cannot decide the test.
        squares = (counts - expected) ** 2 / (expected + 0.5)
        total = float(np.median(squares.sum(axis=1)))
        self.p_value = float(special.chdtrc(len(firsts), total))
        self.discrepancy = float(np.sqrt(max(total - len(firsts), 0) / running[-1]))
        worst = int(np.median(squares, axis=0).argmax())
        edges = times[np.append(np.maximum(firsts - 1, 0), -1)]
        figures = (*edges[worst : worst + 2], np.median(counts[:, worst]), np.median(expected[:, worst]))
        self.worst_stretch = [float(figure) for figure in figures]
