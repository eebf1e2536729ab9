"""Parameter sweeps: a subject repeated over a grid of parameter values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, subset
from calib.base.errors import InputError, located, quoted
from calib.base.labels import split_name
from calib.base.messages import Message, in_option
from calib.models.expressions.graph import ZERO
from calib.models.expressions.parser import Formula
from calib.models.groups.grouped_model import POPULATION
from calib.questions.inputs import is_input, spread
from calib.questions.scenarios import R0, multiplied, scaling_names, with_factor, with_r0
from calib.questions.subject import Subject

# Ends a name whose values are factors on it, as in --vary "doses*=0,0.5,1".
_TIMES = "*"


def parse_grid(name: str, given: str | Sequence[float]) -> Array:
    """One parameter's values, sorted and distinct, from a list, "0.1,0.2,0.5", or "low:high:count" for even steps."""
    try:
        if isinstance(given, str) and ":" in given:
            low, high, count = given.split(":")
            values = np.linspace(float(low), float(high), min(int(count), limits.GRID_POINTS + 1))
        else:
            values = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(Message("question.bad-grid"), in_option("vary", quoted(f"{name}={given}")))
    return np.unique(values)


def over_grid(subject: Subject, grids: Mapping[str, Array]) -> tuple[Subject, dict[str, Array]]:
    """The subject with each of its sets at each grid point, and the points' coordinates, each (points,).

    The new subject has points * sets sets, of which those of one point are adjacent.
    """
    place = in_option("vary")
    count = int(np.prod([len(grid) for grid in grids.values()]))
    if not 1 <= len(grids) <= 2 or count > limits.GRID_POINTS:
        raise InputError(Message("question.grid-too-large", most=limits.GRID_POINTS), place)
    mesh = np.meshgrid(*grids.values(), indexing="ij")
    points = {name: coordinates.ravel() for name, coordinates in zip(grids, mesh, strict=True)}
    columns = {name: np.repeat(values, subject.sets) for name, values in points.items()}
    factors = {_plain(name): columns.pop(name) for name in points if _plain(name) != name}
    with located(place):
        subject = subject.changing(map(_plain, points))
        scalings = {name: columns.pop(name) for name in scaling_names(subject, columns)}
        subject = replace(subject, draws=subset(subject.draws, np.tile(np.arange(subject.sets), count)))
        for name, values in columns.items():
            subject = _varied(subject, name, values)
        if reserved := scaling_names(subject, factors):
            raise InputError(Message("question.factor-on-scaling", name=reserved[0]))
        for name, values in factors.items():
            _require_not_population(subject, name)
            subject = multiplied(subject, name, values, place)
    subject = subject.fitted_until(0)
    for key, values in scalings.items():
        if split_name(key)[0] == R0:
            subject = with_r0(subject, key, values, 0, place)
        else:
            subject = with_factor(subject, key, values, 0, place)
    return subject, {name if _plain(name) == name else f"factor on {_plain(name)}": at for name, at in points.items()}


def notes_on_held_inputs(subject: Subject, names: Iterable[str]) -> list[str]:
    """That an input is held at each of its values, for a reader who meant them as factors."""
    return [
        Message("question.input-swept", name=name)
        for name in names
        if name == _plain(name) and is_input(subject.model, name)
    ]


def _plain(name: str) -> str:
    return name.removesuffix(_TIMES).rstrip() if name.endswith(_TIMES) else name


def _require_not_population(subject: Subject, name: str) -> None:
    if subject.model.group_names and split_name(name)[0] == POPULATION:
        raise InputError(Message("question.population-not-swept", name=POPULATION))


def _varied(subject: Subject, name: str, values: Array) -> Subject:
    """The subject with a parameter or an input at `values`, (sets,)."""
    model = subject.model
    _require_not_population(subject, name)
    elements = spread(model, name, Formula(ZERO, ""))
    defaults = {element: 0.0 if is_input(model, name) else model.default(element) for element in elements}
    if None in defaults.values():
        raise model.unknown("parameter", name)
    model = model.changed({element: default or float(values.max()) for element, default in defaults.items()}, {})
    return replace(subject, model=model, draws={**subject.draws, **dict.fromkeys(defaults, values)})
