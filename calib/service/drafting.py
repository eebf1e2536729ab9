"""The routes that help to write a job: the models, a file as it is read, and a draft."""

from dataclasses import asdict, replace
from typing import Annotated, Any

from fastapi import APIRouter, Form, UploadFile
from pydantic import BaseModel, ConfigDict, Field

from calib.base import bundled, formats, limits
from calib.base.arguments import texts
from calib.base.errors import InputError, choices
from calib.base.tomlfile import validate
from calib.drafting.columns import likely_columns, with_counts
from calib.drafting.draft import Wishes, draft
from calib.jobs.model_source import read_model
from calib.jobs.schema import DataTable
from calib.readers.meaning.wording import understood
from calib.service.intake import read_upload, save_data, scratch
from calib.service.routes import upload

router = APIRouter(prefix="/api", tags=["drafting"])


class Choices(BaseModel):
    """What the page's form holds. `priors` replace the draft's own lines of [parameters].

    Any other key is one of a job's [data].
    """

    model_config = ConfigDict(extra="allow")

    column: str | list[str] | None = None
    counts: str | list[str] | None = None
    per: float | None = None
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
    said = {label: understood(replace(series, meanings={label: one}))[0] for label, one in series.meanings.items()}
    periods = {label: one.lengths for label, one in series.meanings.items() if one.holds == "new"}
    extra = {"likely": likely_columns(series), "notes": series.notes, "understood": said, "periods": periods}
    return dict(formats.plain(shown | extra))


@router.post("/draft")
def draft_job(data: UploadFile, form: Annotated[str, Form(alias="choices")]) -> dict[str, Any]:
    """What calib init would write.

    `choices` also has column, model, population and, if wanted, counts, per, changes, priors.
    """
    chosen = _parsed(form)
    if chosen.model not in bundled.files("model"):
        raise InputError("Choose a built-in model. " + choices(chosen.model, bundled.files("model"), "Models"))
    table = chosen.data.model_copy(update={"file": upload(data).safe_name})
    settings = with_counts(table.read_settings(texts(chosen.column)), texts(chosen.counts))
    with scratch() as folder:
        series = read_upload(save_data(upload(data), folder), settings)
    wishes = Wishes(
        reference=chosen.model,
        population=chosen.population,
        columns=settings.columns,
        changes=chosen.changes,
        per=chosen.per,
    )
    drafted = draft(series, table, read_model(chosen.model).model, wishes)
    lines = [replace(line, value=chosen.priors.get(line.name, line.value)) for line in drafted.parameters]
    return {
        "job": replace(drafted, parameters=lines).to_toml(),
        "parameters": [*map(asdict, lines)],
        "understood": drafted.understood,
        "notes": drafted.notes,
    }
