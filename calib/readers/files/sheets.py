"""Which of a file's sheets may hold the table."""

from collections.abc import Collection

from calib.base.errors import InputError, did_you_mean, listing, offered, quoted
from calib.base.messages import Message
from calib.readers.cells import fold


def candidate_sheets(names: Collection[str], wanted: str | None, hidden: Collection[str] = ()) -> list[str]:
    """The one that is named, or else all that are not hidden."""
    visible = [name for name in names if name not in hidden]
    also = Message("read.hidden-sheets", known=listing(hidden)) if hidden else ""
    if wanted:
        chosen = [name for name in names if name == wanted] or [name for name in names if fold(name) == fold(wanted)]
        if not chosen:
            raise InputError(
                Message(
                    "read.unknown-sheet",
                    sheet=quoted(wanted),
                    guess=did_you_mean(wanted, visible),
                    answers=offered(visible),
                    hidden=also,
                )
            )
        return chosen[:1]
    if hidden and not visible:
        raise InputError(Message("read.only-hidden-sheets", hidden=also))
    if not visible:
        raise InputError(Message("read.empty"))
    return visible
