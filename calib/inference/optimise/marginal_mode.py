"""The point estimate of a problem with walks or hierarchical priors, and Laplace's approximation of its evidence.

The joint mode will not do. It runs off to a small sd, to short durations or to no noise, where the density is high
but holds little mass. So those outer parameters are at the mode of their marginal posterior, and the inner ones (the
knots, the members of a pool and all others) at their mode given them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array, Indices
from calib.base.messages import Message
from calib.inference.assess.doubts import Doubts, doubts_of, read_otherwise, recent_rows
from calib.inference.optimise.conditional_mode import (
    ConditionalMode,
    ConditionalPosterior,
    conditional_mode,
    laplace_cost,
)
from calib.inference.optimise.hyperparameters import MAX_SMALL_INNER, optimise_hyperparameters
from calib.inference.optimise.least_squares import LeastSquares, polish
from calib.inference.optimise.linearisation import LogPosterior
from calib.inference.optimise.residual_objective import ResidualObjective
from calib.inference.optimise.starts import central_range, posterior_starts
from calib.inference.problem import Problem
from calib.models.expressions.graph import leaves
from calib.models.model import Model
from calib.models.time_varying import time_varying_in

# Tolerances are in -2 log density. A fit has converged when a further run gains less than _CONVERGED.
_COARSE_TOLERANCE, _OUTER_TOLERANCE, _FINE_TOLERANCE, _CONVERGED = 0.25, 0.05, 0.01, 0.02
# Over so many days each step is so slow that the search ends within about a standard error of the mode.
_MANY_YEARS, _MANY_YEARS_LAXITY = 2000, 15
# A flexible walk's sd is exceeded by this share of its prior.
_FLEXIBLE_TAIL = 0.02
# Odds of 50 to 1.
_NEGLIGIBLE_COST = 8.0
_NO_ERRORS_WITH_WALKS = Message("fit.no-error.walk")
_NO_ERRORS_WITH_GROUPS = Message("fit.no-error.groups")


def marginal_mode(
    problem: Problem, rates: Sequence[str], rng: np.random.Generator, hint: Array | None = None
) -> LeastSquares:
    """Find the marginal mode.

    `rates` names the free parameters that a walk could stand in for, which join the outer ones. `hint` (parameters,)
    is a point to start from, among others.
    """
    surface = LogPosterior(problem)
    inner, outer = _inner_and_outer(surface, rates)
    is_small = len(inner) <= MAX_SMALL_INNER
    starts, prior_draws = posterior_starts(surface, rng, count=1 if rates and not is_small else 3)
    if hint is not None:
        hinted = problem.prior.unbounded(hint[None])[0]
        starts = np.vstack([hinted, starts[:1]]) if is_small else hinted
    best = _marginal_mode_from(surface, starts, inner, outer)

    # A sharp turn in a short series is noise to a stiff walk, and no small step leads from there to a flexible one.
    sd_columns = surface.columns(leaves(walk.sd for walk in problem.walks))
    if is_small and len(sd_columns):
        upper = problem.prior.unbounded(central_range(problem.prior, _FLEXIBLE_TAIL)[1][None])[0]
        flexible = starts[:1].copy()
        flexible[:, sd_columns] = upper[:, sd_columns]
        rival = _marginal_mode_from(surface, flexible, inner, outer)
        best = min(best, rival, key=lambda mode: _joint_laplace_cost(surface, mode))

    modes = _both_readings(surface, best, inner, outer)
    best, last_gain = _polished(surface, modes[0], inner)
    point = problem.prior.natural(best[None])[0]
    return LeastSquares(
        point=point,
        log_likelihood=float(problem.log_likelihood(point[None])[0]),
        stderr=[None] * len(point),
        no_stderr_because=[_NO_ERRORS_WITH_WALKS if problem.walks else _NO_ERRORS_WITH_GROUPS] * len(point),
        on_bound=[False] * len(point),
        converged=last_gain < _CONVERGED,
        starts=len(starts),
        optima=problem.prior.natural(np.array([best, *modes[1:]])),
        prior_draws=prior_draws,
        last_gain=last_gain / 2,
    )


def rates_beside_moving_ones(problem: Problem, model: Model) -> list[str]:
    """The shared, constant parameters of the rates, if any rate changes over time."""
    if not time_varying_in(model.rates.values()):
        return []
    moving = {name for walk in model.walks for name in (walk.name, *walk.scaled)}
    grouped = {parameter.name for parameter in problem.scalars if parameter.group}
    return [name for name in leaves(model.rates.values()) if name not in moving | grouped]


def guided_starts(problem: Problem, rng: np.random.Generator, count: int) -> Array:
    """The distinct joint modes (modes, parameters) that `count` starts lead to, best first, for a problem with no walk.

    Each start first descends the rough surface: on a long series nearly every prior draw is so far off that the
    likelihood shows no way from it.
    """
    surface, columns = LogPosterior(problem), np.arange(len(problem.names))
    drawn = problem.prior.unbounded(problem.prior.draw(rng, count // 2))[0]
    screened = posterior_starts(surface, rng, count - len(drawn))[0]
    modes = []
    for start in np.vstack([screened, drawn]):
        rough = conditional_mode(surface.roughly(), start, columns, iterations=80, tolerance=_COARSE_TOLERANCE)
        modes.append(conditional_mode(surface, rough.point, columns, iterations=40, tolerance=_FINE_TOLERANCE))

    distinct: list[ConditionalMode] = []
    for mode in sorted(modes, key=lambda mode: mode.cost):
        if np.isfinite(mode.cost) and all(better.squared_distance(mode.point) > 1 for better in distinct):
            distinct.append(mode)
    return problem.prior.natural(np.reshape([mode.point for mode in distinct], (-1, len(columns))))


def log_evidence(problem: Problem, mode: Array) -> float:
    """The log marginal likelihood by Laplace's approximation at `mode` (parameters,) (Tierney and Kadane, 1986)."""
    linear = LogPosterior(problem).at(problem.prior.unbounded(mode[None])[0][0])
    log_jacobian = 0.0
    # The cost has the priors as normal scores, whose derivatives turn it into a density of the coordinates.
    if static := len(problem.static_prior):
        derivatives = np.delete(np.diag(linear.derivatives.static_residuals[-static:]), problem.prior.pooled)
        log_jacobian = np.log(np.abs(derivatives)).sum()
    return float(log_jacobian - laplace_cost(linear.terms.cost[0], linear.curvature) / 2)


def _inner_and_outer(surface: LogPosterior, rates: Sequence[str]) -> tuple[Indices, Indices]:
    """The columns that are integrated out, and those in which the marginal posterior is maximised."""
    outer = np.union1d(surface.scale_columns, surface.columns(rates))
    inner = np.setdiff1d(np.arange(len(surface.problem.names)), outer)
    for pool in surface.problem.prior.pools:
        # Outer members are not integrated out, so the width of their pool would run off to 0. It stays at its start.
        if np.isin(pool.columns, outer).any():
            outer = np.setdiff1d(outer, np.intersect1d(pool.parents, surface.scale_columns))
    return inner, outer


def _marginal_mode_from(surface: LogPosterior, starts: Array, inner: Indices, outer: Indices) -> Array:
    """The marginal mode that the best of the starts' conditional modes leads to. All are in unbounded coordinates."""
    laxity = _MANY_YEARS_LAXITY if surface.problem.times[-1] > _MANY_YEARS else 1
    modes = []
    for start in starts:
        rough = conditional_mode(surface.roughly(), start, inner, iterations=80, tolerance=laxity * _COARSE_TOLERANCE)
        modes.append(conditional_mode(surface, rough.point, inner, iterations=20, tolerance=_COARSE_TOLERANCE))
    best = min(modes, key=lambda mode: mode.marginal_cost)
    return optimise_hyperparameters(surface, best.point, inner, outer, laxity * _OUTER_TOLERANCE)


def _both_readings(surface: LogPosterior, mode: Array, inner: Indices, outer: Indices) -> list[Array]:
    """The modes that hold any mass, best first, of which one believes the newest rows and one takes them for faults.

    The noise and the walk widen to take a faulty row in, and no small step then leads to the mode that doubts it.
    """
    problem = surface.problem
    if not any(observation.faults for observation in problem.observations):
        return [mode]

    def doubts_at(point: Array) -> list[Doubts]:
        return doubts_of(problem, problem.prior.natural(point[None]))

    def reading_at(point: Array) -> list[bool]:
        pairs = zip(problem.observations, doubts_at(point), strict=True)
        return [bool(doubts.is_likely_faulty[recent_rows(observation)].any()) for observation, doubts in pairs]

    otherwise = replace(problem, observations=[*map(read_otherwise, problem.observations, doubts_at(mode))])
    rival, reading = mode, reading_at(mode)
    for stage, tolerance in ((LogPosterior(otherwise), _COARSE_TOLERANCE), (surface, _OUTER_TOLERANCE)):
        rival = conditional_mode(stage, rival, inner, iterations=20, tolerance=_COARSE_TOLERANCE).point
        if len(inner) <= MAX_SMALL_INNER:  # a few rows do not move the hyperparameters of a long series
            rival = optimise_hyperparameters(stage, rival, inner, outer, tolerance)
        if reading_at(rival) == reading:
            return [mode]
    costs = [_joint_laplace_cost(surface, point) for point in (mode, rival)]
    return [(mode, rival)[index] for index in np.argsort(costs) if not costs[index] > min(costs) + _NEGLIGIBLE_COST]


def _joint_laplace_cost(surface: LogPosterior, mode: Array) -> float:
    """The cost at `mode` with every coordinate integrated out, by which modes of unlike widths compare."""
    linear = surface.at(mode)
    return laplace_cost(linear.terms.cost[0], linear.curvature)


def _polished(surface: LogPosterior, start: Array, inner: Indices) -> tuple[Array, float]:
    """The conditional mode near `start` to full precision, and what the last run took off the cost.

    lmfit takes these steps where it can. It cannot exploit separate groups, and for a long walk it would take longer
    than all the rest of the search.
    """
    if surface.separation.of_columns.any() or len(inner) > MAX_SMALL_INNER:
        near = conditional_mode(surface, start, inner, iterations=10, tolerance=_FINE_TOLERANCE)
        last = conditional_mode(surface, near.point, inner, iterations=1, tolerance=_FINE_TOLERANCE)
        return last.point, near.cost - last.cost
    posterior = ConditionalPosterior(surface, start, inner)
    objective = ResidualObjective(posterior.terms, posterior.low, posterior.high)
    offsets, gain = polish(objective, np.zeros(len(inner)), runs=3, tolerance=_CONVERGED)
    return posterior.unbounded(offsets[None])[0], gain
