"""The columns that go with a signal: its flow, its limit, and the number tested."""

import re
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.meaning import signal_names
from calib.readers.meaning.names import holds_named
from calib.readers.names import words

# Copies a litre, as powers of ten. Sewage has seldom been measured above 1e8, even at the peak of a wave.
_USUAL_MOST, _PEAK_MOST = 8.0, 10.0


def log_base(name: str, values: Array) -> Literal["e", 2, 10] | None:
    """The base of a column of logarithms, or None if it is none. Raises InputError if the user has to say.

    A plain "log" is natural if as a power of ten it would be more than sewage holds. The reverse cannot be told, as
    any small concentration is possible.
    """
    if not signal_names.names_logarithm(name):
        return None
    text = words(name)
    if re.search(r"\blog (base )?10\b|\blg\b", text):
        return 10
    if re.search(r"\blog (base )?2\b", text):
        return 2
    if re.search(r"\b(ln|loge|log e|natural|nat log)\b", text):
        return "e"
    known = values[np.isfinite(values)]
    if (litres := signal_names.volume_named(name)) and len(known):
        levels = np.array([np.median(known), known.max()])
        most = np.array([_USUAL_MOST, _PEAK_MOST]) + np.log10(litres)
        if (levels > most).any() and (levels / np.log(10) <= most).all():
            return "e"
    raise InputError(Message("read.choose-log-base", column=quoted(name)))


def flow_column(headings: Iterable[str]) -> str | None:
    """The one column of the water that passed."""
    return _only(headings, signal_names.names_flow)


def limit_column(headings: Iterable[str]) -> str | None:
    """The one column of the limit of detection; failing that, of quantification."""
    limits = [name for name in headings if signal_names.names_limit(name)]
    of_detection = [name for name in limits if not re.search(r"loq|[qc]uanti|bestimmung", words(name))]
    return _only(of_detection or limits, signal_names.names_limit)


def trials_column(headings: Iterable[str]) -> str | None:
    """The one column of the number tested or sequenced; failing that, one named just "total" or "n"."""
    names = [name for name in headings if holds_named(name) != "total"]
    if any(map(signal_names.names_trials, names)):
        return _only(names, signal_names.names_trials)
    # Beside a total, n is the part.
    return _only([name for name in names if words(name) != "n"], signal_names.names_all) or _only(
        names, signal_names.names_all
    )


def site_population_column(headings: Iterable[str]) -> str | None:
    """The one column of the people whom a site serves."""
    names = [name for name in headings if signal_names.names_site_population(name)]
    of_site = [name for name in names if re.search(r"site|serv|sewer|catch|plant|wwtp", words(name))]
    return _only(of_site or names, signal_names.names_site_population)


def _only(headings: Iterable[str], is_named: Callable[[str], bool]) -> str | None:
    found = [name for name in headings if is_named(name)]
    return found[0] if len(found) == 1 else None
