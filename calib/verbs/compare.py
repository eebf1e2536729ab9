"""The verb `compare`: runs on the same data, by how well each predicts a point that it has not seen."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.errors import InputError
from calib.base.messages import Message, about
from calib.fitting.engines.choice import engine_for
from calib.inference.assess.leave_one_out import leave_one_out, pareto_limit
from calib.inference.assess.marginal_likelihood import marginal_likelihood
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream
from calib.reports.answer import Answer
from calib.reports.answer_figures import interval_figure
from calib.runs.reopening import job_of, points_of
from calib.runs.run import Run, as_run


def compare(*runs: Run | str | os.PathLike[str], names: Sequence[str] = (), run_code: bool = False) -> Answer:
    """Rank runs by PSIS-LOO, with AIC and BIC from the best fits. The best comes first.

    If any has chance in its outbreak, they are ranked by their marginal likelihoods.
    names: what to call the runs; by default their folders.
    run_code: allows the plug-in of a run folder to be executed.
    """
    if len(runs) < 2:
        raise InputError(Message("run.compare.too-few"))
    opened = [as_run(run, run_code=run_code) for run in runs]
    if names and not len(set(names)) == len(names) == len(runs):
        raise InputError(Message("run.compare.bad-names"))
    names = names or [run.folder.name for run in opened]
    if len(set(names)) < len(names):
        names = [str(run.folder) if isinstance(run, Run) else str(run) for run in runs]
    entries = [_Entry(name, run, job_of(run)) for name, run in zip(names, opened, strict=True)]
    notes = [note for entry in entries for note in entry.notes_against(entries[0])]
    if not all(engine_for(entry.job).has_pointwise_likelihood for entry in entries):
        return _by_marginal_likelihood(entries, notes)
    table = pd.DataFrame([entry.criteria() for entry in entries])
    if all(len(run.draws) for run in opened):
        return _by_loo(entries, table, notes)
    notes.append(Message("run.compare.by-aic"))
    table = table.sort_values("aic", ignore_index=True)
    return _answer(table, table["aic"], 0, Message("run.compare.aic-title"), notes)


@dataclass(frozen=True)
class _Entry:
    """One of the runs that are compared, with its name in the table and its job."""

    name: str
    run: Run
    job: Job

    @cached_property
    def series(self) -> list[tuple[list[str], int]]:
        """Each series' times and values, and its place in the job; in an order that does not depend on the job's."""
        calendar = self.job.calendar
        return sorted(
            ([*calendar.moments(observation.times).astype(str), *map(str, observation.values)], index)
            for index, observation in enumerate(self.job.problem.observations)
        )

    @property
    def scored_as_counts(self) -> list[bool]:
        return [self.job.problem.observations[index].law.counts for _, index in self.series]

    @property
    def censored(self) -> list[list[bool]]:
        return [self.job.problem.observations[index].is_censored.tolist() for _, index in self.series]

    def notes_against(self, first: "_Entry") -> Iterator[str]:
        """The caveats on comparing this run with `first`. Raises InputError if their data differ."""
        if [data for data, _ in self.series] != [data for data, _ in first.series]:
            raise InputError(Message("run.compare.other-data", first=first.name, second=self.name))
        if self.censored != first.censored:
            raise InputError(Message("run.compare.other-limits", first=first.name, second=self.name))
        if self.scored_as_counts != first.scored_as_counts:
            yield Message("run.compare.counts-and-density", run=self.name)
        yield from (about(self.name, caveat) for caveat in engine_for(self.job).caveats_on_scores(self.job))
        if self.run.verdict != "ok":
            yield Message("run.compare.verdict", run=self.name, verdict=self.run.verdict)

    def criteria(self) -> dict[str, Any]:
        """The run's AIC and BIC. A random walk counts as its effective degrees of freedom."""
        best = self.run.summary["least_squares"]
        size = len(self.job.problem.static_prior)
        size += sum(round(walk["degrees_of_freedom"], 1) for walk in self.run.summary.get("walks", {}).values())
        deviance = -2 * best["log_likelihood"]
        bic = deviance + size * np.log(best["points"])
        return {"run": self.name, "aic": deviance + 2 * size, "bic": bic, "parameters": size}

    def pointwise(self) -> Array:
        """The log likelihood, (points, draws)."""
        by_series = self.job.problem.pointwise(points_of(self.run, self.job.problem.names, self.job.effort.draws)[0])
        return np.concatenate([by_series[index] for _, index in self.series])


def _by_marginal_likelihood(entries: list[_Entry], notes: list[str]) -> Answer:
    """Rank the runs by their log marginal likelihoods.

    A row of a stochastic outbreak cannot be left out by itself, as those after it build on it.
    """
    estimates = []
    for entry in entries:
        problem = entry.job.problem
        if why := engine_for(entry.job).why_no_marginal_likelihood(entry.job):
            raise InputError(Message("run.compare.no-marginal-likelihood", run=entry.name, obstacle=why))
        if entry.run.draws.empty:
            raise InputError(Message("run.compare.no-posterior", run=entry.name))
        draws = entry.run.draws[problem.names].to_numpy()
        count = 4 * entry.job.effort.draws
        estimates.append(estimate := marginal_likelihood(problem, draws, count, entry.job.random(Stream.EVIDENCE)))
        if estimate.pareto_k > pareto_limit(count):
            notes.append(Message("run.compare.few-weights-rule", run=entry.name, pareto_k=estimate.pareto_k))
    table = pd.DataFrame(
        {
            "run": [entry.name for entry in entries],
            "log_evidence": [estimate.log for estimate in estimates],
            "mc_error": [estimate.error for estimate in estimates],
            "log_bayes_factor": [estimate.log - max(other.log for other in estimates) for estimate in estimates],
            "parameters": [len(entry.job.problem.names) for entry in entries],
        }
    ).sort_values("log_evidence", ascending=False, ignore_index=True)
    notes.append(Message("run.compare.by-marginal-likelihood"))
    if -table["log_bayes_factor"][1] < 3 + 2 * np.hypot(*table["mc_error"][:2]):
        notes.append(_undecided(table))
    title = Message("run.compare.marginal-likelihood-title")
    return _answer(table, table["log_bayes_factor"], 2 * table["mc_error"], title, notes)


def _by_loo(entries: list[_Entry], table: pd.DataFrame, notes: list[str]) -> Answer:
    """Rank the runs by PSIS-LOO. `table` has their information criteria, which are kept."""
    scores, effective_parameters, high_k_counts = [], [], []
    for entry in entries:
        pointwise = entry.pointwise()
        score, pareto_k = leave_one_out(pointwise)
        scores.append(score)
        effective_parameters.append((logsumexp(pointwise, axis=1) - np.log(pointwise.shape[1]) - score).sum())
        limit = pareto_limit(pointwise.shape[1])
        high_k_counts.append(int((pareto_k > limit).sum()))
        if high_k_counts[-1]:
            notes.append(Message("run.compare.high-pareto-k", run=entry.name, count=high_k_counts[-1], limit=limit))
    differences = np.array(scores) - max(scores, key=np.sum)
    root_n = len(scores[0]) ** 0.5
    loo = {
        "run": table["run"],
        "elpd_loo": np.sum(scores, axis=1),
        "se": np.std(scores, axis=1) * root_n,
        "elpd_diff": differences.sum(axis=1),
        "se_diff": differences.std(axis=1) * root_n,
        "p_loo": effective_parameters,
        "high_pareto_k": high_k_counts,
    }
    table = (
        pd.DataFrame(loo).join(table.drop(columns="run")).sort_values("elpd_loo", ascending=False, ignore_index=True)
    )
    if -table["elpd_diff"][1] < max(4, 2 * table["se_diff"][1]):
        notes.append(_undecided(table))
    return _answer(table, table["elpd_diff"], 2 * table["se_diff"], Message("run.compare.loo-title"), notes)


def _undecided(ranked: pd.DataFrame) -> str:
    return Message("run.compare.undecided", first=ranked["run"][0], second=ranked["run"][1])


def _answer(
    table: pd.DataFrame, middle: pd.Series, half_width: pd.Series | float, title: str, notes: list[str]
) -> Answer:
    ranges = pd.DataFrame(
        {"name": table["run"], "low": middle - half_width, "middle": middle, "high": middle + half_width}
    )
    return Answer(table, lambda: interval_figure(ranges, title), notes=tuple(notes))
