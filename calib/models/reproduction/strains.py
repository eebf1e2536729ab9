"""The reproduction numbers of a model with variants: of each, and of all together.

The spectral radius would be the fittest variant's Re, however rare it is. But variants differ only by a factor on
transmission, so each has the reference's matrix with F scaled, and the whole has it scaled by the factors' mean.
"""

from calib.base.arrays import Array, Values
from calib.base.caching import cached_property
from calib.models.expressions.graph import ONE, ZERO, Expr, evaluate, node, number, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.models.reproduction.next_generation import NextGeneration
from calib.models.variants import RATIO

# So that where nobody is infected, the mean is the reference's factor.
_NOBODY = number(1e-300)


class StrainGeneration(NextGeneration):
    """Re and growth of one `variant`, or of all in their present mix. R0 and generation time are the reference's."""

    def __init__(self, model: Model, variant: str | None = None) -> None:
        super().__init__(model)
        assert model.variants is not None
        self._variants, self._variant = model.variants, variant
        self.infected = [f"{state}_{model.variants.reference}" for state in model.variants.infected]
        self.entry_states = [index for index, state in enumerate(self.infected) if model.infections[state] is not ZERO]

    @cached_property
    def _factor(self) -> Expr:
        variants = self._variants
        ratios = {variants.reference: ONE} | {
            name: self.model.expand(Formula(symbol(variants.named(RATIO, name)), "")) for name in variants.others
        }
        if self._variant:
            return ratios[self._variant]
        infectious = {
            name: sum((node("max", symbol(f"{variants.infected[route]}_{name}"), ZERO) for route in self.routes), ZERO)
            for name in variants.names
        }
        weighted = sum((ratios[name] * infectious[name] for name in variants.names), _NOBODY)
        return weighted / sum(infectious.values(), _NOBODY)

    @cached_property
    def expression(self) -> Expr | None:
        of_reference = super().expression
        return of_reference and self._factor * of_reference

    def _averaged(self, values: Values, elements: int) -> list[Array]:
        factor, size = evaluate(self._factor, values), len(self.infected)
        pairs = zip(self.entries, super()._averaged(values, elements), strict=True)
        return [factor * entry if row < size else entry for (row, _), entry in pairs]
