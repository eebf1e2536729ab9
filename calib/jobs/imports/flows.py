"""A job's [imports]: flows from outside into the model's infected states, at the rate that the data give.

The flows are added to the model of one group, with empty tables. Once it is written out for all, the tables are filled.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, located
from calib.base.labels import ALL, by_group, element_name, listed, split_name
from calib.base.messages import Message
from calib.base.tomlfile import place
from calib.inference.blocks import FreeParameter
from calib.inference.observations.back_projection import Rows, back_projected
from calib.inference.observations.lags import Lags
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Window
from calib.jobs.document import JobDocument
from calib.jobs.groups.grouping import Grouping
from calib.jobs.groups.observing import lags_within
from calib.jobs.imports.ascertainment import Share, counted_in, given_share, inlined, share_of
from calib.jobs.imports.rows import column_place, import_columns, local_requests, rows_of
from calib.jobs.observe.binding import Request
from calib.jobs.observe.delays import LagRequest, lags_of
from calib.jobs.observe.right_truncation import truncation_of
from calib.jobs.parameters.binding import refuse_prior
from calib.models.expressions.graph import ONE, ZERO, Expr, evaluate, leaves, node, number, symbol
from calib.models.expressions.parser import DayNumber, Formula, formula
from calib.models.groups.grouped_model import POPULATION, GroupedModel
from calib.models.imports import entries, gates, still_infected
from calib.models.model import Flow, Imports, Model
from calib.models.reproduction.next_generation import generations_of
from calib.models.time_varying import Input
from calib.readers.series import Series

# After the last day, imports stay at their mean over a week; over up to four, if it takes that to have ten cases.
_RECENT_DAYS, _MOST_RECENT_DAYS, _RECENT_CASES = 7, 28, 10
# Where the delay's mean is free, there is a table for each of these multiples of it, and a parabola between them.
_STRETCH = 0.35
_STRETCHES = (1.0, 1 - _STRETCH, 1 + _STRETCH)
_FARTHEST = 1.5


@dataclass(frozen=True, kw_only=True)
class ObservedImports:
    """How the column enters the model. `tables` has a name for each stretch of the delay.

    `early` names, for each infected state, the imports that are in it on day 0.
    """

    requests: Sequence[Request]
    share: Share
    entries: Mapping[str, float]
    tables: Sequence[str]
    early: Mapping[str, str] = field(default_factory=dict)


def with_imports(
    model: Model,
    document: JobDocument,
    requests: Sequence[Request],
    free: Collection[str],
    differing: Collection[str],
    clock: DayNumber,
) -> tuple[Model, ObservedImports | None]:
    """The model with the flows of imports. `free` names are fitted, and groups differ in the `differing` ones."""
    table, file = document.settings.imports, document.file
    assert table is not None
    if model.reproduction is None:
        raise InputError(Message("imports.no-reproduction"), f"{file}: [imports]")
    taken = {*document.settings.derived, *leaves(formula.expr for request in requests for formula in request.formulas)}
    seen = None
    if table.column:
        local = local_requests(document, requests)
        model, seen = _with_observed(model, document, local, free, differing, taken, clock)
    if table.rate is not None:
        where = place(file, "[imports]", "rate", table.rate)
        refuse_prior(table.rate, "rate", "iota", where)
        rate = formula(table.rate, where, clock)
        if not (value := _at_start(model, rate)) >= 0:
            raise InputError(Message("imports.negative-rate", value=value), where)
        model = _with_flows(model, _unused(model, "unseen_imports" if seen else "imports", taken), rate, entries(model))
    return model, seen


def _with_observed(
    model: Model,
    document: JobDocument,
    local: Sequence[Request],
    free: Collection[str],
    differing: Collection[str],
    taken: Collection[str],
    clock: DayNumber,
) -> tuple[Model, ObservedImports]:
    """The model with flows for the column of observed imports, whose tables are still empty."""
    table, where, request = document.settings.imports, column_place(document), local[0]
    assert table is not None
    definitions = {name: definition.expr for name, definition in model.definitions.items() if name not in differing}
    delay = _mean_delay(request.delay, model)
    with located(where):
        flows = gates(model, counted_in(request, model, definitions))
        if table.share is None:
            share = share_of(local, model, definitions, flows, delay)
        else:
            share = given_share(table.share, place(document.file, "[imports]", "share", table.share), clock)
    if not 0 < (value := _at_start(model, share.formula)) <= (np.inf if table.share is None else 1):
        raise InputError(Message("imports.bad-share", value=value), share.formula.place)

    name = _unused(model, "imports", taken)
    mean = request.delay.moments[0].expr if request.delay and request.delay.moments else ZERO
    is_free = any(split_name(leaf)[0] in free for leaf in leaves([inlined(mean, definitions)]))
    suffixes = ["seen", "sooner", "later"] if is_free else ["seen"]
    tables = [_unused(model, f"{name}_{suffix}", taken) for suffix in suffixes]
    daily = _interpolated(tables, mean / number(delay)) if is_free else symbol(tables[0])
    # Before `began` nothing moves, so those who were infected earlier are the outbreak's seed.
    early = {} if model.began else {state: _unused(model, f"{state}_imported", taken) for state in model.infections}
    states = {
        state: replace(value, expr=value.expr + symbol(early[state]) / share.formula.expr) if state in early else value
        for state, value in model.states.items()
    }
    empty = tuple(Input(table_name, (0.0,), (0.0,)) for table_name in (*tables, *early.values()))
    seen = ObservedImports(requests=local, share=share, entries=entries(model, flows), tables=tables, early=early)
    model = replace(model, states=states, imports=Imports(tables=empty))
    return _with_flows(model, name, Formula(daily / share.formula.expr, where), seen.entries), seen


def _with_flows(model: Model, name: str, daily: Formula, shares: Mapping[str, float]) -> Model:
    """The model with `daily` imports, which enter the states by their `shares`.

    The rate is a definition, so that a scenario can change it.
    """
    flows = {}
    for state, share in shares.items():
        flow = name.replace("imports", "importation") + (f"_{state}" if len(shares) > 1 else "")
        while flow in model.flows:
            flow += "_"
        flows[flow] = Flow("", state, Formula(number(share * model.unit_days) * symbol(name), daily.place))
    return replace(
        model,
        definitions={**model.definitions, name: daily},
        flows={**model.flows, **flows},
        imports=replace(model.imports, flows=(*model.imports.flows, *flows)),
    )


def _interpolated(tables: Sequence[str], stretch: Expr) -> Expr:
    """Interpolate by a parabola between the tables of three mean delays, at `stretch` times the usual one."""
    usual, shorter, longer = map(symbol, tables)
    offset = node("max", number(-_FARTHEST), node("min", number(_FARTHEST), (stretch - ONE) / number(_STRETCH)))
    slope, curvature = (longer - shorter) / number(2), (longer + shorter) / number(2) - usual
    return node("max", ZERO, usual + offset * (slope + offset * curvature))


def _unused(model: Model, name: str, taken: Collection[str]) -> str:
    """The name, with underscores added until nothing else has it."""
    while model.knows(name) or name in taken:
        name += "_"
    return name


def _at_start(model: Model, given: Formula) -> float:
    """A formula's value on day 0. Raises InputError if it depends on states or flows."""
    expr = model.on_day_zero(model.expand(given))
    if leaves([expr], "new", "total") or not model.states.keys().isdisjoint(leaves([expr])):
        raise InputError(Message("imports.depend-on-outbreak"), given.place)
    return float(evaluate(expr, model.parameters))


def _mean_delay(request: LagRequest | None, model: Model) -> float:
    """The mean of a reporting delay in days, at the model's values; 0 if there is none."""
    if request is None:
        return 0.0
    lags = lags_of(request, model, [])
    if lags.moments:
        return float(evaluate(lags.moments[0], model.parameters))
    return float(np.arange(len(lags.listed)) @ lags.listed)


def filled(
    model: Model,
    seen: ObservedImports,
    document: JobDocument,
    series: Series,
    window: Window,
    grouping: Grouping | None,
    free: Sequence[FreeParameter],
) -> tuple[Model, list[str]]:
    """Back-project the column of imports into the model's tables. Returns that model, and notes."""
    tables = {table.name: table for table in model.imports.tables}
    before: dict[str, Array] = {}
    notes: dict[str, list[str]] = {}
    where = column_place(document)
    for band, part, label in _sources(document, series, grouping):
        members = grouping.labels.members(band or ALL) if grouping else ("",)
        request = _request_for(seen.requests, members[0], grouping)
        band_notes = notes.setdefault(band, [])
        with located(Message("groups.place", place=where, group=band) if band else where):
            rows = rows_of(part, label, request, window, band_notes)
            rows = _exposed(rows, seen.share, request, model, members[0], part, window)
        for group, portion in _portions(model, members).items():
            delay = _within(request.delay, model, group)
            lags = lags_of(delay, model, free) if delay else Lags(0, listed=(1.0,))
            for name, stretch in zip(seen.tables, _STRETCHES, strict=False):
                days, daily = _infections(rows, _stretched(lags, stretch).shares(model.parameters)[:, 0], window.last)
                key = element_name(name, group)
                tables[key] = _table(key, days, daily, portion, rows.exposure.max())
                if stretch == 1:
                    for state, share in seen.entries.items():
                        before[element_name(state, group)] = portion * share * daily[days <= 0]
        band_notes.append(
            Message("imports.taken.dated-and-reported", column=label, series=request.name)
            if seen.share.is_of_series
            else Message("imports.taken.dated", column=label, series=request.name)
        )
    tables |= _early_tables(model, seen, before)
    lacking = [name for name in model.group_names if not any(split_name(state)[1] == name for state in before)]
    model = replace(model, imports=replace(model.imports, tables=tuple(tables.values())))
    warnings = [Message("job.groups-without-imports", "warning", groups=listed(lacking))] if lacking else []
    return model, [*by_group(notes), *warnings]


def _sources(document: JobDocument, series: Series, grouping: Grouping | None) -> Iterator[tuple[str, Series, str]]:
    """Each group or band that has imports of its own, with the series and the label under which they are."""
    for band, columns in import_columns(document, grouping.files if grouping else None).items():
        label = " + ".join(columns)
        if not (grouping and series.parts):
            yield band, series, label
            continue
        parts = [(group, rows, label) for _, group, rows in grouping.parts_of(series)]
        yield from [part for part in parts if np.isfinite(part[1].meanings[label].values).any()] or parts


def _request_for(requests: Sequence[Request], group: str, grouping: Grouping | None) -> Request:
    """The request of the local series that covers this group, or else the first."""
    if grouping is None:
        return requests[0]
    bands = [[request.group] if request.group else request.table.group or [ALL] for request in requests]
    return next(
        (request for request, covered in zip(requests, bands, strict=True) if group in grouping.labels.joined(covered)),
        requests[0],
    )


def _portions(model: Model, members: Sequence[str]) -> dict[str, float]:
    """Each group's share of a band's imports, which goes by its population."""
    sizes = [model.default(element_name(POPULATION, group)) or 1.0 for group in members]
    return {group: size / sum(sizes) for group, size in zip(members, sizes, strict=True)}


def _within(request: LagRequest | None, model: Model, group: str) -> LagRequest | None:
    return lags_within(request, model, group) if isinstance(model, GroupedModel) else request


def _stretched(lags: Lags, stretch: float) -> Lags:
    """The delay with its mean multiplied by `stretch`."""
    return lags if stretch == 1 else replace(lags, moments=(number(stretch) * lags.moments[0], lags.moments[1]))


def _exposed(
    rows: Rows, share: Share, request: Request, model: Model, group: str, series: Series, window: Window
) -> Rows:
    """The rows with their exposure: the share of its cases that each has, as far as that is known without a fit."""
    calendar = window.calendar
    days = calendar.days(series.table.index)
    exposure = share.known_at(model.pattern, series.table, days)[np.searchsorted(days, rows.ends)]
    if request.table.weekday:
        exposure *= rows.weekday_factors()
    if incomplete := _within(request.incomplete, model, group):
        alike = Observation(request.source, rows.ends, rows.starts, rows.counts, node("new"), request.law)
        filling = truncation_of(incomplete, alike, model, [], series, calendar, request.table.column, "")
        exposure *= 1 - filling.lacking(rows.starts, rows.ends)
    if not (keep := exposure > 0).any():
        raise InputError(Message("imports.no-reported-row"))
    return Rows(rows.starts[keep], rows.ends[keep], rows.counts[keep], exposure[keep])


def _infections(rows: Rows, lags: Array, last: float) -> tuple[Array, Array]:
    """Back-project the rows to the day of infection. Returns the days and their incidence, each (days,)."""
    days = np.arange(min(np.floor(rows.starts[0]) - len(lags) + 2, 0), max(np.ceil(last), 1) + 1)
    return days, back_projected(rows, lags, days)


def _table(name: str, days: Array, daily: Array, portion: float, exposure: float) -> Input:
    """The input table of daily imports: from day 1 to the last, and then the recent level."""
    totals = np.cumsum(daily[::-1][:_MOST_RECENT_DAYS])
    span = min(max(int(np.searchsorted(totals * exposure, _RECENT_CASES)) + 1, _RECENT_DAYS), len(totals))
    # Rounded, as the solver would take pains over a trickle into empty states.
    values = (np.append(daily[days > 0], totals[span - 1] / span) * exposure).round(6) * portion / exposure
    return Input(name, tuple(np.arange(1.0, len(values) + 1).tolist()), tuple(values.tolist()))


def _early_tables(model: Model, seen: ObservedImports, before: Mapping[str, Array]) -> dict[str, Input]:
    """Tables of the imports from before day 0 that are still in each infected state on that day."""
    tables = {}
    for generation in generations_of(model).values() if seen.early else ():
        if arrivals := {
            state: before[state] for state in generation.infected if state in before and before[state].any()
        }:
            for state, amount in still_infected(generation, arrivals).items():
                base, group = split_name(state)
                name = element_name(seen.early[base], group)
                tables[name] = Input(name, (0.0,), (round(amount, 6),))
    return tables
