"""The verb `scenario`: named changes beside the baseline."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import date

import pandas as pd

from calib.base.errors import InputError, located, quoted
from calib.base.labels import ALL
from calib.base.messages import Message, about, in_option
from calib.jobs.schema import When
from calib.questions import scenarios, tables
from calib.questions.answering import Questions, Texts, answer, listed
from calib.questions.extinction import extinction_probabilities
from calib.questions.inputs import input_names
from calib.questions.observed import Reading, in_words, notes_on, readings, results_of, wanted_series
from calib.questions.subject import Settings, Subject, solver_for
from calib.reports.answer import Answer
from calib.reports.answer_figures import curves_figure
from calib.runs.subjects import Target, subject_of

BASELINE = "baseline"


def scenario(
    target: Target,
    days: When | None = None,
    changes: Texts | Mapping[str, Settings] = (),
    *,
    since: When = 0,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    observed: Texts = (),
    observed_from: When | None = None,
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
    A run's inputs can be changed too, as by {"no vaccine": {"doses": 0}}. Its `days` are by default the fitted ones.
    observed: a run's series, or "all", as they would be observed from the day `observed_from` on.
    since: when the changes begin, unless they say. compare: expressions whose trajectories are compared.
    runs: so many outbreaks with chance in each, in steps of `step` days if that is given. seed: of their chance.
    run_code: allows the plug-in of a run folder to be executed.
    """
    if step is not None and runs is None:
        raise InputError(Message("question.step-needs-chance"))
    subject, notes = subject_of(
        target, set, start, solver_for("auto", step, runs), runs=runs, seed=seed, run_code=run_code
    )
    last = subject.last_day(days)
    subjects = _scenario_subjects(subject, changes, since, last)
    compared, named = listed(compare), listed(observed)
    questions = Questions.of(peak, final, when)
    if not (questions or compared or named or observed_from is not None):
        # Over the fitted days, or of an input, the question is what would have been seen.
        changes_input = any(variant.changed_names & {*input_names(subject.model)} for variant in subjects.values())
        named = [ALL] if days is None or changes_input else []
        questions = questions if days is None else questions.or_usual(subject)
    wanted = wanted_series(subject, named, observed_from, last)
    results, found = {}, {}
    for name, variant in subjects.items():
        with located(in_option("change", quoted(name))) if name != BASELINE else nullcontext():
            asked = answer(variant, questions, last)
            found[name] = readings(variant, wanted)
            results[name] = results_of(found[name]) + asked + extinction_probabilities(variant, last)

    notes += [*subject.notes_until(last), *notes_on(subject, wanted)]
    for name, own in results.items():
        notes += [about(name, note) for result in own if result.kind != "probability" for note in result.notes]
    notes += [note for result in results[BASELINE] if result.kind == "probability" for note in result.notes]
    notes += [about(name, note) for name, own in found.items() for note in in_words(subject, found[BASELINE], own)]
    series, errors = _curves(subjects, found, list(dict.fromkeys([*questions.curves, *compared])), compared, last)
    table = pd.concat([tables.comparison(subject, results), errors], ignore_index=True)
    return Answer(table, lambda: curves_figure(series, [], subject.calendar), {"series": series}, tuple(notes))


def _curves(
    subjects: Mapping[str, Subject],
    found: Mapping[str, Sequence[Reading]],
    texts: Sequence[str],
    compared: Sequence[str],
    last: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each scenario's observed series and curves of `texts` by day, and the mean errors of those `compared`."""
    subject = subjects[BASELINE]
    times = subject.grid(last)
    baseline = subject.curves(texts, times)
    frames, errors = [], []
    for name, variant in subjects.items():
        for reading, reference in zip(found[name], found[BASELINE], strict=True):
            wanted = reading.wanted
            rows = tables.curve_rows(subject, wanted.name, wanted.times, reading.values, wanted.data)
            relative, _ = tables.trajectory_errors(subject, reference.values, reading.values)
            averted = (
                {} if variant is subject else tables.statistics(subject, reference.values - reading.values, "averted")
            )
            frames.append(pd.DataFrame({"scenario": name, **rows, **relative, **averted}))
        for text, curve in (baseline if variant is subject else variant.curves(texts, times)).items():
            relative, mean_absolute = tables.trajectory_errors(subject, baseline[text], curve)
            frames.append(
                pd.DataFrame({"scenario": name, **tables.curve_rows(subject, text, times, curve), **relative})
            )
            if text in compared and variant is not subject:
                errors.append({"scenario": name, "quantity": f"mean absolute error of {text}", **mean_absolute})
    return pd.concat(frames, ignore_index=True), pd.DataFrame(errors)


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
