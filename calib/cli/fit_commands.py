"""Commands that make a run or work on its folder."""

from typing import Annotated, Any

import typer

import calib
from calib.cli.app import ForceOption, JobArgument, JobsOption, JsonOption, RunArgument, RunFolder, app, pairs


@app.command(epilog="Example: calib fit ecuador --out runs/ecuador")
def fit(
    job: JobArgument,
    out: RunFolder = None,
    data: Annotated[str | None, typer.Option(metavar="FILE", help="Data to use in place of the job's.")] = None,
    method: Annotated[str, typer.Option(metavar="lsq|mcmc", help="lsq stops after least squares.")] = "mcmc",
    seed: Annotated[int | None, typer.Option(metavar="N", help="Replaces the job's seed.")] = None,
    set_: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Fix a parameter with a number, or free it with a prior."),
    ] = None,
    prior_only: Annotated[bool, typer.Option("--prior-only", help="Show what the priors imply; fit nothing.")] = False,
    jobs: JobsOption = None,
    force: ForceOption = False,
    json: JsonOption = False,
) -> None:
    """Fit a job by least squares and MCMC, and write a run folder with a report."""
    from calib.cli.display import progress_bar, show_answer, show_run

    if prior_only:
        show_answer(calib.prior(job, data=data, seed=seed, set=pairs(set_)), out, force=force, as_json=json)
        return
    chosen: Any = method
    with progress_bar() as progress:
        run = calib.fit(
            job,
            data=data,
            out=out,
            method=chosen,
            seed=seed,
            set=pairs(set_),
            jobs=jobs,
            force=force,
            progress=progress,
        )
    show_run(run, as_json=json)


@app.command(epilog="Example: calib report runs/ecuador")
def report(
    run: RunArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write the page here, not into the run.")] = None,
    run_code: Annotated[bool, typer.Option("--run-code", help="Allow the run's plug-in to be executed.")] = False,
) -> None:
    """Make a run's report again, and print its path."""
    print(calib.report(run, out=out, run_code=run_code))
