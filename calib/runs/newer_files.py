"""Which of a run's series each newer file is for, and the keys by which the first files were read.

A refit reads only the files that it is given, and never a path that the run names.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import PureWindowsPath
from typing import Any, TypeAlias

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message
from calib.jobs.document import JobDocument
from calib.jobs.schema import MAIN
from calib.readers.source import Data, Source, label_of, source_of
from calib.runs.run import Run

# One file; several, each "NAME=FILE" or named like an old one; or files by the name of a series or an old file.
NewerData: TypeAlias = Data | Sequence[Data] | Mapping[str, Data]
# What a manifest says of each series, by its key.
Entries: TypeAlias = Mapping[int, Mapping[str, Any]]


def entries_of(run: Run) -> Entries:
    """Empty if the run's only series is that of [data]."""
    return {entry["observe"]: entry for entry in run.manifest["data"].get("series", ())}


def files_of(entries: Entries) -> dict[int, str]:
    return {key: entry["file"] for key, entry in entries.items() if entry["file"]}


def as_first_read(
    document: JobDocument, reading: Mapping[str, Any], entries: Entries, *, keeps_as_of: bool = True
) -> JobDocument:
    """A stored job with the keys by which its first files were read, in place of those for its clean tables."""

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in settings.items() if keeps_as_of or name != "as_of"}

    own = {
        key: kept(entries[key]["settings"])
        | {name: value for name, value in table.written.items() if name in ("file", "start", "from", "to")}
        for key, table in document.settings.own_data.items()
        if key in entries
    }
    return document.with_data(kept(reading), fresh=True).with_own_data(own)


def newer_sources(run: Run, data: NewerData) -> dict[int, Source]:
    """The newer source of each series that is given one, by its key. Series of one file share one object."""
    entries = entries_of(run) or {MAIN: {"names": [], "file": None}}
    files = {key: entry["file"] for key, entry in entries.items()}
    by_file = {file: [key for key in files if files[key] == file] for file in files.values()}
    names = {file: keys for file, keys in by_file.items() if file}
    short = [_last_part(file) for file in names]
    names |= {name: keys for name, keys in zip(short, list(names.values()), strict=True) if short.count(name) == 1}
    of_series = {name: [key] for key, entry in entries.items() for name in entry["names"]}
    first = by_file.get(None) or next(iter(by_file.values()))

    whole: dict[int, Source] = {}
    single: dict[int, Source] = {}
    for name, given in _named(data, has_names=bool(of_series)):
        source = source_of(given)
        if name is None:
            keys = names.get(source.name, first) if isinstance(source, os.PathLike) else first
        elif not (keys := of_series.get(name) or names.get(name) or []):
            known = [*of_series, *names]
            guess = did_you_mean(name, known)
            raise InputError(
                Message("run.unknown-series-or-file", name=quoted(name), guess=guess, known=listing(known))
            )
        found = single if name in of_series else whole
        if any(key in found for key in keys):
            if name is None and of_series:
                raise InputError(Message("run.which-series", file=label_of(source), known=listing(of_series)))
            raise InputError(Message("run.two-newer-files", name=quoted(name or run.manifest["name"])))
        found |= dict.fromkeys(keys, source)
    if not (whole or single):
        raise InputError(Message("run.no-newer-file"))
    return dict(sorted((whole | single).items()))


def _named(data: NewerData, *, has_names: bool) -> list[tuple[str | None, Data]]:
    """Each file, with the name that is given for it."""
    if isinstance(data, Mapping):
        return [(name if has_names else None, given) for name, given in data.items()]
    named: list[tuple[str | None, Data]] = []
    for given in data if isinstance(data, Sequence) and not isinstance(data, str) else [data]:
        if has_names and isinstance(given, str) and "=" in given and not os.path.isfile(given):  # noqa: PTH113
            name, _, file = given.partition("=")
            named.append((name.strip(), file.strip()))
        else:
            named.append((None, given))
    return named


def _last_part(file: str) -> str:
    return PureWindowsPath(file).name
