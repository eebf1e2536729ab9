"""A walk's steps as eigenmodes, which are independent both under its prior and under the data, near one point.

Where the data say little, a mode's width goes with the walk's sd; where they say much, with the noise. Measured in that
width, all modes look alike whatever the sd, and the posterior has no funnel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy import linalg

from calib.base.arrays import Array, Indices
from calib.inference.observations.observation import Prediction
from calib.inference.optimise.linearisation import Linearisation, LogPosterior, solve_positive
from calib.inference.optimise.separation import SHARED
from calib.models.expressions.graph import leaves

_OFFSETS = np.linspace(-8, 8, 129)


@dataclass(frozen=True)
class AdditiveTable:
    """A function of the distances from the centre: the sum of one table for each of some coordinates."""

    columns: Indices
    spacings: Array
    tables: Array

    def __call__(self, distances: Array) -> tuple[Array, Array]:
        """The value (sets, 1), and its gradient in the columns."""
        places = distances[:, self.columns] / self.spacings + len(_OFFSETS) // 2
        inside = np.fmin(np.fmax(places, 0), len(_OFFSETS) - 1)
        left, which = np.minimum(inside.astype(int), len(_OFFSETS) - 2), np.arange(len(self.columns))
        low, rise = self.tables[which, left], self.tables[which, left + 1] - self.tables[which, left]
        return (low + rise * (inside - left)).sum(axis=1, keepdims=True), rise / self.spacings * (inside == places)


@dataclass(frozen=True)
class Eigenmodes:
    """One walk's modes, in units of its sd at the centre.

    The data give them the precisions `information`, and `information_vector` + static distances @ `coupling` times that
    as their values. `log_sd` and `log_information` say how the sd and the data's weight change with the static
    parameters.
    """

    columns: slice
    at_centre: Array
    information: Array
    information_vector: Array
    coupling: Array
    log_sd: AdditiveTable
    log_information: AdditiveTable

    @property
    def degrees_of_freedom(self) -> float:
        """How many of the modes the data determine."""
        return float((self.information / (1 + self.information)).sum())

    def log_marginal_likelihoods(self, factors: Array) -> Array:
        """Twice the log likelihood of the sd times each of these factors, with the modes integrated out."""
        variances = factors[:, None] ** 2
        sharpened = 1 + self.information * variances
        return np.asarray((self.information_vector**2 * variances / sharpened - np.log(sharpened)).sum(axis=1))


def eigenmodes_of(surface: LogPosterior, linear: Linearisation) -> tuple[list[Eigenmodes], Array]:
    """The modes of each walk, and the matrix that turns static distances and those of all modes into a point's."""
    problem, terms, derivatives = surface.problem, linear.terms, linear.derivatives
    size, static = len(linear.centre), len(problem.static_prior)
    if not problem.walks:
        return [], np.eye(size)
    steps = (terms.steps * np.exp(-terms.log_sds))[:, 0]
    step_jacobian = np.vstack([np.eye(size)[:static], derivatives.steps * np.exp(-terms.log_sds)])
    inverse_jacobian = np.linalg.inv(step_jacobian)
    data_jacobian = derivatives.static_residuals @ inverse_jacobian
    of_noise = _only_in_noise(surface, linear)
    data_jacobian[:, of_noise] = 0
    curvature = data_jacobian.T @ data_jacobian
    # Of half the data's cost, where all steps are zero.
    gradient = terms.static_residuals[:, 0] @ data_jacobian + derivatives.unsquared.sum(axis=0) @ inverse_jacobian / 2
    table = np.column_stack([curvature, gradient - curvature[:, static:] @ steps])
    modes, rotation, groups = [], np.eye(size), surface.separation.of_columns
    by_walk = zip(problem.walks, _sd_tables(surface, linear), _noise_tables(surface, linear, of_noise), strict=True)
    for prior, log_sd, log_information in by_walk:
        own = problem.packer.columns[prior.walk.key]
        others = np.setdiff1d(np.arange(static, size), np.arange(size)[own])
        others = others[np.isin(groups[others], (SHARED, groups[own.start])) | (groups[own.start] == SHARED)]
        rows = table[own]
        if len(others):
            with_priors = curvature[np.ix_(others, others)] + np.eye(len(others))
            rows = rows - solve_positive(with_priors, curvature[others, own]).T @ table[others]
        information, rotation[own, own] = linalg.eigh(rows[:, own])
        mine = rotation[own, own].T @ rows
        modes.append(
            Eigenmodes(
                columns=own,
                at_centre=steps[own.start - static : own.stop - static] @ rotation[own, own],
                information=np.maximum(information, 0),
                information_vector=-mine[:, -1],
                coupling=-mine[:, :static].T,
                log_sd=log_sd,
                log_information=log_information,
            )
        )
    return modes, (inverse_jacobian @ rotation).T


def _only_in_noise(surface: LogPosterior, linear: Linearisation) -> Indices:
    problem, columns = surface.problem, surface.noise_columns
    probes = linear.centre + np.vstack([0 * linear.centre, 0.1 * np.diag(surface.units)[columns]])
    means = np.vstack(problem.by_observation(problem.prior.natural(probes), lambda prediction: prediction.mean))
    return np.asarray(columns[(means[:, 1:] == means[:, :1]).all(axis=0)])


def _noise_tables(surface: LogPosterior, linear: Linearisation, columns: Indices) -> list[AdditiveTable]:
    """A group's own walk goes by that group's data."""
    problem, groups = surface.problem, surface.separation
    centres = problem.predict(problem.prior.natural(linear.centre[None]))
    informs = (groups.of_walks[:, None] == groups.of_observations) | (groups.of_walks[:, None] == SHARED)

    def log_information(predictions: list[Prediction]) -> Array:
        each = [
            prediction.deviance_from(0.99 * centre.mean[:, 0])
            for prediction, centre in zip(predictions, centres, strict=False)
        ]
        return np.log([sum(compress(each, own), 0 * each[0]) for own in informs])

    own = [columns[np.isin(groups.of_columns[columns], (SHARED, group))] for group in groups.of_walks]
    return _tables(surface, linear.centre, own, log_information)


def _sd_tables(surface: LogPosterior, linear: Linearisation) -> list[AdditiveTable]:
    problem = surface.problem

    def log_sds(predictions: list[Prediction]) -> Array:
        steps = predictions[len(problem.observations) :]
        return np.array(
            [np.log(np.broadcast_to(step.noise_arguments[0], step.mean.shape)).mean(axis=0) for step in steps]
        )

    return _tables(surface, linear.centre, [surface.columns(leaves([walk.sd])) for walk in problem.walks], log_sds)


def _tables(
    surface: LogPosterior, centre: Array, columns: Sequence[Indices], of: Callable[[list[Prediction]], Array]
) -> list[AdditiveTable]:
    """For each walk, by its own `columns`. `of` has a row for each."""
    problem, every = surface.problem, np.unique(np.concatenate(columns))
    tables, probe_of = np.zeros((len(every), len(columns), len(_OFFSETS))), surface.separation.probes(every)
    for probe in np.unique(probe_of):
        probes, moved = np.tile(centre, (len(_OFFSETS), 1)), every[probe_of == probe]
        probes[:, moved] += _OFFSETS[:, None] * surface.units[moved]
        for walk, values in enumerate(problem.measure(problem.prior.natural(probes), of, with_steps=True)):
            if (known := np.isfinite(values))[middle := len(values) // 2]:
                tables[probe_of == probe, walk] = np.interp(_OFFSETS, _OFFSETS[known], values[known]) - values[middle]
    spacings = (_OFFSETS[1] - _OFFSETS[0]) * surface.units
    return [
        AdditiveTable(own, spacings[own], tables[np.searchsorted(every, own), walk]) for walk, own in enumerate(columns)
    ]
