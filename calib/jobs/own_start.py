"""A job's [batch] table: each region begins where its own cases do, and at their size."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.units import DAYS_IN
from calib.jobs.calendar import Window
from calib.jobs.data import requests_of
from calib.jobs.document import JobDocument
from calib.jobs.editing import edited
from calib.jobs.groups.files import read_group_files
from calib.jobs.job_data import JobData, spanning, windows_of
from calib.jobs.observe.binding import Request
from calib.jobs.observe.outliers import outlier_rows
from calib.jobs.observe.signals import as_measured, of_rows
from calib.models.expressions.graph import leaves, postorder
from calib.models.expressions.parser import constant_value, parse_call
from calib.readers.countries import EACH
from calib.readers.series import Series

FIRST_ROWS = 7
_LEAST_CASES = 0.5
_LATE_DAYS = 14

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Rows:
    """The days, amounts and lengths of one series' rows in its window, each (rows,)."""

    request: Request
    days: Array
    amounts: Array
    lengths: Array

    @property
    def first_positive(self) -> int:
        return int(np.argmax(self.amounts > 0))

    @property
    def begins(self) -> float:
        """The day on which the period of its first case begins."""
        return float(self.days[self.first_positive] - self.lengths[self.first_positive])

    def first_level(self, *, own_start: bool) -> float:
        """The amount a day in its first rows. If they have none: half a case, or half of a signal's least value."""
        first = self.first_positive if own_start else int(np.argmax(self.days > 0))
        early = slice(first, first + FIRST_ROWS)
        positive = self.amounts[self.amounts > 0]
        least = positive.min() / 2 if self.request.is_level and len(positive) else _LEAST_CASES
        return float(max(self.amounts[early].sum(), least) / self.lengths[early].sum())


def for_region(document: JobDocument, data: JobData) -> JobDocument:
    """The job with the region's day 0 and priors written in.

    Its fullest column of counts decides, or else the signal that begins first. A seed that is the scale of a signal
    follows that signal.
    """
    if document.settings.data.country == EACH:
        named = edited(document.text, lambda tables: tables.setdefault("batch", {}).update(region=document.name))
        document = replace(document, text=named)
    table = document.settings.batch
    windows = windows_of(document.settings, data, document.file)
    window, requests = spanning(windows), requests_of(document, read_group_files(document))
    keys = [data.key_of(request.number) for request in requests]
    every = [
        _rows(request, data.series[key], windows[key])
        for request, key in zip(requests, keys, strict=True)
        if key in windows
    ]
    if not (every := [rows for rows in every if len(rows.days)]):
        return document
    lead = min(every, key=_rank)
    # Antibodies are of infections long past, and a variant may come late. Neither says when the infections began.
    samples = [rows for rows in every if rows.request.signal not in ("antibodies", "variant")]
    dating = samples if lead.request.is_level else [lead]
    first = min(dating, key=lambda rows: (not rows.amounts.any(), rows.begins), default=None)
    if first and not table.own_start and (waited := first.days[first.first_positive] - first.days[0]) > _LATE_DAYS:
        logger.warning(Message("job.region-begins-late", region=document.name, days=waited))
    if not (table.own_start or table.seeds):
        return document
    priors = {}
    for name, factor in table.seeds.items():
        scaled = [request for request in requests if request.is_level and name in leaves([request.mean.expr])]
        followed = [rows for rows in every if rows.request in scaled] if scaled else [lead]
        if followed and name not in document.overrides:
            priors[name] = _centred(document, name, factor * followed[0].first_level(own_start=table.own_start))

    def change(tables: Any) -> None:
        if table.own_start and first:
            tables.setdefault("data", {})["start"] = window.calendar.moment(first.begins)
        for name, prior in priors.items():
            is_table = isinstance(tables["parameters"][name], dict)
            (tables["parameters"][name] if is_table else tables["parameters"])["prior" if is_table else name] = prior

    return replace(document, text=edited(document.text, change))


def _rank(rows: _Rows) -> tuple[int, float]:
    """Least for the series that tells most of how many are infected."""
    request = rows.request
    kind = 0 if not request.is_level else {"prevalence": 1, "antibodies": 2}.get(request.signal or "", 3)
    return kind, -float(rows.amounts.sum())


def _rows(request: Request, series: Series, window: Window) -> _Rows:
    """A request's rows. A current number counts as one day's cases, and a signal as so many on each of its days."""
    meaning, days = series.meanings[request.source], window.calendar.days(series.table.index)
    lengths = meaning.lengths * DAYS_IN[series.unit]
    if request.is_level:
        lengths = np.nan_to_num(lengths, nan=1)
        amounts = _levels(request, series) * lengths
    elif meaning.holds == "current":
        amounts, lengths = meaning.values, np.ones(len(days))
    else:
        amounts = np.where(outlier_rows(days, meaning.counts, lengths), np.nan, meaning.counts)
    keep = np.isfinite(amounts * lengths) & (days >= window.first) & (days <= window.last)
    return _Rows(request, days[keep], amounts[keep], lengths[keep])


def _levels(request: Request, series: Series) -> Array:
    """A signal's values, times any flow that its model divides by, and as a share of any number tested."""
    columns = {str(name): series.table[name].to_numpy(float) for name in series.table}
    values = as_measured(request.table, series.meanings[request.source].values)
    arguments = [argument.expr for argument in request.noise_arguments]
    if (limits := of_rows(request.law.limit(arguments), columns, len(values))) is not None:
        values = np.where(values <= limits, 0, values)
    for part in postorder([request.mean.expr]):
        if (
            part.op == "/"
            and leaves(part.args[1:])
            and (flow := of_rows(part.args[1], columns, len(values))) is not None
        ):
            values = values * np.where(flow > 0, flow, np.nan)
    tested = of_rows(request.law.denominator(arguments), columns, len(values))
    return values if tested is None else values / np.where(tested > 0, tested, np.nan)


def _centred(document: JobDocument, name: str, median: float) -> str:
    """The text of a parameter's lognormal prior, moved to this median."""
    entry = document.settings.parameters.get(name)
    text = (entry and (entry.prior or entry.value)) or ""
    if not text.lstrip().startswith("lognormal") or len(arguments := parse_call(text, lambda when: 0.0)[1]) != 2:
        raise InputError(Message("job.seed-not-lognormal", name=quoted(name)), f"{document.file}: [batch] seeds")
    return f"lognormal({median:.3g}, {constant_value(arguments[1])})"
