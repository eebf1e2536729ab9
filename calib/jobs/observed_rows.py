"""Binds each [[observe]] table to the rows of its own series, and leaves out a series that has none to fit."""

from collections.abc import Iterable, Mapping, Sequence

from calib.base.errors import InputError, quoted
from calib.base.labels import listed
from calib.base.messages import Message
from calib.jobs.calendar import Window
from calib.jobs.groups.grouping import Grouping
from calib.jobs.groups.observing import by_groups
from calib.jobs.job_data import JobData
from calib.jobs.observe.binding import Observed, Request, observe
from calib.jobs.validation import require_distinct_labels
from calib.models.expressions.parser import Formula
from calib.models.groups.grouped_model import GroupedModel
from calib.models.model import Model
from calib.readers.series import Series


def observed_rows(
    requests: Sequence[Request], model: Model, data: JobData, windows: Mapping[int, Window], grouping: Grouping | None
) -> tuple[list[Request], list[Series], list[Observed], list[str]]:
    """The requests that have rows, one for each group; their series; their observations; and notes."""
    rows = {
        request.number: (data.series[key], windows[key])
        for request in requests
        if (key := data.key_of(request.number)) in windows
    }
    inside = [request for request in requests if request.number in rows]
    notes: list[str] = []
    if grouping and isinstance(model, GroupedModel):
        pairs, notes = by_groups(inside, grouping, model, rows)
    else:
        pairs = [(request, rows[request.number][0]) for request in inside]
    require_distinct_labels([request for request, _ in pairs])
    left_out = [request.label for request in requests if request.number not in rows]
    kept: list[Request] = []
    parts, observed = [], []
    for count, (request, series) in enumerate(pairs, 1):
        part = series.under(request.label, request.source)
        try:
            observed.append(observe(request, model, part, rows[request.number][1]))
        except InputError as error:
            others_remain = kept or count < len(pairs)
            if not (request.table.data and others_remain and error.message.code == "observe.no-rows"):
                raise
            left_out.append(request.label)
            continue
        kept.append(request)
        parts.append(part)
    if not kept:
        raise InputError(Message("observe.no-rows"), requests[0].place)
    notes += [Message("job.series-left-out", "warning", series=listed(list(map(quoted, left_out))))] if left_out else []
    return kept, parts, observed, notes


def idle_names(
    requests: Sequence[Request], kept: Sequence[Request], model: Model, others: Iterable[Formula]
) -> set[str]:
    """The names that only the tables that were left out use, and neither the model nor the `others`."""
    numbers = {request.number for request in kept}

    def formulas(*, are_kept: bool) -> list[Formula]:
        chosen = [request for request in requests if (request.number in numbers) == are_kept]
        return [given for request in chosen for given in (*request.formulas, *request.lag_formulas)]

    return model.names_used(formulas(are_kept=False)) - model.names_used([*formulas(are_kept=True), *others])
