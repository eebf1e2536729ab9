"""Scenarios: named changes to a subject from a date on. Every draw keeps its place, so differences are paired."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, located, quoted
from calib.base.labels import ALL, element_name, split_name
from calib.base.messages import Message, in_option
from calib.jobs.data import requests_of
from calib.models.expressions.graph import TIME, Expr, evaluate, leaves, node, number, substitute, symbol
from calib.models.expressions.parser import Formula, formula
from calib.models.groups.grouped_model import GroupedModel
from calib.models.model import Model
from calib.models.time_varying import Input, time_varying_in
from calib.models.transmission import transmission_parameters
from calib.questions.inputs import is_input, spread, with_inputs_renamed
from calib.questions.subject import Subject

# Names that any model with a [reproduction] table accepts, unless it has its own.
TRANSMISSION = "transmission"
R0 = "R0"
CONTACTS = "contacts"

# A comma or semicolon that is followed by "name =" or "name[group] =", and so is not one between arguments.
_BETWEEN_CHANGES = re.compile(r"[,;](?=\s*[^\W\d]\w*(?:\[[^\]]+\])?\s*=)")


def parse_scenario(text: str) -> tuple[str, str | None, dict[str, str]]:
    """Split "name @ date: a = 1, b = min(a, 2)" into the name, the date if any, and the changes."""
    place = in_option("change", quoted(text))
    name, when, body = text, "", text
    if ":" in text.partition("=")[0]:
        head, _, body = text.partition(":")
        name, _, when = head.partition("@")
    changes: dict[str, str] = {}
    for part in _BETWEEN_CHANGES.split(body):
        key, _, value = (piece.strip() for piece in part.partition("="))
        if not key or not value or key in changes:
            raise InputError(Message("question.bad-scenario"), place)
        changes[key] = value
    return name.strip() or body.strip(), when.strip() or None, changes


def scaling_names(subject: Subject, names: Iterable[str]) -> list[str]:
    """Those of `names` that scale the transmission or the contacts instead of naming a parameter."""
    model = subject.model
    reserved = [TRANSMISSION, R0, CONTACTS] if model.group_names else [TRANSMISSION, R0]
    offered = [name for name in reserved if not model.knows(name)]
    found = [name for name in names if split_name(name)[0] in offered]
    if {TRANSMISSION, R0} <= set(found):
        raise InputError(Message("question.transmission-set-twice"))
    # R0 last, so that it is what was asked for.
    return sorted(found, key=lambda name: split_name(name)[0] == R0)


def changed(subject: Subject, changes: Mapping[str, float | str], day: float, place: str) -> Subject:
    """The subject with `changes` in force from `day`. In their expressions, names have their baseline values."""
    with located(place):
        if day > 0 and subject.model.is_logistic:
            raise InputError(Message("variant.logistic-change"))
        exprs = {name: formula(str(text), place, subject.clock).expr for name, text in changes.items()}
        scalings = {name: exprs.pop(name) for name in scaling_names(subject, exprs)}
        subject = _replaced(subject.changing(changes), exprs, day, place)
        for key, expr in scalings.items():
            name, _ = split_name(key)
            if name != R0:
                # A factor's baseline is 1, so "transmission = 0.6 * transmission" means 0.6.
                factor = substitute(expr, {symbol(name): number(1), symbol(key): number(1)})
                subject = _scaled(subject, key, factor, day, place)
            elif leaves([expr]):
                raise InputError(Message("question.r0-takes-a-number"))
            else:
                subject = with_r0(subject, key, evaluate(expr, {}), day, place)
        return subject


def with_r0(subject: Subject, key: str, r0: float | Array, day: float, place: str) -> Subject:
    """The subject with its transmission scaled, set by set, so that the rates of `day` give this R0.

    `key` is R0, or R0[band] where each group has its own. An array `r0` is (sets,).
    """
    model, generations, values = subject.model, subject.generations, subject.values
    _, band = split_name(key)
    if not generations:
        raise InputError(Message("question.r0-needs-reproduction"), place)
    if not band:
        groups = tuple(generations)
    elif isinstance(model, GroupedModel) and "" not in generations:
        groups = model.groups.labels.members(band)
    else:
        raise InputError(Message("question.one-r0-for-all", band=band), place)
    for group in groups:
        with np.errstate(all="ignore"):
            factor = r0 / generations[group].basic(values, day).total
        subject = with_factor(subject, element_name(TRANSMISSION, group), factor, day, place)
    return subject


def with_factor(subject: Subject, key: str, factor: Array, day: float, place: str) -> Subject:
    """The subject with the transmission or contacts that `key` names scaled from `day`, by a `factor` (sets,)."""
    subject, by = _with_new_parameter(subject, factor)
    return _scaled(subject, key, by, day, place)


def multiplied(subject: Subject, name: str, factor: Array, place: str) -> Subject:
    """The subject with a parameter, a definition or an input multiplied by a `factor` (sets,) from day 0."""
    subject, by = _with_new_parameter(subject, factor)
    return _replaced(subject, {name: symbol(split_name(name)[0]) * by}, 0, place)


def _with_new_parameter(subject: Subject, values: Array) -> tuple[Subject, Expr]:
    name = subject.unused_name("factor")
    model, draws = subject.model.changed({name: 1.0}, {}), {**subject.draws, name: values}
    return replace(subject, model=model, draws=draws), symbol(name)


def _scaled(subject: Subject, key: str, factor: Expr, day: float, place: str) -> Subject:
    """The subject with `key` scaled from `day`. transmission[group] scales the infections of that group's people."""
    model = subject.model
    name, band = split_name(key)
    if name == CONTACTS and isinstance(model, GroupedModel):
        switched = Formula(_switched(model, number(1), factor, day), place)
        return replace(subject, model=model.with_contacts_scaled(band or ALL, switched))
    parameters = transmission_parameters(model.pattern) if subject.generations else []
    if not parameters:
        raise InputError(Message("question.nothing-scales-transmission"), place)
    exprs = {element_name(parameter, band): symbol(parameter) * factor for parameter in parameters}
    return _replaced(subject, exprs, day, place)


def _switched(model: Model, before: Expr, after: Expr, day: float) -> Expr:
    """An expression that is `before` until `day`, and `after` from then on."""
    return node("steps", TIME, before, number(day / model.unit_days), after) if day > 0 else after


def _replaced(subject: Subject, changes: Mapping[str, Expr], day: float, place: str) -> Subject:
    """The subject with parameters, definitions or inputs replaced from `day`. Baselines live on under new names."""
    model = subject.model
    exprs = _by_element(model, changes, place)
    baseline = {name: subject.unused_name(name) for name in exprs}

    def renamed(name: str) -> str:
        return baseline.get(name, name)

    # A walk goes with the baseline, so that "beta = 0.6 * beta" follows it.
    walks = [replace(walk, name=renamed(walk.name), scaled=tuple(map(renamed, walk.scaled))) for walk in model.walks]
    draws = {renamed(name): values for name, values in subject.draws.items()}
    draws |= {new.key: draws[old.key] for old, new in zip(model.walks, walks, strict=True)}

    parameters = {kept: model.parameters[name] for name, kept in baseline.items() if name in model.parameters}
    definitions = {kept: model.definitions[name] for name, kept in baseline.items() if name in model.definitions}
    to_baseline = {symbol(name): symbol(kept) for name, kept in baseline.items()}
    used_later = _names_used_after_day_zero(subject)
    for name, expr in exprs.items():
        after = substitute(expr, to_baseline)
        if subject.source.plugin:
            _require_constant(after, day, {walk.name for walk in walks})
        if day > 0 and split_name(name)[0] not in used_later:
            raise InputError(Message("question.not-in-the-rates", name=quoted(name), day=day))
        definitions[name] = Formula(_switched(model, symbol(baseline[name]), after, day), place)
    model = replace(with_inputs_renamed(model, baseline).changed(parameters, definitions), walks=tuple(walks))
    if subject.fitted and all(is_input(model, name) for name in exprs):
        day = max(day, _last_day_alike(model, baseline, subject.fitted.trajectories.filter.plan.ends[-1]))
    return replace(subject.changing(exprs), model=model, draws=draws).fitted_until(day)


def _last_day_alike(model: Model, baseline: Mapping[str, str], last: float) -> float:
    """The day up to which changed inputs still equal their baselines, as doses do before a campaign; 0 if unknown."""
    gaps = [model.expand(Formula(symbol(name) - symbol(kept), "")) for name, kept in baseline.items()]
    if leaves(gaps) or not all(isinstance(table, Input) for table in time_varying_in(gaps).values()):
        return 0.0
    days = np.unique([0.0, last, *(end for table in model.inputs for end in table.ends if end < last)])
    middles = (days[:-1] + days[1:]) / 2
    is_alike = np.all([evaluate(gap, {"t": middles}) + 0 * middles == 0 for gap in gaps], axis=0)
    return float(days[np.append(is_alike, False).argmin()])


def _names_used_after_day_zero(subject: Subject) -> set[str]:
    """The names, without their groups, that the rates or a run's series read."""
    model, job = subject.model, subject.job
    requests = requests_of(job.document, job.grouping.files if job.grouping else None) if job else []
    means = [request.mean for request in requests]
    if isinstance(model, GroupedModel):
        means = [model.groups.within(mean, group) for mean in means for group in model.group_names]
    # With all initial values 0, only the rates still use a name.
    used = replace(model, states=dict.fromkeys(model.states, Formula(number(0), ""))).names_used(means)
    return {split_name(name)[0] for name in used}


def _by_element(model: Model, changes: Mapping[str, Expr], place: str) -> dict[str, Expr]:
    """The changes by the model's own names, as beta is beta[group] for each group. Raises InputError for others."""
    exprs: dict[str, Expr] = {}
    for name, expr in changes.items():
        exprs |= {element: given.expr for element, given in spread(model, name, Formula(expr, place)).items()}
    known = {*model.parameters, *model.definitions}
    unknown = [name for name in exprs if name not in known and not is_input(model, name)]
    if unknown:
        raise model.unknown("parameter", unknown[0])
    return exprs


def _require_constant(expr: Expr, day: float, walking: set[str]) -> None:
    """Raise InputError if a change from `day` would make a plug-in's parameter vary with time."""
    names = leaves([expr])
    if walking.intersection(names):
        raise InputError(Message("question.plugin-with-walk"))
    if day > 0 or TIME.name in names:
        raise InputError(Message("question.plugin-with-time"))
