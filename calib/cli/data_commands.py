"""Commands that read a data file."""

import sys
from typing import Annotated

import typer

import calib
from calib.base.errors import printable
from calib.cli import options
from calib.cli.app import app, note
from calib.cli.waiting import waiting

File = Annotated[
    str, typer.Argument(metavar="FILE", help="CSV, a workbook or JSON, plain or packed; or a bundled name.")
]
Time = Annotated[str | None, typer.Option(metavar="COL", help="The column of dates or day numbers.")]
Where = Annotated[list[str] | None, typer.Option(metavar="COL=VALUE", help="Keep these rows. May be repeated.")]
Layout = Annotated[str | None, typer.Option(metavar="long|wide|line-list", help="line-list: one row a case.")]
Aggregate = Annotated[str | None, typer.Option(metavar="sum", help="Add up rows that share a date.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a file in a zip.")]
DateFormat = Annotated[
    str | None, typer.Option(metavar="FORMAT", help="day-first, month-first, or a pattern: %d/%m/%Y.")
]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal sign.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="Such as cp1250.")]


def _filters(texts: list[str] | None) -> dict[str, list[str]]:
    """Several values for one column mean any of them."""
    filters: dict[str, list[str]] = {}
    for name, value in (options.split_pair(text, "--where", may_be_empty=True) for text in texts or []):
        filters.setdefault(name, []).append(value)
    return filters


@app.command(epilog='Example: calib data jhu.csv --where "Country/Region=Ecuador"')
def data(
    file: File,
    time: Time = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="A column to read; all numbers by default.")
    ] = None,
    where: Where = None,
    layout: Layout = None,
    aggregate: Aggregate = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Print a file's clean series as CSV, just as a fit would read it."""
    from calib.base.formats import exactly, to_csv

    with waiting("Reading the file"):
        table = calib.data(
            file, time=time, column=column, where=_filters(where), layout=layout, aggregate=aggregate,
            sheet=sheet, date_format=date_format, decimal=decimal, encoding=encoding,
        )  # fmt: skip
    sys.stdout.write(printable(to_csv(table, exactly)))


@app.command(epilog="Example: calib init cases.csv --model seir --population 479853")
def init(
    file: File,
    model: Annotated[str, typer.Option(metavar="NAME", help="A built-in model, or a model file.")],
    population: Annotated[float, typer.Option(metavar="N", help="The number of people.")],
    column: Annotated[str | None, typer.Option(metavar="COL", help="The column to fit.")] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date to fit.")] = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to fit.")] = None,
    change: Annotated[
        list[str] | None, typer.Option(metavar="DATE", help="Transmission changed about then. May be repeated.")
    ] = None,
    out: Annotated[str | None, typer.Option(metavar="JOB", help="By default the file's name with .toml.")] = None,
    force: options.Force = False,
    time: Time = None,
    where: Where = None,
    layout: Layout = None,
    aggregate: Aggregate = None,
    sheet: Sheet = None,
    date_format: DateFormat = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Write a commented job for a data file, and print its path."""
    with waiting("Drafting the job"):
        path = calib.init(
            file, model, population, column=column, since=since, to=to, changes=change or (), out=out, force=force,
            time=time, where=_filters(where), layout=layout, aggregate=aggregate, sheet=sheet, date_format=date_format,
            decimal=decimal, encoding=encoding,
        )  # fmt: skip
    print(path)
    note(f"Read it, then run: calib fit {path}")
