"""Applies a job's [parameters] and [define] to its model: what is fixed, what is free, and where it starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.inference.blocks import FreeParameter
from calib.inference.priors.families import FAMILIES, check_family
from calib.inference.priors.hierarchical import Dependence
from calib.inference.priors.prior import Prior
from calib.jobs.schema import ParameterEntry
from calib.models.expressions.graph import Expr
from calib.models.expressions.parser import FUNCTIONS, DayNumber, Formula, check_name, constant_value, parse, parse_call
from calib.models.model import Model


@dataclass(frozen=True)
class Setting:
    """One line of [parameters], or one --set, and where it stands."""

    entry: ParameterEntry
    place: str


@dataclass(frozen=True)
class FreeEntry:
    """A free parameter and its line. A `dependence` is still in the job's words, and then `prior` has only bounds."""

    parameter: FreeParameter
    setting: Setting

    @property
    def formulas(self) -> list[Formula]:
        dependence = self.parameter.dependence
        return [Formula(argument, self.setting.place) for argument in dependence.arguments] if dependence else []


def _check_names(model: Model, places: Mapping[str, str]) -> None:
    """Raise InputError if a name that the job sets is not allowed, or is a state's."""
    for name, where in places.items():
        with located(where):
            check_name(name := split_name(name)[0] if name.endswith("]") else name)
            if name in model.states:
                raise InputError(Message("parameter.is-a-state", name=quoted(name), place=model.states[name].place))


def bind_parameters(
    model: Model, settings: Mapping[str, Setting], definitions: Mapping[str, Formula], day_number: DayNumber
) -> tuple[dict[str, float], list[FreeEntry]]:
    """The values that the job sets, the free parameters' starts among them, and the free parameters.

    A name may have a group, as in I0[Lazio].
    """
    _check_names(model, places_of(settings, definitions))
    for name, setting in settings.items():
        if name in definitions:
            raise InputError(Message("parameter.also-defined", name=quoted(name)), setting.place)

    values: dict[str, float] = {}
    priors: dict[str, tuple[Prior, Dependence | None]] = {}
    for name, setting in settings.items():
        with located(setting.place):
            parsed = _value_or_prior(setting.entry, day_number)
        if isinstance(parsed, tuple):
            priors[name] = parsed
        else:
            values[name] = parsed
    if (count := len({split_name(name)[0] for name in priors})) > limits.FREE_PARAMETERS:
        raise InputError(Message("parameter.too-many-free", count=count, most=limits.FREE_PARAMETERS))

    # A freed definition starts where the fixed values put it.
    with_fixed = model.changed(values, {})
    free = []
    for name, (prior, dependence) in priors.items():
        with located(settings[name].place):
            start = _start(prior, settings[name].entry.start, with_fixed.default(split_name(name)[0]))
        free.append(FreeEntry(FreeParameter(name, prior, start, dependence=dependence), settings[name]))
    return values | {freed.parameter.name: freed.parameter.start for freed in free}, free


def places_of(settings: Mapping[str, Setting], definitions: Mapping[str, Formula]) -> dict[str, str]:
    """Where each name of [parameters] and [define] is set, for messages."""
    return {name: definition.place for name, definition in definitions.items()} | {
        name: setting.place for name, setting in settings.items()
    }


def is_prior(text: str) -> bool:
    """Whether the text has the form of a prior, rather than of a number or an expression."""
    head = text.partition("(")[0].strip()
    return head.isidentifier() and head not in (*FUNCTIONS, "pi") and ("(" in text or head in FAMILIES)


def refuse_prior(text: str, key: str, name: str, where: str) -> None:
    """Raise InputError if a `key` that takes an expression was given a prior.

    `name` is proposed for the parameter that is to have the prior.
    """
    head, bracket, _ = text.partition("(")
    if bracket and head.strip() in FAMILIES:
        raise InputError(Message("parameter.misplaced-prior", name=name, prior=text, key=key), where)


def stand_in(low: float, high: float, median: float | None = None, spread: float = 1.0) -> Prior:
    """A prior with these bounds, and where it can be with this median and this spread on its scale."""
    if math.isfinite(high - low):
        return Prior("uniform", (low, high))
    if low >= 0:
        return Prior("lognormal", (median or low + 1, spread), low)
    return Prior("normal", (max(low, min(0, high)) if median is None else median, spread), low, high)


def _dependent(family: str, arguments: list[Expr], low: float, high: float) -> tuple[Prior, Dependence]:
    """A hierarchical prior: a stand-in that has its bounds, and its dependence on other parameters."""
    check_family(family, len(arguments))
    if (support := FAMILIES[family].support) is None:
        raise InputError(Message("parameter.ends-not-numbers", family=family))
    low, high = max(low, support[0]), min(high, support[1])
    if low >= high:
        raise InputError(Message("parameter.no-probability"))
    return stand_in(low, high), Dependence(family, tuple(arguments), low, high)


def _value_or_prior(entry: ParameterEntry, day_number: DayNumber) -> float | tuple[Prior, Dependence | None]:
    """Parse a line of [parameters]: its fixed value, or its prior with its dependence if that is hierarchical."""
    text = entry.prior or entry.value
    if text is None or (entry.prior and entry.value):
        raise InputError(Message("parameter.needs-one-prior"))
    if is_prior(text):
        family, arguments = parse_call(text, day_number)
        numbers = [constant_value(argument) for argument in arguments]
        low, high = (-math.inf if entry.min is None else entry.min, math.inf if entry.max is None else entry.max)
        if None in numbers:
            return _dependent(family, arguments, low, high)
        return Prior(family, [number for number in numbers if number is not None], low, high), None
    value = constant_value(parse(text, day_number))
    if entry.prior:
        raise InputError(Message("parameter.not-a-prior", text=quoted(text)))
    if value is None:
        raise InputError(Message("parameter.not-a-number-or-prior", text=quoted(text)))
    if (entry.min, entry.max, entry.start) != (None, None, None):
        raise InputError(Message("parameter.bounds-without-prior"))
    if entry.each:
        raise InputError(Message("parameter.each-without-prior"))
    return value


def _start(prior: Prior, given: float | None, default: float | None) -> float:
    """Where the search starts: as given, else at the model's default if the prior allows that, else at the median."""
    if given is None:
        # A share's default of 0 says that it is absent, which a beta prior denies.
        if default is None or (default == 0 and prior.family == "beta"):
            return prior.median
        return default if prior.low <= default <= prior.high else prior.median
    if not prior.low <= given <= prior.high:
        raise InputError(Message("parameter.start-outside-bounds", start=given, low=prior.low, high=prior.high))
    return given
