"""Commands that read a data file."""

import sys
from dataclasses import asdict
from typing import Annotated, Any

import typer

import calib
from calib.base.errors import printable
from calib.base.messages import Message
from calib.cli import options
from calib.cli.app import app, note
from calib.cli.display import show_delay
from calib.cli.read_flags import read_options, with_read_flags
from calib.cli.waiting import waiting

File = Annotated[
    str, typer.Argument(metavar="FILE", help="CSV, a workbook or JSON, plain or packed; or a bundled name.")
]


@app.command(epilog='Example: calib data jhu.csv --where "Country/Region=Ecuador"')
@with_read_flags
def data(
    file: File,
    column: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="A column to read; all numbers by default.")
    ] = None,
    **flags: Any,
) -> None:
    """Print a file's clean series as CSV, just as a fit would read it."""
    from calib.base.formats import exactly, to_csv

    with waiting(Message("command.doing.reading-file")):
        table = calib.data(file, column=column, **read_options(flags))
    sys.stdout.write(printable(to_csv(table, exactly)))


@app.command(epilog="Example: calib delays cases.csv --first onset --second reported")
@with_read_flags
def delays(
    file: File,
    first: Annotated[str, typer.Option(metavar="COL", help="The column of the first event, such as exposure.")],
    second: Annotated[str, typer.Option(metavar="COL", help="The column of the second event, such as onset.")],
    first_until: Annotated[
        str | None, typer.Option(metavar="COL", help="The first event's last possible day, if it has a window.")
    ] = None,
    second_until: Annotated[str | None, typer.Option(metavar="COL", help="The same for the second event.")] = None,
    law: Annotated[
        str | None, typer.Option(metavar="lognormal|gamma|weibull|normal", help="By default the likeliest.")
    ] = None,
    growth: Annotated[
        float | None, typer.Option(metavar="RATE", help="The growth a day of the first events, for wide windows.")
    ] = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Estimate the time between two events of a line list: an incubation, a serial interval or a reporting delay."""
    from calib.base.formats import to_json

    with waiting(Message("delays.doing")):
        estimate = calib.delays(
            file, first, second, first_until=first_until, second_until=second_until, law=law, growth=growth,
            **read_options(flags),
        )  # fmt: skip
    if as_json:
        sys.stdout.write(to_json(asdict(estimate)))
    else:
        show_delay(estimate, first, second)


@app.command(epilog="Example: calib init cases.csv --disease covid-19 --population 479853")
@with_read_flags
def init(
    file: Annotated[list[str], typer.Argument(metavar="FILE...", help="A data file, or one for each signal.")],
    population: Annotated[float | None, typer.Option(metavar="N", help="The number of people.")] = None,
    by: Annotated[str | None, typer.Option(metavar="COL", help="Fit all values of this column in one job.")] = None,
    table: Annotated[str | None, typer.Option(metavar="FILE", help="With --by: each group's population.")] = None,
    disease: Annotated[
        str | None, typer.Option(metavar="NAME", help="One from calib list; sets what is known of it.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="A built-in model, or a model file.")] = None,
    generation_time: Annotated[
        str | None, typer.Option(metavar="MEAN[,SD]", help="In days; sets the durations.")
    ] = None,
    delay: Annotated[str | None, typer.Option(metavar="MEAN[,SD]", help="Days from infection to the report.")] = None,
    reported_share: Annotated[float | None, typer.Option(metavar="X", help="The share of cases reported.")] = None,
    immune: Annotated[
        str | None, typer.Option(metavar="SHARE", help="The share immune at the start: a number or a prior.")
    ] = None,
    imported: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of cases infected elsewhere, or none.")
    ] = None,
    tests: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of the number of tests, or none.")
    ] = None,
    outliers: Annotated[
        str | None, typer.Option(metavar="allow|skip|fit", help="Weigh, leave out or believe faults of reporting.")
    ] = None,
    event: Annotated[
        str | None, typer.Option(metavar="onset|report|admission|death", help="What the rows' dates mark.")
    ] = None,
    walk: Annotated[
        bool | None, typer.Option("--walk/--no-walk", help="Whether transmission moves. By default the data decide.")
    ] = None,
    chance: Annotated[
        bool | None, typer.Option("--chance/--no-chance", help="Fit with chance. By default, if the outbreak is small.")
    ] = None,
    column: Annotated[list[str] | None, typer.Option(metavar="COL", help="A column to fit. May be repeated.")] = None,
    counts: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="What the columns hold, once for all or for each: new, total, current, share, concentration, "
            "prevalence, antibodies or variant.",
        ),
    ] = None,
    of: Annotated[list[str] | None, typer.Option(metavar="COL", help="The number tested or sequenced.")] = None,
    flow: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="The water that a concentration is multiplied by, or none.")
    ] = None,
    limit: Annotated[list[str] | None, typer.Option(metavar="X|COL", help="The limit of detection, or none.")] = None,
    logged: Annotated[
        list[str] | None,
        typer.Option(metavar="e|2|10|none", help="The base, if a concentration is given as its logarithm."),
    ] = None,
    profile: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE|MEAN,SD", help="Shedding, or the chance to test positive, by days since infection."),
    ] = None,
    sensitivity: Annotated[
        list[str] | None,
        typer.Option(metavar="X", help="Of a survey's test: a share, a prior, or counts such as 189/208."),
    ] = None,
    specificity: Annotated[list[str] | None, typer.Option(metavar="X", help="The same for the uninfected.")] = None,
    death_delay: Annotated[
        str | None, typer.Option(metavar="MEAN[,SD]", help="Days from a case's date to its death's.")
    ] = None,
    per: Annotated[float | None, typer.Option(metavar="N", help="The column is a rate for so many people.")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date to fit.")] = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to fit.")] = None,
    change: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="Transmission changed about then. May be repeated.")
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="JOB", help="By default the file's name with .toml.")] = None,
    force: options.Force = False,
    **flags: Any,
) -> None:
    """Write a commented job for a data file, and print its path."""
    with waiting(Message("command.doing.drafting")):
        path = calib.init(
            file, model, population, column=column, counts=counts, per=per, since=since, to=to, changes=change or (),
            disease=disease, generation_time=generation_time, delay=delay, reported_share=reported_share, walk=walk,
            immune=immune, imported=imported, event=event, chance=chance, by=by, table=table, out=out, force=force,
            tests=tests, outliers=outliers, of=of, flow=flow, limit=limit, logged=logged, profile=profile,
            sensitivity=sensitivity, specificity=specificity, death_delay=death_delay, **read_options(flags),
        )  # fmt: skip
    print(path)
    # Double quotes, as those of cmd.exe and of POSIX shells agree.
    shown = f'"{path}"' if " " in str(path) else path
    note(Message("command.fit-next", job=shown))
