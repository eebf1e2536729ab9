"""Writes a model out for the variants of its pathogen, as a [variants] table asks. docs/variants.md has the equations.

A model of transmission gets strains: each infected state once for each variant. They draw on the same susceptible, and
recovery from one protects against all. A state's name becomes the sum of its variants, and so does a flow's count.

A `logistic` model has no transmission. Its variants' log odds run straight, which is multinomial logistic regression.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message
from calib.models.expressions.graph import ONE, TIME, ZERO, Expr, dependents, node, number, postorder, rewrite, symbol
from calib.models.expressions.ordering import in_dependency_order
from calib.models.expressions.parser import Formula
from calib.models.model import Flow, Label, Model, Reproduction, Variants

ADVANTAGE, RATIO, FIRST_ODDS = "growth_advantage", "R_ratio", "first_odds"
# What a logistic model has: parameters, and a flow whose mean over a row is the middle of the row's period.
GENERATION_MEAN, GENERATION_SD, REFERENCE_RE, MIDDLE = "generation_time", "generation_sd", "reference_Re", "time"
# A strain that comes later is brought in over so many days.
ARRIVAL_DAYS = 7
_USUAL_ODDS = 0.01


@dataclass(frozen=True)
class VariantRequest:
    """A [variants] table. `since` are days, and `place` is where the user wrote it."""

    names: Sequence[str]
    since: Mapping[str, float] = field(default_factory=dict)
    is_logistic: bool = False
    place: str = ""


def share_of(variant: str) -> str:
    """The name of the definition that gives a variant's share in a row."""
    return f"share_{variant}"


def log_odds_of(variant: str) -> str:
    """The name of the definition that gives a variant's log odds against the reference, in a logistic model."""
    return f"log_odds_{variant}"


def with_variants(model: Model, request: VariantRequest | None) -> Model:
    """The model written out for these variants. Raises InputError if they cannot be told apart in it."""
    if request is None:
        return model
    with located(request.place):
        variants = _checked(request)
        write = _as_log_odds if request.is_logistic else _as_strains
        return write(model, variants, request.place)


def _checked(request: VariantRequest) -> Variants:
    names = tuple(request.names)
    if not 2 <= len(set(names)) == len(names) <= limits.VARIANTS:
        raise InputError(Message("variant.count", most=limits.VARIANTS))
    for name in names:
        if not re.fullmatch(r"\w+", name):
            raise InputError(Message("variant.bad-name", name=quoted(name)))
    for name in request.since:
        if name not in names[1:]:
            guess, known = did_you_mean(name, names[1:]), listing(names[1:])
            raise InputError(Message("variant.since-of-unknown", name=quoted(name), guess=guess, known=known))
    since = {name: request.since.get(name, 0.0) for name in names}
    if not request.is_logistic:
        since = {name: max(day, 0.0) for name, day in since.items()}
    return Variants(names, since, request.is_logistic)


def _in_order_of_arrival(variants: Variants) -> list[str]:
    return [variants.reference, *sorted(variants.others, key=lambda name: variants.since[name])]


def _total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def _highest(terms: Iterable[Expr]) -> Expr:
    return reduce(lambda left, right: node("max", left, right), terms)


def _require_unused(names: Iterable[str], model: Model) -> None:
    for name in names:
        if model.knows(name) or name in model.flows:
            raise InputError(Message("variant.name-taken", name=quoted(name)))


def _with_parameters(model: Model, variants: Variants, usual: Mapping[str, float]) -> Model:
    """The model with each variant's parameters of these kinds, unless it or its job has set them, and their labels."""
    parameters: dict[str, float] = {}
    labels = {}
    for name in variants.others:
        against = f"{name} against {variants.reference}"
        labels[variants.named(ADVANTAGE, name)] = Label("1/day", f"growth rate of {against}")
        labels[variants.named(RATIO, name)] = Label("", f"reproduction number of {against}")
        labels[variants.named(FIRST_ODDS, name)] = Label("", f"early odds of {name} against the variants before it")
        parameters |= {variants.named(kind, name): value for kind, value in usual.items()}
    added = {name: value for name, value in parameters.items() if not model.knows(name)}
    return replace(model, parameters={**model.parameters, **added}, labels={**model.labels, **labels})


def _require_not_set(model: Model, variants: Variants, kind: str, instead: str) -> None:
    for name in variants.others:
        if model.knows(computed := variants.named(kind, name)):
            raise InputError(Message("variant.is-computed", name=computed, instead=variants.named(instead, name)))


def _as_log_odds(model: Model, variants: Variants, place: str) -> Model:
    if MIDDLE not in model.flows or not all(map(model.knows, (GENERATION_MEAN, GENERATION_SD, REFERENCE_RE))):
        raise InputError(Message("variant.unfit-logistic-model"))
    _require_not_set(model, variants, RATIO, ADVANTAGE)
    model = _with_parameters(model, variants, {ADVANTAGE: 0.05, FIRST_ODDS: _USUAL_ODDS})
    mean, sd = symbol(GENERATION_MEAN), symbol(GENERATION_SD)
    shape, scale = mean * mean / (sd * sd), sd * sd / mean
    slopes = {variants.reference: ZERO} | {name: symbol(variants.named(ADVANTAGE, name)) for name in variants.others}
    intercepts, logs = {variants.reference: ZERO}, {variants.reference: ZERO}
    defined: dict[str, Expr] = {}
    for name in _in_order_of_arrival(variants)[1:]:
        day = number(variants.since[name] / model.unit_days)
        earlier = [intercept + slopes[other] * day for other, intercept in intercepts.items()]
        top = _highest(earlier)
        together = top + node("log", _total(node("exp", own - top) for own in earlier)) if len(earlier) > 1 else top
        first = node("log", symbol(variants.named(FIRST_ODDS, name)))
        defined[f"intercept_{name}"] = first + together - slopes[name] * day
        intercepts[name], logs[name] = symbol(f"intercept_{name}"), symbol(log_odds_of(name))
        defined[log_odds_of(name)] = intercepts[name] + slopes[name] * node("new", name=MIDDLE)
        # With a gamma generation time, Re = (1 + scale * growth)^shape (Wallinga and Lipsitch, 2007).
        root = ONE + scale * slopes[name] / node("^", symbol(REFERENCE_RE), ONE / shape)
        defined[variants.named(RATIO, name)] = node("^", node("max", root, ZERO), shape)
    # Over a year of several takeovers, the odds themselves would overflow.
    defined["highest_log_odds"] = _highest(logs.values())
    weights = {name: node("exp", own - symbol("highest_log_odds")) for name, own in logs.items()}
    defined |= {share_of(name): weight / _total(weights.values()) for name, weight in weights.items()}
    _require_unused(defined, model)
    definitions = {name: Formula(expr, place) for name, expr in defined.items()}
    return replace(model, definitions={**model.definitions, **definitions}, variants=variants)


def _as_strains(model: Model, variants: Variants, place: str) -> Model:
    reproduction, infections = model.reproduction, model.infection_flows
    if (
        reproduction is None
        or not model.equations.keys().isdisjoint(reproduction.infected)
        or {rate for _, rate in reproduction.infections} != {model.flows[name].rate for name in infections}
    ):
        raise InputError(Message("variant.unfit-model", model=quoted(model.name)))
    infected, names = reproduction.infected, variants.names
    if len(model.states) + len(infected) * (len(names) - 1) > limits.STATES:
        raise InputError(Message("variant.too-many-states", most=limits.STATES))
    _require_not_set(model, variants, ADVANTAGE, RATIO)
    split = [name for name, flow in model.flows.items() if {flow.source, flow.target} & set(infected)]
    parts = {whole: tuple(f"{whole}_{name}" for name in names) for whole in (*infected, *split)}
    _require_unused([*(part for own in parts.values() for part in own), *map(share_of, names)], model)
    model = _with_parameters(model, variants, {RATIO: 1.5, FIRST_ODDS: _USUAL_ODDS})

    first = _first_shares(variants)
    states = {state: value for state, value in model.states.items() if state not in infected}
    for name in names:
        states |= {
            f"{state}_{name}": replace(model.states[state], expr=model.states[state].expr * first[name])
            for state in infected
        }
    states = dict(sorted(states.items(), key=lambda item: _place_of(item[0], model, parts)))
    flows: dict[str, Flow] = {}
    for whole, flow in model.flows.items():
        if whole not in split:
            flows[whole] = flow
            continue
        rates = {name: _part_of(flow.rate, whole, model, name) for name in names}
        rates = _transmitted(rates, variants, model.unit_days) if whole in infections else rates
        for name in names:
            source, target = (f"{end}_{name}" if end in infected else end for end in (flow.source, flow.target))
            flows[f"{whole}_{name}"] = Flow(source, target, replace(flow.rate, expr=rates[name]))

    new = {name: _total(node("new", name=f"{flow}_{name}") for flow in model.infections_of_people) for name in names}
    defined = {state: _total(map(symbol, parts[state])) for state in infected}
    defined |= {share_of(name): new[name] / _total(new.values()) for name in names}
    about = {state: model.labels.get(state, Label()) for state in infected}
    return replace(
        model,
        states=states,
        definitions={**model.definitions, **{name: Formula(expr, place) for name, expr in defined.items()}},
        flows=flows,
        reproduction=Reproduction(
            infected=tuple(f"{state}_{name}" for name in names for state in infected),
            infections=tuple((flows[part].target, flows[part].rate) for whole in infections for part in parts[whole]),
            disease_free={state: value for state, value in reproduction.disease_free.items() if state not in infected},
        ),
        labels={
            **model.labels,
            **{
                f"{state}_{name}": replace(label, about=f"{label.about or state}, {name}")
                for state, label in about.items()
                for name in names
            },
        },
        stage_of={
            **{state: whole for state, whole in model.stage_of.items() if state not in infected},
            **{part: model.stage_of.get(state, state) for state in infected for part in parts[state]},
        },
        variants=replace(variants, infected=infected, flows={whole: parts[whole] for whole in split}),
    )


def _place_of(state: str, model: Model, parts: Mapping[str, Sequence[str]]) -> int:
    """The place among the model's states of this one, or of that which it is a part of."""
    return next(index for index, own in enumerate(model.states) if state == own or state in parts.get(own, ()))


def _first_shares(variants: Variants) -> dict[str, Expr]:
    """Each variant's share of the infected on day 0."""
    shares = dict.fromkeys(variants.names, ZERO)
    shares[variants.reference] = ONE
    for name in (name for name in variants.others if not variants.since[name]):
        odds = symbol(variants.named(FIRST_ODDS, name))
        shares = {other: share / (ONE + odds) for other, share in shares.items()} | {name: odds / (ONE + odds)}
    return shares


def _transmitted(rates: Mapping[str, Expr], variants: Variants, unit_days: float) -> dict[str, Expr]:
    """The variants' rates of infection: with their ratios, and with the week in which a later one is brought in."""
    own = {variants.reference: rates[variants.reference]}
    found = dict(own)
    for name in _in_order_of_arrival(variants)[1:]:
        brought = ZERO
        if since := variants.since[name]:
            begins, ends = number(since / unit_days), number((since + ARRIVAL_DAYS) / unit_days)
            odds = node("steps", TIME, ZERO, begins, symbol(variants.named(FIRST_ODDS, name)), ends, ZERO)
            brought = odds * _total(own.values())
        own[name] = symbol(variants.named(RATIO, name)) * rates[name]
        found[name] = own[name] + brought
    return found


def _part_of(rate: Formula, flow: str, model: Model, variant: str) -> Expr:
    """The part of a flow's rate that is one variant's. Infected states in a denominator stay those of all."""
    infected = [symbol(state) for state in model.infections]
    written: dict[Expr, Expr] = {}
    for name in in_dependency_order(model.definitions):
        expr = rewrite(model.definitions[name].expr, lambda part: written.get(part, part))
        if expr in dependents([expr], infected):
            written[symbol(name)] = expr
    whole = rewrite(rate.expr, lambda part: written.get(part, part))
    carrying = dependents([whole], infected)
    own = {state: symbol(f"{state.name}_{variant}") for state in infected}
    for part in postorder([whole]):
        if part.op in ("+", "-", "neg") and all(arg in own for arg in part.args):
            own[part] = node(part.op, *(own[arg] for arg in part.args))
        elif part.op == "/" and part.args[0] in own:
            own[part] = own[part.args[0]] / part.args[1]
        elif part.op == "*" and sum(arg in own for arg in part.args) == 1:
            factor = next(arg for arg in part.args if arg not in own)
            if factor not in carrying or factor.op == "/":
                own[part] = node("*", *(own.get(arg, arg) for arg in part.args))
    if whole not in own:
        raise InputError(Message("variant.flow-of-no-variant", flow=quoted(flow)), rate.place)
    return own[whole]
