"""The forecast of a finished run, and those of a batch's regions, which are pooled."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from calib.base.errors import InputError
from calib.base.messages import Message
from calib.fitting.engines.choice import engine_for
from calib.forecasts.forecast import Forecast
from calib.forecasts.horizon import forecast_rows, forecast_weeks
from calib.forecasts.origin import origin_states
from calib.forecasts.region_pooling import RegionPool, RegionSummary, absolute_origin
from calib.jobs.job import Job
from calib.jobs.observe.sequences import with_shares_of_all
from calib.runs.reopening import job_of, points_of
from calib.runs.run import Run

View = TypeVar("View")

_DRAWS = 16_000
_DRAWS_OF_A_REGION = 4000
_DRAWS_FOR_POOLING = 256
_MAX_DAYS_BEHIND = 28


def run_forecast(
    run: Run, job: Job, days: float, *, weekly: bool, max_draws: int = _DRAWS, pool: RegionPool | None = None
) -> Forecast:
    """Forecast the `days` after the run's last fitted row, as weekly totals if `weekly`. `job` is the run's."""
    job = with_shares_of_all(job)
    count = engine_for(job).forecast_draws(job, max_draws)
    points, notes = points_of(run, job.problem.names, count, repeat=True)
    forecast_until = forecast_weeks if weekly else forecast_rows
    forecast = forecast_until(job, points, job.problem.reach + days, pool)
    return replace(forecast, notes=(*notes, *forecast.notes))


def region_forecasts(
    openers: Mapping[str, Callable[[], Run]], days: int, view: Callable[[Forecast], View], *, weekly: bool
) -> tuple[dict[str, View], dict[str, InputError]]:
    """Forecast each region up to `days` after the batch's last row. Returns their views, and why others have none.

    Only one region's draws are in memory at a time: `openers` read each run when it is needed, and `view` reduces its
    forecast before the next is drawn. Raises the first region's error if none has a forecast.
    """
    jobs, summaries, errors = _survey(openers)
    origins = {region: absolute_origin(job) for region, job in jobs.items()}

    def forecast_of(region: str) -> Forecast:
        days_behind = max(origins.values()) - origins[region]
        if days_behind > _MAX_DAYS_BEHIND:
            raise InputError(Message("forecast.region-behind", days=days_behind))
        run = openers[region]()
        pool = RegionPool.near(origins[region], summaries)
        return run_forecast(
            run, jobs[region], days_behind + days, weekly=weekly, max_draws=_DRAWS_OF_A_REGION, pool=pool
        )

    views = {}
    for region in jobs:
        try:
            views[region] = view(forecast_of(region))
        except InputError as error:
            # The traceback's frames would keep the region's draws in memory.
            errors[region] = error.with_traceback(None)
    if not views:
        raise next(iter(errors.values()))
    return views, errors


def _survey(
    openers: Mapping[str, Callable[[], Run]],
) -> tuple[dict[str, Job], list[RegionSummary], dict[str, InputError]]:
    """The regions' jobs, what the reliable ones add to the pool, and the errors of those that cannot be read."""
    jobs, summaries, errors = {}, [], {}
    for region, open_run in openers.items():
        try:
            run = open_run()
            jobs[region] = job = job_of(run)
            if run.verdict == "unreliable":
                continue
            points, _ = points_of(run, job.problem.names, _DRAWS_FOR_POOLING)
            if shared_walk := origin_states(job, points).get(""):
                summaries.append(RegionSummary.of(job, shared_walk))
        except InputError as error:
            errors[region] = error.with_traceback(None)
    return jobs, summaries, errors
