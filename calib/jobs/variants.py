"""A job's [variants]: the model written out for them, and how much faster each one grows than the reference."""

import re
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array, Values, as_columns
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.inference.problem import Problem
from calib.jobs.calendar import Calendar
from calib.jobs.document import JobDocument
from calib.jobs.model_source import ModelSource
from calib.models.expressions.graph import ZERO, Evaluator, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.models.reproduction.strains import StrainGeneration
from calib.models.variants import ADVANTAGE, FIRST_ODDS, RATIO, VariantRequest, share_of, with_variants
from calib.simulators.protocol import Solution

_DAYS_AVERAGED = 16


def with_job_variants(model: Model, source: ModelSource, document: JobDocument, calendar: Calendar) -> Model:
    """The model with the job's variants, or else with its file's. Raises InputError if the job cannot have any."""
    settings, request, where = document.settings, source.variants, f"{document.file}: [variants]"
    if table := settings.variants:
        if unfit := [name for name, when in table.since.items() if isinstance(when, float) == calendar.is_dated]:
            problem = Message("job.times-are.dates") if calendar.is_dated else Message("job.times-are.numbers")
            raise InputError(problem, f"{where} since, {unfit[0]}")
        since = {name: calendar.day(when) for name, when in table.since.items()}
        request = replace(request or VariantRequest(()), names=table.names, since=since, place=where)
    if request is None:
        return model
    for is_present, problem in (
        (source.plugin, Message("job.plugin-reshaped")),
        (settings.groups, Message("variant.with-groups")),
        (settings.imports, Message("variant.with-imports")),
        (settings.solver.method in ("stochastic", "linear-noise"), Message("variant.with-chance")),
    ):
        if is_present:
            raise InputError(problem, where)
    walking = [name for name in settings.walk if name.startswith((ADVANTAGE, FIRST_ODDS))]
    if request.is_logistic and walking:
        problem = Message("variant.logistic-walk", name=quoted(walking[0]))
        raise InputError(problem, f"{document.file}: [walk.{walking[0]}]")
    shares = set(map(share_of, request.names))
    for number, observed in enumerate(settings.observe, 1):
        if observed.signal != "variant" and (request.is_logistic or shares & set(re.findall(r"\w+", observed.model))):
            problem = Message("variant.only-sequences") if request.is_logistic else Message("variant.needs-signal")
            raise InputError(problem, f"{document.file}: [[observe]] {number}")
    return with_variants(model, request)


class Strains:
    """Reads each variant's course off a solution. The arrays are (variants, sets, days)."""

    def __init__(self, model: Model) -> None:
        assert model.variants is not None
        self._variants = variants = model.variants
        self._generations = [StrainGeneration(model, name) for name in variants.names]
        of_people = set(model.infections_of_people)
        self._rates = Evaluator(
            [
                sum((model.flow_rates[own[index]] for own in variants.flows.values() if own[index] in of_people), ZERO)
                for index in range(len(variants.names))
            ]
        )

    def infections(self, values: Values, solution: Solution, days: Array) -> Array:
        """The rates of infection, of which none is 0."""
        rates = np.broadcast_arrays(*self._rates({**as_columns(values), **solution.series, "t": days}))
        return np.maximum(rates, 1e-300)

    def effective_and_growth(self, values: Values, solution: Solution, days: Array) -> tuple[Array, Array]:
        """Re, and the growth rate."""
        both = np.array([own.effective_and_growth(values, solution.series, days) for own in self._generations])
        return both[:, 0], both[:, 1]


class Advantages:
    """Computes what a fit of variants reports and does not estimate: the growth advantages, or else the ratios.

    With a constant ratio, the advantage moves a little with Re. It is averaged over the days of the sequences, each
    weighted by what it tells of it, as in a logistic regression.
    """

    def __init__(self, model: Model, problem: Problem) -> None:
        assert model.variants is not None
        self._variants = variants = model.variants
        self._problem = problem
        self.names = [variants.named(RATIO if variants.is_logistic else ADVANTAGE, name) for name in variants.others]
        if variants.is_logistic:
            self._ratios = Evaluator([model.expand(Formula(symbol(name), "")) for name in self.names])
            return
        self._strains = Strains(model)
        sequences = [own for own in problem.observations if own.signal == "variant"] or problem.observations
        first, last = min(own.period_starts[0] for own in sequences), max(own.times[-1] for own in sequences)
        self._days = np.unique([0, *np.linspace(first, last, _DAYS_AVERAGED + 1)[1:].round()])

    def __call__(self, points: Array) -> dict[str, Array]:
        """Each (sets,), for `points` (sets, parameters)."""
        values = self._problem.values(points)
        if self._variants.is_logistic:
            return dict(zip(self.names, self._ratios.table(values, len(points)), strict=True))
        with np.errstate(all="ignore"):
            solution = self._problem.simulator.simulate(values, self._days)
            infections = self._strains.infections(values, solution, self._days)[..., 1:]
            growth = self._strains.effective_and_growth(values, solution, self._days)[1][..., 1:]
            shares = infections / infections.sum(axis=0)
            weights = (shares * (1 - shares))[1:] + 1e-300
            means = (weights * (growth[1:] - growth[0])).sum(axis=2) / weights.sum(axis=2)
        return dict(zip(self.names, np.broadcast_to(means, (len(self.names), len(points))), strict=True))
