"""Drafts one job for all groups of a file: that of the fullest, with what each group needs of its own."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.base import limits
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import Labels, element_name, listed
from calib.base.messages import Message
from calib.drafting.job_text import Draft
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import Outbreak, outbreak_in
from calib.drafting.priors import arguments_of
from calib.drafting.reading import Reading
from calib.drafting.roles import Roles, roles_of
from calib.drafting.timing import delay_to, event_of
from calib.jobs.calendar import Calendar, Window
from calib.jobs.data import window_of
from calib.jobs.editing import edited
from calib.jobs.groups.parameters import population_column
from calib.jobs.lines import Line, written_day
from calib.jobs.observe.overall_fatality import FATALITIES
from calib.models.model import Model
from calib.readers.cells import labels_total
from calib.readers.groups.table import GroupTable
from calib.readers.meaning.wording import understood
from calib.readers.series import Series

_LATE_DAYS = 7
_OF_EACH_GROUP = ("size", "share", *FATALITIES, "scale", "noise", "floor")


@dataclass(frozen=True)
class _Group:
    """One group's data and population. A group without a case has no `outbreak`."""

    name: str
    people: float
    outbreak: Outbreak | None

    @property
    def cases(self) -> float:
        return float(self.outbreak.counts.sum()) if self.outbreak else 0.0


def agreed_columns(reading: Reading, options: DraftOptions) -> dict[str, str] | None:
    """What most groups show the columns to hold, if some leave that open or seem to differ."""
    votes, errors = Counter[tuple[tuple[str, str], ...]](), []
    for name in reading.series.parts:
        try:
            columns = reading.of_group(name).columns(options, [])
            votes[tuple((column.name, column.signal or str(column.meaning.holds)) for column in columns)] += 1
        except InputError as error:
            errors.append(error)
    if not votes:
        raise errors[0]
    return dict(votes.most_common(1)[0][0]) if errors or len(votes) > 1 else None


def populations(series: Series, table: GroupTable) -> dict[str, float]:
    """The population of each group of the data, from the groups' table."""
    if (column := population_column(table.columns)) is None:
        raise InputError(
            Message("draft.no-population-column", guess=did_you_mean("N", table.columns), known=listing(table.columns)),
            table.label,
        )
    names = tuple(part for part in series.parts if not labels_total(part))
    rows = list(table.rows)
    places = Labels(names).matched(rows)
    if lacking := [name for name in names if name not in places]:
        raise InputError(
            Message(
                "draft.group-not-in-table",
                groups=listed([quoted(name) for name in lacking]),
                guess=did_you_mean(lacking[0], rows),
                known=listing(rows),
            ),
            table.label,
        )
    return dict(zip(names, table.numbers(column, [rows[places[name]] for name in names]), strict=True))


def draft_groups(
    first: Reading,
    model: Model,
    options: DraftOptions,
    people: Mapping[str, float],
    draft_one: Callable[[str, DraftOptions], Draft],
) -> Draft:
    """Draft one job for all groups. Its [groups] lacks the table's path.

    Transmission walks if the fullest group or a middling one needs that.
    """
    if options.chance:
        raise InputError(Message("draft.groups-with-chance"))
    series = first.series
    window = window_of(first.data, series, Message("command.drafted-job"))
    groups = {name: _group(name, first.of_group(name), window, options, size) for name, size in people.items()}
    if not (fullest := sorted((group for group in groups.values() if group.outbreak), key=lambda group: -group.cases)):
        raise InputError(Message("draft.no-group-with-cases"))
    lead, *others = fullest
    assert lead.outbreak is not None

    def alone(group: _Group, walk: bool | None) -> Draft:
        return draft_one(group.name, replace(options, population=group.people, walk=walk, chance=False))

    drafted = alone(lead, options.walk)
    if options.walk is None and others and not _walks(drafted):
        with suppress(InputError):
            drafted = alone(lead, True) if _walks(alone(others[(len(others) - 1) // 2], None)) else drafted
    firsts = {
        name: window.calendar.day(group.outbreak.calendar.start) for name, group in groups.items() if group.outbreak
    }
    earliest = min(firsts.values())
    calendar = window.calendar.shifted(earliest)
    days = window.last - earliest
    # A late group's infections begin a delay before its first case.
    column = first.of_group(lead.name).columns(options, [])[0].name
    delay = delay_to(*event_of(series.time_name, column, options), options)
    ahead = math.ceil(delay.days.mean + 2 * (delay.days.sd or 0)) if delay else 0
    late = {name: day for name, first in firsts.items() if (day := first - ahead - earliest) > _LATE_DAYS}
    began = model.unused_name("began")
    roles = roles_of(model)
    tables = {name: lines for name, lines in drafted.tables.items() if name != "batch"}
    tables |= {
        name: _walk_per_group(tables[name], len(groups) * len(_walks(drafted)), days) for name in _walks(drafted)
    }
    tables |= {"outbreak": [Line("began", began, "nothing happens in a group before its day")]} if late else {}
    of_lead = model.changed({"N": lead.people}, {})
    parameters = [
        spread for line in drafted.parameters for spread in _spread(line, of_lead, roles, groups, lead.outbreak)
    ]
    parameters += _beginnings(began, late, calendar, model.unit_days)
    quiet = [name for name, group in groups.items() if not group.outbreak]
    notes = [Message("draft.fullest-group", group=lead.name), *drafted.notes]
    if quiet:
        notes.append(Message("draft.quiet-groups", groups=listed(quiet)))
    return replace(
        drafted,
        data=[replace(line, value=calendar.start) if line.name == "start" else line for line in drafted.data],
        groups=[Line("by", series.by, "the model is repeated for each of its values")],
        parameters=parameters,
        tables=tables,
        observe=[[line for line in lines if line.name not in ("skip", "leading_zeros")] for lines in drafted.observe],
        understood=understood(series),
        notes=notes,
    )


def of_one_group(text: str, readings: Sequence[Reading], group: str) -> str:
    """A draft's text with only this group's rows of each file that has groups."""
    columns = {reading.data.file: reading.series.by for reading in readings if reading.series.by}

    def change(tables: Any) -> None:
        for data in (tables["data"], *(table.get("data", {}) for table in tables["observe"])):
            if column := columns.get(data.get("file")):
                data["where"] = {**data.get("where", {}), column: group}

    return edited(text, change)


def _group(name: str, reading: Reading, window: Window, options: DraftOptions, people: float) -> _Group:
    """A group with the outbreak of its fullest column. Raises InputError if it has more cases than people."""
    series, columns = reading.series, reading.columns(options, [])
    imports = series.meanings.get(options.imported or "")
    try:
        outbreaks = [outbreak_in(column, series.table.index, window, people, imports) for column in columns]
    except InputError as error:
        if not any(np.nanmax(column.meaning.values, initial=0) > people and not column.signal for column in columns):
            return _Group(name, people, None)
        raise InputError(Message("read.in-group", group=quoted(name), problem=error.message), error.place) from None
    return _Group(name, people, max(outbreaks, key=lambda outbreak: outbreak.daily))


def _walks(drafted: Draft) -> list[str]:
    """The names of the draft's [walk] tables."""
    return [name for name in drafted.tables if name.startswith("walk.")]


def _walk_per_group(lines: list[Line], walks: int, days: float) -> list[Line]:
    """The lines of a walk for each group, with knots so far apart that all `walks` stay within the limit."""
    weeks = math.ceil(days / 7 / max(limits.KNOTS // walks - 1, 1))
    lines = [replace(line, value=max(line.value, 7 * weeks)) if line.name == "every" else line for line in lines]
    return [*lines, Line("each", True, "every group has its own")]


def _spread(line: Line, model: Model, roles: Roles, groups: Mapping[str, _Group], lead: Outbreak) -> Iterator[Line]:
    """The lines for all groups that stand for one line of the fullest group's [parameters].

    Seeds are scaled to each group's first cases, and transmission gets a hierarchical prior.
    """
    if line.name == "N":
        return
    entry = line.value if isinstance(line.value, dict) else {"prior": line.value}
    prior = entry.get("prior")
    if isinstance(prior, str) and line.name.rstrip("0123456789_") in _OF_EACH_GROUP:
        yield replace(line, value={**entry, "each": True})
        return
    if not (isinstance(prior, str) and prior.startswith("lognormal(")):
        yield line
        return
    median, sigma = arguments_of(prior)
    if line.name in roles.seeds:
        for name, group in groups.items():
            share = (group.outbreak.first_daily if group.outbreak else 0.01) / lead.first_daily
            scaled = f"lognormal({np.minimum(median * share, group.people / 100):.3g}, {sigma:g})"
            most = (
                float(f"{line.value['max'] * group.people / model.parameters['N']:.2g}")
                if prior != line.value
                else None
            )
            yield Line(element_name(line.name, name), {"prior": scaled, "max": most} if most else scaled)
    elif line.name in roles.transmission:
        typical, spread = (model.unused_name(f"{line.name}_{end}") for end in ("typical", "spread"))
        yield Line(line.name, {"prior": f"lognormal({typical}, {spread})", "each": True}, "each group's own, pooled")
        yield replace(line, name=typical)
        yield Line(spread, "halfnormal(0.3)", "how far the groups' logarithms differ")
    else:
        yield line


def _beginnings(name: str, late: Mapping[str, float], calendar: Calendar, unit_days: float) -> list[Line]:
    """The lines of [parameters] that give the `late` groups their first day."""
    lines = [Line(element_name(name, group), written_day(day, calendar, unit_days)) for group, day in late.items()]
    return [Line(name, 0, "just before a group's first case, where that is late"), *lines] if late else []
