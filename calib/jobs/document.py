"""A job file's text with the caller's overrides, and the self-contained copy that a run keeps."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

from calib.base import bundled, run_files
from calib.base.caching import cached_property
from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message, in_option
from calib.base.tomlfile import is_number, parse_toml, place, read_text, validate
from calib.jobs.editing import edited, inline
from calib.jobs.job_data import JobData
from calib.jobs.observe.profiles import read_profile
from calib.jobs.parameters.binding import Setting, is_prior
from calib.jobs.schema import MAIN, JobFile, ObserveTable, ParameterEntry
from calib.readers.options import OPTIONS
from calib.simulators.plugins.plugin import find_plugin

# The keys of [data] that still apply once the series is clean.
_LASTING_KEYS = ("start", "from", "to", "country", *(name for name, option in OPTIONS.items() if option.lasts))


@dataclass(frozen=True)
class JobDocument:
    """A job file's text, with the caller's seed and overrides.

    `file` is what messages call the job, and its relative paths start from `folder`.

    A job that `is_stored` lies in a run, beside its clean table. Only a migration sets the last two fields:
    `data_defaults` are keys of [data] that hold unless the job sets them, and `unstated_rates` answers for a job that
    names no time unit.
    """

    name: str
    text: str
    file: str
    folder: Path
    seed: int | None = None
    overrides: Mapping[str, float | str] = field(default_factory=dict)
    is_stored: bool = False
    data_defaults: Mapping[str, Any] = field(default_factory=dict)
    unstated_rates: Literal["daily", "by the row"] | None = None

    @cached_property
    def settings(self) -> JobFile:
        """The validated tables, with the caller's seed and without the definitions that are overridden."""
        settings = validate(JobFile, parse_toml(self.text, self.file), self.file)
        if self.seed is not None and not (is_number(self.seed) and self.seed % 1 == 0 and 0 <= self.seed < 2**63):
            raise InputError(Message("job.bad-seed", seed=str(self.seed)))
        return settings.model_copy(
            update={
                "seed": settings.seed if self.seed is None else int(self.seed),
                "define": {name: text for name, text in settings.define.items() if name not in self.overrides},
            }
        )

    @cached_property
    def parameters(self) -> dict[str, Setting]:
        """The lines of [parameters], with the overrides applied."""

        def setting(name: str, entry: ParameterEntry) -> Setting:
            return Setting(entry, place(self.file, "[parameters]", name, entry.prior or entry.value or ""))

        settings = {name: setting(name, entry) for name, entry in self.settings.parameters.items()}
        for name, value in self.overrides.items():
            # Another prior is for each group, if the job's was.
            each = name in settings and settings[name].entry.each and is_prior(str(value))
            settings[name] = Setting(
                ParameterEntry(value=str(value), each=each), in_option("set", quoted(f"{name}={value}"))
            )
        return settings

    @cached_property
    def observe(self) -> list[ObserveTable]:
        """The [[observe]] tables, with each profile's weights in place of its file."""

        def read(number: int, table: ObserveTable) -> ObserveTable:
            if not (table.profile and table.profile.file):
                return table
            with located(place(self.file, f"[[observe]] {number},", "profile", table.profile.file)):
                return table.model_copy(update={"profile": read_profile(table.profile, self.folder)})

        return [read(number, table) for number, table in enumerate(self.settings.observe, 1)]

    @property
    def further_files(self) -> dict[str, str]:
        """The files that its [[observe]] tables name, by the place that names each."""
        return {
            place(self.file, f"[[observe]] {number},", key, given.file): given.file
            for number, table in enumerate(self.settings.observe, 1)
            for key, given in (("data", table.data), ("profile", table.profile))
            if given and given.file
        }

    def require_own_files(self) -> None:
        """Raise InputError if it names a file of data outside its folder. A run may come from anybody."""
        settings = self.settings
        named = {place(self.file, "[data]", "file", settings.data.file): settings.data.file, **self.further_files}
        for key, given in settings.groups.files.items() if settings.groups else ():
            named[place(self.file, "[groups]", key, given.file)] = given.file
        for where, name in named.items():
            if name and not is_inside(self.folder, name):
                raise InputError(Message("job.file-outside-run"), where)

    @property
    def names_code(self) -> bool:
        """Whether its model is a plug-in. Finding that out runs nothing."""
        model = self.settings.model
        try:
            return model not in bundled.files("model") and find_plugin(model, self.folder) is not None
        except InputError:  # a Python file that is missing or misnamed
            return True

    def with_data(self, keys: Mapping[str, Any], *, fresh: bool = False) -> JobDocument:
        """The job with these keys under [data]; with `fresh`, in place of those that say how to read the file."""

        def change(tables: Any) -> None:
            data = tables.setdefault("data", {})
            for key in [key for key in data if fresh and key not in ("file", *_LASTING_KEYS)]:
                del data[key]
            data.update(keys)

        return replace(self, text=edited(self.text, change))

    def with_own_data(self, keys: Mapping[int, Mapping[str, Any]]) -> JobDocument:
        """The job with these keys as the whole `data` of the [[observe]] tables of these numbers."""

        def change(tables: Any) -> None:
            for number, given in keys.items():
                tables["observe"][number - 1]["data"] = inline(given)

        return replace(self, text=edited(self.text, change)) if keys else self

    def in_country_of(self, number: int) -> JobDocument:
        """The job with the `country` that the [[observe]] table of this number has."""
        country = self.settings.data_of(number).country
        return self if country == self.settings.data.country else self.with_data({"country": country})

    def ending(self, to: date | float) -> JobDocument:
        """The job fitted up to this day, which also ends the series whose own `to` is later."""
        if to == self.settings.data.to:
            return self
        later = {
            number: own.written | {"to": to}
            for number, own in self.settings.own_data.items()
            if own.to is not None and isinstance(own.to, date) == isinstance(to, date) and own.to > to  # type: ignore[operator]
        }
        return self.with_data({"to": to}).with_own_data(later)

    def _on_clean_tables(self, data: JobData) -> JobDocument:
        """The job as it reads a run's clean tables."""

        def keys_of(key: int) -> dict[str, Any]:
            series = data.series.get(key)
            own = {} if key == MAIN else self.settings.data_of(key).reading | self.settings.own_data[key].written
            # The lasting keys come first, so that storing a stored job gives the same text.
            keys = {**series.decided, **own} if series else own
            names = [name for name in keys if name in _LASTING_KEYS]
            keys = {
                "file": data.file_of(key),
                **{name: keys[name] for name in (names if key == MAIN else sorted(names))},
            }
            if series is None:
                return keys
            keys |= {"time": series.table.index.name, "decimal": "."}
            return keys if series.is_dated else keys | {"date_format": "number"}

        document = self.with_own_data({key: keys_of(key) for key in data.keys if key != MAIN})
        if MAIN in data.series:
            return document.with_data(keys_of(MAIN), fresh=True)
        text = edited(document.with_data({}, fresh=True).text, lambda tables: tables["data"].pop("file", None))
        return replace(document, text=text)

    def self_contained(self, model: str, data: JobData, effort: str | None) -> str:
        """The job with its overrides written in and its comments kept, pointing at files beside it."""

        def change(tables: Any) -> None:
            tables["model"] = model
            tables["seed"] = self.settings.seed
            stored = {"table": run_files.GROUPS, "contacts": run_files.CONTACTS, "moves": run_files.MOVES}
            for key in self.settings.groups.files if self.settings.groups else ():
                tables["groups"][key] = stored[key]
            for table, given, read in zip(tables["observe"], self.settings.observe, self.observe, strict=True):
                if read.profile and read.profile is not given.profile:
                    table["profile"] = inline(read.profile.model_dump(exclude_none=True))
            if effort:
                tables.setdefault("mcmc", {})["effort"] = effort
            for name, value in self.overrides.items():
                tables.get("define", {}).pop(name, None)
                typed = (
                    {"prior": str(value), "each": True} if self.parameters[name].entry.each else _as_typed(str(value))
                )
                tables.setdefault("parameters", {})[name] = typed

        return edited(self._on_clean_tables(data).text, change)


def is_inside(folder: Path, name: str) -> bool:
    """Whether a name stands for a path within the folder, once links are followed."""
    try:
        return not name.startswith("~") and (folder / name).resolve().is_relative_to(folder.resolve())
    except (OSError, ValueError, RuntimeError):
        return False


class CodeNotAllowed(InputError):
    """A run's plug-in would have to be executed, and the user has not agreed to that."""


def _as_typed(text: str) -> float | str:
    """The text as a number, if it is one."""
    try:
        return float(text)
    except ValueError:
        return text


def read_job(
    reference: str | os.PathLike[str],
    seed: int | None = None,
    overrides: Mapping[str, float | str] | None = None,
    *,
    run_code: bool = False,
) -> JobDocument:
    """A bundled job, a job file, or the job of a run folder.

    Folders get passed on as results, and nobody expects them to hold a program. So a folder's job may name a plug-in
    only with `run_code`. Every way of reopening a run leads through here.
    """
    is_bundled = isinstance(reference, str) and reference in bundled.files("job")
    inside = Path(reference) / run_files.JOB
    is_folder = not is_bundled and os.path.isfile(inside)  # noqa: PTH113
    path = bundled.locate("job", inside if is_folder else reference)
    is_in_a_run = path.name == run_files.JOB and path.with_name(run_files.MANIFEST).is_file()
    name = path.resolve().parent.name if is_in_a_run else path.stem
    document = JobDocument(
        name=name or "job",
        text=read_text(path),
        file=bundled.shown(path),
        folder=path.parent,
        seed=seed,
        overrides=dict(overrides or {}),
        is_stored=is_in_a_run,
    )
    if is_in_a_run and document.further_files:
        document.require_own_files()
    # Judged from the job itself: a manifest could deny that there is a plug-in, or be left out.
    if (is_in_a_run or is_folder) and not run_code and document.names_code:
        raise CodeNotAllowed(Message("job.code-not-allowed", model=quoted(document.settings.model)), str(path.parent))
    return document
