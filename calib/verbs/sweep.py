"""The verb `sweep`: the questions of `ask` over a grid of parameters."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from calib.jobs.schema import When
from calib.questions import sweeps, tables
from calib.questions.answering import Questions, Texts, answer, listed, notes_of
from calib.questions.long_run import long_run_ranges
from calib.questions.observed import notes_on, readings, results_of, wanted_series
from calib.questions.subject import EXACT, Settings
from calib.reports.answer import Answer
from calib.reports.answer_figures import sweep_figure
from calib.runs.subjects import Target, subject_of
from calib.simulators.compiled import Solver

_SWEEP_DRAWS = 400


def sweep(
    target: Target,
    vary: Mapping[str, str | Sequence[float]],
    days: When | None = None,
    *,
    peak: Texts = (),
    final: Texts = (),
    when: Texts = (),
    observed: Texts = (),
    observed_from: When | None = None,
    long_run: Texts = (),
    set: Settings | None = None,
    start: date | str | None = None,
    run_code: bool = False,
) -> Answer:
    """Put the questions of `ask` over a grid of one or two parameters or inputs.

    vary: values by name; "R0" and "transmission" scale the transmission, and "doses*" gives factors on doses.
    observed: a run's series, or "all", as they would be observed from the day `observed_from` on.
    long_run: expressions whose lasting minimum and maximum are wanted: a bifurcation diagram.
    run_code: allows the plug-in of a run folder to be executed.
    """
    subject, notes = subject_of(target, set, start, Solver(tolerance=EXACT), _SWEEP_DRAWS, run_code=run_code)
    gridded, points = sweeps.over_grid(subject, {name: sweeps.parse_grid(name, given) for name, given in vary.items()})
    questions = Questions.of(peak, final, when)
    lasting = listed(long_run)
    results, wanted = [], []
    if questions or observed or observed_from is not None or not lasting:
        last = subject.last_day(days)
        wanted = wanted_series(subject, listed(observed), observed_from, last)
        results = answer(gridded, questions if lasting or wanted else questions.or_usual(subject), last)
        results += results_of(readings(gridded, wanted))
    until = None if days is None and lasting else subject.last_day(days)
    ranges, settled = long_run_ranges(gridded, lasting, until) if lasting else ([], np.ones(gridded.sets, dtype=bool))
    notes += subject.notes_until(np.inf if until is None else until)
    notes += [*sweeps.notes_on_held_inputs(subject, vary), *notes_on(subject, wanted)]
    rows = []
    for index in range(gridded.sets // subject.sets):
        sets = slice(index * subject.sets, (index + 1) * subject.sets)
        place = {name: values[index] for name, values in points.items()}
        flag = {"settled": bool(settled[sets].all())}
        rows += [place | tables.row(subject, result, sets) for result in results]
        rows += [place | tables.row(subject, result, sets) | flag for result in ranges]
    table = pd.DataFrame(rows)
    return Answer(table, lambda: sweep_figure(table, list(points)), notes=(*notes, *notes_of([*results, *ranges])))
