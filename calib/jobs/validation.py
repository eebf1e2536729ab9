"""Refuses the lines of a job that would have no effect or no meaning, or would count data twice."""

from collections.abc import Mapping, Sequence

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.jobs.job_data import JobData
from calib.jobs.model_source import ModelSource
from calib.jobs.observe.binding import Request
from calib.jobs.schema import ForecastTable, JobFile
from calib.models.expressions.graph import ONE, leaves, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.readers.cells import fold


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


def require_distinct_rows(
    requests: Sequence[Request], observations: Sequence[Observation], settings: JobFile, data: JobData
) -> None:
    """Raise InputError if a column's rows are observed twice. Where groups are in rows, each may observe it once."""
    seen: dict[tuple[object, ...], set[float]] = {}
    for request, observation in zip(requests, observations, strict=True):
        table = settings.data_of(request.number)
        where = frozenset((fold(name), frozenset(map(fold, kept))) for name, kept in (table.where or {}).items())
        group = request.group if data.of(request.number).parts else ""
        times = seen.setdefault((table.file, table.sheet, where, frozenset(request.table.column), group), set())
        if not times.isdisjoint(observation.times):
            raise InputError(Message("observe.column-observed-twice"), request.place)
        times.update(observation.times)


def require_distinct_labels(requests: Sequence[Request]) -> None:
    """Raise InputError if two series would have one label."""
    seen: dict[str, Request] = {}
    for request in requests:
        if (other := seen.setdefault(request.label, request)) is request:
            continue
        if not (request.table.data or other.table.data) and request.table.column == other.table.column:
            raise InputError(Message("observe.column-observed-twice"), request.place)
        raise InputError(Message("job.label-twice", label=quoted(request.label), other=other.number), request.place)


def require_forecast_used(table: ForecastTable, walks: Sequence[RandomWalk], file: str) -> None:
    """Raise InputError if the job has a [forecast] table, and no walk that it applies to."""
    if table.model_fields_set and not any(walk.keep is ONE for walk in walks):
        raise InputError(Message("job.unused-forecast"), f"{file}: [forecast]")


def require_positive_dispersion(name: str, problem: Problem, model: Model, place: str) -> None:
    """Raise InputError unless the parameter that [solver] names as the dispersion is positive."""
    priors = [parameter.prior for parameter in problem.scalars if parameter.name == name]
    if (priors[0].low < 0) if priors else (model.parameters[name] <= 0):
        raise InputError(Message("job.dispersion-not-positive", name=quoted(name)), place)
