"""Exact derivatives of expressions.

The chain rule is applied to the shared graph, so a derivative is at most a few times the size of its
expression. Expanding nested definitions into a tree, as SymPy does, can grow exponentially.
"""

from collections.abc import Sequence

from calib.models.expressions import ONE, ZERO, Expr, node, number, walk


def derivatives(roots: Sequence[Expr], variable: Expr) -> list[Expr]:
    """The derivative of each of `roots` with respect to the leaf `variable`."""
    slope: dict[Expr, Expr] = {}
    for part in walk(roots):
        inner = [slope[arg] for arg in part.args]
        if part is variable:
            slope[part] = ONE
        elif all(one is ZERO for one in inner):
            slope[part] = ZERO
        else:
            slope[part] = _chain_rule(part, inner)
    return [slope[root] for root in roots]


def _chain_rule(part: Expr, inner: list[Expr]) -> Expr:
    x, y, dx, dy = part.args[0], part.args[-1], inner[0], inner[-1]
    match part.op:
        case "+":
            return dx + dy
        case "-":
            return dx - dy
        case "*":
            return dx * y + x * dy
        case "/":
            return (dx - part * dy) / y
        case "^":
            lower = number(y.value - 1) if y.op == "number" else y - ONE
            return y * node("^", x, lower) * dx + part * node("log", x) * dy
        case "neg":
            return -dx
        case "exp":
            return part * dx
        case "log":
            return dx / x
        case "sqrt":
            return dx / (number(2) * part)
        case "sin":
            return node("cos", x) * dx
        case "cos":
            return -(node("sin", x) * dx)
        case "tanh":
            return (ONE - part * part) * dx
        case "abs":
            return node("select", x, ZERO, dx, -dx)
        # At a tie, take the slope on the side where the variable grows: states rise from zero.
        case "max":
            return node("select", x, y, node("select", y, x, node("max", dx, dy), dx), dy)
        case "min":
            return node("select", x, y, node("select", y, x, node("min", dx, dy), dy), dx)
        case "select":
            return node("select", *part.args[:2], *inner[2:])
    raise NotImplementedError(part.op)
