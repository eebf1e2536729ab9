"""The piecewise functions of time: steps(), which is piecewise constant, and ramp(), which is piecewise linear."""

from collections.abc import Container
from itertools import pairwise

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.models.expressions.graph import CLOCK, TIME, Expr, depends_only_on, node, number
from calib.models.expressions.parser import constant_value


def as_selections(call: Expr, parameters: Container[str], unit_days: float) -> Expr:
    """Write steps() or ramp() as nested selections on the clock. If estimated days cross, the last wins."""
    time, *rest = call.args
    if time is not TIME / number(unit_days):
        raise InputError(Message("model.piecewise-needs-t", function=call.op))
    days, values = (rest[1::2], rest[0::2]) if call.op == "steps" else (rest[0::2], rest[1::2])
    if not depends_only_on(days, parameters):
        raise InputError(Message("model.piecewise-days-vary", function=call.op))
    fixed_days = [day for day in map(constant_value, days) if day is not None]
    for earlier, later in pairwise(fixed_days):
        if later < earlier:
            raise InputError(
                Message("model.piecewise-days-out-of-order", function=call.op, later=later, earlier=earlier)
            )
    pieces = values[1:]
    if call.op == "ramp":
        knots = pairwise(zip(days, values, strict=True))
        pieces = [v0 + (v1 - v0) / (t1 - t0) * (time - t0) for (t0, v0), (t1, v1) in knots] + values[-1:]
    result = values[0]
    for day, piece in zip(days, pieces, strict=True):
        result = node("select", CLOCK, day * number(unit_days), piece, result)
    return result
