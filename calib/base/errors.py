"""The one error that users' input can cause, and the wording shared by its messages."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

USE_SLASHES = 'Write a path with forward slashes, which work on Windows too: "C:/data/cases.csv".'


class InputError(ValueError):
    """A mistake in a job, model, data file or argument: where it is, what it is, and what to do."""

    def __init__(self, problem: str, place: str = "") -> None:
        super().__init__(problem, place)
        self.problem = problem
        self.place = place

    def __str__(self) -> str:
        return f"{self.place}\n{self.problem}" if self.place else self.problem

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows. The mistake is in the user's input, so calib's own lines would only hide it."""
        return [f"InputError: {printable(str(self))}"]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Give `place` to any InputError raised inside that does not know its own."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, error.place or place) from None


def refuse_to_overwrite(path: Path, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise InputError("This exists already. Choose another --out, or replace it with --force.", str(path))


def backslash_advice(path: str) -> str:
    """For a path that leads nowhere. TOML reads "data\\new.csv" as a line break between "data" and "ew.csv"."""
    if any(character in path for character in "\b\t\n\f\r"):
        return f"In double quotes, a backslash and the next letter were read as one code, such as a tab. {USE_SLASHES} "
    return f"A backslash parts folders only on Windows. {USE_SLASHES} " if "\\" in path and os.sep != "\\" else ""


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot command a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def quoted(text: object, limit: int = 200) -> str:
    """A user's value in quotes, cut short, with control characters made visible."""
    shown = printable(str(text)[:limit]).replace("\n", " ")
    return f'"{shown}..."' if len(str(text)) > limit else f'"{shown}"'


def choices(wrong: str, known: Iterable[str], label: str, limit: int = 30) -> str:
    """The remedy for an unknown name: the nearest known one, then all of them after `label`."""
    names = list(known)
    if not names:
        return f"{label}: none."
    folded = {name.casefold(): name for name in names}
    nearest = get_close_matches(wrong[:200].casefold(), folded, n=1)
    guess = f"Did you mean {quoted(folded[nearest[0]])}? " if nearest else ""
    listed = ", ".join(quoted(name, 60) if "," in name else quoted(name, 60)[1:-1] for name in names[:limit])
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return f"{guess}{label}: {listed}{more}."


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"This cannot be written: {error.strerror or error}. Make room, or choose another place with --out.",
            str(path),
        ) from None
