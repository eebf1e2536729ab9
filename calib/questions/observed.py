"""What would have been observed: a run's own series over a span of days, summed up as suits each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.labels import ALL, split_name
from calib.base.messages import Message, in_option
from calib.base.rounding import interval
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.schema import When
from calib.models.expressions.graph import evaluate, leaves
from calib.questions.answering import Result
from calib.questions.observed_rows import Kind, kind_of, on_rows, periods, trials_of
from calib.questions.predicting import expected
from calib.questions.subject import Subject
from calib.questions.tables import statistics


@dataclass(frozen=True)
class Wanted:
    """A series over a span of days. Its `parts` have the same rows, and are added up: one for each group, or just one.

    A running total `is_whole` if it is wanted from its beginning, and not its rise over the span.
    """

    label: str
    kind: Kind
    parts: tuple[Observation, ...]
    is_whole: bool

    @property
    def times(self) -> Array:
        return self.parts[0].times

    @property
    def name(self) -> str:
        """As tables and figures call it."""
        return f"observed {self.label}" + (" (share of those tested)" if self.kind == "share" else "")

    @property
    def data(self) -> Array:
        """What was fitted in each row, in the terms of the answer; NaN where nothing was."""
        first = self.parts[0]
        if (trials := trials_of(first)) is None:
            return np.sum([part.values for part in self.parts], axis=0)
        is_known = set(leaves([trials])) <= set(first.columns)
        return first.values / (evaluate(trials, first.columns) if is_known else np.nan)


@dataclass(frozen=True)
class Reading:
    """A wanted series' expected values (sets, rows), and the `results` that sum them up."""

    wanted: Wanted
    values: Array
    results: list[Result]


def wanted_series(subject: Subject, names: Sequence[str], since: When | None, last: float) -> list[Wanted]:
    """The series that `names` stand for, from the day `since` to the day `last`.

    "all" is each of the job's, as are no names with a `since`. Without one, they begin with the first fitted row.
    """
    if not names and since is None:
        return []
    job = subject.job
    if job is None:
        raise InputError(Message("question.observed-needs-run"))
    fitted = job.problem.observations
    first = min(observation.times[0] for observation in fitted)
    first = first if since is None else subject.day(since, in_option("observed-from"))
    every = list(dict.fromkeys(observation.name for observation in fitted))
    named = [each for name in names or [ALL] for each in (every if name == ALL and ALL not in every else [name])]
    found = {}
    for name in named:
        with located(in_option("observed", quoted(name))):
            for label, parts in _added_up(job, name, _matching(job, name)).items():
                kind = kind_of(job, parts[0])
                starts, ends = periods(max(parts, key=lambda part: len(part.times)), kind, first, last)
                if not len(ends):
                    label_of = job.calendar.label
                    raise InputError(Message("question.no-observed-rows", first=label_of(first), last=label_of(last)))
                rows = tuple(on_rows(part, starts, ends) for part in parts)
                found[label] = Wanted(label, kind, rows, is_whole=since is None)
    return list(found.values())


def _matching(job: Job, text: str) -> list[Observation]:
    """The fitted series of this name; with a group or a band, those that make it up."""
    fitted, labels = job.problem.observations, job.group_labels
    if exact := [observation for observation in fitted if text in (observation.label, observation.name)]:
        return exact
    name, band = split_name(text)
    named = [observation for observation in fitted if observation.name == name]
    if named and labels.names:
        members = set(labels.members(band))
        within = [observation for observation in named if members.issuperset(labels.members(observation.group or ALL))]
        if within and set(labels.joined(observation.group or ALL for observation in within)) == members:
            return within
    known = [observation.label for observation in named] or list(dict.fromkeys(each.name for each in fitted))
    raise InputError(Message("question.no-such-series", guess=did_you_mean(text, known), known=listing(known)))


def _added_up(job: Job, name: str, parts: Sequence[Observation]) -> dict[str, Sequence[Observation]]:
    """The groups' series as one, if they are numbers of people; and else each by its own label."""
    if len(parts) > 1 and {kind_of(job, part) for part in parts} in ({"count"}, {"total"}):
        return {name: parts}
    return {part.label: [part] for part in parts}


def readings(subject: Subject, wanted: Sequence[Wanted]) -> list[Reading]:
    """What each of the `wanted` series is expected to show. All come of one solve."""
    if not wanted or subject.job is None:
        return []
    means = iter(expected(subject, subject.job, [part for series in wanted for part in series.parts]))
    sums = [np.sum([next(means) for _ in series.parts], axis=0) for series in wanted]
    return [Reading(series, own, _results(subject, series, own)) for series, own in zip(wanted, sums, strict=True)]


def results_of(found: Sequence[Reading]) -> list[Result]:
    return [result for reading in found for result in reading.results]


def _results(subject: Subject, series: Wanted, values: Array) -> list[Result]:
    """A count's sum or a running total's rise; a level's mean, peak and last value."""
    calendar, times, name = subject.calendar, series.times, series.name
    begins = times[min(1, len(times) - 1)] if series.kind == "total" else times[0]
    if series.kind == "count" and (calendar.is_dated or calendar.unit == "day"):
        begins = min(series.parts[0].period_starts[0] + 1, begins)
    end = calendar.label(times[-1])
    span = f"from {calendar.label(begins)} to {end}"
    if series.kind == "count":
        return [Result(f"{name} {span}", "amount", values.sum(axis=1))]
    if series.kind == "total" and series.is_whole:
        return [Result(f"{name} up to {end}", "amount", values[:, -1])]
    if series.kind == "total":
        return [Result(f"{name} {span}", "amount", values[:, -1] - values[:, 0])]
    on_last_day = Result(f"{name} on {end}", "amount", values[:, -1])
    if len(times) == 1:
        return [on_last_day]
    return [
        Result(f"mean of {name} {span}", "amount", np.average(values, axis=1, weights=np.gradient(times))),
        Result(f"peak of {name} {span}", "amount", values.max(axis=1)),
        on_last_day,
    ]


def notes_on(subject: Subject, wanted: Sequence[Wanted]) -> list[str]:
    """How the answers for these series are to be read."""
    if not wanted or subject.job is None:
        return []
    notes: list[str] = [Message("question.observed-is-expected")]
    for series in wanted:
        if names := _columns_filled_in(series):
            notes.append(Message("question.columns-filled-in", series=series.parts[0].name, columns=names))
    return list(dict.fromkeys(notes))


def _columns_filled_in(series: Wanted) -> list[str]:
    """The data's other columns that the answer needs in rows that were not fitted. A number tested cancels out."""
    first = series.parts[0]
    if not any(np.isnan(part.values).any() for part in series.parts):
        return []
    trials = trials_of(first)
    cancelled = [] if trials is None else leaves([trials])
    return [name for name in leaves([first.mean]) if name in first.columns and name not in cancelled]


def in_words(subject: Subject, baseline: Sequence[Reading], other: Sequence[Reading]) -> list[str]:
    """For each series that counts people, how many more or fewer a scenario has. It spares the reader a sign."""
    notes: list[str] = []
    for before, after in zip(baseline, other, strict=True):
        if before.wanted.kind not in ("count", "total"):
            continue
        averted = statistics(subject, before.results[0].values - after.results[0].values)
        if abs(averted["value"]) <= 1e-6 * np.median(np.abs(before.results[0].values)):
            continue
        is_more = averted["value"] < 0
        ends = [averted.get(name, averted["value"]) for name in ("value_q2.5", "value", "value_q97.5")]
        middle, span = interval(*sorted(-end if is_more else end for end in ends))
        amount = Message("question.with-interval", middle=middle, span=span) if subject.has_spread else middle
        quantity = before.results[0].label.removeprefix("observed ")
        notes.append(
            Message("question.so-many-more", amount=amount, quantity=quantity)
            if is_more
            else Message("question.so-many-fewer", amount=amount, quantity=quantity)
        )
    return notes
