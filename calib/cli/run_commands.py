"""Commands that check, continue or look ahead from a fit."""

import sys
from dataclasses import asdict
from typing import Annotated, Literal

import typer

import calib
from calib.base.errors import printable
from calib.base.messages import Message
from calib.cli import options
from calib.cli.app import NOT_TRUSTED, app
from calib.cli.display import show_answer, show_regions, show_run
from calib.cli.waiting import waiting


@app.command(epilog="Example: calib refit runs/santa-marta --data june.csv --out runs/june")
def refit(
    run: options.RunOrBatch,
    data: Annotated[
        list[str],
        typer.Option(
            metavar="FILE", help="The newer data: the whole series. Repeat it for a job's other files, as NAME=FILE."
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="By default a new folder under runs/; a batch is updated in place."),
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="A new end for the job's window.")] = None,
    as_of: Annotated[str | None, typer.Option(metavar="DATE", help="Use only what was reported by then.")] = None,
    by: Annotated[str | None, typer.Option(metavar="COL", help="For a batch: the column of its regions.")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Fit a run's job, or each of a batch's, to newer data, and report what changed."""
    with waiting(Message("command.doing.reading-job")) as progress:
        result = calib.refit(
            run,
            data,
            out=out,
            to=to,
            as_of=as_of,
            jobs=jobs,
            force=force,
            progress=progress,
            by=by,
            scheduler=scheduler,
            run_code=run_code,
        )
    if isinstance(result, calib.Run):
        show_run(result, as_json=json)
    else:
        show_regions(result, as_json=json)


@app.command(epilog="Example: calib verify runs/santa-marta")
def verify(
    run: options.Run, jobs: options.Jobs = None, json: options.Json = False, run_code: options.RunCode = False
) -> None:
    """Check a run's hashes and repeat its fit. Exits with 3 if it differs."""
    from calib.base.formats import to_json

    with waiting(Message("command.doing.reading-job")) as progress:
        result = calib.verify(run, jobs=jobs, progress=progress, run_code=run_code)
    outcome = {
        "identical": Message("command.verified.identical"),
        "equivalent": Message("command.verified.equivalent"),
        "different": Message("command.verified.different"),
    }[result.status]
    reasons = result.differences + (result.environment if result.status != "identical" else [])
    sys.stdout.write(
        to_json(asdict(result))
        if json
        else printable(Message("command.with-reasons", lines=[outcome, *reasons])) + "\n"
    )
    raise typer.Exit(NOT_TRUSTED if result.status == "different" else 0)


@app.command(epilog="Example: calib forecast runs/santa-marta --days 14 --out forecast")
def forecast(
    run: options.RunOrBatch,
    days: Annotated[int, typer.Option(metavar="N", help="How far after the last fitted row.")],
    hubverse: Annotated[bool, typer.Option("--hubverse", help="Print the hubs' layout, at their 23 levels.")] = False,
    weekly: Annotated[bool, typer.Option("--weekly", help="By weeks to Saturday: sum counts, average levels.")] = False,
    reference_date: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day that horizons count from.")
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar="[SERIES=]NAME", help="The hub's name for a series. May be repeated.")
    ] = None,
    location: Annotated[str | None, typer.Option(metavar="CODE", help="The hub's code for the place.")] = None,
    hub: Annotated[str | None, typer.Option(metavar="FILE", help="A hub's tasks.json, to check against.")] = None,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Predict the observed series, with noise."""
    with waiting(Message("command.doing.forecasting")):
        answer = calib.forecast(
            run,
            days,
            hubverse=hubverse,
            weekly=weekly,
            reference_date=reference_date,
            target=target,
            location=location,
            hub=hub,
            run_code=run_code,
        )
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog="Example: calib nowcast runs/admissions --sum-days 7")
def nowcast(
    run: options.RunOrBatch,
    sum_days: Annotated[int | None, typer.Option(metavar="N", help="Sum over the N days up to each date.")] = None,
    last: Annotated[int | None, typer.Option(metavar="N", help="The N newest rows, finished or not.")] = None,
    level: Annotated[
        list[float] | None, typer.Option(metavar="P", help="A quantile's level, as 0.9. May be repeated.")
    ] = None,
    samples: Annotated[int, typer.Option(metavar="N", help="Write N whole paths to samples.csv in --out.")] = 0,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Estimate what the newest rows will come to."""
    if samples and out is None:
        raise calib.InputError(Message("nowcast.samples-need-out", example="--out nowcast"))
    with waiting(Message("nowcast.doing")):
        answer = calib.nowcast(
            run, sum_days=sum_days, last=last, levels=level or None, samples=samples, run_code=run_code
        )
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog="Example: calib backtest santa-marta --days 7 --origins 5")
def backtest(
    job: options.Job,
    days: Annotated[int, typer.Option(metavar="N", help="How far ahead, and how far apart the origins are.")] = 7,
    origins: Annotated[int, typer.Option(metavar="N", help="How many earlier days to forecast from.")] = 5,
    data: options.Data = None,
    method: Annotated[Literal["mcmc", "quick"], typer.Option(help="quick takes fewer draws.")] = "mcmc",
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Score a job's past forecasts against repeating the last value."""
    with waiting(Message("command.doing.backtesting")):
        answer = calib.backtest(
            job, days=days, origins=origins, data=data, seed=seed, jobs=jobs, method=method, run_code=run_code
        )
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog="Example: calib compare runs/santa-marta runs/santa-marta-change")
def compare(
    runs: Annotated[list[str], typer.Argument(metavar="RUN RUN...", help="Runs on the same data.")],
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Rank runs on the same data by how well they predict it."""
    with waiting(Message("command.doing.comparing")):
        answer = calib.compare(*runs, run_code=run_code)
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog="Example: calib export runs/santa-marta --out santa-marta.nc")
def export(
    run: options.Run,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="By default posterior.nc in the run.")] = None,
    force: options.Force = False,
    run_code: options.RunCode = False,
) -> None:
    """Write a run as netCDF for ArviZ, and print its path."""
    with waiting(Message("command.doing.exporting")):
        path = calib.export(run, out=out, force=force, run_code=run_code)
    print(path)
