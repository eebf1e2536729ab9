"""Maximum likelihood within the priors' bounds: multi-start Levenberg-Marquardt, then lmfit on the best optima."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.inference.optimise.coordinates import Scale
from calib.inference.optimise.residual_objective import ResidualObjective
from calib.inference.optimise.standard_errors import standard_errors
from calib.inference.optimise.starts import likelihood_starts
from calib.inference.problem import Problem
from calib.inference.sampling.tally import Tally
from calib.inference.work import metered

# A fit has converged when a further run of lmfit takes less than this off -2 log likelihood.
_TOLERANCE = 1e-3
_MAX_OPTIMA = 8


@dataclass(frozen=True)
class SearchPlan:
    """The size of a multi-start search.

    Of `screened` prior draws, `starts` get up to `iterations` of Levenberg-Marquardt. lmfit then polishes the
    `finished` best local optima, each with the allowance `work`.
    """

    screened: int = 4096
    starts: int = 192
    iterations: int = 40
    finished: int = 3
    work: float = math.inf


@dataclass(frozen=True)
class LeastSquares:
    """A point estimate (parameters,), with a standard error for each parameter or else the reason there is none.

    `optima` (optima, parameters) holds the distinct local optima, best first. `last_gain` is the log likelihood that
    the optimiser's last run still won.
    """

    point: Array
    log_likelihood: float
    stderr: list[float | None]
    no_stderr_because: list[str | None]
    on_bound: list[bool]
    converged: bool
    starts: int
    optima: Array
    prior_draws: Tally
    last_gain: float = 0.0


def least_squares(
    problem: Problem,
    rng: np.random.Generator,
    plan: SearchPlan | None = None,
    precise: Problem | None = None,
    hints: Array | None = None,
) -> LeastSquares:
    """Maximise the likelihood.

    `precise` is the same problem solved more exactly, for the last steps. `hints` (sets, parameters) are further
    points to start from.
    """
    precise = precise or problem
    if not problem.names:
        return _at_given_values(precise)
    plan = plan or SearchPlan()
    scale = Scale(problem.prior)
    search, exact = scale.objective(problem), scale.objective(precise)
    starts, prior_draws = likelihood_starts(problem, rng, screened=plan.screened, count=plan.starts)
    if hints is not None:
        starts = np.vstack([hints, starts])
    ends, costs = replace(search, is_coarse=True).minimise(scale.scaled(starts), plan.iterations)
    optima = ends[search.distinct_optima(ends, costs, most=_MAX_OPTIMA, within=np.inf)]
    optima = optima[np.isfinite(search.cost(optima))]

    polished = np.array([polish(exact, optimum, runs=1, work=plan.work)[0] for optimum in optima[: plan.finished]])
    optima[: plan.finished] = polished[np.argsort(exact.cost(polished), kind="stable")]
    best, last_gain = polish(exact, optima[0], runs=5, work=2 * plan.work)
    converged = last_gain < _TOLERANCE
    optima[0] = best = _snapped_to_bounds(exact, best)

    point = scale.natural(best)
    on_bound = (best <= exact.low) | (best >= exact.high)
    scaled_errors, reasons = standard_errors(exact, best, problem.names, on_bound, converged)
    errors = scaled_errors * scale.derivative(point)
    return LeastSquares(
        point=point,
        log_likelihood=float(precise.log_likelihood(point[None])[0]),
        stderr=[None if reason else float(error) for error, reason in zip(errors, reasons, strict=True)],
        no_stderr_because=reasons,
        on_bound=on_bound.tolist(),
        converged=converged,
        starts=len(starts),
        optima=scale.natural(optima),
        prior_draws=prior_draws,
        last_gain=last_gain / 2,
    )


def _at_given_values(problem: Problem) -> LeastSquares:
    """The result for a problem with no free parameter."""
    point = np.empty(0)
    log_likelihood = float(problem.log_likelihood(point[None])[0])
    if np.isnan(log_likelihood):
        raise InputError(Message("fit.values-fail", example=problem.failure(point)))
    return LeastSquares(point, log_likelihood, [], [], [], True, 0, point[None], Tally())


def polish(
    objective: ResidualObjective, point: Array, *, runs: int, tolerance: float = _TOLERANCE, work: float = math.inf
) -> tuple[Array, float]:
    """Run lmfit from `point` (d,) until a run gains less than `tolerance`, for at most `runs` runs and so much `work`.

    Gives the point reached and what the last run took off the cost. If the work ran out, that is at least `tolerance`.
    """
    gain = np.inf
    relative_tolerance = 1e-12 if tolerance <= _TOLERANCE else 1e-3 / len(point)
    with metered() as meter:
        for _ in range(runs):
            before = objective.cost(point[None])[0]
            if not np.isfinite(before):
                return point, np.inf
            moved = _minimise(objective, point, relative_tolerance, lambda: meter.spent > work)
            gain = before - objective.cost(moved[None])[0]
            if gain > 0:
                point = moved
            if meter.spent > work:
                return point, max(float(gain), tolerance)
            if gain < tolerance:
                break
    return point, max(float(gain), 0.0)


def _minimise(
    objective: ResidualObjective, start: Array, relative_tolerance: float, must_stop: Callable[[], bool]
) -> Array:
    """One run of lmfit's trust-region method, until a step gains less than the share `relative_tolerance` of the cost.

    The likelihood's unsquared terms s, which estimate the noise, enter as residuals sqrt(1 + s - s0). That is
    exact while s - s0 > -1/2; below, an exponential that lies above it takes over, so the cost still falls.
    """
    import lmfit  # slow to import, and most commands fit nothing

    unsquared_at_start = objective.terms(start[None])[1, :, 0]
    rows = len(unsquared_at_start)
    is_jacobian_free = 2 * len(start) < objective.lanes

    def values_of(parameters: lmfit.Parameters) -> tuple[float, ...]:
        return tuple(parameter.value for parameter in parameters.values())

    @lru_cache(1)  # the Jacobian is asked for where the residuals have just been
    def solved(values: tuple[float, ...]) -> tuple[Array, Array | None]:
        points = np.array([values])
        return objective.terms_and_jacobian(points) if is_jacobian_free else (objective.terms(points), None)

    def residuals(parameters: lmfit.Parameters) -> Array:
        deviance, unsquared = solved(values_of(parameters))[0][:, :, 0]
        shift = unsquared - unsquared_at_start
        return np.concatenate([deviance, np.sqrt(np.where(shift > -0.5, 1 + shift, 0.5 * np.exp(2 * shift + 1)))])

    def jacobian(parameters: lmfit.Parameters) -> Array:
        if must_stop():
            # With a gradient of zero, lmfit ends here, at the best point so far.
            return np.zeros((2 * rows, len(start)))
        values = values_of(parameters)
        if (of_terms := solved(values)[1]) is None:
            of_terms = objective.terms_and_jacobian(np.array([values]))[1]
        of_deviance, of_unsquared = of_terms[:, :, 0]
        roots = residuals(parameters)[rows:, None]
        return np.vstack([of_deviance, of_unsquared * np.where(roots**2 > 0.5, 0.5 / roots, roots)])

    parameters = lmfit.Parameters()
    for index, (value, low, high) in enumerate(zip(start, objective.low, objective.high, strict=True)):
        parameters.add(f"p{index}", value=value, min=low, max=high)
    minimizer = lmfit.Minimizer(residuals, parameters, scale_covar=False, nan_policy="propagate")
    # lmfit's default, leastsq, reports success at a wrong answer when it starts on a bound.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = minimizer.least_squares(max_nfev=60, jac=jacobian, ftol=relative_tolerance, xtol=1e-10, gtol=1e-8)
    return np.array(values_of(result.params))


def _snapped_to_bounds(objective: ResidualObjective, point: Array) -> Array:
    """The point with each parameter on its bound that was still creeping towards it when the gains died away."""
    for index in range(len(point)):
        trials = np.tile(point, (3, 1))
        trials[1:, index] = objective.low[index], objective.high[index]
        trials = trials[np.isfinite(trials).all(axis=1)]
        costs = objective.cost(trials)
        no_worse = np.flatnonzero(costs <= costs[0] + 1e-6)[1:]
        # Where both bounds serve, the parameter has no effect at all and may stay.
        if len(no_worse) == 1:
            point = trials[no_worse[0]]
    return point
