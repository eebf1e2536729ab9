"""What a fit shows in the terminal: a progress bar, a short table and the verdict."""

import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from calib import formats
from calib.cli.app import NOT_TRUSTED, note
from calib.errors import printable
from calib.reports.tables import estimate_rows
from calib.rounding import MISSING, rounded
from calib.runs.answers import Answer
from calib.runs.run import Run

_COLOURS = {"ok": "green", "caution": "yellow", "unreliable": "red"}


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal; in a log, one line a stage."""
    console = _console(stderr=True)
    columns = (SpinnerColumn(), TextColumn("{task.description:<20}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading the job", total=1)

        def show(stage: str, share: float) -> None:
            if not console.is_terminal and stage != bar.tasks[0].description and share < 1:
                note(f"{stage} ...")
            bar.update(task, description=stage, completed=share)

        yield show


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(printable(header), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    _console().print(table)


def shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def show_run(run: Run, *, as_json: bool) -> None:
    """Print the result, and leave with the exit code for an unreliable one."""
    if as_json:
        sys.stdout.write(formats.to_json(run.summary))
        note(f"Verdict: {run.verdict}")
    else:
        _print_result(run)
    if changes := run.summary.get("refit"):
        note(
            "Rows: {added} added ({added_after_window} after the window), {revised} revised, {removed} removed.".format(
                **changes["rows"]
            )
        )
        if changes["work"]:
            note(
                "Sampling took {solves:,} solves; the last fit from scratch took {fresh_solves:,}.".format(
                    **changes["work"]
                )
            )
    note(f"Report: {shown(run.report)}")
    if run.verdict == "unreliable":
        raise typer.Exit(NOT_TRUSTED)


def _print_result(run: Run) -> None:
    rows = estimate_rows(run.summary)
    if run.summary["posterior"]:
        headers = ["", "least squares", "median", "95% interval", "ESS", "R-hat"]
        print_table(headers, ([row.name, row.best, row.median, row.interval, row.ess, row.rhat] for row in rows))
    else:
        print_table(["", "least squares", "standard error"], ([row.name, row.best, row.stderr] for row in rows))
    console = _console()
    console.print(f"\nVerdict: {run.verdict}", style=f"bold {_COLOURS[run.verdict]}")
    for finding in run.summary["verdict"]["findings"]:
        text = printable(f"[{finding['code']}] {finding['message']}")
        console.print(textwrap.fill(text, min(console.width, 100), initial_indent="- ", subsequent_indent="  "))


def show_answer(answer: Answer, out: str | None, *, force: bool, as_json: bool) -> None:
    """Print the table: rounded on a terminal, and as exact CSV when the output goes elsewhere."""
    if out is not None:
        note(f"Saved in {answer.save(out, force=force)}")
    if as_json:
        sys.stdout.write(answer.to_json())
    else:
        show_frame(answer.table)
    for text in answer.notes:
        note(f"Note: {text}")


def show_frame(table: pd.DataFrame) -> None:
    if not sys.stdout.isatty():
        sys.stdout.write(formats.to_csv(table))
        return
    table = table[[column for column in table if not str(column).endswith(("_q25", "_q75"))]]
    cells = table.map(lambda x: MISSING if pd.isna(x) else rounded(x, 5) if isinstance(x, float) else str(x))
    print_table(
        [str(column).rpartition("_q")[2] + "%" if "_q" in str(column) else str(column) for column in table],
        cells.to_numpy().tolist(),
    )
