"""The verb `peek`: the estimates so far of a fit that was stopped, or is still running."""

import os
from pathlib import Path

from calib.base import run_files
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.reports.answer import Answer
from calib.reports.answer_figures import interval_figure
from calib.runs.so_far import WARNING, SoFar


def peek(run: str | os.PathLike[str]) -> Answer:
    """The estimates so far of a fit that has not ended. `run` is the folder that the fit is to write."""
    path = run_files.unfinished(Path(run).resolve()) / run_files.SO_FAR
    so_far = SoFar.load(path)
    if so_far is None:
        problem = Message("run.no-estimates-so-far")
        if path.exists():
            problem = Message("run.estimates-so-far-damaged")
        elif Path(run, run_files.MANIFEST).exists():
            problem = Message("run.has-ended", file=run_files.REPORT)
        raise InputError(problem, str(run))
    table = so_far.table
    shown = table[table["name"] == "R0"] if (table["name"] == "R0").any() else table
    ends = {"low": "q2.5", "middle": "q50", "high": "q97.5"}
    ranges = shown.assign(**{end: shown.get(key, shown["least_squares"]) for end, key in ends.items()})
    notes = (WARNING, Message("run.estimates-after", stage=so_far.stage))
    return Answer(table, lambda: interval_figure(ranges, Message("run.unfinished-title")), notes=notes)
