"""The verb `forecast`: the next days or weeks of a run, or of a batch's regions."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from calib.base.arguments import texts
from calib.base.errors import InputError
from calib.base.labels import ALL, by_group
from calib.base.messages import Message
from calib.forecasts.horizon import check_horizon
from calib.forecasts.hub import Hub
from calib.forecasts.quantiles import QuantileForecast, quantile_forecast
from calib.forecasts.submission import Submission
from calib.forecasts.tables import forecast_table
from calib.jobs.job import Job
from calib.jobs.schema import When
from calib.reports.answer import Answer
from calib.reports.fan_figures import Fan, forecast_figure
from calib.runs.batch_folder import current_runs, is_batch
from calib.runs.forecasting import region_forecasts, run_forecast
from calib.runs.reopening import job_of
from calib.runs.run import Run, as_run, fresh_copy

_BACKTEST = Message("forecast.see-backtest")


@dataclass(frozen=True)
class _Results:
    """The quantiles by location, the table in calib's layout, each series' target, and the notes for the user."""

    locations: Mapping[str | None, QuantileForecast]
    table: pd.DataFrame
    targets: Mapping[str, str]
    notes: Sequence[str]


def forecast(
    run: Run | str | os.PathLike[str] | Mapping[str, Run],
    days: int,
    *,
    hubverse: bool = False,
    weekly: bool = False,
    reference_date: When | None = None,
    target: str | Sequence[str] | None = None,
    location: str | None = None,
    hub: str | os.PathLike[str] | None = None,
    run_code: bool = False,
) -> Answer:
    """Predict each observed series for `days` after the last fitted row, with noise.

    `run` may be a batch's folder, or runs by their regions' names.
    The table has five quantiles a row or, with `hubverse`, the hubs' layout; `details` has both.
    Positives out of a number tested are forecast as a share of it.
    weekly: sums counts, and averages levels, over weeks that end on Saturday, with the days already seen.
    reference_date, target, location: fill those columns, and imply `hubverse`. Of several series, give a target for
    each, or "SERIES=NAME" for those that are wanted. A batch's regions, and a run's groups, are its locations.
    hub: a hub's tasks.json. It sets the levels and the columns, and what the hub would refuse is an error.
    run_code: allows the plug-in of a run folder to be executed.
    """
    check_horizon(days)
    submission = Submission(
        reference_date=reference_date, targets=texts(target), hub=None if hub is None else Hub.read(hub)
    )
    if isinstance(run, Mapping) or (not isinstance(run, Run) and is_batch(run)):
        if location is not None:
            raise InputError(Message("forecast.location-of-batch"))
        results = _forecast_batch(run, days, submission, weekly=weekly, run_code=run_code)
    else:
        place = None if location is None else str(location)
        results = _forecast_run(as_run(run, run_code=run_code), days, submission, place, weekly=weekly)
    in_hub_units, on_units = submission.in_hub_units(results.locations, results.targets)
    submitted = submission.table(in_hub_units, results.targets)
    has_hub_option = bool(submission.targets) or any(option is not None for option in (reference_date, location, hub))
    return Answer(
        submitted if hubverse or has_hub_option else results.table,
        lambda: forecast_figure(_fans(results.locations)),
        {"forecast": results.table, "hubverse": submitted},
        (*results.notes, *on_units, _BACKTEST),
        page=Message("forecast.page-title") if len(results.locations) > 1 or "region" in results.table else "",
    )


def _forecast_run(run: Run, days: int, submission: Submission, place: str | None, *, weekly: bool) -> _Results:
    job = job_of(run)
    targets = submission.targets_of(_series_names(job))
    quantiles = quantile_forecast(run_forecast(run, job, days, weekly=weekly), submission.levels)
    return _Results(_by_location(quantiles, place), forecast_table(quantiles), targets, quantiles.notes)


def _forecast_batch(
    batch: str | os.PathLike[str] | Mapping[str, Run],
    days: int,
    submission: Submission,
    *,
    weekly: bool,
    run_code: bool,
) -> _Results:
    openers, failed = _regions_of(batch, run_code)
    open_first = next(iter(openers.values()))
    targets = submission.targets_of(_series_names(job_of(open_first())))
    view = partial(quantile_forecast, levels=submission.levels)
    regions, errors = region_forecasts(openers, days, view, weekly=weekly)

    locations: dict[str | None, QuantileForecast] = {}
    for region, quantiles in regions.items():
        locations |= _by_location(quantiles, region)
    tables = {region: forecast_table(quantiles) for region, quantiles in regions.items()}
    table = pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)
    notes: list[str] = [Message("forecast.last-fit-failed", region=region) for region in failed]
    notes += [
        Message("forecast.region-failed", region=region, problem=error.message) for region, error in errors.items()
    ]
    notes += by_group({region: quantiles.notes for region, quantiles in regions.items()})
    return _Results(locations, table, targets, notes)


def _regions_of(
    batch: str | os.PathLike[str] | Mapping[str, Run], run_code: bool
) -> tuple[dict[str, Callable[[], Run]], list[str]]:
    """What opens each region's run, and the regions whose last fit failed."""
    if not isinstance(batch, Mapping):
        folders, failed = current_runs(Path(batch))
        return {name: partial(Run, folder, run_code=run_code) for name, folder in folders.items()}, failed
    if not batch:
        raise InputError(Message("forecast.no-run"))
    return {name: partial(fresh_copy, as_run(run, run_code=run_code)) for name, run in batch.items()}, []


def _series_names(job: Job) -> list[str]:
    return list(dict.fromkeys(observation.name for observation in job.problem.observations))


def _by_location(quantiles: QuantileForecast, place: str | None) -> dict[str | None, QuantileForecast]:
    """Each group as a location of its own, within `place` if there is one."""
    groups = quantiles.by_group()
    unnamed = ALL if len(groups) > 1 else place
    return {", ".join(filter(None, (place, group))) or unnamed: part for group, part in groups.items()}


def _fans(locations: Mapping[str | None, QuantileForecast]) -> list[Fan]:
    return [
        Fan(location or "", quantiles.calendar, series)
        for location, quantiles in locations.items()
        for series in quantiles.series
    ]
