"""Sorts a job's values, priors and definitions into what all groups share and what each has of its own."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from calib.base import limits
from calib.base.errors import InputError, located, quoted
from calib.base.labels import element_name, listed, split_name
from calib.base.messages import Message
from calib.jobs.document import JobDocument
from calib.jobs.groups.grouping import Grouping
from calib.jobs.parameters.binding import FreeEntry, places_of
from calib.models.expressions.graph import symbol
from calib.models.expressions.parser import Formula
from calib.models.groups.grouped_model import POPULATION
from calib.models.model import Model
from calib.readers.cells import fold

_POPULATIONS = ("population", "pop", "people", "poblacion", "popolazione")


@dataclass(frozen=True)
class SplitParameters:
    """A job's parameters, split into those that all groups share and those that differ between them.

    `values` and `definitions` are the pattern's. `group_values` and `group_definitions` are by name and then by group.

    `of_bands` are free parameters that the groups of a band share.
    """

    values: dict[str, float]
    definitions: dict[str, Formula]
    free: list[FreeEntry] = field(default_factory=list)
    group_values: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    group_definitions: dict[str, dict[str, Formula]] = field(default_factory=lambda: defaultdict(dict))
    of_bands: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def split_by_group(
    grouping: Grouping,
    document: JobDocument,
    model: Model,
    values: Mapping[str, float],
    definitions: Mapping[str, Formula],
    freed: Sequence[FreeEntry],
) -> SplitParameters:
    """Split the job's parameters by group.

    A line for some groups goes before the table, and both before the model file.
    """
    labels, settings = grouping.labels, document.parameters
    split = SplitParameters(
        {name: value for name, value in values.items() if "[" not in name},
        {name: definition for name, definition in definitions.items() if "[" not in name},
    )
    places = places_of(settings, definitions)
    for name, column in _columns(grouping, document, model, split.notes):
        if name in places:
            raise InputError(Message("groups.also-in-table", parameter=quoted(name), name=name), places[name])
        assert grouping.files.table is not None
        split.group_values[name] = dict(
            zip(labels.names, grouping.files.table.numbers(column, grouping.rows), strict=True)
        )
    free = {entry.parameter.name: entry for entry in freed}
    taken: dict[tuple[str, str], str] = {}
    for key in (place for place in places if "[" in place):
        name, band = split_name(key)
        with located(places[key]):
            members = labels.members(band)
            for member in members:
                if (other := taken.setdefault((name, member), key)) != key:
                    raise InputError(Message("groups.set-twice", other=other, group=quoted(member)))
                split.group_values[name].pop(member, None)
        if key in definitions:
            split.group_definitions[name] |= dict.fromkeys(members, definitions[key])
        elif key in free and len(members) > 1 and not free[key].setting.entry.each:
            split.of_bands[key] = values[key]
            split.group_definitions[name] |= dict.fromkeys(members, Formula(symbol(key), places[key]))
        else:
            split.group_values[name] |= dict.fromkeys(members, values[key])
    for key, entry in free.items():
        name, band = split_name(key)
        if key in split.of_bands or not (band or entry.setting.entry.each):
            split.free.append(entry)
            continue
        for member in labels.members(band) if band else (group for group in labels.names if (name, group) not in taken):
            split.group_values[name][member] = values[key]
            split.free.append(
                replace(entry, parameter=replace(entry.parameter, name=element_name(name, member), group=member))
            )
    if len(split.free) > limits.GROUP_PARAMETERS:
        raise InputError(Message("groups.too-many-free", count=len(split.free), most=limits.GROUP_PARAMETERS))
    _fill_the_pattern(split, model, labels.names, {split_name(key)[0]: place for key, place in places.items()})
    return split


def _fill_the_pattern(split: SplitParameters, model: Model, groups: Sequence[str], places: Mapping[str, str]) -> None:
    """Give the pattern some value for each name that only groups have: that of a group."""
    for name in dict.fromkeys([*split.group_values, *split.group_definitions]):
        valued, defined = split.group_values[name], split.group_definitions[name]
        lacking = [group for group in groups if group not in valued and group not in defined]
        if lacking and not (model.knows(name) or name in split.values or name in split.definitions):
            raise InputError(Message("groups.without-value", name=quoted(name), groups=listed(lacking)), places[name])
        if not lacking:
            split.definitions.pop(name, None)
            split.values[name] = next(iter(valued.values()), 1.0)


def population_column(columns: Collection[str]) -> str | None:
    """The column of a groups' table that holds the population, if there is one."""
    alike = [column for column in columns if fold(column) in (fold(POPULATION), *_POPULATIONS)]
    return POPULATION if POPULATION in columns else next(iter(alike), None)


def _columns(grouping: Grouping, document: JobDocument, model: Model, notes: list[str]) -> Iterator[tuple[str, str]]:
    """Each parameter that the table gives, and its column."""
    if (table := grouping.files.table) is None:
        return
    known, unused = [*model.parameters, *model.definitions], []
    wanted = _names_in(document) | set(known)
    for column in table.columns:
        alike = [name for name in known if name.casefold() == column.casefold() and name not in table.columns]
        alike = [POPULATION] if POPULATION in known and column == population_column(table.columns) else alike
        if column in model.states:
            raise InputError(Message("groups.column-named-as-state", column=quoted(column)), table.label)
        if column in wanted:
            yield column, column
        elif len(alike) == 1:
            notes.append(Message("groups.column-taken-as", name=alike[0], column=quoted(column)))
            yield alike[0], column
        else:
            unused.append(quoted(column))
    if unused:
        notes.append(Message("job.unused-columns", "warning", columns=listed(unused)))


def _names_in(document: JobDocument) -> set[str]:
    """Every word of the job's expressions."""
    left_out: Any = {
        "description": True,
        "model": True,
        "data": True,
        "groups": {"by", "names", "table", "contacts", "moves", "bands", "movers"},
        "imports": {"column", "series"},
        "observe": {"__all__": {"column", "columns", "group"}},
    }
    pending: list[object] = [
        document.settings.model_dump(exclude=left_out, exclude_defaults=True),
        *document.overrides.values(),
    ]
    words: set[str] = set()
    while pending:
        if isinstance(item := pending.pop(), str):
            words.update(re.findall(r"\w+\b(?!\s*\()", item))
        elif isinstance(item, Collection):
            pending += item.values() if isinstance(item, Mapping) else item
    return words
