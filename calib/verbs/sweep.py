"""The verb `sweep`: the questions of `ask` over a grid of parameters."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from calib.base.errors import InputError
from calib.base.messages import Message, in_option
from calib.jobs.schema import When
from calib.questions import sweeps, tables
from calib.questions.answering import Questions, Texts, answer, listed, notes_of
from calib.questions.long_run import long_run_ranges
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
    long_run: Texts = (),
    set: Settings | None = None,
    start: date | str | None = None,
    run_code: bool = False,
) -> Answer:
    """Put the questions of `ask` over a grid of one or two parameters.

    vary: values by name; "R0" and "transmission" scale the transmission.
    long_run: expressions whose lasting minimum and maximum are wanted: a bifurcation diagram.
    run_code: allows the plug-in of a run folder to be executed.
    """
    subject, notes = subject_of(target, set, start, Solver(tolerance=EXACT), _SWEEP_DRAWS, run_code=run_code)
    gridded, points = sweeps.over_grid(subject, {name: sweeps.parse_grid(name, given) for name, given in vary.items()})
    last = None if days is None else subject.day(days, in_option("days"))
    questions = Questions.of(peak, final, when)
    lasting = listed(long_run)
    questions = questions if lasting else questions.or_usual(subject)
    if questions and last is None:
        raise InputError(Message("question.sweep-needs-days"))
    results = answer(gridded, questions, last) if questions and last is not None else []
    ranges, settled = long_run_ranges(gridded, lasting, last) if lasting else ([], np.ones(gridded.sets, dtype=bool))
    rows = []
    for index in range(gridded.sets // subject.sets):
        sets = slice(index * subject.sets, (index + 1) * subject.sets)
        place = {name: values[index] for name, values in points.items()}
        flag = {"settled": bool(settled[sets].all())}
        rows += [place | tables.row(subject, result, sets) for result in results]
        rows += [place | tables.row(subject, result, sets) | flag for result in ranges]
    table = pd.DataFrame(rows)
    return Answer(table, lambda: sweep_figure(table, list(vary)), notes=(*notes, *notes_of([*results, *ranges])))
