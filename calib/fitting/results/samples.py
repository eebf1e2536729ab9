"""Series that measure and do not count, and the terms in which their rows compare: as shares, or at the usual flow."""

from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.signals import SURVEYS
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.observe.signals import of_rows
from calib.models.expressions.graph import ONE, Expr, leaves


def has_trials(observation: Observation) -> bool:
    return observation.law.denominator(observation.noise_arguments) is not None


def is_sample(observation: Observation) -> bool:
    """Whether its rows are levels, or so many out of a number tested. What is known of reported counts is not of it."""
    return observation.is_level or has_trials(observation)


def has_survey(job: Job) -> bool:
    return any(observation.signal in SURVEYS for observation in job.problem.observations)


def trials_of(observation: Observation) -> Array | None:
    """Each row's number tested, if it has one that the data give."""
    trials = observation.law.denominator(observation.noise_arguments)
    found = of_rows(trials, observation.columns, len(observation.times))
    return None if found is None else np.maximum(found, 1)


def dilution_columns(observation: Observation) -> list[str]:
    """The columns that a level is multiplied or divided by, such as the flow."""
    return leaves([_factor_of_columns(observation)])


def row_factors(observation: Observation) -> Array:
    """What each row is divided by, so that the rows lie on one smooth curve: (rows,).

    That is its number tested; or what the level's columns make of it, over their usual effect; or else 1.
    """
    if (trials := trials_of(observation)) is not None:
        return trials
    factors = of_rows(_factor_of_columns(observation), observation.columns, len(observation.times))
    assert factors is not None
    return factors / np.median(factors) if (factors > 0).all() else np.ones(len(factors))


def on_every_day(observation: Observation, days: Array) -> Observation | None:
    """A series with trials as a usual row of it would be on each of these days. None if it has other columns."""
    trials = observation.law.denominator(observation.noise_arguments)
    if trials is None or trials_of(observation) is None or set(observation.columns) - set(leaves([trials])):
        return None
    length = float(np.median(observation.lengths))
    if not len(times := days[days >= length]):
        return None
    usual = int(np.argsort(row_factors(observation))[len(observation.times) // 2])
    return replace(
        observation.once_complete(),
        times=times,
        period_starts=times - length,
        values=np.zeros(len(times)),
        columns={name: np.full(len(times), column[usual]) for name, column in observation.columns.items()},
    )


def _factor_of_columns(observation: Observation) -> Expr:
    """The product of those factors of a level's mean that hold nothing but columns."""
    product, waiting = ONE, [(observation.mean, True)] if observation.is_level and not has_trials(observation) else []
    while waiting:
        part, multiplies = waiting.pop()
        if leaves([part]) and of_rows(part, observation.columns, len(observation.times)) is not None:
            product = product * part if multiplies else product / part
        elif part.op in ("*", "/"):
            waiting += [(part.args[0], multiplies), (part.args[1], multiplies == (part.op == "*"))]
    return product
