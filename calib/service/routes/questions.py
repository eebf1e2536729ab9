"""The routes that ask something of finished fits."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, UploadFile
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, Field

from calib.base import limits
from calib.base.messages import Message
from calib.questions.scenarios import TRANSMISSION
from calib.service.routes.common import Parts, attachment
from calib.service.uploads import save
from calib.service.work import answers


class Ahead(BaseModel):
    """`days` count from the last fitted row. JSON has the table, its notes, and the figure as a data address."""

    model_config = ConfigDict(extra="forbid")

    days: int = Field(28, ge=1, le=limits.SERVICE_DAYS_AHEAD)
    format: answers.Format = "json"


class ForecastQuery(Ahead):
    """As the options of calib forecast."""

    weekly: bool = False
    hubverse: bool = False
    reference_date: str | None = None
    target: list[str] = Field(default_factory=list)
    location: str | None = None


class ScenarioQuery(Ahead):
    """Transmission, or the input that `changed` names, falls by the share `reduction` from `since`.

    That is by default the last fitted row, and for an input day 0. The answer is in infections, or in the fit's own
    series if any are `observed`.
    """

    days: int = Field(28, ge=0, le=limits.SERVICE_DAYS_AHEAD)
    reduction: float = Field(ge=-10, le=1)
    changed: str = TRANSMISSION
    since: str | None = None
    observed: list[str] = Field(default_factory=list)
    observed_from: str | None = None


def _sent(rendered: answers.Rendered, name: str) -> Response:
    if rendered.format == "json":
        return Response(rendered.content, media_type="application/json")
    return attachment(rendered.content, f"{name}.{rendered.format}")


def forecast_response(
    parts: Parts,
    runs: Path | Mapping[str, Path],
    query: ForecastQuery,
    hub: UploadFile | None,
    notes: tuple[str, ...] = (),
) -> Response:
    """Forecast a run, or a batch's runs by region, in the worker pool, and answer in the query's format."""
    with parts.pool.scratch() as folder:
        options = query.model_dump(exclude={"format"}) | {"hub": save(folder, hub=hub).files.get("hub")}
        return _sent(parts.pool.call(answers.forecast_of, runs, query.format, notes, **options), "forecast")


def question_routes(parts: Parts) -> APIRouter:
    router = APIRouter(prefix="/api/fits/{id}", tags=["questions"])
    pool = parts.pool

    @router.get("/forecast")
    @pool.route
    def forecast(id: str, query: Annotated[ForecastQuery, Query()]) -> Response:
        return forecast_response(parts, parts.finished(id).folder, query, None)

    @router.post("/forecast")
    @pool.route
    def forecast_for_a_hub(id: str, query: Annotated[ForecastQuery, Query()], hub: UploadFile) -> Response:
        """`hub` is its tasks.json. What the hub would refuse gets 422."""
        return forecast_response(parts, parts.finished(id).folder, query, hub)

    @router.get("/scenario")
    @pool.route
    def scenario(id: str, query: Annotated[ScenarioQuery, Query()]) -> Response:
        options = query.model_dump(exclude={"format"})
        return _sent(pool.call(answers.scenario_of, parts.finished(id).folder, query.format, **options), "scenario")

    @router.get("/scenario/choices")
    @pool.route
    def scenario_choices(id: str) -> dict[str, list[str]]:
        """What a scenario's `changed` may name beside transmission, and what may be `observed`."""
        return pool.call(answers.scenario_choices, parts.finished(id).folder)

    @router.get("/compare/{other}")
    @pool.route
    def compare(id: str, other: str) -> dict[str, Any]:
        """Both fits' overviews and, if they are of the same data, their ranking."""
        if id == other:
            raise HTTPException(422, Message("service.compared-with-itself"))
        names = {fit_id: parts.fit(fit_id).name for fit_id in (id, other)}
        if names[id] == names[other]:
            names = {
                id: Message("service.this-fit", name=names[id]),
                other: Message("service.other-fit", name=names[other]),
            }
        folders = {name: parts.finished(fit_id).folder for fit_id, name in names.items()}
        return pool.call(answers.comparison_of, folders)

    return router
