"""The verb `scenario`: named changes beside the baseline."""

from collections.abc import Mapping
from datetime import date

import pandas as pd

from calib.base.errors import InputError, quoted
from calib.base.messages import Message, about, in_option
from calib.jobs.schema import When
from calib.questions import scenarios, tables
from calib.questions.answering import Questions, Texts, answer, listed
from calib.questions.extinction import extinction_probabilities
from calib.questions.subject import Settings, Subject, solver_for
from calib.reports.answer import Answer
from calib.reports.answer_figures import curves_figure
from calib.runs.subjects import Target, subject_of

BASELINE = "baseline"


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
    runs: int | None = None,
    step: float | None = None,
    seed: int | None = None,
    run_code: bool = False,
) -> Answer:
    """Put the questions of `ask` to named changes, beside the baseline.

    changes: {"lockdown": {"beta": "0.6 * beta"}}, or texts such as "lockdown @ 2020-06-01: beta = 0.6 * beta".
    since: when the changes begin, unless they say. compare: expressions whose trajectories are compared.
    runs: so many outbreaks with chance in each, in steps of `step` days if that is given. seed: of their chance.
    run_code: allows the plug-in of a run folder to be executed.
    """
    if step is not None and runs is None:
        raise InputError(Message("question.step-needs-chance"))
    subject, notes = subject_of(
        target, set, start, solver_for("auto", step, runs), runs=runs, seed=seed, run_code=run_code
    )
    last = subject.day(days, in_option("days"))
    subjects = _scenario_subjects(subject, changes, since, last)
    compared = listed(compare)
    questions = Questions.of(peak, final, when)
    questions = questions if compared else questions.or_usual(subject)
    results = {
        name: answer(variant, questions, last) + extinction_probabilities(variant, last)
        for name, variant in subjects.items()
    }
    times = subject.grid(last)
    texts = list(dict.fromkeys([*questions.curves, *compared]))
    baseline = subject.curves(texts, times)
    frames = []
    errors = []
    for name, variant in subjects.items():
        for text, curve in (baseline if variant is subject else variant.curves(texts, times)).items():
            relative, mean_absolute = tables.trajectory_errors(subject, baseline[text], curve)
            columns = tables.time_columns(subject, times) | tables.statistics(subject, curve)
            frames.append(pd.DataFrame({"scenario": name, "curve": text, **columns, **relative}))
            if text in compared and variant is not subject:
                errors.append({"scenario": name, "quantity": f"mean absolute error of {text}", **mean_absolute})
        notes += [
            about(name, note) for result in results[name] if result.kind != "probability" for note in result.notes
        ]
    notes += [note for result in results[BASELINE] if result.kind == "probability" for note in result.notes]
    table = pd.concat([tables.comparison(subject, results), pd.DataFrame(errors)], ignore_index=True)
    series = pd.concat(frames, ignore_index=True)
    return Answer(table, lambda: curves_figure(series, [], subject.calendar), {"series": series}, tuple(notes))


def _scenario_subjects(
    baseline: Subject, changes: Texts | Mapping[str, Settings], since: When, last: float
) -> dict[str, Subject]:
    """The baseline and each scenario's changed copy of it, by name. Each must begin before the day `last`."""
    if isinstance(changes, Mapping):
        named: list[tuple[str, str | None, Settings]] = [(name, None, settings) for name, settings in changes.items()]
    else:
        named = [scenarios.parse_scenario(text) for text in listed(changes)]
    if not named:
        raise InputError(Message("question.no-scenario"))
    subjects = {BASELINE: baseline}
    for name, start, settings in named:
        place = in_option("change", quoted(name))
        day = baseline.day(start or since, place if start else in_option("from"))
        if name in subjects or day >= last:
            raise InputError(Message("question.scenario-twice-or-late"), place)
        subjects[name] = scenarios.changed(baseline, settings, day, place)
    return subjects
