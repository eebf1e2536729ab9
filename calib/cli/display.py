"""Results as the terminal shows them: a run's table and verdict, and an answer.

Whatever is slow to import is imported where it is used, so that `calib --help` stays quick.
"""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from calib.base import run_files
from calib.base.errors import printable, quoted
from calib.base.messages import Message, about, is_warning
from calib.base.rounding import rounded
from calib.cli.app import NOT_TRUSTED, note
from calib.reports.opening import opening_of
from calib.reports.tables import errors_by_series, estimate_rows

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

    from calib import Answer, Run
    from calib.fitting.delays.estimate import DelayEstimate

_COLOURS = {"ok": "green", "caution": "yellow", "unreliable": "red"}


def _console() -> Console:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def _print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(printable(header), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(printable, row))
    _console().print(table)


def _shown(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def show_run(run: Run, *, as_json: bool) -> None:
    """Print the result, and leave with the exit code for an unreliable one."""
    if as_json:
        sys.stdout.write((run.folder / run_files.SUMMARY).read_text(encoding="utf-8"))
        note(Message("command.verdict", verdict=run.verdict))
    else:
        _print_result(run)
    if changes := run.summary.get("refit"):
        _note_changes(changes)
    note(Message("command.report", path=_shown(run.report)))
    if run.verdict == "unreliable":
        raise typer.Exit(NOT_TRUSTED)


def show_regions(summary: pd.DataFrame, *, as_json: bool = False) -> None:
    """Print a batch's table, and leave with the exit code for a region that failed or is unreliable."""
    from calib.base.formats import to_csv, to_json

    sys.stdout.write(to_json(summary.to_dict("records")) if as_json else printable(to_csv(summary, "%.6g")))
    raise typer.Exit(NOT_TRUSTED if summary["verdict"].isin(["failed", "unreliable"]).any() else 0)


def _note_changes(changes: dict[str, Any]) -> None:
    for name, rows in changes.get("rows_by_series", {"": changes["rows"]}).items():
        counts = Message(
            "command.rows-changed",
            added=rows["added"],
            after_window=rows["added_after_window"],
            revised=rows["revised"],
            removed=rows["removed"],
        )
        note(about(name, counts) if name else counts)
    if work := changes["work"]:
        note(Message("command.solves-spent", solves=work["solves"], fresh=work["fresh_solves"]))


def _print_result(run: Run) -> None:
    """Print a run's estimates and verdict. An unreliable verdict comes first."""
    console = _console()
    if run.verdict == "unreliable":
        _print_verdict(run)
        console.print()
        console.print(Message("command.not-results"), style="bold red")
        _print_opening(run)
        _print_estimates(run)
    else:
        _print_opening(run)
        _print_estimates(run)
        console.print()
        _print_verdict(run)


def _print_opening(run: Run) -> None:
    """Print the headline and the assumptions that it rests on."""
    console, opening = _console(), opening_of(run.summary)
    for sentence, style in ((opening.headline, "bold"), (opening.second_line, ""), (opening.implied, "")):
        if sentence:
            console.print(printable(sentence), style=style, soft_wrap=True)
    if opening.assumptions:
        console.print(
            Message("command.headline-rests-on") if opening.headline else Message("command.estimates-rest-on")
        )
    width = max((len(assumption.title) for assumption in opening.assumptions), default=0)
    for assumption in opening.assumptions:
        line = f"  {assumption.title:<{width}}  {assumption.value} ({assumption.source})"
        console.print(printable(line), soft_wrap=True)
    console.print()


def _print_estimates(run: Run) -> None:
    rows = estimate_rows(run.summary)
    best = run.summary["least_squares"]
    console = _console()
    if run.summary["posterior"]:
        headers = ["", "least squares", "median", "95% interval", "ESS", "R-hat"]
        _print_table(headers, ([row.name, row.best, row.median, row.interval, row.ess, row.rhat] for row in rows))
    elif best["parameters"]:
        _print_table(["", "least squares", "standard error"], ([row.name, row.best, row.stderr] for row in rows))
    else:
        likelihood = ["log likelihood", rounded(best["log_likelihood"], 6)]
        _print_table(["", "at the given values"], [*([row.name, row.best] for row in rows), likelihood])
    for row in (row for row in rows if row.dates):
        console.print(Message("command.as-a-date", name=row.name, dates=row.dates))
    if errors := errors_by_series(run.summary):
        console.print(printable(errors), soft_wrap=True)


def _print_verdict(run: Run) -> None:
    console = _console()
    console.print(Message("command.verdict", verdict=run.verdict), style=f"bold {_COLOURS[run.verdict]}")
    for finding in run.summary["verdict"]["findings"]:
        words = " ".join(finding[part] for part in ("seen", "meaning", "advice"))
        text = printable(f"{finding['severity']} [{finding['code']}] {words}")
        width = min(console.width, 100)
        console.print(textwrap.fill(text, width, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))
        for line in finding.get("lines", ()):  # never wrapped, so that they can be pasted
            console.print(f"      {printable(line)}", soft_wrap=True)


def show_delay(estimate: DelayEstimate, first: str, second: str) -> None:
    """Print a delay's summaries and parameters, and how the laws compare."""
    console = _console()
    heading = Message(
        "delays.heading", first=quoted(first), second=quoted(second), pairs=estimate.pairs, law=estimate.law
    )
    console.print(printable(heading), style="bold", soft_wrap=True)
    if (as_of := estimate.as_of) is not None and estimate.unseen >= 0.005:
        day = f"{as_of:g}" if isinstance(as_of, float) else as_of
        console.print(Message("delays.unseen", date=day, share=estimate.unseen), soft_wrap=True)
    console.print()
    rows = {"mean": estimate.mean, "sd": estimate.sd, "median": estimate.median, "95% are within": estimate.p95}
    _print_table(
        ["", "estimate", "95% interval"],
        ([name, rounded(ends["q50"], 3), _ends(ends)] for name, ends in (rows | estimate.parameters).items()),
    )
    if len(estimate.laws) > 1:
        console.print()
        console.print(Message("delays.laws-compared"))
        names = ("mean", "sd", "median")
        _print_table(
            ["", "weight", *names],
            (
                [
                    law,
                    f"{own['weight']:.0%}",
                    *(f"{rounded(own[name]['q50'], 3)} ({_ends(own[name])})" for name in names),
                ]
                for law, own in estimate.laws.items()
            ),
        )


def _ends(interval: dict[str, float]) -> str:
    return f"{rounded(interval['q2.5'], 3)} to {rounded(interval['q97.5'], 3)}"


def show_answer(answer: Answer, out: str | None, *, force: bool, as_json: bool) -> None:
    """Print the table: rounded on a terminal, and as exact CSV when the output goes elsewhere."""
    if as_json:
        sys.stdout.write(answer.to_json())
    else:
        _show_frame(answer.table)
    for text in answer.notes:
        note(text if is_warning(text) else Message("base.note", text=text))
    if out is not None:  # last, so that a folder that is in the way does not cost the answer
        note(Message("command.saved", folder=answer.save(out, force=force)))


def _show_frame(table: pd.DataFrame) -> None:
    from calib.base.formats import to_csv
    from calib.reports.answer_text import readable

    if sys.stdout.isatty():
        cells = readable(table)
        _print_table(list(cells.columns), cells.to_numpy().tolist())
    else:
        sys.stdout.write(to_csv(table))
