"""The order in which named formulas can be worked out."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.models.expressions.graph import leaves
from calib.models.expressions.parser import Formula


def in_dependency_order(formulas: Mapping[str, Formula]) -> list[str]:
    """The names, each after those that its formula uses."""
    uses = {name: [used for used in leaves([formula.expr]) if used in formulas] for name, formula in formulas.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(Message("model.circular", names=circle), formulas[circle[0]].place) from None
