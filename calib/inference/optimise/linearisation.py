"""-2 log posterior as a sum of squares, and its linearisation at a point, in the priors' unbounded coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from calib.base.arrays import Array, Indices
from calib.base.caching import cached_property
from calib.inference.observations.observation import Prediction
from calib.inference.optimise.residual_objective import rows_of
from calib.inference.optimise.separation import Separation
from calib.inference.problem import Problem
from calib.models.expressions.graph import leaves
from calib.simulators.adjoint.taped import Differentiable

# The step of finite differences, in the coordinates' units. With a walk it shrinks for series beyond _SHORT_DAYS.
DIFFERENCE_STEP, _MIN_DIFFERENCE, _SHORT_DAYS = 1e-4, 1e-7, 200
# The scatter that a rough fit allows: of large counts on the log scale, and of signed values as a share of their own.
_ROUGH_NOISE = 0.25


@dataclass(frozen=True)
class Terms:
    """The terms of -2 log posterior as tables (rows, sets), or their Jacobians as tables (rows, columns).

    `static_residuals` has the data's residuals, then the priors' normal scores. `unsquared` is the rest of -2 log
    density, with a row for each observation and each pooled parameter. The walks' `steps` are not yet divided by their
    sds, whose logarithms are `log_sds`.
    """

    static_residuals: Array
    unsquared: Array
    steps: Array
    log_sds: Array

    @property
    def residuals(self) -> Array:
        """All that enters the cost squared, (rows, sets): `static_residuals`, then the walks' standardised steps."""
        with np.errstate(all="ignore"):
            return np.vstack([self.static_residuals, self.steps * np.exp(-self.log_sds)])

    @property
    def cost(self) -> Array:
        """-2 log posterior up to a constant, (sets,). It is infinite where a solve failed."""
        with np.errstate(all="ignore"):
            total = (self.residuals**2).sum(axis=0) + self.unsquared.sum(axis=0) + 2 * self.log_sds.sum(axis=0)
        return np.where(np.isfinite(total), total, np.inf)


@dataclass(frozen=True)
class LogPosterior:
    """A problem's -2 log posterior, as a function of points (sets, parameters) in unbounded coordinates.

    One that `is_coarse` has least squares of logarithms in place of the likelihood. Far from the data, that leads to
    them more surely.
    """

    problem: Problem
    is_coarse: bool = False

    @cached_property
    def units(self) -> Array:
        """For each coordinate, a change that is large: its prior's interquartile range, at most 1 on a log scale."""
        prior = self.problem.prior
        quartiles = {marginal: marginal.quantile(np.array([0.25, 0.75])) for marginal in set(prior.marginals)}
        lower, upper = prior.unbounded(np.array([quartiles[marginal] for marginal in prior.marginals]).T)[0]
        return np.where(np.isfinite(prior.low) | np.isfinite(prior.high), np.minimum(upper - lower, 1), upper - lower)

    @cached_property
    def difference(self) -> float:
        """The step of finite differences, in `units`. A knot's effect compounds over later days and must stay small."""
        problem = self.problem
        if not (problem.walks and isinstance(problem.simulator, Differentiable)):
            return DIFFERENCE_STEP
        return float(
            np.clip(DIFFERENCE_STEP * (_SHORT_DAYS / problem.times[-1]) ** 2, _MIN_DIFFERENCE, DIFFERENCE_STEP)
        )

    @cached_property
    def noise_columns(self) -> Indices:
        """The columns of the parameters that set an observation's noise."""
        arguments = [argument for observation in self.problem.observations for argument in observation.noise_arguments]
        return self.columns(leaves(arguments))

    @cached_property
    def scale_columns(self) -> Indices:
        """The columns of the scale parameters: those that set a noise, a walk's sd, or a pool's width."""
        dependences = [parameter.dependence for parameter in self.problem.scalars if parameter.dependence]
        widths = [width for dependence in dependences for width in dependence.widths]
        sds = [walk.sd for walk in self.problem.walks]
        return np.union1d(self.noise_columns, self.columns(leaves([*sds, *widths])))

    @cached_property
    def separation(self) -> Separation:
        """The sparsity of the Jacobian."""
        return Separation(self.problem)

    def columns(self, names: Sequence[str]) -> Indices:
        """The columns of those of the names that are free scalar parameters."""
        return np.flatnonzero([name in names for name in self.problem.scalar_names])

    def terms(self, unbounded: Array) -> Terms:
        """The terms at these points, by one batch of solves."""
        points = self.problem.prior.natural(unbounded)
        return self.terms_of(self.problem.measure(points, self.table, with_steps=True), points)

    def table(self, predictions: Sequence[Prediction]) -> Array:
        """All that `terms_of` needs of the predictions, walks' steps included, as one table (rows, sets)."""
        problem, sets = self.problem, predictions[0].mean.shape[1]
        data, steps = predictions[: len(problem.observations)], predictions[len(problem.observations) :]
        saturated = np.zeros((len(data), sets))
        if self.is_coarse:
            residuals = [_rough_residuals(prediction) for prediction in data]
        else:
            residuals = []
            for index, prediction in enumerate(data):
                of_rows, saturated[index] = problem.chains[index].least_squares_terms(prediction)
                residuals.append(of_rows)
        log_sds = [np.broadcast_to(np.log(step.noise_arguments[0]), step.mean.shape) for step in steps]
        return np.vstack([*residuals, -2 * saturated, *(step.mean for step in steps), *log_sds])

    def terms_of(self, table: Array, points: Array) -> Terms:
        """The terms, from the `table` of the predictions at `points`, which are on the natural scale."""
        prior, rows = self.problem.static_prior, rows_of(self.problem)
        residuals, saturated, of_walks = np.split(table, [rows, rows + len(self.problem.observations)])
        static = points[:, : len(prior)]
        scores = prior.normal_scores(static)
        unsquared = np.vstack([saturated, 2 * prior.log_spreads(static, scores)])
        return Terms(np.vstack([residuals, scores]), unsquared, *np.split(of_walks, 2))

    def at(self, point: Array, columns: Indices | None = None) -> Linearisation:
        """The linearisation at `point` (parameters,) in these columns, or in all.

        It is by forward differences. Where a solve fails on that side, the other serves.
        """
        columns = np.arange(len(point)) if columns is None else columns
        steps = self.difference * self.units[columns]
        for _ in range(2):
            probes, probe_of = self.separation.probed(point, columns, steps)
            terms = self.terms(probes)
            has_failed = np.isinf(terms.cost[probe_of])
            if not has_failed.any():
                break
            steps = np.where(has_failed, -steps, steps)

        tables, jacobians = (terms.static_residuals, terms.unsquared, terms.steps, terms.log_sds), []
        with np.errstate(all="ignore"):
            for table, row_groups in zip(tables, self.separation.of_rows, strict=True):
                changes = np.nan_to_num(table - table[:, :1], posinf=0, neginf=0)
                jacobian = np.zeros((len(table), len(columns)))
                for rows, places in self.separation.parts(row_groups, columns):
                    jacobian[np.ix_(rows, places)] = changes[np.ix_(rows, probe_of[places])] / steps[places]
                jacobians.append(jacobian)
        static_groups, _, step_groups, _ = self.separation.of_rows
        parts = self.separation.parts(np.append(static_groups, step_groups), columns)
        return Linearisation(point, Terms(*(table[:, :1].copy() for table in tables)), Terms(*jacobians), parts)

    def roughly(self) -> LogPosterior:
        """The rough surface of the same problem."""
        return replace(self, is_coarse=True)


@dataclass(frozen=True)
class Linearisation:
    """A surface's `terms` (rows, 1) at the point `centre`, and their Jacobians `derivatives` (rows, columns).

    `parts` are the blocks of `jacobian`, as rows and columns. Each row is in one, and is zero outside of it.
    """

    centre: Array
    terms: Terms
    derivatives: Terms
    parts: Sequence[tuple[Indices, Indices]]

    @cached_property
    def jacobian(self) -> Array:
        """The Jacobian of `terms.residuals`, (rows, columns)."""
        terms, derivatives = self.terms, self.derivatives
        of_steps = (derivatives.steps - terms.steps * derivatives.log_sds) * np.exp(-terms.log_sds)
        return np.vstack([derivatives.static_residuals, of_steps])

    @cached_property
    def curvature(self) -> Array:
        """JᵀJ, (columns, columns): the Gauss-Newton approximation of the Hessian of half the cost."""
        if len(self.parts) == 1:
            return self.jacobian.T @ self.jacobian
        curvature = np.zeros((self.jacobian.shape[1],) * 2)
        for rows, columns in self.parts:
            block = self.jacobian[np.ix_(rows, columns)]
            curvature[np.ix_(columns, columns)] += block.T @ block
        return curvature

    @property
    def gradient(self) -> Array:
        """The gradient of half the cost, (columns,)."""
        unsquared = self.derivatives.unsquared.sum(axis=0) / 2 + self.derivatives.log_sds.sum(axis=0)
        return np.asarray(self.terms.residuals[:, 0] @ self.jacobian + unsquared)


def solve_positive(matrix: Array, right: Array) -> Array:
    """Solve `matrix @ x = right` by Cholesky, for a symmetric matrix that is positive definite but for rounding."""
    scales = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    equilibrated = matrix / np.outer(scales, scales) + 1e-13 * len(matrix) * np.eye(len(matrix))
    return np.asarray((linalg.cho_solve(linalg.cho_factor(equilibrated), (right.T / scales).T).T / scales).T)


def marginal_curvature(curvature: Array, kept: Indices) -> Array:
    """The curvature in the coordinates `kept` with the others integrated out: the Schur complement."""
    others = np.setdiff1d(np.arange(len(curvature)), kept)
    if not len(others):
        return curvature.copy()
    between = curvature[np.ix_(others, kept)]
    return curvature[np.ix_(kept, kept)] - between.T @ solve_positive(curvature[np.ix_(others, others)], between)


def _rough_residuals(prediction: Prediction) -> Array:
    """Residuals (rows, sets) that ignore the noise law: of logarithms, or of the values if those have a sign."""
    observed, mean = prediction.observed, prediction.mean
    if observed.min() < 0 or not observed.any():
        return (observed - mean) / (_ROUGH_NOISE * (observed.std() or 1))
    smallest = 1.0 if prediction.observation.law.counts else observed[observed > 0].min()
    lifted = np.maximum(observed, smallest / 2)
    return np.asarray(np.log(lifted / (np.abs(mean) + 1e-9 * smallest)) / np.sqrt(_ROUGH_NOISE**2 + smallest / lifted))
