"""The verbs `ask`, `scenario` and `sweep`, for a model or for a run."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from calib.base import bundled
from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.jobs.schema import When
from calib.questions import scenarios, sweeps
from calib.questions import tables as answer_tables
from calib.questions.answering import Questions, Result, answer, split_condition
from calib.questions.long_run import long_run_ranges
from calib.questions.subject import EXACT, Subject, model_subject
from calib.reports.answer import Answer
from calib.reports.answer_figures import curves_figure, sweep_figure
from calib.runs.reopening import job_of, points_of
from calib.runs.run import Run, as_run
from calib.simulators.compiled import Method, Solver

Target: TypeAlias = Run | str | os.PathLike[str]
Texts: TypeAlias = str | Sequence[str]
Settings: TypeAlias = Mapping[str, float | str]

BASELINE = "baseline"
_DRAWS, _SWEEP_DRAWS = 2000, 400


def ask(
    target: Target,
    days: When,
    *,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    set: Settings | None = None,
    start: date | str | None = None,
    solver: Method = "auto",
    step: float = 1.0,
) -> Answer:
    """Peaks, last values and first days, from day 0 to `days` (a day's number or a date).

    target: a model, or a run, whose answers then carry the posterior's uncertainty.
    peak, final: expressions, such as "I" or "total(infection)". when: conditions, such as "Re < 1".
    start: the date of day 0, for a model.
    """
    subject, notes = _subject(target, set, start, Solver(solver, EXACT, step), _DRAWS)
    last = subject.day(days, "--days")
    questions = _questions(peak, final, when).or_usual(subject)
    results = answer(subject, questions, last)
    table = pd.DataFrame([answer_tables.row(subject, result) for result in results])
    times = subject.grid(last)
    series = pd.concat(
        pd.DataFrame(
            {"curve": text, **answer_tables.time_columns(subject, times), **answer_tables.statistics(subject, one)}
        )
        for text, one in _curves(subject, questions.curves, times).items()
    )
    dated = table["value"][[result.kind == "day" for result in results]]
    marks = list(zip([*questions.peak, *(split_condition(text)[0] for text in questions.when)], dated, strict=True))
    return Answer(
        table, lambda: curves_figure(series, marks, subject.calendar), {"series": series}, _notes(notes, results)
    )


def scenario(
    target: Target,
    days: When,
    changes: Texts | Mapping[str, Settings],
    *,
    since: When = 0,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    compare: Texts = (),
    set: Settings | None = None,
    start: date | str | None = None,
) -> Answer:
    """Put the questions of `ask` to named changes, beside the baseline.

    changes: {"lockdown": {"beta": "0.6 * beta"}}, or texts such as "lockdown @ 2020-06-01: beta = 0.6 * beta".
    since: when the changes begin, unless they say. compare: expressions whose trajectories are compared.
    """
    subject, notes = _subject(target, set, start, Solver(tolerance=EXACT), _DRAWS)
    last = subject.day(days, "--days")
    subjects = _scenario_subjects(subject, changes, since, last)
    compared = _listed(compare)
    questions = _questions(peak, final, when)
    questions = questions if compared else questions.or_usual(subject)
    results = {name: answer(one, questions, last) for name, one in subjects.items()}
    times, texts = subject.grid(last), list(dict.fromkeys([*questions.curves, *compared]))
    baseline, frames, errors = _curves(subject, texts, times), [], []
    for name, one in subjects.items():
        for text, curve in (baseline if one is subject else _curves(one, texts, times)).items():
            relative, mean_absolute = answer_tables.trajectory_errors(subject, baseline[text], curve)
            columns = answer_tables.time_columns(subject, times) | answer_tables.statistics(subject, curve)
            frames.append(pd.DataFrame({"scenario": name, "curve": text, **columns, **relative}))
            if text in compared and one is not subject:
                errors.append({"scenario": name, "quantity": f"mean absolute error of {text}", **mean_absolute})
        notes += [f"{name}: {note}" for result in results[name] for note in result.notes]
    table = pd.concat([answer_tables.comparison(subject, results), pd.DataFrame(errors)], ignore_index=True)
    series = pd.concat(frames, ignore_index=True)
    return Answer(table, lambda: curves_figure(series, [], subject.calendar), {"series": series}, tuple(notes))


def sweep(
    target: Target,
    vary: Mapping[str, str | Sequence[float]],
    days: When | None = None,
    *,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    long_run: Texts = (),
    set: Settings | None = None,
    start: date | str | None = None,
) -> Answer:
    """Put the questions of `ask` over a grid of one or two parameters.

    vary: values by name; "R0" and "transmission" scale the transmission.
    long_run: expressions whose lasting minimum and maximum are wanted: a bifurcation diagram.
    """
    subject, notes = _subject(target, set, start, Solver(tolerance=EXACT), _SWEEP_DRAWS)
    gridded, points = sweeps.over_grid(subject, {name: sweeps.parse_grid(name, given) for name, given in vary.items()})
    last = None if days is None else subject.day(days, "--days")
    questions, lasting = _questions(peak, final, when), _listed(long_run)
    questions = questions if lasting else questions.or_usual(subject)
    if questions and last is None:
        raise InputError("Say how far to solve: add --days.")
    results = answer(gridded, questions, last) if questions and last is not None else []
    ranges, settled = long_run_ranges(gridded, lasting, last) if lasting else ([], np.ones(gridded.sets, dtype=bool))
    rows = []
    for index in range(gridded.sets // subject.sets):
        sets = slice(index * subject.sets, (index + 1) * subject.sets)
        place, flag = {name: values[index] for name, values in points.items()}, {"settled": bool(settled[sets].all())}
        rows += [place | answer_tables.row(subject, result, sets) for result in results]
        rows += [place | answer_tables.row(subject, result, sets) | flag for result in ranges]
    table = pd.DataFrame(rows)
    return Answer(table, lambda: sweep_figure(table, list(vary)), notes=_notes(notes, [*results, *ranges]))


def _scenario_subjects(
    baseline: Subject, changes: Texts | Mapping[str, Settings], since: When, last: float
) -> dict[str, Subject]:
    if isinstance(changes, Mapping):
        named: list[tuple[str, str | None, Settings]] = [(name, None, own) for name, own in changes.items()]
    else:
        named = [scenarios.parse_scenario(text) for text in _listed(changes)]
    if not named:
        raise InputError('Nothing is changed. Add a scenario: --change "lockdown: transmission = 0.6".')
    subjects = {BASELINE: baseline}
    for name, own_start, own in named:
        place = f"--change {quoted(name)}"
        day = baseline.day(own_start or since, place if own_start else "--from")
        if name in subjects or day >= last:
            raise InputError("Each scenario needs a name of its own, and must begin before the last day.", place)
        subjects[name] = scenarios.changed(baseline, own, day, place)
    return subjects


def _posterior_subject(run: Run, count: int) -> tuple[Subject, list[str]]:
    """The run's model at `count` of its draws, and what a reader of the answer must know about the run."""
    job = job_of(run)
    points, notes = points_of(run, job, min(count, job.effort.draws))
    draws = dict(zip(job.problem.names, np.ascontiguousarray(points.T), strict=True))
    solver = replace(job.solver, tolerance=min(job.solver.tolerance, 1e-8))
    return Subject(job.source, job.model, solver, job.calendar, draws, len(run.draws) > 0), notes


def _subject(
    target: Target, settings: Settings | None, start: date | str | None, solver: Solver, draws: int
) -> tuple[Subject, list[str]]:
    if not isinstance(target, Run) and (target in bundled.files("model") or not Path(target).is_dir()):
        return model_subject(target, settings, solver, start), []
    if start is not None or solver.method != "auto":
        raise InputError("A run has its own day 0 and solver. Leave out --start and --solver.")
    subject, notes = _posterior_subject(as_run(target), draws)
    return subject.with_settings(settings or {}), notes


def _listed(texts: Texts) -> list[str]:
    return list(dict.fromkeys(text.strip() for text in ([texts] if isinstance(texts, str) else texts)))


def _questions(peak: Texts, final: Texts, when: Texts) -> Questions:
    return Questions(_listed(peak), _listed(final), _listed(when))


def _curves(subject: Subject, texts: Sequence[str], times: Array) -> dict[str, Array]:
    exprs = [subject.expression(text, quoted(text)) for text in texts]
    return dict(zip(texts, subject.trace(exprs, times), strict=True))


def _notes(notes: list[str], results: Iterable[Result]) -> tuple[str, ...]:
    return (*notes, *(note for result in results for note in result.notes))
