"""Each variant's share and Re by the day.

Shares are those of the sequences, by their dates. With cases they lag the shares of the infections, by the delay.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from calib.base.arrays import Array, Values, as_columns, batch_size
from calib.jobs.job import Job
from calib.jobs.variants import Strains
from calib.models.expressions.graph import Evaluator, symbol
from calib.models.expressions.parser import Formula
from calib.models.variants import MIDDLE, log_odds_of, share_of


def re_of(variant: str) -> str:
    """The name of a variant's Re in series.csv."""
    return f"Re_{variant}"


def tells_re(job: Job) -> bool:
    """Whether the job has more than sequences, which tell only how variants differ."""
    has_more = any(observation.signal != "variant" for observation in job.problem.observations)
    return has_more and job.model.reproduction is not None


@dataclass(frozen=True)
class Courses:
    """The variants on `days`, from day 1 to the last. The arrays are (variants, sets, days).

    `logs` are those of their amounts, up to a term that all share. `slopes` (variants, sets, 1) are how those go on.
    """

    days: Array
    logs: Array
    slopes: Array
    effective: Array | None = None

    @property
    def shares(self) -> Array:
        return np.asarray(softmax(self.logs, axis=0))

    def first_above_half(self, days_ahead: int) -> Array:
        """The first day on which each variant has half or more, (variants, sets).

        It is -inf if that was so from the start, and inf if it is not so within `days_ahead` of the last day.
        """
        ahead = np.arange(1.0, days_ahead + 1)
        logs = np.concatenate([self.logs, self.logs[..., -1:] + self.slopes * ahead], axis=2)
        is_above = softmax(logs, axis=0) >= 0.5
        first = np.append(self.days, self.days[-1] + ahead)[is_above.argmax(axis=2)]
        return np.where(is_above[..., 0], -np.inf, np.where(is_above.any(axis=2), first, np.inf))


@np.errstate(all="ignore")
def courses_of(job: Job, values: Values) -> Courses:
    model, variants = job.model, job.model.variants
    assert variants is not None
    times = np.arange(math.ceil(job.problem.times[-1]) + 1.0)
    if variants.is_logistic:
        exprs = [model.expand(Formula(symbol(log_odds_of(name)), "")) for name in variants.others]
        middles = {f"new({MIDDLE})": times + 0.5, "t": times + 1}
        logs = np.zeros((len(variants.names), batch_size(values), len(times)))
        for index, own in enumerate(Evaluator(exprs)({**as_columns(values), **middles}), 1):
            logs[index] = own
        return Courses(times[1:], logs[..., :-1], np.diff(logs[..., -2:]))
    strains, solution = Strains(model), job.problem.simulator.simulate(values, times)
    rates = strains.infections(values, solution, times)
    effective, growth = strains.effective_and_growth(values, solution, times)
    daily = (rates[..., 1:] + rates[..., :-1]) / 2
    delays = [own.delay for own in job.problem.observations if own.signal == "variant" and own.delay]
    logs = np.log(_delayed(daily, delays[0].first_shown(values)) if delays else daily)
    return Courses(times[1:], logs, growth[..., -1:], effective[..., 1:])


def _delayed(daily: Array, shares: Array) -> Array:
    """Amounts (variants, sets, days) after a delay with these shares (lags, sets or 1). Before day 1 they are its."""
    padded = np.pad(daily, ((0, 0), (0, 0), (len(shares), 0)), mode="edge")
    ends = range(len(shares), 0, -1)
    lagged = (padded[..., end : end + daily.shape[2]] for end in ends)
    return sum((share[:, None] * own for share, own in zip(shares, lagged, strict=True)), np.zeros_like(daily))


def variant_series(job: Job, values: Values) -> Iterator[tuple[str, str, Array, Array]]:
    """The variants' part of series.csv: for each series its name, no group, its days and its values (sets, days)."""
    if (variants := job.model.variants) is None:
        return
    courses = courses_of(job, values)
    for name, shares in zip(variants.names, courses.shares, strict=True):
        yield share_of(name), "", courses.days, shares
    if courses.effective is not None and tells_re(job):
        for name, effective in zip(variants.names, courses.effective, strict=True):
            is_there = courses.days >= min(variants.since[name], courses.days[-1])
            yield re_of(name), "", courses.days[is_there], effective[:, is_there]
