"""Turns the `delay` of an [[observe]] table, or an `incomplete` that is given as one, into its law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.inference.blocks import FreeParameter
from calib.inference.observations.delay import Delay
from calib.inference.observations.lags import Lags, quantile
from calib.inference.observations.observation import Observation
from calib.inference.observations.profile import Profile
from calib.jobs.parameters.binding import refuse_prior
from calib.jobs.schema import DelayTable, IncompleteTable
from calib.models.expressions.graph import COUNTERS, Evaluator, Expr, depends_only_on, leaves
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.model import Model

_KEPT_SHARE = 0.9995
_GROWTH_DAYS = 7


@dataclass(frozen=True)
class LagRequest:
    """A delay's table, parsed. `moments` are the mean and the sd, if the table gives them."""

    table: DelayTable
    place: str
    moments: tuple[Formula, ...] = ()


def parse_lags(table: DelayTable, key: str, file: str, title: str, clock: DayNumber) -> LagRequest:
    """Check the table under `key`, "delay" or "incomplete", and parse its mean and sd."""
    where, given = f"{file}: {title} {key}", table.model_fields_set - {"age"}
    if isinstance(table, IncompleteTable) and table.estimate:
        if table.model_fields_set != {"estimate"}:
            raise InputError(Message("observe.estimate-with-keys"), where)
        return LagRequest(table, where)
    if table.shares is not None:
        if given != {"shares"}:
            raise InputError(Message("observe.shares-and-law"), where)
        if abs(sum(table.shares) - 1) > 0.02:
            raise InputError(Message("observe.shares-not-one", total=sum(table.shares)), where)
        return LagRequest(table, where)
    if table.mean is None or table.sd is None:
        raise InputError(Message("observe.needs-mean-and-sd", key=key), where)
    moments = []
    for name, text in (("mean", table.mean), ("sd", table.sd)):
        key_place = place(file, title, f"{key}.{name}", text)
        refuse_prior(text, name, f"{key}_{name}", key_place)
        moments.append(formula(text, key_place, clock))
    return LagRequest(table, where, tuple(moments))


def constant_of(days: Formula, model: Model, most: float) -> Expr:
    """A number of days in the model's terms. Raises InputError if it changes with time, or is out of range."""
    expr = model.expand(days)
    if leaves([expr], *COUNTERS) or not depends_only_on([expr], model.parameters):
        raise InputError(Message("observe.delay-changes"), days.place)
    if not 0 < (value := float(Evaluator([expr])(model.parameters)[0])) <= most:
        raise InputError(Message("observe.delay-out-of-range", value=value, most=most), days.place)
    return expr


def lags_of(request: LagRequest, model: Model, free: Sequence[FreeParameter]) -> Lags:
    """The delay's distribution, long enough for nearly any values that the priors allow."""
    table = request.table
    if table.shares is not None:
        return Lags(len(table.shares) - 1, listed=tuple(share / sum(table.shares) for share in table.shares))
    moments = tuple(constant_of(moment, model, limits.DELAY_DAYS // 2) for moment in request.moments)
    law, longest = table.law or "gamma", table.max
    if longest is None:
        rng = np.random.default_rng(0)
        drawn = {parameter.name: parameter.prior.quantile(rng.uniform(0.001, 0.999, 1000)) for parameter in free}
        with np.errstate(all="ignore"):
            usual_end = quantile(law, _KEPT_SHARE, *Evaluator(moments)(model.parameters))
            drawn_ends = quantile(law, _KEPT_SHARE, *Evaluator(moments)({**model.parameters, **drawn}))
        end = max(float(usual_end), float(np.quantile(np.nan_to_num(drawn_ends), 0.98)))
        longest = math.ceil(min(end, limits.DELAY_DAYS))
    elif longest < (mean := float(Evaluator(moments)(model.parameters)[0])):
        raise InputError(Message("observe.max-below-mean", longest=longest, mean=mean), request.place)
    return Lags(longest, law, moments)


def delay_of(
    request: LagRequest | None,
    profile: Profile | None,
    observation: Observation,
    model: Model,
    free: Sequence[FreeParameter],
) -> Delay:
    """The link for an observation's `delay`, its `profile`, or both."""
    if profile and (leaves([observation.mean], "total") or not leaves([observation.mean], "new")):
        raise InputError(Message("signal.profile-needs-new"))
    if not leaves([observation.mean], *COUNTERS):
        raise InputError(Message("observe.delay-needs-flow"))
    require_whole_days(observation)
    growth_days = int(np.clip(observation.times[-1] - 1, 0, _GROWTH_DAYS))
    # Among groups that begin on given days, those of day 0 were under way then, and the others have no past anyway.
    days = leaves(map(model.first_day_of, model.states))
    is_given = bool(model.group_names) and not any(parameter.name in days for parameter in free)
    lags = lags_of(request, model, free) if request else Lags(0, listed=(1.0,))
    return Delay(lags, growth_days, has_past=model.began is None or is_given, profile=profile)


def require_whole_days(observation: Observation) -> None:
    """Raise InputError if any row begins or ends within a day."""
    if (observation.times % 1).any() or (observation.period_starts % 1).any():
        raise InputError(Message("observe.needs-whole-days"))
