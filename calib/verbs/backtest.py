"""The verb `backtest`: how a job's forecasts would have fared."""

import logging
import os

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.processes import core_count
from calib.forecasts.quantiles import bands, check_horizon, last_value_forecast, predict, rows_of, scores
from calib.forecasts.tables import band_table, time_column
from calib.inference.predictive import spread_out
from calib.inference.problem import Observation
from calib.jobs.document import read_job
from calib.jobs.estimation import optimise, sample_posterior
from calib.jobs.job import Job, Stream, load_job
from calib.readers.source import Data
from calib.reports.answer import Answer
from calib.reports.time_figures import fan_figure

logger = logging.getLogger(__name__)
_LEAST_HISTORY = 8


def backtest(
    job: str | os.PathLike[str],
    *,
    days: int = 7,
    origins: int = 5,
    data: Data | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> Answer:
    """Fit up to each of `origins` earlier days, `days` apart, and score the forecast of the next `days`."""
    check_horizon(days)
    cores = core_count(jobs)
    whole = load_job(read_job(job, seed), data, cores)
    cuts = _origins(whole, days, origins)
    scored, fans, notes = [], [], []
    for cut in cuts:
        origin = whole.calendar.label(cut)
        logger.info(f"Fitting up to {origin} ...")
        window = {"start": whole.calendar.start, "to": whole.calendar.moment(cut)}
        past = load_job(whole.document.with_data(window), whole.series, cores)
        with threadpool_limits(1):
            posterior = sample_posterior(optimise(past), cores)
        if not posterior.is_mixed:
            notes.append(f"The fit up to {origin} did not converge.")
        points = spread_out(posterior.points(past.problem.names), past.effort.draws)
        targets = [rows_of(one, (one.times > cut) & (one.times <= cut + days)) for one in whole.problem.observations]
        for target, quantiles in predict(past.problem, targets, points, whole.random(Stream.FORECAST)):
            fans.append(band_table(whole.calendar, target, bands(quantiles)))
            scored += _scored(past, origin, target, quantiles)
    if not scored:
        raise InputError(f"No row lies within {days} day(s) of an origin. Raise --days to the series' step or more.")
    detail = pd.concat(scored, ignore_index=True)
    notes.append(
        f"{len(cuts)} origin(s). Lower wis is better. The data are today's, not as they were known at each origin."
    )
    return Answer(_mean_scores(detail), lambda: fan_figure(whole, fans), {"scores": detail}, tuple(notes))


def _origins(job: Job, days: int, count: int) -> list[float]:
    cuts = job.problem.times[-1] - days * np.arange(min(count, 1000), 0, -1)
    usable = [
        cut for cut in cuts if all((one.times <= cut).sum() >= _LEAST_HISTORY for one in job.problem.observations)
    ]
    if not usable:
        raise InputError(
            f"No origin has {_LEAST_HISTORY} rows before it and {days} days after. Lower --days, or give "
            "--origins of 1 or more."
        )
    return usable


def _scored(past: Job, origin: str, target: Observation, quantiles: Array) -> list[pd.DataFrame]:
    """The scores of each row, for the model and for the baseline."""
    history = next(one for one in past.problem.observations if one.label == target.label)
    rows = {"origin": origin, **time_column(past.calendar, target.times), "observed": target.values}
    return [
        pd.DataFrame({"series": target.label, "forecast": name, **rows, **scores(predicted, target.values)})
        for name, predicted in (("model", quantiles), ("last value", last_value_forecast(history, target.times)))
    ]


def _mean_scores(detail: pd.DataFrame) -> pd.DataFrame:
    groups = detail.groupby(["series", "forecast"], sort=False)
    table = groups[["wis", "mae", "coverage_50", "coverage_95"]].mean().assign(points=groups.size()).reset_index()
    table.insert(3, "relative_wis", table["wis"] / table.groupby("series")["wis"].transform("last"))
    return table
