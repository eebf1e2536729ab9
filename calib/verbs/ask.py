"""The verb `ask`: peaks, last values and first days, of a model or a run."""

from datetime import date

import pandas as pd

from calib.jobs.schema import When
from calib.questions import tables
from calib.questions.answering import Questions, Texts, answer, listed, notes_of, split_condition
from calib.questions.extinction import extinction_probabilities, given_major_outbreak
from calib.questions.observed import notes_on, readings, results_of, wanted_series
from calib.questions.subject import USUAL_STEP, Settings, solver_for
from calib.reports.answer import Answer
from calib.reports.answer_figures import curves_figure
from calib.runs.subjects import Target, subject_of
from calib.simulators.compiled import Method


def ask(
    target: Target,
    days: When | None = None,
    *,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    observed: Texts = (),
    observed_from: When | None = None,
    set: Settings | None = None,
    start: date | str | None = None,
    solver: Method = "auto",
    step: float | None = USUAL_STEP,
    runs: int | None = None,
    seed: int | None = None,
    run_code: bool = False,
) -> Answer:
    """Peaks, last values and first days, from day 0 to `days` (a day's number or a date).

    target: a model, or a run, whose answers then carry the posterior's uncertainty. Its `days` are by default
    those that were fitted.
    peak, final: expressions, such as "I" or "total(infection)". when: conditions, such as "Re < 1".
    observed: a run's series, or "all", as they would be observed from the day `observed_from` on.
    start: the date of day 0, for a model.
    runs: so many outbreaks with chance, which adds how likely one is to die out. seed: of their chance.
    run_code: allows the plug-in of a run folder to be executed.
    """
    subject, notes = subject_of(
        target, set, start, solver_for(solver, step, runs), runs=runs, seed=seed, run_code=run_code
    )
    last = subject.last_day(days)
    wanted = wanted_series(subject, listed(observed), observed_from, last)
    questions = Questions.of(peak, final, when)
    questions = questions if wanted else questions.or_usual(subject)
    asked = answer(subject, questions, last)
    found = readings(subject, wanted)
    asked += results_of(found)
    notes += [*subject.notes_until(last), *notes_on(subject, wanted)]
    extinction = extinction_probabilities(subject, last)
    results = asked + extinction + given_major_outbreak(asked, extinction)
    table = pd.DataFrame([tables.row(subject, result) for result in results])
    times = subject.grid(last)
    curves = subject.curves(questions.curves, times)
    series = pd.concat(
        [tables.curve_rows(subject, text, times, curve) for text, curve in curves.items()]
        + [tables.curve_rows(subject, own.wanted.name, own.wanted.times, own.values, own.wanted.data) for own in found]
    )
    dated = [value for value, result in zip(table["value"], asked, strict=False) if result.kind == "day"]
    marks = list(zip([*questions.peak, *(split_condition(text)[0] for text in questions.when)], dated, strict=True))
    return Answer(
        table, lambda: curves_figure(series, marks, subject.calendar), {"series": series}, (*notes, *notes_of(results))
    )
