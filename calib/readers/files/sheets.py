"""Which of a file's sheets may hold the table."""

from collections.abc import Collection

from calib.base.errors import InputError, choices, quoted
from calib.readers.cells import fold


def candidate_sheets(names: Collection[str], wanted: str | None, hidden: Collection[str] = ()) -> list[str]:
    """The one that is named, or else all that are not hidden."""
    visible = [name for name in names if name not in hidden]
    also = " " + choices("", hidden, "Hidden sheets") if hidden else ""
    if wanted:
        chosen = [name for name in names if name == wanted] or [name for name in names if fold(name) == fold(wanted)]
        if not chosen:
            raise InputError(f"There is no sheet {quoted(wanted)}. " + choices(wanted, visible, "Sheets") + also)
        return chosen[:1]
    if hidden and not visible:
        raise InputError(f"Only hidden sheets hold anything. Name one, with sheet under [data] or --sheet.{also}")
    if not visible:
        raise InputError("This is empty. Check that the download finished.")
    return visible
