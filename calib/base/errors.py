"""The one error that users' input can cause, and the wording shared by its messages."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from calib.base.messages import Answers, Message, as_message

_MAX_LISTED = 30


class InputError(ValueError):
    """A mistake in a job, model, data file or argument: where it is, what it is, and what to do.

    `problem` is in the terminal's words, and `message` is the same for any surface to word.
    """

    def __init__(self, problem: str, place: str = "") -> None:
        super().__init__(problem, place)
        self.message = as_message(problem, "error")
        self.problem = str(problem)
        self.place = place

    def __str__(self) -> str:
        return str(self.message_with_place)

    @property
    def message_with_place(self) -> Message:
        return Message("base.placed", "error", place=self.place, problem=self.message) if self.place else self.message

    def _render_traceback_(self) -> list[str]:
        """What a notebook shows. The mistake is in the user's input, so calib's own lines would only hide it."""
        return [f"InputError: {printable(str(self))}"]


@contextmanager
def located(place: str) -> Iterator[None]:
    """Give `place` to any InputError raised inside that does not know its own."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, error.place or place) from None


def message_of(error: BaseException) -> str:
    """What any exception says, as a Message if it was raised with one. str() would drop the code."""
    if isinstance(error, InputError):
        return error.message_with_place
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else str(error)


def refuse_to_overwrite(path: Path, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise InputError(Message("base.exists"), str(path))


def backslash_advice(path: str) -> str:
    """Advice on backslashes, for a path that leads nowhere; empty if they are not to blame.

    TOML reads "data\\new.csv" as a line break between "data" and "ew.csv".
    """
    if any(character in path for character in "\b\t\n\f\r"):
        return Message("base.backslash.read-as-code", remedy=Message("base.use-slashes"))
    if "\\" in path and os.sep != "\\":
        return Message("base.backslash.not-on-windows", remedy=Message("base.use-slashes"))
    return ""


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot command a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def quoted(text: object, limit: int = 200) -> str:
    """A user's value in quotes, cut short, with control characters made visible."""
    shown = printable(str(text)[:limit]).replace("\n", " ")
    return f'"{shown}..."' if len(str(text)) > limit else f'"{shown}"'


def did_you_mean(wrong: str, known: Iterable[str]) -> str:
    """A guess at the name that was meant, with a space after it. Empty if none is near."""
    folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(wrong[:200].casefold(), folded, n=1)
    return Message("base.did-you-mean", name=quoted(folded[nearest[0]])) if nearest else ""


def listing(known: Iterable[str], limit: int = _MAX_LISTED) -> str:
    """Users' names as a sentence lists them: cut short, and in quotes where they hold a comma."""
    if not (names := list(known)):
        return Message("base.none")
    first = ", ".join(quoted(name, 60) if "," in name else quoted(name, 60)[1:-1] for name in names[:limit])
    return Message("base.and-more", first=first, count=len(names) - limit) if len(names) > limit else first


def offered(known: Iterable[str]) -> Answers:
    """The answers to a question, which the page shows as a list to choose from."""
    names = tuple(known)
    return Answers(names[:_MAX_LISTED], listing(names))


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an OSError raised inside into an InputError that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(Message("base.unwritable", reason=error.strerror or error), str(path)) from None
