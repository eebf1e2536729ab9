"""Helps to write a job: the models, a file as it is read, its regions, and a draft."""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from calib.base import bundled, formats, limits
from calib.base.arguments import texts
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message, in_option
from calib.base.signals import SURVEYS
from calib.base.tomlfile import validate
from calib.drafting.columns import likely_columns
from calib.drafting.draft import draft
from calib.drafting.job_text import with_assumed
from calib.drafting.options import ANY_POPULATION, FOR_SIGNALS, DraftOptions, profile_file_names
from calib.drafting.reading import DataFile, Reading, read_files, tell_size
from calib.jobs.document import JobDocument
from calib.jobs.job import Job
from calib.jobs.lines import Line
from calib.jobs.model_source import read_model
from calib.jobs.schema import DataTable
from calib.readers.meaning.wording import understood
from calib.readers.reader import read_series
from calib.readers.region_columns import region_columns
from calib.service.uploads import Saved
from calib.service.wording import for_the_page
from calib.service.work.intake import limited, loaded
from calib.service.work.population import ASSUMED, assumed_population, populations


class Choices(BaseModel):
    """What the page's form holds. `priors` replace the draft's own lines of [parameters].

    Any other key is one of a job's [data].
    """

    model_config = ConfigDict(extra="allow")

    column: str | list[str] | None = None
    counts: str | list[str] | None = None
    per: float | None = None
    of: str | None = None
    flow: str | None = None
    limit: str | float | None = None
    logged: str | int | None = None
    profile: str | None = None
    sensitivity: str | float | None = None
    specificity: str | float | None = None
    model: str | None = None
    disease: str | None = None
    generation_time: str | float | list[float] | None = None
    delay: str | float | list[float] | None = None
    death_delay: str | float | list[float] | None = None
    reported_share: float | None = None
    immune: float | str | None = None
    imported: str | None = None
    tests: str | None = None
    event: str | None = None
    outliers: str | None = None
    walk: bool | None = None
    chance: bool | None = None
    population: float | None = None
    changes: list[str] = Field(default_factory=list, max_length=limits.SERVICE_FREE_PARAMETERS)
    priors: dict[str, str] = Field(default_factory=dict)

    @property
    def data(self) -> DataTable:
        return validate(DataTable, self.model_extra or {}, "choices")


def _parsed(text: str) -> Choices:
    try:
        return Choices.model_validate_json(text)
    except ValueError as error:
        raise InputError(Message("service.bad-choices", reason=error)) from None


def _edited(line: Line, text: str | None) -> Line:
    """A drafted line with the user's `text` as its value, if there is one. A new prior keeps the old one's bounds."""
    if text is None:
        return line
    return replace(line, value=line.value | {"prior": text} if isinstance(line.value, dict) and "(" in text else text)


def models() -> list[dict[str, Any]]:
    """The built-in models, with their parameters, states and flows."""
    built_in = {name: read_model(name).model for name in bundled.files("model")}
    return [
        {
            "name": name,
            "description": model.description,
            "parameters": dict(model.parameters),
            "states": [*model.states],
            "flows": [*model.flows],
        }
        for name, model in built_in.items()
    ]


def regions(saved: Saved, form: str, by: str | None, population: str | None) -> dict[str, Any]:
    """The columns that may split a file into regions, the one that is used, and its regions' populations."""
    settings = limited(replace(_parsed(form).data.read_settings(), where=None))
    candidates = region_columns(saved.files["data"], settings)
    if by and by not in candidates.values:
        raise InputError(
            Message(
                "service.column-without-regions",
                column=quoted(by),
                guess=did_you_mean(by, candidates.values),
                known=listing(candidates.values),
            )
        )
    by = by or next(iter(candidates.values), None)
    return {
        "columns": [
            {"name": name, "values": values, "is_enough": name in candidates.enough}
            for name, values in candidates.values.items()
        ],
        "by": by,
        "needs_one": candidates.needs_one,
        "may_list_cases": candidates.may_list_cases,
        "population": by and populations(saved, settings, candidates.names, by, candidates.values[by], population),
    }


def preview(saved: Saved, form: str) -> dict[str, Any]:
    """A file's series as a fit would read it, with the reader's notes. `form` is the JSON of `Choices`."""
    series = read_series(saved.files["data"], limited(_parsed(form).data.read_settings()))
    columns = {name: column.tolist() for name, column in series.table.items()}
    shown = {"times": series.table.index.astype(str).tolist(), "dated": series.is_dated, "columns": columns}
    said = {
        label: understood(replace(series, meanings={label: meaning}))[0] for label, meaning in series.meanings.items()
    }
    periods = {label: meaning.lengths for label, meaning in series.meanings.items() if meaning.holds == "new"}
    extra = {"likely": likely_columns(series), "notes": series.notes, "understood": said, "periods": periods}
    return dict(formats.plain(shown | extra | {"messages": [*map(for_the_page, series.notes)]}))


def draft_job(saved: Saved, form: str) -> dict[str, Any]:
    """Draft a job as calib init does, with the form's priors. Without a population, a very large one is assumed."""
    chosen = _parsed(form)
    path = saved.files["data"]
    if chosen.model and chosen.model not in bundled.files("model"):
        raise InputError(
            Message(
                "service.unknown-model",
                guess=did_you_mean(chosen.model, bundled.files("model")),
                known=listing(bundled.files("model")),
            )
        )
    asked = chosen.model_dump(include={field.name for field in fields(DraftOptions)})
    asked["model"] = chosen.model or (None if chosen.disease or chosen.generation_time else "seir")
    asked |= {"tests": chosen.tests or None, "outliers": chosen.outliers or None}
    for_signals = {option: texts(getattr(chosen, option) or None) for option in FOR_SIGNALS}
    if files := profile_file_names(for_signals["profile"]):
        raise InputError(Message("draft.profile-on-page"), in_option("profile", quoted(files[0])))
    asked |= {"population": ANY_POPULATION} if chosen.population is None else {}
    options = DraftOptions(**asked, columns=texts(chosen.column), for_signals=for_signals)
    file = DataFile(path, chosen.data.model_copy(update={"file": path.name}), limited)
    readings, options = read_files([file], texts(chosen.counts), options)
    is_assumed = chosen.population is None and tell_size(readings, options)
    if is_assumed:
        options = replace(options, population=_assumed(readings, options), reported_share=chosen.reported_share or 1)
    source = read_model(options.reference)

    def load(text: str) -> Job:
        return loaded(JobDocument("draft", text, Message("command.drafted-job"), saved.folder), path)

    drafted = draft(readings, source, options, load)
    if is_assumed:
        unsaid = ["population"] if chosen.reported_share else ["population", "reported_share"]
        drafted = replace(drafted, sources={**drafted.sources, **dict.fromkeys(unsaid, "default")})
    drafted = with_assumed(drafted, load(drafted.to_toml()))
    lines = [_edited(line, chosen.priors.get(line.name)) for line in drafted.parameters]
    if is_assumed:
        why = "assumed: so large that immunity plays no part"
        lines = [replace(line, comment=why) if line.name == "N" else line for line in lines]
    notes = list(drafted.notes)
    if is_assumed:
        notes.append(ASSUMED)
    return {
        "job": replace(drafted, parameters=lines).to_toml(),
        "model": options.reference,
        "parameters": [*map(asdict, lines)],
        "understood": drafted.understood,
        "notes": notes,
        "messages": [for_the_page(note) for note in (*drafted.understood, *notes)],
    }


def _assumed(readings: Sequence[Reading], options: DraftOptions) -> float:
    """The population to assume for the columns that are fitted. Raises InputError if one is a rate or a survey."""
    columns = [column for reading in readings for column in reading.columns(options, [])]
    if rate := next((column for column in columns if column.per or column.signal in SURVEYS), None):
        raise InputError(Message("service.rate-needs-population", column=quoted(rate.name)))
    return assumed_population(column.meaning for column in columns if not column.signal)
