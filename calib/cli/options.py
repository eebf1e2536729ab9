"""The arguments and options that several commands share."""

from typing import Annotated, Literal

import typer

from calib.base.errors import InputError, quoted
from calib.base.messages import Message, in_option
from calib.base.suffixes import require_folder_name


def _folder(name: str | None) -> str | None:
    """Check the name of a folder for --out before the work is done, and not when its result is saved."""
    require_folder_name(name)
    return name


Model = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name, a model file or FILE.py:FUNCTION.")]
Job = Annotated[str, typer.Argument(metavar="JOB", help="A bundled job's name, or a job file.")]
RunFolder = Annotated[
    str | None, typer.Option("--out", metavar="DIR", callback=_folder, help="By default a new folder under runs/.")
]
Run = Annotated[str, typer.Argument(metavar="RUN", help="A run folder.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Replace a parameter. May be repeated.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Cores to use; all by default. The result does not depend on it.")
]
Data = Annotated[str | None, typer.Option(metavar="FILE", help="Data to use in place of the job's.")]
Method = Annotated[
    Literal["lsq", "mcmc", "quick"],
    typer.Option(help="lsq stops after least squares; quick takes fewer draws, and draws no figures."),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Fit on this Dask cluster, not on local cores.")]
RunOrBatch = Annotated[str, typer.Argument(metavar="RUN", help="A run folder, or a batch's.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the job's seed.")]
Solver = Annotated[
    Literal["auto", "stiff", "rk4", "stochastic"], typer.Option(help="rk4 takes fixed steps; stochastic has chance.")
]
Step = Annotated[float | None, typer.Option(metavar="DAYS", help="The step of rk4, or of a model with chance.")]
Runs = Annotated[int | None, typer.Option(metavar="N", help="Simulate so many outbreaks with chance.")]
RunsSeed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Gives the runs other chance.")]
AnswerFolder = Annotated[
    str | None,
    typer.Option(
        "--out", metavar="DIR", callback=_folder, help="Also save the tables (CSV, JSON) and the figure here."
    ),
]
RunCode = Annotated[
    bool, typer.Option("--run-code", help="Allow a run folder's plug-in to be executed. Only for a run that you trust.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is already there.")]


def split_pair(text: str, option: str, *, may_be_empty: bool = False) -> tuple[str, str]:
    """The name and the value in NAME=VALUE. `option` is the flag without its dashes, for messages."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not name or not sign or not (value or may_be_empty):
        raise InputError(Message("command.bad-pair"), in_option(option, quoted(text)))
    return name, value


def pairs(texts: list[str] | None, option: str = "set") -> dict[str, str]:
    """The values of a repeated NAME=VALUE flag, by name. A name may be given once."""
    values: dict[str, str] = {}
    for text in texts or []:
        name, value = split_pair(text, option)
        if name in values:
            raise InputError(Message("command.given-twice", name=quoted(name)), in_option(option, quoted(text)))
        values[name] = value
    return values
