"""The verb `backtest`: how a job's forecasts would have fared."""

import logging
import os
from typing import Literal

import pandas as pd
from threadpoolctl import threadpool_limits

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.base.processes import core_count
from calib.fitting.estimation import optimise, sample_job
from calib.forecasts.backtesting import job_until, mean_scores, origin_days, report_lag, row_scores, rows_to_score
from calib.forecasts.drawing import draw_forecast
from calib.forecasts.horizon import check_horizon
from calib.forecasts.quantiles import quantile_forecast
from calib.forecasts.restating import restated, terms_by_label
from calib.forecasts.tables import band_table
from calib.inference.assess.predictive import spread_out
from calib.jobs.document import read_job
from calib.jobs.job import Job, load_job
from calib.jobs.random_streams import Stream
from calib.readers.source import Data
from calib.reports.answer import Answer
from calib.reports.fan_figures import predictions_in
from calib.reports.time_figures import predictions_figure
from calib.runs.contents import with_new_knots

logger = logging.getLogger(__name__)


def backtest(
    job: str | os.PathLike[str],
    *,
    days: int = 7,
    origins: int = 5,
    data: Data | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    method: Literal["mcmc", "quick"] = "mcmc",
    run_code: bool = False,
) -> Answer:
    """Fit up to each of `origins` earlier days, `days` apart, and score the forecast of the next `days`.

    Where the file has versions, each fit sees the one of its day. Each starts from the fit before it.
    run_code: allows the plug-in of a run folder to be executed.
    """
    check_horizon(days)
    if method not in ("mcmc", "quick"):
        raise InputError(Message("forecast.unknown-backtest-method", method=quoted(method)))
    cores = core_count(jobs)
    full_job = load_job(read_job(job, seed, run_code=run_code), data, cores)
    full_job.refuse_if_nothing_is_free(Message("forecast.fit-to-test"))
    terms = terms_by_label(full_job)  # only a unit, so the same for all origins
    scored, fans = [], []
    notes: list[str] = []
    warm_start: pd.DataFrame | None = None
    for origin in origin_days(full_job, days, origins):
        label = full_job.calendar.label(origin)
        logger.info(Message("forecast.fitting-up-to", origin=label))
        try:
            training_job = job_until(full_job, origin, data, cores)
        except InputError as error:
            if report_lag(full_job) is None:
                raise
            notes.append(Message("forecast.origin-left-out", origin=label, problem=error.message))
            continue
        if method == "quick":
            training_job = training_job.quickened()
        fitted_job, points, has_converged = _fit(training_job, warm_start, cores)
        warm_start = pd.DataFrame(points, columns=training_job.problem.names) if has_converged else None
        if not has_converged:
            notes.append(Message("forecast.origin-not-converged", origin=label))
        targets = rows_to_score(full_job.problem, origin, days)
        if not targets:
            continue
        drawn = draw_forecast(fitted_job, points, targets, full_job.random(Stream.FORECAST))
        quantiles = quantile_forecast(restated(drawn, full_job, terms))
        for series in quantiles.series:
            fans.append(band_table(full_job.calendar, series.rows, series.bands))
            scored.append(row_scores(series, quantiles.calendar, label))
    if not scored:
        advice = Message("forecast.nothing-to-score", days=days)
        raise InputError(notes[-1] if notes and warm_start is None else advice)
    by_row = pd.concat(scored, ignore_index=True)
    notes += _notes_on_data(full_job, by_row["origin"].nunique())
    notes += dict.fromkeys(
        note for rows in full_job.problem.observations for note in terms[rows.label].notes_on_scores(rows)
    )
    return Answer(
        mean_scores(by_row),
        lambda: predictions_figure(
            predictions_in(fans, full_job.problem.observations, are_restated=True), full_job.calendar
        ),
        {"scores": by_row},
        tuple(notes),
    )


def _fit(job: Job, warm_start: pd.DataFrame | None, cores: int) -> tuple[Job, Array, bool]:
    """Fit the job, from an earlier fit's draws if there are any.

    Returns the job as it was sampled, the posterior's points (draws, parameters), and whether the chains converged.
    """
    names = job.problem.names
    earlier = None if warm_start is None else with_new_knots(warm_start, names)
    with threadpool_limits(1):
        job, posterior = sample_job(optimise(job, earlier), cores, earlier=earlier)
    return job, spread_out(posterior.points(names), job.effort.draws), posterior.is_mixed


def _notes_on_data(job: Job, origins: int) -> list[str]:
    """What the fits knew that a real forecast might not have."""
    if report_lag(job) is None:
        on_data = Message("forecast.data-of-today")
        on_inputs = Message("forecast.inputs-of-today")
    else:
        on_data = Message("forecast.data-of-their-day")
        on_inputs = Message("forecast.inputs-of-their-day")
    notes: list[str] = [Message("forecast.on-scores", count=origins, on_data=on_data)]
    for covariate in job.model.inputs:
        notes.append(Message("forecast.needs-future-inputs", name=covariate.name, on_inputs=on_inputs))
    return notes
