"""Resolves hierarchical priors, whose arguments are names, once the model is known."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, located
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.inference.blocks import FreeParameter
from calib.inference.priors.families import FAMILIES
from calib.inference.priors.hierarchical import Dependence, Pool
from calib.inference.priors.prior import Prior
from calib.jobs.parameters.binding import FreeEntry, stand_in
from calib.models.expressions.graph import ZERO, Expr, depends_only_on, evaluate, leaves, number, substitute, symbol
from calib.models.expressions.ordering import in_dependency_order
from calib.models.expressions.parser import Formula
from calib.models.model import Model

_DRAWS = 1001
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal


def with_dependences(model: Model, freed: Sequence[FreeEntry]) -> tuple[Model, list[FreeParameter]]:
    """Resolve the hierarchical priors. Returns the model with their starts, and all free parameters.

    A prior whose arguments name only fixed parameters becomes a plain one.
    """
    free = {entry.parameter.name: entry.parameter for entry in freed}
    pending = {entry.parameter.name: entry for entry in freed if entry.formulas}
    if not pending:
        return model, list(free.values())
    arguments = {
        name: [_argument(formula, name, model, free) for formula in entry.formulas] for name, entry in pending.items()
    }
    # By the names without their groups, since all members of a pool are drawn at once.
    uses: dict[str, Formula] = {}
    for name, exprs in arguments.items():
        before = uses.get(base := split_name(name)[0], Formula(ZERO, "")).expr
        uses[base] = Formula(
            sum((symbol(split_name(leaf)[0]) for leaf in leaves(exprs)), before), pending[name].setting.place
        )
    rng = np.random.default_rng(0)
    drawn: dict[str, Array] = {}
    order = {base: index for index, base in enumerate(in_dependency_order(uses))}
    for name in sorted(pending, key=lambda name: order[split_name(name)[0]]):
        for parent in (leaf for leaf in leaves(arguments[name]) if leaf not in drawn):
            drawn[parent] = free[parent].prior.quantile(rng.random(_DRAWS))
        with located(pending[name].setting.place):
            free[name] = _resolved(pending[name], arguments[name], free, drawn, rng)
    starts = {name: free[name].start for name in pending}
    return replace(model, parameters={**model.parameters, **starts}), list(free.values())


def _argument(given: Formula, name: str, model: Model, free: Mapping[str, FreeParameter]) -> Expr:
    """One argument of the prior of `name`, as an expression of free parameters alone."""
    expr = model.at_first_knots(model.over(given, split_name(name)[1]), model.walks)
    if not depends_only_on([expr], model.parameters):
        raise InputError(Message("parameter.prior-changes"), given.place)
    return substitute(
        expr, {symbol(leaf): number(model.parameters[leaf]) for leaf in leaves([expr]) if leaf not in free}
    )


def _resolved(
    freed: FreeEntry,
    arguments: list[Expr],
    free: Mapping[str, FreeParameter],
    drawn: dict[str, Array],
    rng: np.random.Generator,
) -> FreeParameter:
    """A free parameter with its hierarchical prior resolved, and a stand-in for its marginal prior.

    Its own draws from the priors are added to `drawn`.
    """
    parameter = freed.parameter
    parents = leaves(arguments)
    assert parameter.dependence is not None
    dependence: Dependence = replace(parameter.dependence, arguments=tuple(arguments))
    starts = {name: free[name].start for name in parents}
    at_start = Prior(
        dependence.family, [evaluate(argument, starts) for argument in arguments], dependence.low, dependence.high
    )
    start = at_start.median if freed.setting.entry.start is None else parameter.start
    if not parents:
        return replace(parameter, prior=at_start, start=start, dependence=None)
    pool = Pool([0], [dependence], {name: index for index, name in enumerate(parents)})
    with np.errstate(all="ignore"):
        values = pool.arguments(np.column_stack([drawn[name] for name in parents]))
        draws = drawn[parameter.name] = pool.quantile(rng.random((_DRAWS, 1)), values)[:, 0]
    family = FAMILIES[dependence.family]
    for name, value in zip(family.arguments, values, strict=True):
        if name in family.positive and not (value > 0).all():
            raise InputError(Message("parameter.argument-not-positive", argument=name, parents=parents))
    low, high = np.nanpercentile(np.log(draws) if dependence.low >= 0 else draws, [25, 75])
    prior = stand_in(dependence.low, dependence.high, float(np.nanmedian(draws)), max((high - low) / _NORMAL_IQR, 1e-6))
    return replace(parameter, prior=prior, start=start, dependence=dependence)
