"""Turns whatever a library raises on a damaged file into our own error."""

from collections.abc import Iterator
from contextlib import contextmanager

from calib.base.errors import InputError, quoted


@contextmanager
def damage_to(what: str, remedy: str = "Download it again, or save the table as CSV.") -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        reason = quoted(str(error).strip() or type(error).__name__, 120)[1:-1]
        raise InputError(f"{what} cannot be read ({reason}). It may be damaged or incomplete. {remedy}") from None
