"""Advice that depends on what a series is: reported counts, a level, or so many out of a number tested."""

import re

import numpy as np

from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.results.samples import has_trials, is_sample, trials_of
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.lines import Line
from calib.jobs.observe.faults import can_have_faults


def has_counts(job: Job) -> bool:
    """Whether any of its series is of the kind that advice on reporting is for."""
    return not all(map(is_sample, job.problem.observations))


def may_allow_faults(observation: Observation) -> bool:
    """Whether outliers = "allow" is advice for it. A stray round of a survey is rather overdispersion."""
    return can_have_faults(observation) and not has_trials(observation)


def observe_title(job: Job, observation: Observation) -> str:
    """The heading of the series' table, with its number where there are several."""
    tables = job.document.settings.observe
    number = next((at for at, table in enumerate(tables, 1) if table == job.table_of(observation)), None)
    return f"[[observe]]  # number {number}" if len(tables) > 1 and number else "[[observe]]"


def allow_lines(job: Job, observation: Observation) -> tuple[str, ...]:
    return observe_title(job, observation), str(Line("outliers", "allow"))


def faults_in(observation: Observation) -> Message:
    """What its faulty rows are."""
    return Message("verdict.faults-of-samples") if is_sample(observation) else Message("verdict.faults-of-reporting")


def row_against(date: str, observation: Observation, row: int, expected: float) -> Message:
    """A row's value beside the one that is expected."""
    value = observation.values[row]
    if observation.is_censored[row]:
        return Message("verdict.outlier-under", date=date, limit=value, expected=rounded(expected))
    if (trials := trials_of(observation)) is not None:
        return Message("verdict.outlier-of", date=date, value=value, trials=trials[row], expected=rounded(expected))
    return Message("verdict.outlier", date=date, value=value, expected=rounded(expected))


def more_noise(job: Job, observation: Observation, ratio: float = 2.0) -> tuple[Message, tuple[str, ...]]:
    """How to let a series scatter `ratio` times as widely: the advice, and any lines for the job."""
    if not has_trials(observation):
        return Message("verdict.free-the-noise") if is_sample(observation) else Message("verdict.use-negbin"), ()
    call, trials = re.fullmatch(r"\s*\w+\s*\((.*)\)\s*", job.table_of(observation).noise), trials_of(observation)
    if call is None or observation.law.size(observation.noise_arguments) is not None:
        return Message("verdict.free-the-size"), ()
    name = "size"
    while job.model.knows(name) or name in job.series_of(observation).table or name in job.quantities.derived:
        name += "_"
    # The variance is about the binomial's times 1 + trials / size.
    size = max((100 if trials is None else float(np.mean(trials))) / (ratio**2 - 1), 2)
    return Message("verdict.use-betabinomial"), (
        "[parameters]",
        str(Line(name, f"lognormal({float(f'{size:.1g}'):g}, 1.5)")),
        observe_title(job, observation),
        str(Line("noise", f"betabinomial({call[1]}, {name})", "in place of the old line")),
    )
