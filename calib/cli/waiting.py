"""The sign that a command is at work. It imports nothing heavy, so that it shows before the libraries have loaded."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def waiting(doing: str) -> Iterator[Callable[[str, float], None] | None]:
    """On a terminal, a bar with the time so far, and the function that moves it. In a log the library's lines serve."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), TextColumn("{task.description:<20}", markup=False), BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None)
        yield lambda stage, share: bar.update(task, description=stage, completed=share, total=1)
