"""Turns each [[observe]] table and the series into the points that are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, located, quoted
from calib.base.labels import element_name, listed
from calib.base.messages import Message
from calib.base.signals import Signal
from calib.base.tomlfile import place
from calib.base.units import DAYS_IN
from calib.inference.observations.law import Law
from calib.inference.observations.laws import noise_law
from calib.inference.observations.observation import Observation, SetAside
from calib.jobs.calendar import Calendar, Window
from calib.jobs.data_warnings import column_warnings, disputes_kind
from calib.jobs.observe.corrections import corrected, listed_rows
from calib.jobs.observe.delays import LagRequest, parse_lags
from calib.jobs.observe.outliers import outlier_rows, paused_rows, paused_shares
from calib.jobs.observe.profiles import ProfileRequest, parse_profile
from calib.jobs.observe.right_truncation import newest_shares
from calib.jobs.observe.signals import (
    as_measured,
    as_tested,
    check_trials,
    divides_by_zero,
    of_rows,
    parse_accuracy,
    signal_of,
    with_limit,
)
from calib.jobs.schema import ObserveTable
from calib.models.expressions.graph import Expr, leaves, postorder, symbol
from calib.models.expressions.parser import DayNumber, Formula, formula, parse_call
from calib.models.model import Model
from calib.readers.series import Series

_FEW_CASES = 30


@dataclass(frozen=True)
class Request:
    """An [[observe]] table with its expressions parsed. With groups, there is one for each group's data."""

    table: ObserveTable
    number: int
    name: str
    place: str
    noise_place: str
    mean: Formula
    law: Law
    noise_arguments: tuple[Formula, ...]
    delay: LagRequest | None
    incomplete: LagRequest | None
    signal: Signal | None
    profile: ProfileRequest | None
    accuracy: tuple[Formula, ...]
    group: str = ""

    @property
    def is_level(self) -> bool:
        return bool(self.signal or self.profile)

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.mean, *self.noise_arguments)

    @property
    def lag_formulas(self) -> list[Formula]:
        moments = [moment for lags in (self.delay, self.incomplete) if lags for moment in lags.moments]
        return [*moments, *(self.profile.formulas if self.profile else ())]

    @property
    def source(self) -> str:
        return " + ".join(self.table.column)

    @property
    def label(self) -> str:
        return element_name(self.name, self.group)


@dataclass(frozen=True)
class Observed:
    """An observation as bound to its data. `notes` tell of the rows that were left out or changed."""

    observation: Observation
    notes: list[str]
    warnings: list[Message]


def parse_request(table: ObserveTable, number: int, file: str, clock: DayNumber | None) -> Request:
    """Parse a table. Without a clock, dates count as day 0: enough to learn which names the table uses."""
    title = f"[[observe]] {number},"
    day_number = clock or (lambda when: 0.0)
    mean = formula(table.model, place(file, title, "model", table.model), day_number)
    noise_place = place(file, title, "noise", table.noise)
    with located(noise_place):
        name, arguments = parse_call(table.noise, day_number)
        law = noise_law(name, len(arguments))
    where = place(file, title, "column", " + ".join(table.column))
    if len(set(table.column)) < len(table.column):
        raise InputError(Message("observe.column-listed-twice"), where)
    with located(where):
        signal = signal_of(table, law, arguments)
    accuracy = parse_accuracy(table, file, title, day_number)
    mean = as_tested(mean, accuracy, law.denominator(arguments))
    parsed = tuple(Formula(argument, noise_place) for argument in arguments)
    law, parsed = with_limit(table, law, parsed, place(file, title, "below", table.below or ""), day_number)
    return Request(
        table=table,
        number=number,
        name=table.name or " + ".join(table.column),
        place=where,
        noise_place=noise_place,
        mean=mean,
        law=law,
        noise_arguments=parsed,
        delay=parse_lags(table.delay, "delay", file, title, day_number) if table.delay else None,
        incomplete=parse_lags(table.incomplete, "incomplete", file, title, day_number) if table.incomplete else None,
        signal=signal,
        profile=parse_profile(table.profile, file, title, day_number) if table.profile else None,
        accuracy=accuracy,
    )


def observe(request: Request, model: Model, series: Series, window: Window) -> Observed:
    """The rows of the series that are fitted, with the table's expressions and law. links.py adds its links."""
    table, calendar, meaning = series.table, window.calendar, series.meanings[request.label]
    names = leaves(parsed.expr for parsed in request.formulas)
    others = [name for name in names if name in table and not model.knows(name)]
    extra: dict[Expr, Expr] = {symbol(name): symbol(name) for name in others}
    mean, *arguments = (model.over(parsed, request.group, extra) for parsed in request.formulas)
    has_periods = bool(leaves([mean, *arguments], "new"))
    counts_new = has_periods and not request.is_level
    is_differenced = counts_new and meaning.holds == "total"

    days = calendar.days(table.index)
    columns = {name: table[name].to_numpy(float) for name in others}
    values = as_measured(request.table, meaning.counts if counts_new else meaning.values)
    lowest = of_rows(request.law.limit(arguments), columns, len(days))
    if request.table.below is not None and lowest is None:
        raise InputError(Message("signal.limit-not-known"), request.noise_arguments[-1].place)
    if lowest is not None:
        values = np.maximum(values, np.floor(lowest) if request.law.counts else lowest)
    trials = of_rows(request.law.denominator(arguments), columns, len(days))
    values[days > window.last] = np.nan  # later corrections must not reach into the window
    lengths = meaning.lengths * DAYS_IN[series.unit]
    if request.is_level:
        lengths = np.nan_to_num(lengths, nan=1)
    starts = _period_starts(days, lengths) if has_periods else days
    warnings = column_warnings(request.label, meaning, mean, model, is_vouched=request.table.cumulative is False)
    if not request.signal and (request.is_level or trials is not None):  # the job has said what these rows are
        warnings = [warning for warning in warnings if not warning.code.startswith("finding.column-kind.")]
    notes: list[str] = []
    skips = request.table.outliers == "skip"
    if is_differenced:
        notes.append(Message("observe.differenced"))
    with located(request.place):
        paused = np.zeros(len(days), bool)
        if request.table.pauses == "skip":
            paused = paused_shares(meaning.values, lengths) if request.signal else paused_rows(values, days - starts)
        if is_differenced:  # a total's next rise may or may not make up for the pause
            paused[1:] |= paused[:-1].copy()
        values[paused] = np.nan
        outliers = _outliers(request, mean, days, values, days - starts, _barely_begun(request, series, calendar))
        shown = outliers & (days >= max(window.first, 0)) & (days <= window.last) & (starts >= 0)
        set_aside = SetAside(days[shown], starts[shown], values[shown])
        values[outliers] = np.nan
        if counts_new and request.law.counts and (values < 0).any():
            # If the column is of another kind, that explains its falls, and the warning says so.
            is_checked = not any(map(disputes_kind, warnings))
            values = corrected(values, days, calendar, notes, is_checked=is_checked)

        keep = (days >= window.first) & (days <= window.last) & ~meaning.passed_over
        complete = ~np.isnan(meaning.values) & table[others].notna().to_numpy().all(axis=1)
        for unfit, why in [
            (
                meaning.skipped,
                Message("observe.why.skipped-total") if is_differenced else Message("observe.why.skipped"),
            ),
            (~complete, Message("observe.why.missing")),
            ((trials == 0) & (values == 0), Message("signal.why.none-tested")),
            (divides_by_zero(mean, columns, len(days)), Message("signal.why.no-flow")),
            (meaning.unreported & counts_new, Message("observe.why.unreported")),
            (paused, Message("observe.why.paused")),
            (outliers, Message("observe.why.outlier") if skips else Message("observe.why.negative")),
            (days < 0, Message("observe.why.before-day-zero")),
            (_before_first_case(request, values, keep), Message("observe.why.before-first-case")),
            (np.isnan(starts), Message("observe.why.first-total")),
            (starts < 0, Message("observe.why.begins-before-day-zero")),
        ]:
            if (keep & unfit).any():
                notes.append(Message("observe.not-fitted", rows=listed_rows(days[keep & unfit], calendar), why=why))
            keep &= ~unfit
        _check_points(request, model, days[keep], values[keep], calendar)
        if trials is not None:
            check_trials(values[keep], trials[keep], days[keep], calendar)
    if lowest is not None and (count := int((values <= lowest)[keep].sum())):
        notes.append(Message("signal.non-detects", count=count, total=int(keep.sum())))

    observation = Observation(
        label=request.label,
        times=days[keep],
        period_starts=starts[keep],
        values=values[keep],
        mean=mean,
        law=request.law,
        noise_arguments=tuple(arguments),
        columns={name: column[keep] for name, column in columns.items()},
        is_uneven=bool(np.ptp((days - starts)[keep]) > 1e-6) and counts_new and grows_with_its_period(mean),
        group=request.group,
        set_aside=set_aside,
        signal=request.signal,
        is_level=request.is_level,
    )
    return Observed(observation, notes, warnings)


def _before_first_case(request: Request, values: Array, keep: Mask) -> Mask:
    """The rows that leading_zeros = "skip" sets aside."""
    is_case = keep & (values > 0)
    return np.asarray((np.cumsum(is_case) == 0) & is_case.any() & (request.table.leading_zeros == "skip"))


def _outliers(request: Request, mean: Expr, days: Array, values: Array, lengths: Array, may_be_low: Mask) -> Mask:
    """The rows that `outliers` sets aside. "allow" weighs all but those that cannot be sound."""
    if request.table.outliers == "fit":
        return np.zeros(len(days), dtype=bool)
    if request.table.outliers == "allow":
        # Where each case matters, a correction is rather taken off the days before it.
        is_small = request.law.counts and leaves([mean], "new") and np.nanmax(np.abs(values), initial=0) < _FEW_CASES
        return (values < 0) & (not is_small)
    if not grows_with_its_period(mean):
        raise InputError(Message("observe.outliers-need-counts"))
    return outlier_rows(days, values, lengths, may_be_low)


def _barely_begun(request: Request, series: Series, calendar: Calendar) -> Mask:
    """The rows that `incomplete` may expect to be nearly empty."""
    days, table = calendar.days(series.table.index), request.table.incomplete
    if table is None or request.table.outliers != "skip":
        return np.zeros(len(days), dtype=bool)
    if table.estimate:
        return newest_shares(series, request.table.column, calendar, days) < 0.5
    return np.asarray(days > days[np.isfinite(series.meanings[request.label].values)].max(initial=0) - 7)


def _period_starts(days: Array, lengths: Array) -> Array:
    """When each period begins. Within rounding of an earlier row's time it is that time, to save the solver a stop."""
    starts = np.round(days - lengths, 9)
    nearest = days[np.searchsorted(days, np.nan_to_num(starts) - 1e-5).clip(max=len(days) - 1)]
    return np.where(np.abs(nearest - starts) < 1e-5, nearest, starts)


def grows_with_its_period(mean: Expr) -> bool:
    """Whether the mean adds up over time. An incidence does; a share of one flow in another does not."""
    return bool(leaves([mean], "new")) and not any(
        part.op == "/" and leaves(part.args[1:], "new") for part in postorder([mean])
    )


def _check_points(request: Request, model: Model, days: Array, values: Array, calendar: Calendar) -> None:
    """Raise InputError unless there are rows, and both the model and the law can have them."""
    if not len(days):
        raise InputError(Message("observe.no-rows"))
    if days[-1] > limits.DAYS:
        raise InputError(Message("observe.too-many-days", day=days[-1], most=limits.DAYS))
    if model.stepping == "daily" and (days % 1).any():
        raise InputError(Message("observe.row-within-a-day", day=days[days % 1 != 0][0]))
    refused = np.flatnonzero(~request.law.accepts(values))
    if len(refused) and not values[refused].any() and values.any():
        raise InputError(
            Message(
                "signal.zero-needs-limit",
                date=calendar.label(days[refused[0]]),
                noise=quoted(request.law.name),
                count=len(refused),
                total=len(values),
                limit=values[values > 0].min() / 2,
            )
        )
    if len(refused):
        raise InputError(
            Message(
                "observe.value-unfit-for-noise",
                date=calendar.label(days[refused[0]]),
                value=values[refused[0]],
                noise=quoted(request.law.name),
                needs=request.law.needs,
                count=len(refused),
                total=len(values),
            )
        )


def notes_by_series(observed: Sequence[Observed]) -> list[str]:
    """Their notes, with the groups of a series named together."""
    found: dict[tuple[str, str], list[str]] = {}
    for series in observed:
        for note in series.notes:
            found.setdefault((series.observation.name, note), []).append(series.observation.group)
    return [
        Message("observe.about.groups", series=name, groups=names, note=note)
        if (names := listed(groups))
        else Message("observe.about.series", series=name, note=note)
        for (name, note), groups in found.items()
    ]
