"""Commands that make a run or work on its folder."""

from typing import Annotated

import typer

import calib
from calib.base.messages import Message
from calib.cli import options
from calib.cli.app import app
from calib.cli.display import show_answer, show_run
from calib.cli.waiting import waiting


@app.command(epilog="Example: calib fit ecuador --out runs/ecuador")
def fit(
    job: options.Job,
    out: options.RunFolder = None,
    data: options.Data = None,
    method: options.Method = "mcmc",
    seed: options.Seed = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter with a number, or free it with a prior."),
    ] = None,
    prior_only: Annotated[bool, typer.Option("--prior-only", help="Show what the priors imply; fit nothing.")] = False,
    jobs: options.Jobs = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Fit a job by least squares and MCMC, and write a run folder with a report."""
    settings = options.pairs(set_)
    if prior_only:
        with waiting(Message("command.doing.drawing-from-priors")):
            answer = calib.prior(job, data=data, seed=seed, set=settings, run_code=run_code)
        show_answer(answer, out, force=force, as_json=json)
        return
    with waiting(Message("command.doing.reading-job")) as progress:
        if method != "quick":
            _start_painter(jobs)
        run = calib.fit(
            job,
            data=data,
            out=out,
            method=method,
            seed=seed,
            set=settings,
            jobs=jobs,
            force=force,
            progress=progress,
            run_code=run_code,
        )
    show_run(run, as_json=json)


def _start_painter(jobs: int | None) -> None:
    """The fit would start it too, but while the libraries load, the second core has nothing else to do."""
    from calib.base.processes import core_count
    from calib.reports.painter import Painter

    Painter(core_count(jobs))


@app.command(epilog="Example: calib report runs/ecuador")
def report(
    run: options.Run,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the page (.html) here, not into the run.")
    ] = None,
    run_code: options.RunCode = False,
    force: options.Force = False,
) -> None:
    """Make a run's report again, and print its path."""
    with waiting(Message("run.stage.reporting")):
        path = calib.report(run, out=out, run_code=run_code, force=force)
    print(path)


@app.command(epilog="Example: calib peek runs/ecuador")
def peek(run: options.Run, json: options.Json = False) -> None:
    """Show the estimates so far of a fit that was stopped, or is still running."""
    with waiting(Message("command.doing.reading-estimates")):
        answer = calib.peek(run)
    show_answer(answer, None, force=False, as_json=json)
