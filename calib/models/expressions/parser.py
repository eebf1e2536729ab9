"""Turns the text of an expression into an `Expr`, against an allow-list. The text is never executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import reduce

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message
from calib.models.expressions.graph import COUNTERS, Expr, evaluate, node, number, postorder, symbol

DayNumber = Callable[[date], float]

_ONE_ARGUMENT = ("exp", "log", "sqrt", "abs", "sin", "cos", "tanh")
FUNCTIONS = (*_ONE_ARGUMENT, "min", "max", "steps", "ramp", "day", *COUNTERS)
_OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
# Equations pasted from a paper bring their own signs.
_TYPOGRAPHY = str.maketrans("−–·⋅×", "--***")
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{_NAME}(?:\[[^\]]+\])?|`[^`\[]+`)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<sign>\*\*|[-+*/^(),])|(?P<other>\S)"""
)
_GRAMMAR = Message("model.grammar")


@dataclass(frozen=True)
class Formula:
    """An expression, and where the user typed it."""

    expr: Expr
    place: str


def formula(text: str, place: str, day_number: DayNumber | None = None) -> Formula:
    """Parse `text` into a `Formula`. An error names `place`."""
    with located(place):
        return Formula(parse(text, day_number), place)


def parse(text: str, day_number: DayNumber | None = None) -> Expr:
    """Parse one expression. `day_number` gives day("2020-04-15") its meaning."""
    parser = _Parser(text, day_number)
    return parser.convert(parser.tree)


def parse_call(text: str, day_number: DayNumber | None = None) -> tuple[str, list[Expr]]:
    """Parse a law such as "normal(0, 2 * sd)" or "poisson" into its name and arguments."""
    parser = _Parser(text, day_number)
    if isinstance(parser.tree, ast.Call):
        return parser.name(parser.tree.func), [parser.convert(arg) for arg in parser.tree.args]
    return parser.name(parser.tree), []


def constant_value(expr: Expr) -> float | None:
    """The value of an expression made of numbers alone; None for any other."""
    if any(part.op in ("symbol", "steps", "ramp", *COUNTERS) for part in postorder([expr])):
        return None
    return float(evaluate(expr, {}))


def as_name(column: str) -> str:
    """A column as an expression writes it: between backticks, unless it is a plain name."""
    return column if re.fullmatch(_NAME, column) else f"`{column}`"


def check_name(name: str) -> None:
    """Refuse a name that expressions could not refer to."""
    if not re.fullmatch(_NAME, name):
        raise InputError(Message("model.bad-name", name=quoted(name)))
    if name in ("t", "pi"):
        raise InputError(Message("model.reserved-name", name=name))


class _Parser:
    """Parses one text with Python's parser, and converts that tree to an `Expr`.

    Python's parser sees only signs and stand-ins (w0, w1, ...), so `lambda` and `β` are plain names.
    """

    def __init__(self, text: str, day_number: DayNumber | None) -> None:
        self._day_number = day_number
        self._words: dict[str, tuple[str, str]] = {}
        source = self._with_stand_ins(text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise InputError(Message("model.incomplete-expression", grammar=_GRAMMAR)) from None

    def _with_stand_ins(self, text: str) -> str:
        """The text with a stand-in for each name, number and quoted string. Enforces the limits on size."""
        if len(text) > limits.EXPRESSION_LENGTH:
            raise InputError(Message("model.too-many.characters", most=limits.EXPRESSION_LENGTH))
        pieces = []
        depth = operators = 0
        for token in _TOKEN.finditer(unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)):
            kind, word = str(token.lastgroup), token[0]
            if kind == "other":
                raise InputError(Message("model.bad-character", character=quoted(word), grammar=_GRAMMAR))
            if kind == "sign":
                depth += (word == "(") - (word == ")")
                operators += word not in "),"
                if depth > limits.EXPRESSION_DEPTH:
                    raise InputError(Message("model.too-many.brackets", most=limits.EXPRESSION_DEPTH))
                if operators > limits.EXPRESSION_OPERATORS:
                    raise InputError(Message("model.too-many.operations", most=limits.EXPRESSION_OPERATORS))
                pieces.append("**" if word == "^" else word)
            else:
                pieces.append(f"w{len(self._words)}")
                self._words[pieces[-1]] = (kind, word.strip("`"))
        if depth:
            raise InputError(Message("model.unmatched-brackets"))
        return " ".join(pieces)

    def _word(self, tree: ast.expr) -> tuple[str, str]:
        return self._words[tree.id] if isinstance(tree, ast.Name) else ("", "")

    def name(self, tree: ast.expr) -> str:
        kind, word = self._word(tree)
        if kind != "name":
            raise InputError(Message("model.name-expected", grammar=_GRAMMAR))
        return word

    def convert(self, tree: ast.expr) -> Expr:
        match tree:
            case ast.Name():
                return self._leaf(*self._word(tree))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.convert(tree.operand)
            case ast.UnaryOp(op=ast.USub()):
                return node("neg", self.convert(tree.operand))
            case ast.BinOp() if type(tree.op) in _OPERATORS:
                operation = node(_OPERATORS[type(tree.op)], self.convert(tree.left), self.convert(tree.right))
                return _finite(operation)
            case ast.Call(keywords=[]):
                return _finite(self._call(self.name(tree.func), tree.args))
        raise InputError(Message("model.several-expressions", grammar=_GRAMMAR))

    def _leaf(self, kind: str, word: str) -> Expr:
        if kind == "text":
            raise InputError(Message("model.text-for-number", text=quoted(word[1:-1])))
        if kind == "number":
            return _finite(number(float(word)))
        return number(math.pi) if word == "pi" else symbol(word)

    def _call(self, function: str, arguments: list[ast.expr]) -> Expr:
        if function not in FUNCTIONS:
            raise InputError(
                Message(
                    "model.unknown-function",
                    function=quoted(function),
                    guess=did_you_mean(function, FUNCTIONS),
                    known=listing(FUNCTIONS),
                )
            )
        kind, word = self._word(arguments[0]) if len(arguments) == 1 else ("", "")
        if function in COUNTERS:
            if kind != "name":
                raise InputError(Message("model.takes-one-flow", function=function))
            return node(function, name=word)
        if function == "day":
            return number(self._day(word[1:-1] if kind == "text" else ""))
        args = [self.convert(argument) for argument in arguments]
        if function in _ONE_ARGUMENT and len(args) != 1:
            raise InputError(Message("model.takes-one-argument", function=function, count=len(args)))
        if function == "steps" and (len(args) < 4 or len(args) % 2):
            raise InputError(Message("model.steps-arguments"))
        if function == "ramp" and (len(args) < 5 or not len(args) % 2):
            raise InputError(Message("model.ramp-arguments"))
        if function in ("min", "max"):
            if len(args) < 2:
                raise InputError(Message("model.takes-several-arguments", function=function, count=len(args)))
            return reduce(lambda left, right: node(function, left, right), args)
        return node(function, *args)

    def _day(self, text: str) -> float:
        if self._day_number is None:
            raise InputError(Message("model.day-needs-dates"))
        try:
            when = date.fromisoformat(text)
        except ValueError:
            raise InputError(Message("model.day-argument")) from None
        return self._day_number(when)


def _finite(expr: Expr) -> Expr:
    """The expression itself; raises InputError if it is a constant that is infinite or undefined."""
    value = constant_value(expr)
    if value is not None and not math.isfinite(value):
        raise InputError(Message("model.not-finite"))
    return expr
