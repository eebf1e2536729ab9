"""R0 as a formula for people to read, tidied by SymPy. No computed number depends on this."""

import operator
from collections.abc import Callable
from typing import Any

import sympy

from calib.models.expressions import Expr, evaluate, walk
from calib.models.reproduction import NextGeneration

# Past these sizes a formula is too long to read and slow to find.
_MOST_INFECTED_STATES = 8
_MOST_OPERATIONS = 2000
_MOST_EXPONENT = 10

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": lambda x, y: x ** (sympy.Float(y) if y.is_number and y.is_finite and abs(y) > _MOST_EXPONENT else y),
    "neg": operator.neg,
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "abs": sympy.Function("abs"),
    "min": sympy.Function("min"),
    "max": sympy.Function("max"),
}


def r0_formula(generation: NextGeneration) -> str | None:
    """R0 in the syntax of model files, one term a route; None when it has no short closed form.

    A steps() or ramp() shows as the piece in force on day 0 at the model's parameters.
    """
    size = len(generation.infected)
    entries = {key: generation.at_disease_free(entry) for key, entry in generation.entries.items()}
    if size > _MOST_INFECTED_STATES or _size_as_tree(list(entries.values())) > _MOST_OPERATIONS:
        return None
    stacked = sympy.zeros(2 * size, size)
    for key, entry in entries.items():
        stacked[key] = _to_sympy(entry, generation)
    new, transitions = stacked[:size, :], stacked[size:, :]
    couplings = sum(entry != 0 for entry in transitions) - size
    if stacked.has(sympy.nan, sympy.zoo, sympy.oo) or couplings > size + 1:
        return None
    try:
        durations = transitions.LUsolve(sympy.eye(size))
    except ValueError:
        return None

    rows = generation.entry_states
    matrix = (new * durations).extract(rows, rows)
    if len(rows) == 1 or (len(rows) <= 3 and matrix.rank(iszerofunc=lambda x: sympy.cancel(x) == 0) == 1):
        terms = [sum(new[row, route] * durations[route, row] for row in rows) for route in generation.routes]
        return " + ".join(_text(term) for term in terms if term != 0) or "0"
    if len(rows) > 2:
        return None
    a, b, c, d = (_text(entry) for entry in matrix)
    if a == d == "0":
        return f"sqrt({_text(matrix[0, 1] * matrix[1, 0])})"
    if "0" in (b, c):
        return f"max({a}, {d})"
    return f"({a} + {d} + sqrt(({a} - ({d}))^2 + 4*({b})*({c})))/2"


def _text(expr: Any) -> str:
    return str(sympy.factor_terms(sympy.together(expr))).replace("**", "^")


def _size_as_tree(roots: list[Expr]) -> int:
    size: dict[Expr, int] = {}
    for part in walk(roots):
        size[part] = 1 + sum(size[arg] for arg in part.args)
    return sum(size[root] for root in roots)


def _to_sympy(root: Expr, generation: NextGeneration) -> Any:
    model = generation.model
    # Constants such as a birth rate keep their names; a bare alias of one parameter does not.
    names = {expr: name for name, expr in model.constants.items() if expr.args}
    known: dict[Expr, Any] = {}
    for part in walk([root], stop=names.__contains__):
        if part in names or part.op == "symbol":
            known[part] = sympy.Symbol(names.get(part, part.name))
        elif part.op == "number":
            exact = part.value.is_integer() and abs(part.value) < 1e9
            known[part] = sympy.Integer(int(part.value)) if exact else sympy.Float(part.value, 15)
        elif part.op == "select":
            left, right = (evaluate(side, model.parameters) for side in part.args[:2])
            known[part] = known[part.args[2 if left >= right else 3]]
        else:
            known[part] = _OPERATIONS[part.op](*(known[arg] for arg in part.args))
    return known[root]
