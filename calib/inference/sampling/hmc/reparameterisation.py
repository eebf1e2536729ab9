"""A reparameterisation in which a posterior is nearly normal, made at one centre. Any centre gives the same posterior.

A position holds the static parameters' distances from the centre, on their unbounded scale, and each mode of each pool
and walk in units of its own width, all straightened by a transport map, the ridges of shares and the depletion of the
susceptible. A walk's modes make knots to aim at, and steering makes the knots themselves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.base.arrays import Array
from calib.inference.gradient import Gradient
from calib.inference.latent.eigenmodes import Eigenmodes, eigenmodes_of
from calib.inference.optimise.attack_profile import AttackProfile
from calib.inference.optimise.linearisation import DIFFERENCE_STEP, LogPosterior, marginal_curvature
from calib.inference.optimise.shares import poles_of
from calib.inference.sampling.hmc.depletion import Depletion, NoDepletion
from calib.inference.sampling.hmc.feedback import feedback_for
from calib.inference.sampling.hmc.non_centring import NonCentring, log_volume_of
from calib.inference.sampling.hmc.ridges import ridges_of
from calib.inference.sampling.hmc.transport import TransportMap


class _Conditional(NamedTuple):
    """A walk's modes, given the static parameters."""

    mean: Array
    precision: Array
    weight: Array
    prior_precision: Array
    grad_log_sd: Array
    grad_log_weight: Array


class Reparameterisation:
    """Maps the `positions` of walkers to the `points` of the problem, and back. Both are (sets, parameters)."""

    def __init__(
        self,
        gradient: Gradient,
        surface: LogPosterior,
        centre: Array,
        profile: AttackProfile | None = None,
        *,
        steers: bool = True,
    ) -> None:
        self.transport = TransportMap()
        self.gradient, self.centre, self.prior = gradient, centre, gradient.problem.prior
        self._static = len(gradient.problem.static_prior)
        linear = surface.at(centre)
        self._modes, self._rotation = eigenmodes_of(surface, linear)
        self._feedback = feedback_for(gradient, surface, linear) if steers else None
        self._steerings = self._feedback.steerings if self._feedback else ()
        self._origin = centre.copy()
        if self._feedback:
            self._origin[self._feedback.columns] -= self._feedback.at_centre
            self._rotation[:, self._feedback.columns] -= self._rotation @ self._feedback.jacobian
        for modes in self._modes:
            self._origin -= modes.at_centre @ self._rotation[modes.columns]
        self._non_centring = NonCentring(
            gradient.problem.static_prior, linear, len(linear.terms.static_residuals) - self._static
        )
        self._units = surface.units[: self._static].copy()
        self._static_curvature = marginal_curvature(linear.curvature, np.arange(self._static))
        poles, profiled = poles_of(gradient.problem, gradient.solver.model), profile.share.columns if profile else []
        self.poles = {column: pole for column, pole in poles.items() if column not in profiled}
        self._ridges = ridges_of(self.prior, poles, centre, self._static_curvature, profiled)
        self._depletion: Depletion | NoDepletion = NoDepletion()
        if profile:
            self._depletion = Depletion(profile, centre, self._static_curvature, self._information_for(profile.points))
            # Their scores are standard normal, and the rest is measured from where it follows them to.
            self._static_curvature[profiled] = self._static_curvature[:, profiled] = 0
            self._static_curvature[profiled, profiled] = self._units[profiled] = 1
        if len(pooled := self.prior.pooled):
            self._units[pooled] = 1
            steps = DIFFERENCE_STEP * np.diag(self._units)
            moved = (
                self._non_centring.forward(self._non_centring.inverse(np.zeros((1, self._static))) + steps)[0]
                / np.diag(steps)[:, None]
            )
            self._static_curvature = moved @ self._static_curvature @ moved.T
        # For a spread, Gauss and Newton see half of the curvature.
        self._static_curvature[surface.scale_columns, surface.scale_columns] *= 2

    def laplace_axes(self) -> Array:
        """Rows that span the posterior's spread, as far as the centre's curvature shows it."""
        values, vectors = np.linalg.eigh(self._static_curvature * np.outer(self._units, self._units))
        axes = np.eye(len(self.centre))
        axes[: self._static, : self._static] = (vectors / np.sqrt(np.maximum(values, 0.25))).T * self._units
        return axes

    def log_density_gradient(self, straight: Array) -> tuple[Array, Array]:
        """The gradient of the positions' log density, and the points that they stand for."""
        with np.errstate(all="ignore"):
            (curved, vjp), ridges = self.transport.forward(straight), self._ridges
            positions, pool_conditionals = self._non_centring.forward(curved)
            shift, shift_vjp = self._depletion.with_vjp(positions)
            excess, excess_derivative = ridges.excess(positions := positions + shift.distances)
            conditionals = list(self._conditional(positions := ridges.moved(positions, excess), shift.information))
            grad, points = self.gradient(self._targets(positions, conditionals, excess), self._steerings)
            grad_logits, grad_information = grad[:, ridges.columns], np.zeros_like(grad)
            grad = grad @ self._rotation.T if self._modes else grad
            for modes, conditional in conditionals:
                grad_mode, roots = grad[:, modes.columns].copy(), np.sqrt(conditional.precision)
                grad_precision = (
                    -(grad_mode * (conditional.mean + 0.5 * positions[:, modes.columns] / roots) + 0.5)
                    / conditional.precision
                )
                grad_log_weight = grad_precision * modes.information * conditional.weight + grad_mode * conditional.mean
                grad_log_sd = -2 * conditional.prior_precision * grad_precision.sum(axis=1, keepdims=True)
                grad[:, modes.columns] = grad_mode / roots
                grad_information[:, modes.columns] = grad_mode * conditional.weight / conditional.precision
                grad[:, : self._static] += grad_information[:, modes.columns] @ modes.coupling.T
                grad[:, modes.log_sd.columns] += grad_log_sd * conditional.grad_log_sd
                grad[:, modes.log_information.columns] += (
                    grad_log_weight.sum(axis=1, keepdims=True) * conditional.grad_log_weight
                )
            grad[:, ridges.columns] += excess_derivative * (grad[:, : self._static] @ ridges.directions.T - grad_logits)
            return vjp(self._non_centring.vjp(curved, pool_conditionals, shift_vjp(grad, grad_information))), points

    def points(self, positions: Array) -> Array:
        with np.errstate(all="ignore"):
            positions = self._non_centring.forward(self.transport.forward(positions)[0])[0]
            positions = positions + (shift := self._depletion.shift(positions)).distances
            positions = self._ridges.moved(positions, excess := self._ridges.excess(positions)[0])
            targets = self._targets(positions, list(self._conditional(positions, shift.information)), excess)
            return self.gradient.solve(targets, self._steerings)[0] if self._steerings else self.prior.natural(targets)

    def log_volume(self, straight: Array, points: Array) -> Array:
        """The log determinant of the Jacobian of the points in the positions, but for a constant."""
        with np.errstate(all="ignore"):
            positions, pool_conditionals = self._non_centring.forward(self.transport.forward(straight)[0])
            positions = positions + (shift := self._depletion.shift(positions)).distances
            positions = self._ridges.moved(positions, self._ridges.excess(positions)[0])
            walks = log_volume_of(
                conditional.precision for _, conditional in self._conditional(positions, shift.information)
            )
            pools = log_volume_of(pool.precision for pool in pool_conditionals)
            others = self.transport.log_volume(straight) + shift.log_volume
            return np.asarray(walks + pools + others - self.prior.unbounded(points)[1].sum(axis=1))

    def positions(self, points: Array) -> Array:
        distances, excess = self._distances(self.prior.unbounded(points)[0])
        shift = self._depletion.shift_behind(centred := self._ridges.moved(distances, -excess))
        positions = centred - shift.distances
        for modes, given in self._conditional(distances, shift.information):
            positions[:, modes.columns] = (distances[:, modes.columns] - given.mean) * np.sqrt(given.precision)
        return np.ascontiguousarray(self.transport.inverse(self._non_centring.inverse(positions)))

    def static_positions(self, static: Array) -> Array:
        """The positions of the static columns alone, before there is any transport map."""
        distances = self.gradient.problem.static_prior.unbounded(static)[0] - self.centre[: self._static]
        distances[:, self._ridges.columns] += (excess := self._ridges.excess(distances)[0])
        centred = self._ridges.moved(distances, -excess)
        return self._non_centring.inverse(centred - self._depletion.shift_behind(centred).distances[:, : self._static])

    def _distances(self, unbounded: Array) -> tuple[Array, Array]:
        """The static distances along the ridges with the modes that are aimed at, and the shares' excess."""
        targets = unbounded.copy()
        if self._feedback:
            targets[:, self._feedback.columns] -= self._feedback.feedback(targets)
        excess = self._ridges.excess(targets - self.centre)[0]
        targets[:, self._ridges.columns] += excess
        return np.linalg.solve(self._rotation.T, (targets - self._origin).T).T, excess

    def _information_for(self, unbounded: Array) -> Array:
        """What must be added to the information vectors, for the modes of these points to be their means."""
        distances, information = self._distances(unbounded)[0], np.zeros_like(unbounded)
        for modes, given in self._conditional(distances, np.zeros_like(unbounded)):
            information[:, modes.columns] = (distances[:, modes.columns] - given.mean) * given.precision / given.weight
        return information

    def _targets(self, positions: Array, conditionals: list[tuple[Eigenmodes, _Conditional]], excess: Array) -> Array:
        """The unbounded values before feedback.

        The shares' own `excess` has moved the rest, and is taken off them again.
        """
        distances = positions.copy()
        for modes, conditional in conditionals:
            distances[:, modes.columns] = conditional.mean + positions[:, modes.columns] / np.sqrt(
                conditional.precision
            )
        targets = self._origin + (distances @ self._rotation if conditionals else distances)
        targets[:, self._ridges.columns] -= excess
        return targets

    def _conditional(self, positions: Array, information: Array) -> Iterator[tuple[Eigenmodes, _Conditional]]:
        static = positions[:, : self._static]
        for modes in self._modes:
            (log_sd, grad_log_sd), (log_weight, grad_log_weight) = modes.log_sd(static), modes.log_information(static)
            weight, prior_precision = np.exp(log_weight), np.exp(-2 * log_sd)
            precision = weight * modes.information + prior_precision
            mean = (
                weight
                * (modes.information_vector + information[:, modes.columns] + static @ modes.coupling)
                / precision
            )
            yield modes, _Conditional(mean, precision, weight, prior_precision, grad_log_sd, grad_log_weight)
