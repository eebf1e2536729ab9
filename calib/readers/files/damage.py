"""Turns whatever a library raises on a damaged file into our own error."""

from collections.abc import Iterator
from contextlib import contextmanager

from calib.base.errors import InputError, message_of, quoted
from calib.base.messages import Message


@contextmanager
def damage_to(what: str, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is not an Exception
        reason = message_of(error)
        if not isinstance(reason, Message):
            reason = quoted(reason.strip() or type(error).__name__, 120)[1:-1]
        remedy = remedy or Message("read.if-damaged.table")
        raise InputError(Message("read.damaged", what=what, reason=reason, remedy=remedy)) from None
