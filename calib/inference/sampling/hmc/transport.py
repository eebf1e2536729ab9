"""A transport map that is learnt from draws (Parno and Marzouk, 2018): two invertible maps, one after the other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields

import numpy as np

from calib.base.arrays import Array
from calib.inference.sampling.hmc.marginal_map import MarginalMap, learn_marginal_map
from calib.inference.sampling.hmc.quadratic_map import QuadraticMap, learn_quadratic_map


@dataclass(frozen=True)
class TransportMap:
    """From the nearly normal coordinates in which walkers move to curved ones. By default it is the identity.

    All points are (sets, coordinates).
    """

    quadratic: QuadraticMap = field(default_factory=QuadraticMap)
    marginal: MarginalMap = field(default_factory=MarginalMap)

    def forward(self, straight: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The curved points, and the vector-Jacobian product that takes a log density's gradient back."""
        bent = self.quadratic.forward(straight)

        def vjp(grad: Array) -> Array:
            return self.quadratic.vjp(straight, self.marginal.vjp(bent, grad))

        return self.marginal.forward(bent), vjp

    def inverse(self, curved: Array) -> Array:
        return self.quadratic.inverse(self.marginal.inverse(curved))

    def log_volume(self, straight: Array) -> Array | float:
        """The log determinant of the Jacobian. Only the marginal map changes volumes."""
        return self.marginal.log_volume(self.quadratic.forward(straight))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {f"{part}_{name}": array for part, arrays in asdict(self).items() for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> TransportMap:
        kinds = {part: type(default) for part, default in vars(cls()).items()}
        return cls(*(kind(*(arrays[f"{part}_{key.name}"] for key in fields(kind))) for part, kind in kinds.items()))


def learn_transport_map(curved: Array, static: int, poles: Mapping[int, float]) -> TransportMap:
    """The map under which these draws are nearest to normal. The first `static` coordinates are not knots."""
    marginal = learn_marginal_map(curved, static, poles)
    return TransportMap(learn_quadratic_map(marginal.inverse(curved), static), marginal)
