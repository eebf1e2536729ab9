"""The verb `compare`: runs on the same data, by how well each predicts a point that it has not seen."""

import os

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from calib.arrays import Array
from calib.errors import InputError
from calib.jobs.job import Job
from calib.reports.answer_figures import interval_figure
from calib.runs.answers import Answer
from calib.runs.reporting import job_of, points_of
from calib.runs.run import Run, as_run

_PARETO_LIMIT = 0.7


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """PSIS-LOO (Vehtari et al., 2017) from (points, draws): each point's log score and its Pareto k."""
    log_weights, shape = array_stats.psislw(log_likelihood)
    return logsumexp(log_weights + log_likelihood, axis=1), shape


def _fitted_data(job: Job) -> list[tuple[tuple[object, ...], bool, int]]:
    """Each series' dates and values, whether it is scored as counts, and its place in the job; in a set order."""
    return sorted(
        ((*job.calendar.moments(one.times).astype(str), *map(str, one.values)), one.law.counts, index)
        for index, one in enumerate(job.problem.observations)
    )


def compare(*runs: Run | str | os.PathLike[str]) -> Answer:
    """Rank runs by PSIS-LOO, with AIC and BIC from the best fits. The best comes first."""
    if len(runs) < 2:
        raise InputError("Name two or more runs to compare.")
    opened = [as_run(run) for run in runs]
    jobs = [job_of(run) for run in opened]
    names = [run.folder.name for run in opened]
    names = names if len(set(names)) == len(names) else [str(run) for run in runs]
    rows, scores, notes = [], [], []
    for name, run, job in zip(names, opened, jobs, strict=True):
        own, first = _fitted_data(job), _fitted_data(jobs[0])
        if [one[0] for one in own] != [one[0] for one in first]:
            raise InputError(
                f"{names[0]} and {name} were fitted to different data, so their scores cannot be compared. Fit "
                "both to the same rows and columns."
            )
        if [one[1] for one in own] != [one[1] for one in first]:
            notes.append(
                f"{name}: one run gives counts a probability and another a density. That compares fairly only for "
                "large counts."
            )
        best = run.summary["least_squares"]
        size, deviance = len(job.problem.names), -2 * best["log_likelihood"]
        row = {
            "run": name,
            "aic": deviance + 2 * size,
            "bic": deviance + size * np.log(best["points"]),
            "parameters": size,
        }
        notes += [] if run.verdict == "ok" else [f"{name}: its verdict is {run.verdict}."]
        if len(run.draws):
            by_series = job.problem.pointwise(points_of(run, job, job.effort.draws)[0])
            pointwise = np.concatenate([by_series[index] for _, _, index in own])
            score, shape = leave_one_out(pointwise)
            flexibility = (logsumexp(pointwise, axis=1) - np.log(pointwise.shape[1]) - score).sum()
            doubtful = int((shape > _PARETO_LIMIT).sum())
            row |= {
                "elpd_loo": score.sum(),
                "se": score.std() * len(score) ** 0.5,
                "p_loo": flexibility,
                "high_pareto_k": doubtful,
            }
            notes += [
                f"{name}: {doubtful} point(s) have a Pareto k above 0.7, so its elpd_loo may be too high."
            ] * bool(doubtful)
            scores.append(score)
        rows.append(row)

    table = pd.DataFrame(rows)
    if len(scores) < len(rows):
        notes.append("Not every run has a posterior, so they are ranked by AIC.")
        table = table.sort_values("aic", ignore_index=True)
        ranges = pd.DataFrame({"name": table["run"], "low": table["aic"], "middle": table["aic"], "high": table["aic"]})
        return Answer(table, lambda: interval_figure(ranges, "AIC: lower is better"), notes=tuple(notes))
    gaps = np.array(scores) - max(scores, key=np.sum)
    table = table.assign(elpd_diff=gaps.sum(axis=1), se_diff=gaps.std(axis=1) * gaps.shape[1] ** 0.5)
    table = table[
        ["run", "elpd_loo", "se", "elpd_diff", "se_diff", "p_loo", "high_pareto_k", "aic", "bic", "parameters"]
    ]
    table = table.sort_values("elpd_loo", ascending=False, ignore_index=True)
    if -table["elpd_diff"][1] < max(4, 2 * table["se_diff"][1]):
        notes.append(f"The data do not clearly prefer {table['run'][0]} to {table['run'][1]}.")
    gap, reach = table["elpd_diff"], 2 * table["se_diff"]
    ranges = pd.DataFrame({"name": table["run"], "low": gap - reach, "middle": gap, "high": gap + reach})
    return Answer(
        table, lambda: interval_figure(ranges, "elpd against the best, ± 2 standard errors"), notes=tuple(notes)
    )
