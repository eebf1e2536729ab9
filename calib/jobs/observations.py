"""Turns each [[observe]] table and the series into the points that are fitted."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from calib.base import limits
from calib.base.arrays import Array, Mask
from calib.base.errors import InputError, located, quoted
from calib.base.tomlfile import place
from calib.inference.noise import Law, noise_law
from calib.inference.problem import Observation
from calib.jobs.calendar import Calendar, Window
from calib.jobs.periods import differences, period_starts
from calib.jobs.schema import ObserveTable
from calib.models.expressions import Expr, leaves, symbol
from calib.models.model import Model
from calib.models.parser import Formula, formula, parse_call
from calib.readers.series import Series
from calib.readers.totals import looks_cumulative, looks_daily, without_negatives

# Up to this many cases may be withdrawn, however few there were.
_ALWAYS_A_CORRECTION = 20


@dataclass(frozen=True)
class Request:
    """An [[observe]] table with its expressions parsed."""

    table: ObserveTable
    place: str
    mean: Formula
    law: Law
    noise_arguments: tuple[Formula, ...]

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.mean, *self.noise_arguments)

    @property
    def label(self) -> str:
        return " + ".join(self.table.column)


@dataclass(frozen=True)
class Doubt:
    """A column that does not look like what the job says it is. If `is_certain`, the fit is meaningless."""

    seen: str
    advice: str
    is_certain: bool


@dataclass(frozen=True)
class Observed:
    """`notes` tell of the rows that were left out or changed."""

    observation: Observation
    notes: list[str]
    doubt: Doubt | None


def parse_request(table: ObserveTable, number: int, file: str, calendar: Calendar | None) -> Request:
    """Without a calendar, dates count as day 0: enough to learn which names the table uses."""
    title = f"[[observe]] {number},"
    day_number = calendar.day if calendar else lambda when: 0.0
    mean = formula(table.model, place(file, title, "model", table.model), day_number)
    noise_place = place(file, title, "noise", table.noise)
    with located(noise_place):
        name, arguments = parse_call(table.noise, day_number)
        law = noise_law(name, len(arguments))
    where = place(file, title, "column", " + ".join(table.column))
    if len(set(table.column)) < len(table.column):
        raise InputError("A column is listed twice, and would be counted twice. List it once.", where)
    return Request(
        table=table,
        place=where,
        mean=mean,
        law=law,
        noise_arguments=tuple(Formula(argument, noise_place) for argument in arguments),
    )


def observe(request: Request, model: Model, series: Series, window: Window) -> Observed:
    table, calendar = series.table, window.calendar
    names = leaves(one.expr for one in request.formulas)
    others = [name for name in names if name in table and not model.knows(name)]
    extra: dict[Expr, Expr] = {symbol(name): symbol(name) for name in others}
    mean, *arguments = (model.expand(one, extra) for one in request.formulas)
    counts_new = bool(leaves([mean, *arguments], "new"))
    is_differenced = request.table.cumulative and leaves([mean], "new")

    days = calendar.days(table.index)
    values = table[request.table.column].to_numpy(float).sum(axis=1)
    values[days > window.last] = np.nan  # later corrections must not reach into the window
    skipped = _skipped(request, days, calendar)
    values[skipped] = np.nan
    present = ~np.isnan(values)
    doubt = _doubt(request, mean, values[days >= window.first])
    starts = days
    notes: list[str] = []
    with located(request.place):
        if is_differenced:
            starts, values = differences(days, values)
            notes.append("the running total is differenced, so that each row counts the time since the last")
        elif counts_new:
            starts = period_starts(table.index, days, present, request.table.period, notes)

        if counts_new and request.law.counts and (values < 0).any():
            values = _corrected(values, days, calendar, notes, is_checked=doubt is None)

        keep = (days >= window.first) & (days <= window.last)
        complete = present & table[others].notna().to_numpy().all(axis=1)
        for unfit, why in [
            (skipped, "listed under skip" + (", so the next row counts those days too" if is_differenced else "")),
            (~complete, "a value is missing"),
            (days < 0, "before day 0"),
            (np.isnan(starts), "no earlier total to subtract"),
            (starts < 0, "the reporting period begins before day 0"),
        ]:
            if (keep & unfit).any():
                notes.append(f"{_rows(days[keep & unfit], calendar)} not fitted: {why}")
            keep &= ~unfit
        _check_points(request, model, days[keep], values[keep], calendar)

    observation = Observation(
        label=request.label,
        times=days[keep],
        period_starts=starts[keep],
        values=values[keep],
        mean=mean,
        law=request.law,
        noise_arguments=tuple(arguments),
        columns={name: table[name].to_numpy(float)[keep] for name in others},
    )
    return Observed(observation, [f"{request.label}: {note}." for note in notes], doubt)


def _skipped(request: Request, days: Array, calendar: Calendar) -> Mask:
    """A date beyond the data does no harm, so that one job serves a shorter series too."""
    listed = []
    with located(f"{request.place}, skip"):
        for when in request.table.skip:
            if calendar.is_dated and not isinstance(when, date):
                raise InputError(f"The data's times are dates, and {when:g} is not. Give a date such as 2020-03-20.")
            listed.append(day := round(calendar.day(when), 9))
            if days[0] < day < days[-1] and day not in days:
                raise InputError(f"There is no row for {calendar.label(day)} to skip. Correct it, or take it out.")
    return np.isin(days, listed)


def _doubt(request: Request, mean: Expr, values: Array) -> Doubt | None:
    as_total = request.table.cumulative or (leaves([mean], "total") and not leaves([mean], "new"))
    if as_total and looks_daily(values):
        advice = "Compare it with new(...), without cumulative = true."
        return Doubt(f"{request.label} often falls, like daily counts, but is fitted as a running total.", advice, True)
    if request.table.cumulative is None and leaves([mean], "new") and looks_cumulative(values):
        advice = "If it is one, add cumulative = true; if it is not, add cumulative = false."
        return Doubt(
            f"{request.label} hardly ever falls, like a running total, but is fitted as new cases.", advice, False
        )
    return None


def _corrected(counts: Array, days: Array, calendar: Calendar, notes: list[str], *, is_checked: bool) -> Array:
    known = ~np.isnan(counts)
    before = np.cumsum(counts[known]) - counts[known]
    collapses = np.flatnonzero(counts[known] < -np.maximum(before / 2, _ALWAYS_A_CORRECTION))
    if is_checked and len(collapses):
        row = collapses[0]
        raise InputError(
            f"On {calendar.label(days[known][row])} the count is {counts[known][row]:,.0f}, over half of all "
            "cases so far: too much for a correction. Mend or empty that cell, or fit up to the day before with to."
        )
    corrected = counts.copy()
    corrected[known] = without_negatives(counts[known])
    notes.append(
        f"the count is negative on {_rows(days[counts < 0], calendar)} ({counts[counts < 0].sum():,.0f} in all). "
        "That is taken off the days before, latest first, which keeps the total "
        f"and changes {(corrected != counts)[known].sum()} rows"
    )
    return corrected


def _rows(days: Array, calendar: Calendar) -> str:
    if len(days) <= 3:
        return ", ".join(map(calendar.label, days))
    return f"{len(days)} rows between {calendar.label(days[0])} and {calendar.label(days[-1])}"


def _check_points(request: Request, model: Model, days: Array, values: Array, calendar: Calendar) -> None:
    if not len(days):
        raise InputError("No row of this column is left to fit. Check start, from and to under [data].")
    if days[-1] > limits.DAYS:
        raise InputError(f"The last row is day {days[-1]:,.0f}; {limits.DAYS:,} is the most. Set start under [data].")
    if model.stepping == "daily" and (days % 1).any():
        raise InputError(
            f"The model steps daily, so it has no value on day {days[days % 1 != 0][0]:g}. Use whole days."
        )
    refused = np.flatnonzero(~request.law.accepts(values))
    if len(refused):
        raise InputError(
            f"On {calendar.label(days[refused[0]])} the value is {values[refused[0]]:g}, but the noise "
            f"{quoted(request.law.name)} needs {request.law.needs} ({len(refused)} of {len(values)} rows are not). "
            "Use the raw counts, or a noise law for measurements such as normal(sd)."
        )
