"""Each column's [[observe]] table, with the parameters that only it needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.signals import SURVEYS
from calib.drafting.columns import Column
from calib.drafting.day_of_week import has_day_of_week_effect
from calib.drafting.dwell_times import DwellTimes
from calib.drafting.fatality import death_delay, fatality_line
from calib.drafting.faults import fault_lines
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import Outbreak
from calib.drafting.roles import Roles
from calib.drafting.targets import Target, new_in
from calib.drafting.testing import follows_tests
from calib.drafting.timing import Delay
from calib.drafting.unfinished import LastRow
from calib.fitting.results.assumptions import Source
from calib.jobs.calendar import Window
from calib.jobs.lines import Line
from calib.jobs.observe.overall_fatality import FATALITIES
from calib.jobs.parameters.plausible import event_counted_in
from calib.jobs.schema import Event
from calib.models.model import Model
from calib.readers.meaning.wording import HELD
from calib.readers.series import Series

# Only to put first priors on the right scale.
_DAYS_ILL = 5
_DAYS_TO_DEATH = 12
_CASES_PER_DEATH = 100
_IN_HOSPITAL = 0.05
_MOST_LISTED_STALLS = 10
_MOST_SIZE, _MOST_SIZE_OF_DRIFTING = 1000, 50


@dataclass(frozen=True)
class FittedColumn:
    """A column to fit, what in the model it is compared with, and its outbreak."""

    column: Column
    target: Target
    outbreak: Outbreak
    window: Window

    @property
    def tells_size(self) -> bool:
        """Whether it bears on how many were infected."""
        return self.column.signal in (None, *SURVEYS)

    def cases(self, amount: float) -> float:
        """About how many cases a day go with so much of this column."""
        if not self.tells_size:
            return 0.0
        if self.target.of == "ill":
            return amount / _DAYS_ILL / (_IN_HOSPITAL if self.target.is_part else 1)
        return amount * (_CASES_PER_DEATH if self.target.of == "deaths" else 1)

    @property
    def counts_whole_days(self) -> bool:
        """Whether the column counts events over periods of whole days."""
        return self.target.of != "ill" and not ((self.outbreak.days % 1).any() or (self.outbreak.lengths % 1).any())


@dataclass(frozen=True)
class Observed:
    """The lines of one [[observe]] table, with the lines of [parameters] and the notes that go with it.

    `sources` are those of its assumptions. `share` is the parameter that ties it to the lead, which may walk.
    """

    lines: list[Line]
    parameters: list[Line]
    notes: list[str]
    sources: dict[str, Source] = field(default_factory=dict)
    share: str = ""
    derived: list[Line] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Observer:
    """Drafts the observation model of each column that counts people.

    `lead` is the column that sets the scale, with its `event` and `delay`. A generation time gives `dwell_times`.
    """

    model: Model
    roles: Roles
    options: DraftOptions
    dwell_times: DwellTimes | None
    lead: FittedColumn
    event: Event
    delay: Delay | None

    def __post_init__(self) -> None:
        if self.options.delay is not None and not self.lead.column.signal and not self._can_delay(self.lead):
            raise InputError(Message("draft.delay-impossible", column=quoted(self.lead.column.name)))

    def of(
        self,
        fitted: FittedColumn,
        suffix: str,
        reported: str,
        taken: Collection[str],
        *,
        has_walk: bool,
        is_on_trial: bool,
    ) -> Observed:
        """Draft one column's [[observe]] table.

        `suffix` ends the names of the column's parameters. `reported` is that of a reported share, if any, and those
        that are `taken` belong to other columns.
        """
        parameters: list[Line] = []
        model, lead, column = self.model, self.lead, fitted.column
        counted = fitted.target.expression
        delay_lines = self._delay_lines(fitted, suffix, parameters)
        is_part = fitted.target.is_part or (fitted is not lead and fitted.target.of == "cases")
        if delay_lines is not None:
            assert self.delay is not None
            counted = new_in(self.roles.infections if self.delay.is_from_infection else self.roles.cases)
            is_part = is_part or fitted.target.of != "cases"
        if fitted.target.of == "ill" and self.dwell_times and not (is_part or fitted.target.is_well):
            factor = model.unused_name(f"ill{suffix}")
            days = self.dwell_times.seed_days or _DAYS_ILL
            why = f"people counted as ill for each in {counted}, whose stay is set by the generation time"
            parameters.append(Line(factor, f"lognormal({_DAYS_ILL / days:.2g}, 1)", why))
            counted = f"{factor} * {_bracketed(counted)}"
        share, derived = "", []
        if is_part and self._are_deaths_of_cases(fitted):
            name = FATALITIES[model.knows(FATALITIES[0])]
            own = suffix if name in taken else ""
            share = model.unused_name(name + own)
            parameters.append(fatality_line(share, self.options, _share(fitted, lead)))
            why = "the share of all infections that end in a recorded death"
            derived = [Line(f"infection_fatality{own}", f"{reported} * {share}", why)] if reported else []
            counted = f"{share} * {_bracketed(counted)}"
        elif is_part:
            share = model.unused_name(f"share{suffix}")
            parameters.append(
                Line(share, f"lognormal({_share(fitted, lead):.3g}, 1)", f"{column.name} as a share of {counted}")
            )
            counted = f"{share} * {_bracketed(counted)}"
        # A model's own deaths are all taken to be reported, beside the cases.
        if reported and (fitted is lead or is_part or fitted.target.of != "deaths"):
            counted = f"{reported} * {counted if is_part else _bracketed(counted)}"
        # What a steady rate must put down to noise, a walk follows.
        size = model.unused_name(f"size{suffix}")
        usual = 20 if has_walk else 5
        by_weekday = fitted.target.of != "ill" and has_day_of_week_effect(fitted.outbreak)
        last_row = LastRow(column.series, column.name, fitted.outbreak)
        # On trial, a walk under the lower cap would lose to a steady fit without it.
        may_drift = by_weekday and has_walk and not is_on_trial and not last_row.is_backdated
        parameters.append(_size_line(size, usual, fitted.outbreak, may_drift=may_drift))
        lines = _column_lines(
            column, counted, size, _stalls(column, column.series, fitted.window), self.options.population
        )
        if fitted is lead and self.event not in ("onset", "report", event_counted_in(column.name)):
            lines.append(Line("event", self.event, "which tells the verdict what share of the infections is plausible"))
        lines += delay_lines or []
        if by_weekday:
            lines.append(Line("weekday", True, "the reports depend on the weekday"))
        if fitted.counts_whole_days:
            lines += last_row.incomplete_lines()
        lines += fault_lines(fitted.outbreak, self.options, counts_events=fitted.target.of != "ill" and not column.per)
        notes = _column_notes(column, counted)
        if (tests := self.options.tests) and column.is_of_first_file:
            is_severe = fitted is lead and self.event in ("admission", "death")
            if fitted.target.of == "cases" and follows_tests(column) and not is_severe:
                lines.append(Line("tests", tests, "the share that is found follows the testing effort"))
                notes.append(Message("tests.chosen", column=quoted(tests)))
            elif fitted is lead:
                notes.append(Message("tests.not-used", column=quoted(tests)))
        return Observed(lines, parameters, notes, share=share, derived=derived)

    @property
    def delay_of_lead(self) -> float:
        """The mean delay of the lead in days, or 0 if it is not compared with infections."""
        return self.delay.days.mean if self.delay and self._delay_lines(self.lead, "", []) else 0.0

    def _are_deaths_of_cases(self, fitted: FittedColumn) -> bool:
        """Whether a column has the deaths among the lead's cases. Where they are more, those are only some."""
        are_cases = self.lead.target.of == "cases" and self.event in ("onset", "report")
        is_fewer = fitted.outbreak.counts.sum() <= self.lead.outbreak.counts.sum()
        return fitted.target.of == "deaths" and are_cases and is_fewer

    def _can_delay(self, fitted: FittedColumn) -> bool:
        return bool(self.roles.infections) and fitted.counts_whole_days

    def _delay_lines(self, fitted: FittedColumn, suffix: str, parameters: list[Line]) -> list[Line] | None:
        """A column's line `delay`, or None if it is not to be compared with infections.

        A delay that is to be estimated is added to `parameters`.
        """
        delay, lead = self.delay, self.lead
        if delay is None or not (self._can_delay(fitted) and self._can_delay(lead)):
            return None
        if lead.target.of != "cases" and self.options.delay is None:  # the incubation says little of when people die
            return None
        days = delay.days
        if fitted.target.of == "deaths" and self._are_deaths_of_cases(fitted):
            to_death = death_delay(delay, self.event, self.model, self.options, suffix)
            parameters += to_death.parameters
            return [to_death.line]
        if fitted is not lead:
            name = self.model.unused_name(f"delay{suffix}")
            since = "infection" if delay.is_from_infection else "onset"
            later = max(days.mean, 1) + (0 if fitted.target.of == "cases" else _DAYS_TO_DEATH)
            parameters.append(Line(name, f"lognormal({later:.3g}, 0.5)", f"days from {since} to {fitted.column.name}"))
            return [Line("delay", {"mean": name, "sd": f"{name} / 2"}, "estimated, against the first series")]
        why = delay.why if days.sd else f"{delay.why}; the sd is assumed"
        return [Line("delay", {"mean": days.mean, "sd": days.sd or days.mean / 2}, why)] if days.mean else []


def _share(fitted: FittedColumn, lead: FittedColumn) -> float:
    """A first guess at the share of the model's quantity that a column holds."""
    if fitted is lead:
        return _IN_HOSPITAL if fitted.target.of == "ill" else 1 / _CASES_PER_DEATH
    return fitted.outbreak.daily / lead.cases(lead.outbreak.daily) / (_DAYS_ILL if fitted.target.of == "ill" else 1)


def _stalls(column: Column, series: Series, window: Window) -> list[date | float]:
    """The few rows on which a total stood still, or dropped and came back. A habit of stalls is left to the reader."""
    meaning = column.meaning
    if meaning.holds != "total":
        return []
    is_listed = meaning.unreported & (meaning.unreported.sum() <= _MOST_LISTED_STALLS)
    rows = np.flatnonzero(~np.isnan(meaning.values))
    before, current, after = (meaning.values[rows[part]] for part in (slice(-2), slice(1, -1), slice(2, None)))
    is_listed[rows[1:-1]] |= (current < before / 2) & (after >= before)
    days = window.calendar.days(series.table.index)[is_listed]
    return [window.calendar.moment(day) for day in days if window.first <= day <= window.last]


def _column_notes(column: Column, counted: str) -> list[str]:
    notes: list[str] = [
        Message("draft.compared.rate", column=quoted(column.name), expression=counted, per=column.per)
        if column.per
        else Message("draft.compared.count", column=quoted(column.name), expression=counted)
    ]
    if np.nansum(column.meaning.values % 1) and not column.per:
        notes.append(Message("draft.values-not-whole"))
    return notes


def _size_line(name: str, usual: float, outbreak: Outbreak, *, may_drift: bool) -> Line:
    """The prior of the negative binomial's size, capped where counts are large.

    Where an office's week shapes the rows, its pace `may_drift` too. A walk that trusts each row to a few percent takes
    that for transmission, and magnifies it by undoing the delay.
    """
    prior, why = f"lognormal({usual}, 1.5)", "noise: smaller is noisier; above 100 is nearly Poisson"
    most, because = (
        (_MOST_SIZE_OF_DRIFTING, "reporting drifts from week to week, and the walk must not follow that")
        if may_drift
        else (_MOST_SIZE, "no model is nearer to large counts than 3%")
    )
    if outbreak.counts.max() <= most:
        return Line(name, prior, why)
    return Line(name, {"prior": prior, "max": most}, f"{why}; {because}")


def _column_lines(
    column: Column, counted: str, size: str, stalls: Sequence[date | float], population: float
) -> list[Line]:
    """The lines of [[observe]] that name the column, its expected value and its noise.

    `counted` is what the column is compared with, in people.
    """
    meaning, clues = column.meaning, column.meaning.clues
    held = f"{HELD[meaning.holds]}, {meaning.reason}"
    lines = [Line("column", column.name, held)]
    if meaning.holds == "total":
        lines.append(Line("cumulative", True))
    elif clues.holds != meaning.holds or (clues.rises_steadily and not clues.named):
        lines.append(Line("cumulative", False))
    if stalls:
        lines.append(Line("skip", list(stalls), "the total was not updated, so the next row counts these days too"))
    known = meaning.values[~np.isnan(meaning.values)]
    if column.per:
        rate = f"{column.per:.0f} * {_bracketed(counted)} / N"
        digits = next((digits for digits in range(6) if np.allclose(known, known.round(digits), rtol=0)), 6)
        least = (column.per / population) ** 2 + 0.01**digits / 12
        noise = f"normal(sqrt({least:.3g} + {column.per:.0f} / N * ({rate}) + ({rate})^2 / {size}))"
        return [
            *lines,
            Line("model", rate, f"the column is a rate for {column.per:,.0f} people"),
            Line("noise", noise, "as wide as that of the counts behind the rate, and its rounding"),
        ]
    lines.append(Line("model", counted, "what the column is compared with"))
    if not (known % 1).any():
        return [*lines, Line("noise", f"negbin({size})", "how the data scatter around the model")]
    noise = f"normal(sqrt(1 + ({counted}) + ({counted})^2 / {size}))"
    return [*lines, Line("noise", noise, "the values are not whole, so the noise is normal, as wide as that of counts")]


def _bracketed(expression: str) -> str:
    return f"({expression})" if "+" in expression else expression
