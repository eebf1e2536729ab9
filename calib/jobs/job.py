"""A job, read and checked: its model bound to its data as a `Problem`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.base import run_files
from calib.base.caching import cached_property
from calib.base.errors import InputError, located
from calib.base.labels import Labels, by_group, element_name, listed
from calib.base.messages import Message, about
from calib.base.tomlfile import place
from calib.inference.latent.white_noise import noise_of
from calib.inference.observations.observation import Observation, counted_flows
from calib.inference.optimise.separation import is_separable
from calib.inference.problem import Problem
from calib.inference.sampling.particles.filter import ParticleFilter
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.jobs.building import build, formulas_of
from calib.jobs.calendar import Calendar, Window
from calib.jobs.data import notes_on_unread_file, read_job_data, requests_of
from calib.jobs.document import JobDocument
from calib.jobs.effort import EFFORTS, Effort, effort_for
from calib.jobs.groups.files import read_group_files
from calib.jobs.groups.grouping import Grouping, grouping_of
from calib.jobs.job_data import JobData, spanning, windows_of
from calib.jobs.model_source import ModelSource, read_model
from calib.jobs.observe.binding import Request, notes_by_series
from calib.jobs.observe.faults import with_faults
from calib.jobs.observe.links import blocks_of, with_links
from calib.jobs.observed_rows import idle_names, observed_rows
from calib.jobs.parameters.walks import walk_priors
from calib.jobs.particle_filter import filter_for, notes_on_continuous_states, with_filter
from calib.jobs.quantities import Quantities
from calib.jobs.random_streams import Stream, generator
from calib.jobs.schema import MAIN, JobFile, ObserveTable, SolverTable
from calib.jobs.time_axis import on_time_axis
from calib.jobs.validation import (
    require_distinct_rows,
    require_forecast_used,
    require_names_used,
    require_positive_dispersion,
)
from calib.models.expressions.graph import leaves, symbol
from calib.models.expressions.parser import Formula
from calib.models.model import Model
from calib.native.layout import LANES
from calib.readers.meaning.wording import period_notes, understood
from calib.readers.series import Series
from calib.readers.source import Data
from calib.simulators.compiled import Solver


@dataclass(frozen=True, kw_only=True)
class Job:
    """A job file bound to its model and data, ready to fit.

    `model` has the job's changes; `source` is the model as its file has it.

    `origins` has the table and the series of each observation, by its label, and `numbers` that table's number.
    `windows` has the days that are fitted of each of the `data` that has any.
    """

    document: JobDocument
    source: ModelSource
    model: Model
    solver: Solver
    data: JobData
    windows: Mapping[int, Window]
    grouping: Grouping | None
    origins: Mapping[str, tuple[ObserveTable, Series]]
    numbers: Mapping[str, int]
    calendar: Calendar
    problem: Problem
    quantities: Quantities
    notes: tuple[str, ...]
    warnings: tuple[Message, ...]
    effort: Effort

    @cached_property
    def stored_files(self) -> dict[str, bytes]:
        """The job, its model and its clean data as files that, side by side, are enough to repeat the fit."""
        files = {run_files.JOB: self.stored_text.encode(), **self.source.stored()[1]}
        files |= self.grouping.stored_files if self.grouping else {}
        return files | self.data.stored_files

    @cached_property
    def stored_text(self) -> str:
        """The text of the job as a run keeps it."""
        # A plug-in's effort came from a stopwatch, so it is written down.
        effort = self.effort.name if self.source.plugin else None
        return self.document.self_contained(self.source.stored()[0], self.data, effort)

    @property
    def series(self) -> Series:
        """The first of its series. All have its kind of times; an observation's rows are in `series_of`."""
        return self.data.first

    @property
    def window(self) -> Window:
        """From the first day that is fitted of any series to the last."""
        return spanning(self.windows)

    @property
    def reading(self) -> dict[str, Any]:
        """The keys of [data] with which a newer file is read as this one was."""
        return self.reading_of(MAIN)

    def reading_of(self, key: int) -> dict[str, Any]:
        """The keys with which a newer file of one of its series is read as this one was."""
        decided = self.data.series[key].decided if key in self.data.series else {}
        return {**decided, **self.document.settings.data_of(key).reading}

    def names_of(self, key: int) -> list[str]:
        """The names of the tables that observe one of its series. One that another series has too gets its group."""
        requests = requests_of(self.document, self.grouping.files if self.grouping else None)
        others = {request.name for request in requests if self.data.key_of(request.number) != key}
        names = (
            element_name(request.name, ", ".join(request.table.group) or str(request.number))
            if request.name in others
            else request.name
            for request in requests
            if self.data.key_of(request.number) == key
        )
        return list(dict.fromkeys(names))

    @property
    def understood(self) -> list[str]:
        """How its data were understood, in words."""
        return self._by_series(understood)

    @property
    def all_notes(self) -> list[str]:
        """The reader's notes on its data, and its own."""
        return [*self._by_series(lambda series: series.notes), *self.notes]

    def _by_series(self, lines_of: Callable[[Series], Sequence[str]]) -> list[str]:
        """Each line of its series once, after the names of those that it is about, unless that is clear."""
        whose: dict[str, list[str]] = {}
        for key, series in self.data.series.items():
            name = ", ".join(self.names_of(key))
            for line in lines_of(series):
                whose.setdefault(line, []).append(name)
        return [
            line if len(self.data.series) == 1 or line.startswith(f"{listed(names)}:") else about(listed(names), line)
            for line, names in whose.items()
        ]

    @property
    def group_labels(self) -> Labels:
        return self.grouping.labels if self.grouping else Labels(())

    def table_of(self, observation: Observation) -> ObserveTable:
        return self.origins[observation.label][0]

    def series_of(self, observation: Observation) -> Series:
        """The series that an observation is from. It has the observation's meaning under its label."""
        return self.origins[observation.label][1]

    def window_of(self, observation: Observation) -> Window:
        """The first and the last row of an observation's series that its `from` and `to` let in."""
        return self.windows[self.data.key_of(self.numbers[observation.label])]

    def until(self, day: float) -> "Job":
        """The job with the same day 0, fitted as far as this day. A series that begins later is left out."""
        document = self.document.with_data({"start": self.calendar.start}).ending(self.calendar.moment(day))
        return load_job(document, self.data, self.source.workers)

    @property
    def tells_size(self) -> bool:
        """Whether its data bear on how many were infected. If not, the model's numbers of people mean nothing."""
        return any(observation.tells_size for observation in self.problem.observations)

    @property
    def seed(self) -> int:
        return self.document.settings.seed

    def random(self, purpose: Stream) -> np.random.Generator:
        """A fresh generator for one of the streams of the job's seed."""
        return generator(self.seed, purpose)

    def with_model_name(self, name: str) -> "Job":
        """The job with its model's own name back, as a run folder calls every model file model.toml."""
        return replace(self, model=replace(self.model, name=name))

    def rewritten(self, text: str) -> "Job":
        """The job of another text, on the same model file and series."""
        document = replace(self.document, text=text, seed=self.seed, overrides={})
        return _bound(document, self.source, self.data, (), self.grouping)

    def quickened(self) -> "Job":
        """The job with the effort of the method "quick"."""
        return (
            self
            if self.effort.is_quick
            else replace(self, effort=self.effort.quickened(self.document.settings.mcmc.ess))
        )

    def refuse_if_nothing_is_free(self, wanted: str) -> None:
        """Raise InputError, which says that there is no `wanted`, if the job has no free parameter."""
        if not self.problem.names:
            raise InputError(Message("fit.nothing-free", wanted=wanted), f"{self.document.file}: [parameters]")

    def solved_to(self, tolerance: float) -> "Job":
        """The job with the solver's tolerance replaced."""
        solver = replace(self.solver, tolerance=max(tolerance, 1e-13))
        simulator = self.source.simulator(self.model, counted_flows(self.problem.observations), solver.without_events)
        if not solver.is_stochastic:
            return replace(self, solver=solver, problem=replace(self.problem, simulator=simulator))
        guide = replace(self.particle_filter.guide, simulator=simulator)
        return replace(self, solver=solver).filtered_by(replace(self.particle_filter, guide=guide))

    @property
    def trajectories(self) -> LatentTrajectories:
        """The latent trajectories that the particle filter draws. Only a job with a filter has them."""
        assert isinstance(self.problem.simulator, LatentTrajectories)
        return self.problem.simulator

    @property
    def particle_filter(self) -> ParticleFilter:
        return self.trajectories.filter

    def filtered_by(self, particle_filter: ParticleFilter, *, of_chain: bool = True) -> "Job":
        """The job with its likelihood estimated by this particle filter."""
        problem = with_filter(particle_filter, of_chain=of_chain)
        return replace(self, problem=problem, quantities=self.quantities.of(problem))

    @property
    def without_filter(self) -> "Job":
        """The job solved by its model's equations: itself, unless it has a particle filter."""
        if not self.solver.is_stochastic:
            return self
        guide = self.particle_filter.guide
        return replace(self, solver=self.solver.without_events, problem=guide, quantities=self.quantities.of(guide))


def load_job(document: JobDocument, data: Data | Series | JobData | None = None, cores: int = 1) -> Job:
    """Read the job's model and data, or `data` in place of its file, and check everything against them."""
    settings, file = document.settings, document.file
    with located(place(file, "", "model", settings.model)):
        source = replace(read_model(settings.model, document.folder), workers=cores)
    files = read_group_files(document)
    read = data if isinstance(data, JobData) else read_job_data(document, source.model, data, files)
    read, unit_warnings = on_time_axis(document, source, read)
    grouping = grouping_of(files, read.series.values(), file) if files else None
    return _bound(document, source, read, unit_warnings, grouping)


def _bound(
    document: JobDocument,
    source: ModelSource,
    data: JobData,
    unit_warnings: Sequence[Message],
    grouping: Grouping | None,
) -> Job:
    """Bind a job to a model and data that have been read, and check it against them."""
    settings, file = document.settings, document.file
    windows = windows_of(settings, data, file)
    calendar = spanning(windows).calendar
    clock = calendar.clock(source.model.unit_days)
    derived = formulas_of(file, "[derived]", settings.derived, clock)
    requests = requests_of(document, grouping.files if grouping else None, clock)
    built = build(document, source, data, windows, grouping)
    others = [
        *derived.values(),
        *(given for request in requests for given in (*request.formulas, *request.lag_formulas)),
    ]
    kept, parts, observed, notes = observed_rows(requests, built.model, data, windows, grouping)
    if idle := idle_names(requests, kept, built.model.pattern, derived.values()).intersection(settings.walk):
        built = build(document, built.source, data, windows, grouping, without_walks=idle)
        kept, parts, observed, notes = observed_rows(requests, built.model, data, windows, grouping)
    source, model, requests = built.source, built.model, kept
    observed = with_links(requests, observed, model, built.free, parts, calendar)
    observed = [
        with_faults(rows, request, document.in_country_of(request.number), calendar)
        for rows, request in zip(observed, requests, strict=True)
    ]
    observations = [bound.observation for bound in observed]
    read_by_plugin = source.trial.reads if source.trial else frozenset()
    walks = walk_priors(built.walks, model, observations, calendar, read_by_plugin)
    with located(f"{file}: [solver]"):
        solver = _solver(settings.solver)
        simulator = source.simulator(
            model, counted_flows(observations), solver if source.plugin else solver.without_events
        )
    blocks = [*built.free, *blocks_of(observations)]
    last = max(float(observation.times[-1]) for observation in observations)
    problem = Problem(simulator, blocks, model.parameters, observations, walks, reach=last)
    problem = replace(problem, latent=[*noise_of(simulator, problem.times[-1]), *walks])
    problem = replace(problem, is_separable=is_separable(model, problem))
    if isinstance(solver.dispersion, str):
        require_positive_dispersion(solver.dispersion, problem, model, built.places.get(solver.dispersion, file))
        others.append(Formula(symbol(solver.dispersion), ""))
    require_names_used(source, model.pattern, problem.names, [*others, *built.formulas], built.places)
    require_distinct_rows(requests, observations, settings, data)
    require_forecast_used(settings.forecast, walks, file)
    with located(f"{file}: [parameters]"):
        quantities = Quantities(model, problem, derived, calendar, supplied_r0="R0" in source.supplies)
    particle_filter = filter_for(problem, model, solver, requests, settings.seed, file)
    counting = [
        request for request, rows in zip(requests, observations, strict=True) if leaves(rows.expressions, "new")
    ]
    job = Job(
        document=document,
        source=source,
        model=model,
        solver=solver,
        data=data,
        windows=windows,
        grouping=grouping,
        origins={request.label: (request.table, part) for request, part in zip(requests, parts, strict=True)},
        numbers={request.label: request.number for request in requests},
        calendar=calendar,
        problem=problem,
        quantities=quantities,
        notes=(
            *_period_notes(data, counting),
            *notes_by_series(observed),
            *built.notes,
            *notes,
            *notes_on_unread_file(document),
            *notes_on_continuous_states(particle_filter),
        ),
        warnings=(*unit_warnings, *(warning for bound in observed for warning in bound.warnings), *built.warnings),
        effort=_effort(settings, source),
    )
    return job.filtered_by(particle_filter) if particle_filter else job


def _period_notes(data: JobData, counting: Sequence[Request]) -> list[str]:
    """What is to be said of the periods of the columns that are compared with a flow."""
    notes: list[str] = []
    for key, series in data.series.items():
        requests = [request for request in counting if data.key_of(request.number) == key]
        columns = dict.fromkeys(request.source for request in requests)
        found = by_group({name: period_notes(part, columns) for name, part in (series.parts or {"": series}).items()})
        notes += [note if key == MAIN else about(requests[0].name, note) for note in found]
    return notes


def _solver(table: SolverTable) -> Solver:
    """The solver of a [solver] table. Particles are rounded up to whole SIMD lanes."""
    particles = table.particles and LANES * math.ceil(table.particles / LANES)
    return Solver(
        table.method,
        table.tolerance,
        table.step,
        particles=particles,
        continuous=tuple(table.continuous),
        dispersion=table.dispersion,
    )


def _effort(settings: JobFile, source: ModelSource) -> Effort:
    """The effort that the job names; else that which suits a plug-in's speed; else the full one."""
    name = settings.mcmc.effort
    if name is None and source.plugin and source.trial:
        name = effort_for(source.trial.seconds, batched=source.plugin.is_batched)
    effort = EFFORTS[name or "full"]
    effort = effort.for_particles() if settings.solver.method == "stochastic" else effort
    return effort.with_goals(settings.mcmc.ess, settings.mcmc.budget)
