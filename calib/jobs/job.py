"""A job, read and checked: its model bound to its data as a `Problem`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeAlias

import pandas as pd

from calib import bundled, formats
from calib.errors import InputError, choices, located, quoted
from calib.inference.least_squares import SearchPlan
from calib.inference.mcmc.sampler import SamplingPlan
from calib.inference.problem import Observation, Problem
from calib.jobs.calendar import Calendar
from calib.jobs.document import JobDocument
from calib.jobs.model_source import ModelSource, read_model
from calib.jobs.observations import Request, Window, observe, parse_request
from calib.jobs.parameters import bind_parameters, places_of
from calib.jobs.quantities import Quantities
from calib.jobs.schema import DataTable
from calib.models.expressions import COUNTERS, leaves
from calib.models.model import Model
from calib.models.parser import Formula, formula
from calib.readers.reader import read_series
from calib.readers.series import ReadSettings, Series
from calib.simulators.compiled import CompiledSimulator, Solver
from calib.tomlfile import place

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Job:
    """`model` has the job's changes; `source` is the model as its file has it."""

    document: JobDocument
    source: ModelSource
    model: Model
    solver: Solver
    series: Series
    calendar: Calendar
    problem: Problem
    quantities: Quantities
    notes: tuple[str, ...]
    search: SearchPlan
    sampling: SamplingPlan

    def stored_files(self) -> dict[str, str]:
        """The job, its model and its clean data as files that, side by side, are enough to repeat the fit."""
        text = self.document.self_contained(formats.MODEL, formats.DATA, str(self.series.table.index.name))
        return {formats.JOB: text, formats.MODEL: self.source.text, formats.DATA: self.series.to_csv()}

    def solved_to(self, tolerance: float) -> "Job":
        """The job with the solver's tolerance replaced."""
        solver = replace(self.solver, tolerance=max(tolerance, 1e-13))
        simulator = CompiledSimulator(self.model, _counted_flows(self.problem.observations), solver)
        problem = replace(self.problem, simulator=simulator)
        return replace(self, solver=solver, problem=problem)


def load_job(document: JobDocument, data: Data | None = None) -> Job:
    """Read the job's model and data, or `data` in place of its file, and check everything against them."""
    settings, file = document.settings, document.file
    with located(place(file, "", "model", settings.model)):
        source = read_model(settings.model, document.folder)
    series = _read_data(document, source.model, data)
    window = _window(settings.data, series, file)
    calendar = window.calendar

    def formulas(table: str, texts: Mapping[str, str]) -> dict[str, Formula]:
        return {name: formula(text, place(file, table, name, text), calendar.day) for name, text in texts.items()}

    definitions, derived = formulas("[define]", settings.define), formulas("[derived]", settings.derived)
    requests = [parse_request(table, number, file, calendar) for number, table in enumerate(settings.observe, 1)]
    with located(f"{file}: [parameters]"):
        model, free = bind_parameters(source.model, document.parameters, definitions, calendar.day)
        if not free:
            raise InputError('Nothing is free, so there is nothing to fit. Give a prior: beta = "lognormal(0.3, 1)".')
        observed = [observe(request, model, series, window) for request in requests]
        with located(f"{file}: [solver]"):
            solver = Solver(settings.solver.method, settings.solver.tolerance, settings.solver.step)
            observations = [observation for observation, _ in observed]
            simulator = CompiledSimulator(model, _counted_flows(observations), solver)
        problem = Problem(simulator, free, model.parameters, observations)
        _refuse_unused(document, source.model, model, problem, [*derived.values()], requests, definitions)
        quantities = Quantities(model, problem, derived)
    _refuse_repeats(requests)
    notes = tuple(note for _, notes in observed for note in notes)
    sampling = SamplingPlan(ess=settings.mcmc.ess, budget=settings.mcmc.budget or SamplingPlan.budget)
    return Job(document, source, model, solver, series, calendar, problem, quantities, notes, SearchPlan(), sampling)


def _counted_flows(observations: Sequence[Observation]) -> list[str]:
    return leaves((expr for one in observations for expr in one.expressions), *COUNTERS)


def _read_data(document: JobDocument, model: Model, data: Data | None) -> Series:
    settings, table = document.settings, document.settings.data
    requests = [parse_request(one, number, document.file, None) for number, one in enumerate(settings.observe, 1)]
    columns = dict.fromkeys(column for one in settings.observe for column in one.column)
    known = {*document.parameters, *settings.define, *columns}
    names = leaves(one.expr for request in requests for one in request.formulas)
    wanted = ReadSettings(
        time=table.time,
        columns=tuple(columns),
        optional_columns=tuple(name for name in names if name not in known and not model.knows(name)),
        where={column: tuple(values) for column, values in table.where.items()},
        aggregate=table.aggregate,
    )
    if isinstance(data, pd.DataFrame):
        return read_series(data, wanted, "the data frame")
    if data is not None:
        path = bundled.locate("dataset", data)
    elif table.file is None:
        raise InputError('No data are named. Add file = "cases.csv" here, or pass --data.', f"{document.file}: [data]")
    else:
        with located(place(document.file, "[data]", "file", table.file)):
            path = bundled.locate("dataset", table.file, document.folder)
    return read_series(path, wanted, bundled.shown(path))


def _window(table: DataTable, series: Series, file: str) -> Window:
    """Day 0 and the days to fit. Day 0 defaults to the first date that is fitted."""
    for key, value in (("start", table.start), ("from", table.from_), ("to", table.to)):
        if value is not None and isinstance(value, date) != series.is_dated:
            remedy = "dates, so give a date such as 2020-03-20" if series.is_dated else "numbers, so give a number"
            raise InputError(f"The data's times are {remedy}.", place(file, "[data]", key, value))
    index = series.table.index
    calendar = Calendar(index[0].date() if series.is_dated else 0.0)
    days = calendar.days(index)
    first = days[0] if table.from_ is None else calendar.day(table.from_)
    last = days[-1] if table.to is None else calendar.day(table.to)
    inside = (days >= first) & (days <= last)
    if not inside.any():
        raise InputError(
            f"No row lies between from and to: the data run from {calendar.label(days[0])} to "
            f"{calendar.label(days[-1])}. Change or remove them.",
            f"{file}: [data]",
        )
    default_start = index[inside][0].date() if series.is_dated else 0.0
    calendar = Calendar(default_start if table.start is None else table.start)
    return Window(calendar, *calendar.days(index[inside])[[0, -1]])


def _refuse_unused(
    document: JobDocument,
    original: Model,
    model: Model,
    problem: Problem,
    derived: list[Formula],
    requests: list[Request],
    definitions: Mapping[str, Formula],
) -> None:
    """A name that has no effect is usually a misspelling of one that would."""
    used = model.names_used([*derived, *(one for request in requests for one in request.formulas)])
    places = places_of(document.parameters, definitions)
    for name, where in places.items():
        if name in used:
            continue
        if not original.knows(name):
            known = [*original.parameters, *original.definitions]
            remedy = choices(name, known, "The model's names")
            raise InputError(f"Nothing in the model or the job uses {quoted(name)}. {remedy}", where)
        if name in problem.names:
            raise InputError(f"Nothing uses {quoted(name)} any more, so it cannot be fitted. Remove this line.", where)


def _refuse_repeats(requests: list[Request]) -> None:
    seen: set[frozenset[str]] = set()
    for request in requests:
        if frozenset(request.table.column) in seen:
            raise InputError("This column is observed twice, so its data would count double. Keep one.", request.place)
        seen.add(frozenset(request.table.column))
