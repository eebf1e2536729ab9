"""The columns that go with a signal: its flow, its limit, the number tested, and the sites and laboratories."""

import re
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.readers.cells import fold, is_missing, text_of
from calib.readers.meaning import signal_names
from calib.readers.meaning.names import holds_named
from calib.readers.names import words
from calib.readers.non_detects import is_non_detect
from calib.readers.rows.filters import Filter
from calib.readers.rows.selection import data_rows
from calib.readers.settings import ReadSettings
from calib.readers.source import Source, label_of, open_table, reading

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


def samplers(source: Source, settings: ReadSettings) -> list[dict[str, str]]:
    """What to add to `where` for each site or laboratory in the selected rows; empty if there is only one.

    Only rows with a value in one of `settings.columns` count. A column that parts no rows further is left out.
    """
    with reading(label_of(source)):
        grid, header = open_table(source, settings)
        taken = [header.find(name) for name in (*settings.columns, *settings.time_names, *filter(None, [settings.by]))]
        columns = [
            index for index, name in enumerate(header.names) if signal_names.names_sampler(name) and index not in taken
        ]
        columns.sort(key=lambda index: not signal_names.names_site(header.names[index]))
        filters = [Filter(header.require(name), values) for name, values in (settings.where or {}).items()]
        measured = [index for index in taken[: len(settings.columns)] if index is not None]
        measured = [index for index in measured if not signal_names.names_companion(header.names[index])]
        found: dict[tuple[str, ...], list[str]] = {}
        for _, cells in data_rows(grid, header) if columns else ():
            has_value = any(not is_missing(cells[index]) or is_non_detect(cells[index]) for index in measured)
            if (has_value or not measured) and all(row_filter.passes(cells, "") for row_filter in filters):
                key = tuple(fold(cells[index]) for index in columns)
                if key not in found:
                    found[key] = [text_of(cells[index]) for index in columns]
    kept: list[int] = []
    parts: dict[tuple[str, ...], list[str]] = {(): []}
    for position in range(len(columns)):
        finer = {tuple(key[at] for at in (*kept, position)): labels for key, labels in found.items()}
        if len(finer) > len(parts):
            kept, parts = [*kept, position], finer
    return [{header.names[columns[at]]: labels[at] for at in kept} for labels in parts.values()] if kept else []
