"""Spreads each [[observe]] table over the groups that it has data of."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calib.base.errors import InputError, located, quoted
from calib.base.labels import listed
from calib.base.messages import Message
from calib.jobs.calendar import Window
from calib.jobs.groups.files import GroupFiles
from calib.jobs.groups.grouping import Grouping
from calib.jobs.observe.binding import Request
from calib.jobs.observe.delays import LagRequest
from calib.jobs.observe.profiles import ProfileRequest
from calib.jobs.schema import ObserveTable
from calib.models.groups.grouped_model import GroupedModel
from calib.readers.series import Series

GROUP = "{group}"


def by_columns(request: Request, files: GroupFiles | None) -> list[Request]:
    """Split a request into one for each group, where the data have a column for each group."""
    table = request.table
    has_pattern = any(GROUP in name for name in request.table.column)
    with located(request.place):
        if files is None:
            if table.columns or table.group or table.weekday == "each":
                raise InputError(Message("groups.observed-without-groups"))
            return [request]
        if files.settings.by:
            if table.columns or has_pattern:
                raise InputError(Message("groups.in-rows-and-columns"))
            return [request]
        if table.columns and (table.group or has_pattern):
            raise InputError(Message("groups.columns-and-group"))
    if not (table.columns or has_pattern):
        return [replace(request, group=", ".join(table.group))]
    name = request.name.replace(GROUP, "").strip(" _-.+") or "observed"
    by_group = table.columns or {
        member: [column.replace(GROUP, member) for column in table.column] for member in table.group or files.names
    }
    return [
        replace(request, table=_with_columns(table, columns), name=name, group=group)
        for group, columns in by_group.items()
    ]


def _with_columns(table: ObserveTable, columns: list[str]) -> ObserveTable:
    return table.model_copy(update={"column": columns})


def by_groups(
    requests: Sequence[Request], grouping: Grouping, model: GroupedModel, rows: Mapping[int, tuple[Series, Window]]
) -> tuple[list[tuple[Request, Series]], list[str]]:
    """Split the requests by the groups that have data. `rows` has each table's series and window, by its number.

    Returns each request, with its group as the model names it, beside its series; and notes on groups without data.
    """
    pairs = [pair for request in requests for pair in _spread(request, grouping, model, *rows[request.number])]
    notes: list[str] = []
    labels = grouping.labels
    for name in dict.fromkeys(request.name for request in requests):
        seen: dict[str, Request] = {}
        for request in (candidate for candidate, _ in pairs if candidate.name == name):
            for member in labels.members(request.group or "all"):
                if (other := seen.setdefault(member, request)) is not request:
                    raise InputError(
                        Message("groups.counted-twice", first=other.label, second=request.label, group=quoted(member)),
                        request.place,
                    )
        if lacking := [name for name in labels.names if name not in seen]:
            notes.append(Message("job.groups-without-data", "warning", series=name, groups=listed(lacking)))
    return pairs, notes


def _spread(
    request: Request, grouping: Grouping, model: GroupedModel, series: Series, window: Window
) -> Iterator[tuple[Request, Series]]:
    """One request for each group or band that has values of it, with that group's series."""
    labels = grouping.labels
    with located(request.place):
        if series.parts:
            wanted = set(labels.joined(request.table.group or ["all"]))
            parts = [
                (group, part)
                for _, group, part in grouping.parts_of(series)
                if wanted.issuperset(labels.members(group)) and _has_values(part, request, window)
            ]
            if not parts:
                raise InputError(Message("groups.no-values"))
        else:
            named = request.group or ", ".join(request.table.group)
            members = labels.members(named or "all")
            parts = [(members[0] if len(members) == 1 and named else named, series)]
    for group, part in parts:
        lags = {key: lags_within(getattr(request, key), model, group) for key in ("delay", "incomplete")}
        of_group = replace(
            request,
            group=group,
            place=Message("groups.place", place=request.place, group=quoted(group)) if group else request.place,
            delay=lags["delay"],
            incomplete=lags["incomplete"],
            profile=_profile_within(request.profile, model, group),
        )
        yield of_group, part


def _has_values(series: Series, request: Request, window: Window) -> bool:
    days = window.calendar.days(series.table.index)
    return bool(
        np.isfinite(series.meanings[request.source].values[(days >= window.first) & (days <= window.last)]).any()
    )


def _profile_within(profile: ProfileRequest | None, model: GroupedModel, group: str) -> ProfileRequest | None:
    if profile is None:
        return None
    half_life = profile.half_life and model.groups.within(profile.half_life, group or "all")
    return replace(profile, shape=lags_within(profile.shape, model, group), half_life=half_life)


def lags_within(lags: LagRequest | None, model: GroupedModel, group: str) -> LagRequest | None:
    """The delay with its mean and sd in the names of this group."""
    return lags and replace(lags, moments=tuple(model.groups.within(moment, group or "all") for moment in lags.moments))
