"""Refuses the lines of a job that would have no effect or no meaning, or would count data twice."""

from collections.abc import Mapping, Sequence

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.problem import Problem
from calib.jobs.model_source import ModelSource
from calib.jobs.observe.binding import Request
from calib.jobs.schema import ForecastTable
from calib.models.expressions.graph import ONE, leaves, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model


def require_names_used(
    source: ModelSource, model: Model, free: Sequence[str], others: list[Formula], places: Mapping[str, str]
) -> None:
    """Raise InputError if the job adds or frees a name that has no effect, which is usually a misspelling."""
    original = source.model
    reads = source.trial.reads if source.trial else ()
    names = [*reads, *(split_name(name)[0] for name in leaves(formula.expr for formula in others))]
    used = model.names_used(Formula(symbol(name), "") for name in names)
    free = [split_name(name)[0] for name in free]
    for key, where in places.items():
        if (name := split_name(key)[0]) in used:
            continue
        if not original.knows(name):
            known = [*original.parameters, *original.definitions]
            guess = did_you_mean(name, known)
            raise InputError(Message("job.unused-name", name=quoted(name), guess=guess, known=listing(known)), where)
        if name in free:
            raise InputError(Message("job.unused-free-parameter", name=quoted(name)), where)


def require_distinct_columns(requests: list[Request], *, is_by_rows: bool) -> None:
    """Raise InputError if a column is observed twice. Where groups are in rows, each may observe it once."""
    seen: set[tuple[frozenset[str], str]] = set()
    for request in requests:
        if (key := (frozenset(request.table.column), request.group if is_by_rows else "")) in seen:
            raise InputError(Message("observe.column-observed-twice"), request.place)
        seen.add(key)


def require_forecast_used(table: ForecastTable, walks: Sequence[RandomWalk], file: str) -> None:
    """Raise InputError if the job has a [forecast] table, and no walk that it applies to."""
    if table.model_fields_set and not any(walk.keep is ONE for walk in walks):
        raise InputError(Message("job.unused-forecast"), f"{file}: [forecast]")


def require_positive_dispersion(name: str, problem: Problem, model: Model, place: str) -> None:
    """Raise InputError unless the parameter that [solver] names as the dispersion is positive."""
    priors = [parameter.prior for parameter in problem.scalars if parameter.name == name]
    if (priors[0].low < 0) if priors else (model.parameters[name] <= 0):
        raise InputError(Message("job.dispersion-not-positive", name=quoted(name)), place)
