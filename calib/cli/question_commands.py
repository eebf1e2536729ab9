"""Commands that put a question to a model or a run."""

from typing import Annotated, Any

import typer

import calib
from calib.base.messages import Message
from calib.cli import options
from calib.cli.app import app
from calib.cli.display import show_answer
from calib.cli.waiting import waiting

Target = Annotated[str, typer.Argument(metavar="MODEL|RUN", help="A model, or a run for answers with intervals.")]
Days = Annotated[
    str | None,
    typer.Option(metavar="N|DATE", help="The last day, counted from day 0, or its date. For a run, the last fitted."),
]
Observed = Annotated[
    list[str] | None, typer.Option(metavar="SERIES|all", help="A run's series as it would be observed, such as deaths.")
]
ObservedFrom = Annotated[
    str | None, typer.Option(metavar="N|DATE", help="The first row of --observed. By default, the first fitted.")
]
Peak = Annotated[list[str] | None, typer.Option(metavar="EXPR", help="Its greatest value, and the day of it.")]
Final = Annotated[list[str] | None, typer.Option(metavar="EXPR", help="Its value on the last day.")]
When = Annotated[list[str] | None, typer.Option(metavar="CONDITION", help="The first day on which it holds.")]
Start = Annotated[str | None, typer.Option(metavar="DATE", help="The date of a model's day 0.")]


def _asked(peak: Peak, final: Final, when: When, observed: Observed, observed_from: ObservedFrom) -> dict[str, Any]:
    texts = {"peak": peak, "final": final, "when": when, "observed": observed}
    return {name: given or () for name, given in texts.items()} | {"observed_from": observed_from}


@app.command(epilog='Example: calib ask sirm --days 200 --peak I --when "I + R + M > N/2"')
def ask(
    target: Target,
    days: Days = None,
    peak: Peak = None,
    final: Final = None,
    when: When = None,
    observed: Observed = None,
    observed_from: ObservedFrom = None,
    set_: options.Set = None,
    start: Start = None,
    solver: options.Solver = "auto",
    step: options.Step = None,
    runs: options.Runs = None,
    seed: options.RunsSeed = None,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Find peaks, final sizes and the first day on which a condition holds."""
    with waiting(Message("command.doing.solving")):
        answer = calib.ask(
            target,
            days,
            **_asked(peak, final, when, observed, observed_from),
            set=options.pairs(set_),
            start=start,
            solver=solver,
            step=step,
            runs=runs,
            seed=seed,
            run_code=run_code,
        )
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog='Example: calib scenario sirm --days 500 --change "distancing: beta = 0.6 * beta" --peak I')
def scenario(
    target: Target,
    change: Annotated[list[str], typer.Option(metavar='"NAME [@ DAY]: P = EXPR, ..."', help="One scenario.")],
    days: Days = None,
    since: Annotated[str, typer.Option("--from", metavar="N|DATE", help="When changes begin, unless they say.")] = "0",
    peak: Peak = None,
    final: Final = None,
    when: When = None,
    observed: Observed = None,
    observed_from: ObservedFrom = None,
    compare: Annotated[list[str] | None, typer.Option(metavar="EXPR", help="Its error against the baseline.")] = None,
    set_: options.Set = None,
    start: Start = None,
    runs: options.Runs = None,
    step: options.Step = None,
    seed: options.RunsSeed = None,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Compare named changes with the baseline. P is a parameter, an input, transmission (a factor) or R0."""
    asked = _asked(peak, final, when, observed, observed_from)
    with waiting(Message("command.doing.solving")):
        answer = calib.scenario(
            target,
            days,
            change,
            since=since,
            **asked,
            compare=compare or (),
            set=options.pairs(set_),
            start=start,
            runs=runs,
            step=step,
            seed=seed,
            run_code=run_code,
        )
    show_answer(answer, out, force=force, as_json=json)


@app.command(epilog="Example: calib sweep seirv --vary R0=0.5:2:16 --long-run I")
def sweep(
    target: Target,
    vary: Annotated[list[str], typer.Option(metavar="NAME=A,B,C|LOW:HIGH:COUNT", help="Once or twice. NAME* scales.")],
    days: Annotated[
        str | None, typer.Option(metavar="N|DATE", help="The last day; optional for a run or --long-run.")
    ] = None,
    peak: Peak = None,
    final: Final = None,
    when: When = None,
    observed: Observed = None,
    observed_from: ObservedFrom = None,
    long_run: Annotated[list[str] | None, typer.Option(metavar="EXPR", help="Its lasting minimum and maximum.")] = None,
    set_: options.Set = None,
    start: Start = None,
    out: options.AnswerFolder = None,
    force: options.Force = False,
    json: options.Json = False,
    run_code: options.RunCode = False,
) -> None:
    """Put questions over a grid of one or two parameters or inputs, or draw a bifurcation diagram."""
    asked = _asked(peak, final, when, observed, observed_from)
    with waiting(Message("command.doing.solving")):
        answer = calib.sweep(
            target,
            options.pairs(vary, "vary"),
            days,
            **asked,
            long_run=long_run or (),
            set=options.pairs(set_),
            start=start,
            run_code=run_code,
        )
    show_answer(answer, out, force=force, as_json=json)
