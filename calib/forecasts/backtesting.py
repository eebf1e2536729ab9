"""Rolling-origin evaluation (Tashman 2000): the forecast origins, the data's vintage at each, and tables of scores."""

import numpy as np
import pandas as pd

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.forecasts.baseline import last_value_forecast
from calib.forecasts.main_series import is_signal, last_report, main_series_of
from calib.forecasts.quantiles import SeriesQuantiles
from calib.forecasts.scores import scores_of
from calib.forecasts.tables import time_column
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job, load_job
from calib.jobs.observe.right_truncation import UNFINISHED
from calib.readers.source import Data

_MIN_TRAINING_ROWS = 8
_MAX_ORIGINS = 1000


def origin_days(job: Job, days: int, count: int) -> list[float]:
    """Up to `count` forecast origins, earliest first. They are `days` apart, and the last is `days` before the end.

    A signal beside the main series, as a serosurvey is, needs only one row before an origin.
    """
    main = main_series_of(job, "")
    candidates = last_report(job, main) - days * np.arange(min(count, _MAX_ORIGINS), 0, -1)
    needed = [
        (rows, 1 if is_signal(rows) and rows is not main else _MIN_TRAINING_ROWS) for rows in job.problem.observations
    ]
    origins = [
        origin for origin in candidates if all((rows.times <= origin).sum() >= fewest for rows, fewest in needed)
    ]
    if not origins:
        raise InputError(Message("forecast.no-origin", rows=_MIN_TRAINING_ROWS, days=days))
    return origins


def report_lag(job: Job) -> float | None:
    """The median days from a version's newest row to that version. None unless the job's file has dated versions."""
    histories = [series.history for series in (job.series, *job.series.parts.values()) if series.history]
    if not histories or job.document.is_stored or not job.series.is_dated:
        return None
    newest_rows = pd.Series(histories[0].times).groupby(histories[0].reported).max()
    return float(np.quantile(newest_rows.index - newest_rows.to_numpy(), 0.5, method="higher").clip(min=0))


def job_until(job: Job, origin: float, data: Data | None, cores: int) -> Job:
    """The job as it could have been fitted once the day `origin` was reported."""
    document = job.document.with_data({"start": job.calendar.start}).ending(job.calendar.moment(origin))
    lag = report_lag(job)
    if lag is None:
        return load_job(document, job.data, cores)
    return load_job(document.with_data({"as_of": job.calendar.moment(origin + lag)}), data, cores)


def rows_to_score(problem: Problem, origin: float, days: int) -> list[Observation]:
    """Of each series that has any, the rows within `days` after the origin. Right-truncated rows are left out.

    So is a series with only one row by then, of which the baseline can make nothing.
    """
    targets = []
    for observation in problem.observations:
        is_in_horizon = (observation.times > origin) & (observation.times <= origin + days)
        is_scored = is_in_horizon & (np.abs(observation.lacking) <= UNFINISHED)
        if is_scored.any() and (observation.times <= origin).sum() > 1:
            targets.append(observation.only(is_scored).once_complete())
    return targets


def row_scores(series: SeriesQuantiles, calendar: Calendar, origin: str) -> pd.DataFrame:
    """The scores of each row against its observed value: the model's, and then the baseline's."""
    target = series.rows
    rows = {"origin": origin, **time_column(calendar, target.times), "observed": target.values}
    forecasts = {"model": None, "last value": last_value_forecast(series.history, target, series.whole)}
    return pd.concat(
        pd.DataFrame({"series": target.label, "forecast": name, **rows, **scores_of(series, quantiles)})
        for name, quantiles in forecasts.items()
    )


def mean_scores(by_row: pd.DataFrame) -> pd.DataFrame:
    """The means of `row_scores` for each series and forecast, and their ratios to the baseline's, which comes last."""
    grouped = by_row.groupby(["series", "forecast"], sort=False)
    table = grouped[["wis", "mae", "coverage_50", "coverage_95"]].mean().assign(points=grouped.size()).reset_index()
    table.insert(3, "relative_wis", table["wis"] / table.groupby("series")["wis"].transform("last"))
    table["wis_log"] = grouped["wis_log"].mean().to_numpy()
    table["relative_wis_log"] = table["wis_log"] / table.groupby("series")["wis_log"].transform("last")
    return table
