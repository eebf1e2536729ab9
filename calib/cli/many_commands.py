"""Commands that do many fits."""

from typing import Annotated

import typer

import calib
from calib.base import limits
from calib.base.messages import Message
from calib.cli import options
from calib.cli.app import app
from calib.cli.display import show_regions
from calib.cli.waiting import waiting


@app.command(epilog="Example: calib batch job.toml --by country --value N=population")
def batch(
    job: options.Job,
    by: Annotated[str, typer.Option(metavar="COL", help="The column that names the regions.")],
    data: options.Data = None,
    out: Annotated[str | None, typer.Option(metavar="DIR", help="By default runs/JOB-by-COL.")] = None,
    value: Annotated[list[str] | None, typer.Option(metavar="NAME=COL", help="Take a parameter from a column.")] = None,
    table: Annotated[
        str | None, typer.Option(metavar="FILE", help="A table by region that holds those columns.")
    ] = None,
    only: Annotated[list[str] | None, typer.Option(metavar="REGION", help="Fit just these. May be repeated.")] = None,
    method: options.Method = "mcmc",
    figures: Annotated[
        bool, typer.Option(help="Draw each region's figures now; calib report can add them later.")
    ] = True,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
    run_code: options.RunCode = False,
) -> None:
    """Fit every region of a file, and print the estimates as CSV. Exits with 3 if any failed or is unreliable."""
    with waiting(Message("command.doing.fitting-regions")):
        summary = calib.batch(
            job, by, data=data, out=out, values=options.pairs(value, "value"), table=table, only=only or (),
            method=method, figures=figures, jobs=jobs, scheduler=scheduler, force=force, run_code=run_code,
        )  # fmt: skip
    show_regions(summary)


@app.command(epilog="Example: calib serve --port 8000 --store calib-store")
def serve(
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any free port.")] = 8000,
    store: Annotated[
        str, typer.Option(metavar="DIR", help="Holds the queue, the history and the runs.")
    ] = "calib-store",
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any other than loopback needs a token.")] = "127.0.0.1",
    token: Annotated[str | None, typer.Option(envvar="CALIB_TOKEN", help="Guards every route but /health.")] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name by which others reach it. Needs a token.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    max_disk: Annotated[float, typer.Option(metavar="GB", help="What the store may use.")] = limits.SERVICE_DISK_GB,
) -> None:
    """Start the fit service and its web page."""
    calib.serve(
        port=port,
        store=store,
        host=host,
        token=token,
        allow_host=allow_host or (),
        jobs=jobs,
        scheduler=scheduler,
        max_disk=max_disk,
    )
