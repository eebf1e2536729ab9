"""A job, read and checked: its model bound to its data as a `Problem`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from calib import formats
from calib.errors import InputError, choices, located, quoted
from calib.inference.problem import Observation, Problem
from calib.jobs.calendar import Calendar
from calib.jobs.document import JobDocument
from calib.jobs.effort import EFFORTS, Effort, effort_for
from calib.jobs.model_source import ModelSource, read_model
from calib.jobs.observations import Doubt, Request, Window, observe, parse_request
from calib.jobs.parameters import bind_parameters, places_of
from calib.jobs.quantities import Quantities
from calib.jobs.schema import DataTable, JobFile
from calib.models.expressions import COUNTERS, leaves, symbol
from calib.models.model import Model
from calib.models.parser import Formula, formula
from calib.readers.reader import Data, Source, read_series, source_of
from calib.readers.series import ReadSettings, Series
from calib.simulators.compiled import Solver
from calib.tomlfile import place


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
    doubts: tuple[Doubt, ...]
    effort: Effort

    def stored_files(self) -> dict[str, bytes]:
        """The job, its model and its clean data as files that, side by side, are enough to repeat the fit."""
        reference, model_files = self.source.stored()
        # A plug-in's effort came from a stopwatch, so it is written down.
        effort = self.effort.name if self.source.plugin else None
        text = self.document.self_contained(reference, self.series, effort)
        return {formats.JOB: text.encode(), **model_files, formats.DATA: self.series.to_csv().encode()}

    def solved_to(self, tolerance: float) -> "Job":
        """The job with the solver's tolerance replaced."""
        solver = replace(self.solver, tolerance=max(tolerance, 1e-13))
        simulator = self.source.simulator(self.model, _counted_flows(self.problem.observations), solver)
        return replace(self, solver=solver, problem=replace(self.problem, simulator=simulator))


def load_job(document: JobDocument, data: Data | Series | None = None, cores: int = 1) -> Job:
    """Read the job's model and data, or `data` in place of its file, and check everything against them."""
    settings, file = document.settings, document.file
    model_place = place(file, "", "model", settings.model)
    with located(model_place):
        source = replace(read_model(settings.model, document.folder), workers=cores)
    series = (
        data
        if isinstance(data, Series)
        else read_series(data_source(document, data), read_settings_of(document, source.model))
    )
    window = _window(settings.data, series, file)
    calendar = window.calendar

    def formulas(table: str, texts: Mapping[str, str]) -> dict[str, Formula]:
        return {name: formula(text, place(file, table, name, text), calendar.day) for name, text in texts.items()}

    definitions, derived = formulas("[define]", settings.define), formulas("[derived]", settings.derived)
    requests = [parse_request(table, number, file, calendar) for number, table in enumerate(settings.observe, 1)]
    with located(f"{file}: [parameters]"):
        values, free = bind_parameters(source.model, document.parameters, definitions, calendar.day)
        if not free:
            raise InputError('Nothing is free, so there is nothing to fit. Give a prior: beta = "lognormal(0.3, 1)".')
    with located(model_place):
        days = calendar.days(series.table.index)
        source = source.tried(values, definitions, days[(days >= 0) & (days <= window.last)])
    model = source.model.changed(values, definitions)
    observed = [observe(request, model, series, window) for request in requests]
    observations = [one.observation for one in observed]
    with located(f"{file}: [solver]"):
        solver = Solver(settings.solver.method, settings.solver.tolerance, settings.solver.step)
        simulator = source.simulator(model, _counted_flows(observations), solver)
    problem = Problem(simulator, free, model.parameters, observations)
    others = [*derived.values(), *(one for request in requests for one in request.formulas)]
    _refuse_unused(source, model, problem.names, others, places_of(document.parameters, definitions))
    _refuse_repeats(requests)
    with located(f"{file}: [parameters]"):
        quantities = Quantities(model, problem, derived, supplied_r0="R0" in source.supplies)
    notes = tuple(note for one in observed for note in one.notes)
    doubts = tuple(one.doubt for one in observed if one.doubt)
    return Job(
        document, source, model, solver, series, calendar, problem, quantities, notes, doubts, _effort(settings, source)
    )


def _effort(settings: JobFile, source: ModelSource) -> Effort:
    name = settings.mcmc.effort
    if name is None and source.plugin and source.trial:
        name = effort_for(source.trial.seconds, batched=source.plugin.is_batched)
    return EFFORTS[name or "full"].with_goals(settings.mcmc.ess, settings.mcmc.budget)


def _counted_flows(observations: Sequence[Observation]) -> list[str]:
    return leaves((expr for one in observations for expr in one.expressions), *COUNTERS)


def read_settings_of(document: JobDocument, model: Model) -> ReadSettings:
    settings, table = document.settings, document.settings.data
    requests = [parse_request(one, number, document.file, None) for number, one in enumerate(settings.observe, 1)]
    columns = dict.fromkeys(column for one in settings.observe for column in one.column)
    known = {*document.parameters, *settings.define, *columns}
    names = leaves(one.expr for request in requests for one in request.formulas)
    return ReadSettings(
        columns=tuple(columns),
        optional_columns=tuple(name for name in names if name not in known and not model.knows(name)),
        where={column: tuple(values) for column, values in table.where.items()},
        span=tuple(end for end in (table.from_, table.to) if end is not None),
        **table.model_dump(include={"time", "layout", "aggregate", "sheet", "date_format", "decimal", "encoding"}),
    )


def data_source(document: JobDocument, data: Data | None) -> Source:
    if data is not None:
        return source_of(data)
    file = document.settings.data.file
    if file is None:
        raise InputError('No data are named. Add file = "cases.csv" here, or pass --data.', f"{document.file}: [data]")
    with located(place(document.file, "[data]", "file", file)):
        return source_of(file, document.folder)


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
    source: ModelSource, model: Model, free: Sequence[str], others: list[Formula], places: Mapping[str, str]
) -> None:
    """A name that has no effect is usually a misspelling of one that would."""
    original, reads = source.model, source.trial.reads if source.trial else ()
    used = model.names_used([*others, *(Formula(symbol(name), "") for name in reads)])
    for name, where in places.items():
        if name in used:
            continue
        if not original.knows(name):
            known = [*original.parameters, *original.definitions]
            remedy = choices(name, known, "The model's names")
            raise InputError(f"Nothing in the model or the job uses {quoted(name)}. {remedy}", where)
        if name in free:
            raise InputError(f"Nothing uses {quoted(name)} any more, so it cannot be fitted. Remove this line.", where)


def _refuse_repeats(requests: list[Request]) -> None:
    seen: set[frozenset[str]] = set()
    for request in requests:
        if frozenset(request.table.column) in seen:
            raise InputError("This column is observed twice, so its data would count double. Keep one.", request.place)
        seen.add(frozenset(request.table.column))
