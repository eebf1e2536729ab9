"""The application object, its exit codes, and the options that several commands share."""

import logging
import sys
from typing import Annotated

import typer

import calib
from calib.errors import InputError, printable, quoted

BAD_INPUT = 2
NOT_TRUSTED = 3

app = typer.Typer(
    help="Fit epidemic models to case data.",
    epilog="Example: calib fit santa-marta",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, a model file or FILE.py:FUNCTION.")
]
JobArgument = Annotated[str, typer.Argument(metavar="JOB", help="A bundled job's name, or a job file.")]
RunFolder = Annotated[str | None, typer.Option("--out", metavar="DIR", help="By default a new folder under runs/.")]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="A run folder.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a parameter. May be repeated.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
JobsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Cores to use; all by default. The result does not depend on it.")
]
SolverOption = Annotated[str, typer.Option(metavar="auto|stiff|rk4", help="rk4 takes fixed steps.")]
StepOption = Annotated[float, typer.Option(metavar="DAYS", help="The step of rk4.")]
AnswerFolder = Annotated[
    str | None, typer.Option("--out", metavar="DIR", help="Also save the tables (CSV, JSON) and the figure here.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace what is already there.")]


def note(text: str) -> None:
    """Progress, notes and errors go to standard error, so that standard output holds only results."""
    print(printable(text), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def split_pair(text: str, option: str, *, may_be_empty: bool = False) -> tuple[str, str]:
    name, sign, value = (part.strip() for part in text.partition("="))
    if not name or not sign or not (value or may_be_empty):
        raise InputError("Write a name, = and a value, with no space between.", f"{option} {quoted(text)}")
    return name, value


def pairs(texts: list[str] | None, option: str = "--set") -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, value = split_pair(text, option)
        if name in found:
            raise InputError(f"{quoted(name)} is given twice. Keep one.", f"{option} {quoted(text)}")
        found[name] = value
    return found


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"calib {calib.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    logger = logging.getLogger("calib")
    logger.handlers, logger.propagate = [_Notes()], False
    logger.setLevel(logging.INFO)
