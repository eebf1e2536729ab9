"""Standard errors at a likelihood's maximum, from the observed information, or the reason there are none."""

from collections.abc import Sequence

import numpy as np

from calib.base.arrays import Array, Mask
from calib.base.messages import Message
from calib.inference.optimise.residual_objective import ResidualObjective, cost

# A direction is flat if its curvature is at the level of rounding, or if moving along it by this many
# units (factors of e, for a positive parameter) is within one standard error.
_ROUNDING = 1e-11
_FLAT_WIDTH = 100.0
_DIFFERENCE_STEP = 0.02


def standard_errors(
    objective: ResidualObjective, point: Array, names: Sequence[str], on_bound: Mask, converged: bool
) -> tuple[Array, list[str | None]]:
    """The standard errors (d,) at the optimum `point`, in the objective's coordinates.

    Also gives, for each parameter, the reason why its error is not valid, or None if it is.
    """

    def none_because(reason: str) -> tuple[Array, list[str | None]]:
        return np.full(len(point), np.nan), [reason] * len(point)

    def listed(mask: Mask) -> list[str]:
        return [name for name, chosen in zip(names, mask, strict=True) if chosen]

    if on_bound.any():
        # Holding it there would give the others errors that are too small.
        return none_because(Message("fit.no-error.on-bound", names=listed(on_bound)))
    curvature = objective.gauss_newton(point[None])[1][0]
    values, vectors = np.linalg.eigh(curvature)
    flat = values < max(_ROUNDING * values[-1], _FLAT_WIDTH**-2)
    undetermined = np.linalg.norm(vectors[:, flat], axis=1) > 0.01
    if undetermined.sum() == 1:
        flat_reason = Message("fit.no-error.flat")
    else:
        flat_reason = Message("fit.no-error.ridge", names=listed(undetermined))
    if undetermined.all():
        return none_because(flat_reason)
    if not converged:
        return none_because(Message("fit.no-error.unsettled"))

    axes = vectors[:, ~flat] / np.sqrt(values[~flat])
    information = _observed_information(objective, point, axes)
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information)[0] <= 0:
        return none_because(Message("fit.no-error.no-peak"))
    errors = np.sqrt(np.diag(axes @ np.linalg.inv(information) @ axes.T))
    return errors, [flat_reason if is_undetermined else None for is_undetermined in undetermined]


def _observed_information(objective: ResidualObjective, point: Array, axes: Array) -> Array:
    """Minus the Hessian (k, k) of the log likelihood along `axes` (d, k), each about one standard error long.

    It is JᵀJ of the residuals, plus the terms' own second derivatives, which are taken by central differences.
    """
    room = np.minimum(point - objective.low, objective.high - point)[:, None]
    with np.errstate(divide="ignore"):
        within_bounds = (0.4 * room / np.abs(axes)).min(axis=0)
    lengths = np.minimum(_DIFFERENCE_STEP / np.maximum(np.abs(axes).max(axis=0), 1), within_bounds)
    steps = (axes * lengths).T
    residuals, unsquared = objective.terms(point[None])
    information = np.empty((len(steps), len(steps)))
    for row, step in enumerate(steps):
        corners = np.concatenate([point + first * step + second * steps for first in (1, -1) for second in (1, -1)])
        terms = objective.terms(corners)
        # The cost with its squares linearised: what is left of its curvature is the terms' own.
        linear = cost(np.stack([0 * terms[0], 2 * residuals * terms[0] + terms[1] - unsquared]))
        with np.errstate(invalid="ignore"):
            second_differences = np.array([1, -1, -1, 1]) @ linear.reshape(4, -1)
        information[row] = second_differences / (8 * lengths[row] * lengths)
    jacobian = objective.terms_and_jacobian(point[None])[1][0, :, 0] @ axes
    return information + jacobian.T @ jacobian
