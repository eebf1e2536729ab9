"""The verbs `forecast` and `backtest`, and what the priors alone predict."""

import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from calib import limits
from calib.analysis.forecasting import LEVELS, ahead, last_value_forecast, level, predict, rows_of, scores
from calib.analysis.predictive import replicates, spread_out
from calib.arrays import Array
from calib.errors import InputError
from calib.inference.mcmc.diagnostics import QUANTILES, describe
from calib.inference.problem import Observation
from calib.jobs.document import read_job
from calib.jobs.estimation import core_count, optimise, sample_posterior
from calib.jobs.job import Job, load_job
from calib.readers.reader import Data
from calib.reports.answer_figures import fan_figure
from calib.runs.answers import Answer
from calib.runs.reporting import job_of, points_of
from calib.runs.run import Run, as_run

logger = logging.getLogger(__name__)

_SHOWN = [level(share / 100) for share in QUANTILES]
_LEAST_HISTORY = 8


def _time_column(job: Job, times: Array) -> dict[str, Any]:
    return (
        {"date": [*map(job.calendar.label, times)]} if job.calendar.is_dated else {"day": job.calendar.moments(times)}
    )


def _band_table(job: Job, observation: Observation, quantiles: Array) -> pd.DataFrame:
    bands = {f"q{share:g}": row for share, row in zip(QUANTILES, quantiles, strict=True)}
    return pd.DataFrame(
        {"series": observation.label, **_time_column(job, observation.times), "t": observation.times, **bands}
    )


def _check_days(days: int) -> None:
    if not 1 <= days <= limits.DAYS:
        raise InputError(f"days is {days}. Give a number from 1 to {limits.DAYS:,}.")


def forecast(run: Run | str | os.PathLike[str], days: int, *, hubverse: bool = False) -> Answer:
    """Predict each observed series for `days` after the last fitted row, with noise.

    The table has five quantiles a row or, with `hubverse`, the hubs' layout; `details` has both.
    """
    _check_days(days)
    run = as_run(run)
    job = job_of(run)
    points, notes = points_of(run, job, 16_000 if job.effort.name == "full" else job.effort.draws, repeat=True)
    origin, rng = job.problem.times[-1], np.random.default_rng([job.document.settings.seed, 4])
    future = predict(job.problem, [ahead(one, origin + days) for one in job.problem.observations], points, rng)
    if not future:
        raise InputError(f"The series has no row within {days} day(s) of its last. Ask for more days.")
    table = pd.concat((_band_table(job, one, quantiles[_SHOWN]) for one, quantiles in future), ignore_index=True)
    hub = pd.concat((_hub_table(job, origin, one, quantiles) for one, quantiles in future), ignore_index=True)
    notes.append(
        "The forecast assumes that the fitted model goes on unchanged. calib backtest shows how that has fared."
    )
    return Answer(
        hub if hubverse else table, lambda: fan_figure(job, [table]), {"forecast": table, "hubverse": hub}, tuple(notes)
    )


def _hub_table(job: Job, origin: float, observation: Observation, quantiles: Array) -> pd.DataFrame:
    (reference,), ends = (
        next(iter(_time_column(job, times).values())) for times in (np.array([origin]), observation.times)
    )
    return pd.DataFrame(
        {
            "reference_date": reference,
            "target": observation.label,
            "horizon": np.repeat(np.arange(1, len(ends) + 1), len(LEVELS)),
            "target_end_date": np.repeat(ends, len(LEVELS)),
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, len(ends)),
            "value": quantiles.T.ravel(),
        }
    )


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
    _check_days(days)
    cores = core_count(jobs)
    whole = load_job(read_job(job, seed), data, cores)
    observations = whole.problem.observations
    cuts = whole.problem.times[-1] - days * np.arange(min(origins, 1000), 0, -1)
    cuts = cuts[[all((one.times <= cut).sum() >= _LEAST_HISTORY for one in observations) for cut in cuts]]
    if not len(cuts):
        raise InputError(
            f"No origin has {_LEAST_HISTORY} rows before it and {days} days after. Lower --days, or give "
            "--origins of 1 or more."
        )
    rows, bands, notes = [], [], []
    for cut in cuts:
        logger.info(f"Fitting up to {whole.calendar.label(cut)} ...")
        window = {"start": whole.calendar.start, "to": whole.calendar.moment(cut)}
        past = load_job(whole.document.with_data(window), whole.series, cores)
        with threadpool_limits(1):
            posterior = sample_posterior(optimise(past), cores)
        notes += [] if posterior.is_mixed else [f"The fit up to {whole.calendar.label(cut)} did not converge."]
        points = spread_out(
            np.column_stack([posterior.draws[name].ravel() for name in past.problem.names]), past.effort.draws
        )
        targets = [rows_of(one, (one.times > cut) & (one.times <= cut + days)) for one in observations]
        predicted = predict(past.problem, targets, points, np.random.default_rng([whole.document.settings.seed, 4]))
        bands += [_band_table(whole, one, quantiles[_SHOWN]) for one, quantiles in predicted]
        for target, quantiles in predicted:
            history = next(one for one in past.problem.observations if one.label == target.label)
            for method, own in (("model", quantiles), ("last value", last_value_forecast(history, target.times))):
                columns = {"series": target.label, "forecast": method, "origin": whole.calendar.label(cut)}
                rows.append(
                    pd.DataFrame(
                        columns
                        | _time_column(whole, target.times)
                        | {"observed": target.values}
                        | scores(own, target.values)
                    )
                )
    if not rows:
        raise InputError(f"No row lies within {days} day(s) of an origin. Raise --days to the series' step or more.")
    detail = pd.concat(rows, ignore_index=True)
    groups = detail.groupby(["series", "forecast"], sort=False)
    table = groups[["wis", "mae", "coverage_50", "coverage_95"]].mean().assign(points=groups.size()).reset_index()
    table.insert(3, "relative_wis", table["wis"] / table.groupby("series")["wis"].transform("last"))
    notes.append(
        f"{len(cuts)} origin(s). Lower wis is better. The data are today's, not as they were known at each origin."
    )
    return Answer(table, lambda: fan_figure(whole, bands), {"scores": detail}, tuple(notes))


def prior(
    job: str | os.PathLike[str],
    *,
    data: Data | None = None,
    seed: int | None = None,
    set: Mapping[str, float | str] | None = None,
) -> Answer:
    """What the priors imply before any data: parameters, R0, and the observations. This is `fit --prior-only`."""
    loaded = load_job(read_job(job, seed, set), data)
    problem, rng = loaded.problem, np.random.default_rng([loaded.document.settings.seed, 5])
    points = problem.prior.draw(rng, loaded.effort.draws)
    solved = ~np.isnan(problem.log_likelihood(points))
    if not solved.any():
        raise InputError(f"No draw from the priors can be solved. {problem.failure(points[0])}")
    notes = (
        []
        if solved.all()
        else [f"{1 - solved.mean():.1%} of the draws failed and are left out. {problem.failure(points[~solved][0])}"]
    )
    points = points[solved]
    quantities = {name: draws for name, draws in loaded.quantities(points).items() if name != "rmse"}
    drawn = list(zip(problem.observations, replicates(problem, points, rng), strict=True))
    quantities |= {f"highest {one.label}": values.max(axis=0) for one, values in drawn}
    table = pd.DataFrame([{"name": name, **describe(draws)} for name, draws in quantities.items()])
    bands = pd.concat(_band_table(loaded, one, np.percentile(values, QUANTILES, axis=1)) for one, values in drawn)
    return Answer(table, lambda: fan_figure(loaded, [bands], logarithmic=True), {"predictive": bands}, tuple(notes))
