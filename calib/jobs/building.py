"""Builds the model that a job fits: its file's, with the job's values, flows, stages, walks and groups."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib.base.errors import InputError, located, quoted
from calib.base.labels import by_group, split_name
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.inference.blocks import FreeParameter
from calib.jobs.calendar import Window
from calib.jobs.data import requests_of
from calib.jobs.document import JobDocument
from calib.jobs.groups.grouping import Grouping
from calib.jobs.groups.linking import linked
from calib.jobs.groups.parameters import SplitParameters, split_by_group
from calib.jobs.imports.flows import filled, with_imports
from calib.jobs.imports.rows import local_requests
from calib.jobs.inputs import inputs_of
from calib.jobs.job_data import JobData, spanning
from calib.jobs.model_source import ModelSource
from calib.jobs.parameters.binding import bind_parameters, places_of
from calib.jobs.parameters.hierarchical import with_dependences
from calib.jobs.parameters.walks import FACTOR, WalkRequest, parse_walk, walks_of
from calib.jobs.variants import with_job_variants
from calib.models.expressions.graph import evaluate, leaves
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.formats.model_file import parse_flow, stages_of
from calib.models.groups.grouped_model import GroupedModel
from calib.models.groups.repeating import Differences, repeated
from calib.models.model import Model
from calib.models.stages import staged
from calib.models.time_varying import Input
from calib.readers.series import Series


@dataclass(frozen=True, kw_only=True)
class Built:
    """The model that a job fits, with its free parameters and its [walk] tables.

    `places` are the job's lines that set a name. `formulas` are its own that the model does not hold.
    """

    source: ModelSource
    model: Model
    free: list[FreeParameter]
    walks: list[WalkRequest]
    places: dict[str, str]
    formulas: list[Formula]
    notes: list[str]
    warnings: list[Message]


def formulas_of(file: str, table: str, texts: Mapping[str, str], clock: DayNumber) -> dict[str, Formula]:
    """Parse the expressions of one table of the job, by name."""
    return {name: formula(text, place(file, table, name, text), clock) for name, text in texts.items()}


def build(
    document: JobDocument,
    source: ModelSource,
    data: JobData,
    windows: Mapping[int, Window],
    grouping: Grouping | None,
    without_walks: Container[str] = (),
) -> Built:
    """Apply the job's tables to its model. Raises InputError at the first line that does not suit the model."""
    settings, file = document.settings, document.file
    window = spanning(windows)
    clock = window.calendar.clock(source.model.unit_days)
    definitions = formulas_of(file, "[define]", settings.define, clock)
    every_walk = [parse_walk(name, table, file, clock) for name, table in settings.walk.items()]
    walks = [request for request in every_walk if request.name not in without_walks]
    began = formulas_of(file, "[outbreak]", settings.outbreak.model_dump(exclude_none=True), clock).get("began")
    places = places_of(document.parameters, definitions)
    with located(f"{file}: [parameters]"):
        values, freed = bind_parameters(source.unstaged, document.parameters, definitions, clock)
        if grouping:
            _check_groupable(document, source)
            split = split_by_group(grouping, document, source.unstaged, values, definitions, freed)
        else:
            _require_no_groups(document, places, walks)
            split = SplitParameters(dict(values), definitions, freed)
    inputs, notes = _inputs(definitions, split.values, source.model, data, window, grouping)
    if source.trial is None:
        with located(place(file, "", "model", settings.model)):
            days = np.unique(np.concatenate([window.calendar.days(rows.table.index) for rows in data.series.values()]))
            source = source.tried(values, definitions, days[(days >= 0) & (days <= window.last)], settings.walk)
    model = replace(source.unstaged, inputs=next(iter(inputs.values()))).changed(split.values, split.definitions)
    model = with_job_variants(_reshaped(model, source, document, clock), source, document, window.calendar)
    if walks or began:
        model = replace(model, walks=walks_of(walks, model, [freed.parameter for freed in split.free]), began=began)
    walks, model = _as_factors(walks, model, split)
    imports = None
    if settings.imports:
        requests = requests_of(document, grouping.files if grouping else None, clock)
        fitted = {split_name(freed.parameter.name)[0] for freed in split.free}
        differing = {name for table in (split.group_values, split.group_definitions) for name in table if table[name]}
        model, imports = with_imports(model, document, requests, fitted, differing, clock)
    formulas = [given for freed in split.free for given in freed.formulas]
    formulas += [given for request in every_walk for given in request.formulas]
    warnings: list[Message] = []
    if grouping:
        factors = formulas_of(file, "[groups] scale,", grouping.files.settings.scale, clock)
        with located(f"{file}: [groups]"):
            model, more_notes, warnings = _repeated(model, grouping, split, inputs, walks, factors)
        notes += [*grouping.notes, *split.notes, *more_notes]
        formulas += [*factors.values(), *(definition for name, definition in definitions.items() if "[" in name)]
    model, free = with_dependences(model, split.free)
    _check_beginning(model, free, source)
    if imports:
        local = local_requests(document, requests)[0]
        if (key := data.key_of(local.number)) not in windows:
            raise InputError(Message("observe.no-rows"), local.place)
        model, more_notes = filled(model, imports, document, data.series[key], windows[key], grouping, free)
        notes += more_notes
    return Built(
        source=source,
        model=model,
        free=free,
        walks=walks,
        places=places,
        formulas=formulas,
        notes=notes,
        warnings=warnings,
    )


def _check_groupable(document: JobDocument, source: ModelSource) -> None:
    """Raise InputError if the job's model or solver cannot be repeated for groups."""
    where = f"{document.file}: [groups]"
    if source.plugin:
        raise InputError(Message("job.plugin-with-groups"), where)
    if document.settings.solver.method == "stochastic":
        raise InputError(Message("groups.with-chance"), where)


def _require_no_groups(document: JobDocument, places: Mapping[str, str], walks: Sequence[WalkRequest]) -> None:
    """Raise InputError if a job without [groups] has a line that is meant for groups."""
    wrong = [where for name, where in places.items() if "[" in name]
    wrong += [setting.place for setting in document.parameters.values() if setting.entry.each]
    wrong += [walk.place for walk in walks if walk.table.each]
    if wrong:
        raise InputError(Message("groups.line-without-groups"), wrong[0])


def _inputs(
    definitions: Mapping[str, Formula],
    values: Mapping[str, float],
    model: Model,
    data: JobData,
    window: Window,
    grouping: Grouping | None,
) -> tuple[dict[str, tuple[Input, ...]], list[str]]:
    """The data columns that [define] uses, by group, and notes on them. Each is from the first series that has it."""
    known = {**values, **{split_name(name)[0]: 0.0 for name in definitions}}
    inputs: dict[str, tuple[Input, ...]] = {}
    notes: list[str] = []
    for series in data.series.values():
        found, more_notes = _inputs_in(definitions, known, model, series, window, grouping)
        inputs |= {group: (*inputs.get(group, ()), *tables) for group, tables in found.items()}
        known |= {table.name: 0.0 for tables in found.values() for table in tables}
        notes += more_notes
    return inputs, notes


def _inputs_in(
    definitions: Mapping[str, Formula],
    known: Mapping[str, float],
    model: Model,
    series: Series,
    window: Window,
    grouping: Grouping | None,
) -> tuple[dict[str, tuple[Input, ...]], list[str]]:
    """The inputs that one series has, by group. Each group takes them from its own rows, or from its band's."""
    if not (grouping and series.parts):
        inputs, notes = inputs_of(definitions, known, model, series, window)
        return dict.fromkeys(grouping.labels.names if grouping else [""], inputs), notes
    by_part = {part: inputs_of(definitions, known, model, rows, window) for part, _, rows in grouping.parts_of(series)}
    by_member = {
        member: by_part[part][0]
        for part, group, _ in grouping.parts_of(series)
        for member in grouping.labels.members(group)
    }
    lacking = [name for name in grouping.labels.names if name not in by_member]
    if lacking and any(by_member.values()):
        raise InputError(Message("groups.no-input", group=quoted(lacking[0])))
    return by_member, by_group({part: notes for part, (_, notes) in by_part.items()})


def _as_factors(
    given: Sequence[WalkRequest], pattern: Model, split: SplitParameters
) -> tuple[list[WalkRequest], Model]:
    """Turn each walk that groups share, of a parameter that differs between them, into a factor on that parameter."""
    requests, walks = list(given), list(pattern.walks)
    for index, (request, walk) in enumerate(zip(given, pattern.walks, strict=True)):
        if request.table.each or not (split.group_values[walk.name] or split.group_definitions[walk.name]):
            continue
        if walk.scale != "log":
            raise InputError(Message("groups.shared-walk-not-log", name=walk.name), request.place)
        name = walk.name + FACTOR
        requests[index], walks[index] = replace(request, name=name), replace(walk, name=name, scaled=(walk.name,))
    return requests, pattern if tuple(walks) == pattern.walks else replace(pattern, walks=tuple(walks))


def _repeated(
    pattern: Model,
    grouping: Grouping,
    split: SplitParameters,
    inputs: Mapping[str, Sequence[Input]],
    requests: Sequence[WalkRequest],
    factors: Mapping[str, Formula],
) -> tuple[GroupedModel, list[str], list[Message]]:
    """The model of one group written out for all groups, with notes and warnings on their contacts and moves."""
    groups, notes, warnings = linked(grouping, pattern, split)
    per_group = [request.name for request in requests if request.table.each]
    differences = Differences(
        values=split.group_values,
        definitions=split.group_definitions,
        of_bands=split.of_bands,
        inputs=inputs,
        walks=per_group,
    )
    shared = {freed.parameter.name for freed in split.free}
    for request, walk in zip(requests, pattern.walks, strict=True):
        name = walk.name
        if request.table.each and not walk.scaled and (name in shared or split.group_definitions[name]):
            raise InputError(Message("groups.walk-without-own-start", name=name), request.place)
    model = repeated(groups, differences)
    for whose, factor in factors.items():
        with located(factor.place):
            model = model.with_contacts_scaled(whose, factor)
    if pattern.began and grouping.files.are_linked and len({model.first_day_of(state) for state in model.states}) > 1:
        raise InputError(Message("groups.begin-together"), pattern.began.place)
    return model, notes, warnings


def _reshaped(model: Model, source: ModelSource, document: JobDocument, clock: DayNumber) -> Model:
    """The model with the job's [flows] and [stages]."""
    settings, file = document.settings, document.file
    tables = [name for name in ("flows", "stages", "imports") if getattr(settings, name)]
    if source.plugin and tables:
        raise InputError(Message("job.plugin-reshaped"), f"{file}: [{tables[0]}]")
    flows = {name: parse_flow(name, text, model.states, file, clock) for name, text in settings.flows.items()}
    if clashes := [name for name in flows if name in model.flows]:
        raise InputError(Message("job.flow-exists"), flows[clashes[0]].rate.place)
    model = replace(model, flows={**model.flows, **flows}) if flows else model
    return staged(model, {**source.stages, **stages_of(settings.stages, file)})


def _check_beginning(model: Model, free: Sequence[FreeParameter], source: ModelSource) -> None:
    """Raise InputError if the model cannot have [outbreak] began, or the priors allow it to be before day 0."""
    if model.began is None:
        return
    if source.plugin:
        raise InputError(Message("job.plugin-begins-later"), model.began.place)
    extremes = [
        {parameter.name: float(parameter.prior.quantile(share))} for parameter in free for share in (1e-3, 1 - 1e-3)
    ]
    days = {model.first_day_of(state) for state in model.states}
    used = [extreme for extreme in extremes if not extreme.keys().isdisjoint(leaves(days))]
    if (day := min(evaluate(began, {**model.parameters, **extreme}) for began in days for extreme in ({}, *used))) < 0:
        raise InputError(Message("job.begins-before-day-zero", day=float(day)), model.began.place)
