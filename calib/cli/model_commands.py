"""Commands about a model by itself."""

import sys
from dataclasses import asdict
from textwrap import TextWrapper
from typing import Annotated

import typer

import calib
from calib.base import bundled
from calib.base.messages import Message, as_message
from calib.base.rounding import rounded
from calib.cli import options
from calib.cli.app import app, note
from calib.cli.waiting import waiting

_PROSE_COLUMNS = 100


@app.command(epilog="Example: calib simulate seirv --days 300 --set beta_E=1e-8 > ecuador.csv")
def simulate(
    model: options.Model,
    days: Annotated[int, typer.Option(metavar="N", help="The last day.")],
    set_: options.Set = None,
    solver: options.Solver = "auto",
    step: options.Step = None,
    runs: options.Runs = None,
    seed: options.RunsSeed = None,
) -> None:
    """Solve a model and print CSV: t, the states, Re."""
    with waiting(Message("command.doing.solving")):
        table = calib.simulate(model, days, set=options.pairs(set_), solver=solver, step=step, runs=runs, seed=seed)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")


@app.command(epilog="Example: calib r0 sir-contacts --set C=1")
def r0(model: options.Model, set_: options.Set = None, json: options.Json = False) -> None:
    """Show a model's R0, its formula and routes, and Re on day 0."""
    from calib.base.formats import to_json

    with waiting(Message("command.doing.reading-model")):
        result = calib.r0(model, set=options.pairs(set_))
    for warning in result.warnings:
        note(as_message(warning, "warning"))
    if json:
        sys.stdout.write(to_json(asdict(result)))
        return
    print(f"R0 = {result.formula}" if result.formula else Message("command.no-r0-formula"), end="\n\n")
    print(Message("command.r0", value=rounded(result.R0, 7)))
    for state, part in result.routes.items():
        print(Message("command.r0-route", value=rounded(part, 7), state=state))
    print(Message("command.re0", value=rounded(result.Re0, 7)))


@app.command("list", epilog="Example: calib list measles")
def list_(
    disease: Annotated[
        str | None, typer.Argument(metavar="[DISEASE]", help="Show all its figures and their sources; or general.")
    ] = None,
) -> None:
    """List the built-in models, datasets, jobs and diseases."""
    if disease is None:
        _print_catalogue()
    else:
        _print_disease(disease)


def _print_catalogue() -> None:
    entries = bundled.catalogue()
    width = max(len(name) for _, name, _ in entries)
    for kind in dict.fromkeys(kind for kind, _, _ in entries):
        print(f"{kind.capitalize()}s")
        for _, name, description in (entry for entry in entries if entry[0] == kind):
            print(f"  {name:{width}}  {description}".replace("\n", "\n" + " " * (width + 4)))
    print()
    print(Message("command.more-of-a-disease"))


def _print_disease(name: str) -> None:
    heading, figures = bundled.disease_entry(name)
    wrapper = TextWrapper(_PROSE_COLUMNS, subsequent_indent=" " * 11, break_long_words=False, break_on_hyphens=False)
    print(*map(wrapper.fill, heading.splitlines()), sep="\n")
    for field, figure in figures.items():
        print(f"\n{field}: {figure}")
        for label, text in (("Source", figure.source), ("Seen in", figure.seen_in), ("How", figure.how)):
            if text:
                print(wrapper.fill(f"  {label:7}  {text}"))
