"""The routes that help to write a job: the models, a file as it is read, and a draft."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from calib.base import bundled, formats, limits
from calib.base.arguments import texts
from calib.base.errors import InputError, choices
from calib.base.tomlfile import validate
from calib.drafting.draft import draft
from calib.drafting.outbreak import likely_columns
from calib.jobs.model_source import read_model
from calib.jobs.schema import DataTable
from calib.service.intake import read_upload, save_data, scratch
from calib.service.routes import upload

router = APIRouter(prefix="/api", tags=["drafting"])


class Choices(BaseModel):
    """What the page's form holds. `priors` replace the draft's own lines of [parameters].

    Any other key is one of a job's [data].
    """

    model_config = ConfigDict(extra="allow")

    column: str | None = None
    model: str = "seir"
    population: float = 0
    changes: list[str] = Field(default_factory=list, max_length=limits.SERVICE_FREE_PARAMETERS)
    priors: dict[str, str] = Field(default_factory=dict)

    @property
    def data(self) -> DataTable:
        return validate(DataTable, self.model_extra or {}, "choices")


def _parsed(text: str) -> Choices:
    try:
        return Choices.model_validate_json(text)
    except ValueError as error:
        raise InputError(f"The field choices is not valid: {error}") from None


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
def preview(data: UploadFile, form: Annotated[str, Form(alias="choices")] = "{}") -> dict[str, Any]:
    """A file's series as a fit would read it. `choices` is JSON with the keys of a job's [data]."""
    with scratch() as folder:
        series = read_upload(save_data(upload(data), folder), _parsed(form).data.read_settings())
    columns = {name: column.tolist() for name, column in series.table.items()}
    shown = {"times": series.table.index.astype(str).tolist(), "dated": series.is_dated, "columns": columns}
    return dict(formats.plain(shown | {"likely": likely_columns(series), "notes": series.notes}))


@router.post("/draft")
def draft_job(data: UploadFile, form: Annotated[str, Form(alias="choices")]) -> dict[str, Any]:
    """What calib init would write. `choices` also has column, model, population and, optionally, changes and priors."""
    chosen = _parsed(form)
    if chosen.model not in bundled.files("model"):
        raise InputError("Choose a built-in model. " + choices(chosen.model, bundled.files("model"), "Models"))
    table = chosen.data.model_copy(update={"file": upload(data).safe_name})
    with scratch() as folder:
        series = read_upload(save_data(upload(data), folder), table.read_settings(texts(chosen.column)))
    drafted = draft(series, table, read_model(chosen.model).model, chosen.model, chosen.population, chosen.changes)
    lines = [replace(line, value=chosen.priors.get(line.name, line.value)) for line in drafted.parameters]
    return {
        "job": replace(drafted, parameters=lines).to_toml(),
        "parameters": [*map(asdict, lines)],
        "notes": drafted.notes,
    }
