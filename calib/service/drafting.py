"""The routes that help to write a job: the models, a file as it is read, and a draft."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, Field

from calib import bundled, formats
from calib.errors import InputError, choices
from calib.jobs.draft import data_keys, draft, likely_columns
from calib.jobs.model_source import read_model
from calib.readers.series import ReadSettings
from calib.readers.verb import read_settings
from calib.service.intake import read_upload, save_data, scratch
from calib.service.routes import upload

router = APIRouter(prefix="/api", tags=["drafting"])


class Reading(BaseModel):
    """The keys of a job's [data] that say how to read a file."""

    where: dict[str, list[str]] = Field(default_factory=dict)
    time: str | None = None
    layout: str | None = None
    aggregate: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def settings(self, column: str | None = None) -> ReadSettings:
        return read_settings(column, **self.model_dump())


class Choices(Reading):
    """`priors` replace the draft's own lines of [parameters]."""

    column: str | None = None
    model: str = "seir"
    population: float = 0
    priors: dict[str, str] = Field(default_factory=dict)


def _choices(text: str) -> Choices:
    try:
        return Choices.model_validate_json(text)
    except ValueError as error:
        raise InputError(f"The field choices is not valid: {error}") from None


def _reading(chosen: Choices) -> Reading:
    return Reading(**chosen.model_dump(include=set(Reading.model_fields)))


@router.get("/models")
def models() -> list[dict[str, Any]]:
    """The built-in models, with their states, flows and defaults."""
    found = {name: read_model(name).model for name in bundled.files("model")}
    return [
        {
            "name": name,
            "description": one.description,
            "parameters": dict(one.parameters),
            "states": [*one.states],
            "flows": [*one.flows],
        }
        for name, one in found.items()
    ]


@router.post("/preview")
def preview(data: UploadFile, choices: Annotated[str, Form()] = "{}") -> dict[str, Any]:
    """A file's series as a fit would read it. `choices` is JSON with the keys of a job's [data]."""
    with scratch() as folder:
        series = read_upload(save_data(upload(data), folder), _reading(_choices(choices)).settings())
    columns = {name: column.tolist() for name, column in series.table.items()}
    shown = {"times": series.table.index.astype(str).tolist(), "dated": series.is_dated, "columns": columns}
    return dict(formats.plain(shown | {"likely": likely_columns(series), "notes": series.notes}))


@router.post("/draft")
def draft_job(data: UploadFile, choices: Annotated[str, Form()]) -> dict[str, Any]:
    """What calib init would write. `choices` also has column, model, population and, optionally, priors."""
    chosen = _choices(choices)
    settings, model = _reading(chosen).settings(chosen.column), read_model(_built_in(chosen.model)).model
    with scratch() as folder:
        series = read_upload(save_data(upload(data), folder), settings)
    drafted = draft(series, chosen.model, model, chosen.population, data_keys(upload(data).safe_name, settings))
    lines = [replace(line, value=chosen.priors.get(line.name, line.value)) for line in drafted.parameters]
    return {
        "job": replace(drafted, parameters=lines).to_toml(),
        "parameters": [*map(asdict, lines)],
        "notes": drafted.notes,
    }


def _built_in(name: str) -> str:
    if name not in bundled.files("model"):
        raise InputError("Choose a built-in model. " + choices(name, bundled.files("model"), "Models"))
    return name
