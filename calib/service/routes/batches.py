"""The routes about batches: one job for every region of a file, week after week."""

import json
import sqlite3
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form, HTTPException, Query, UploadFile
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, TypeAdapter

from calib.base import run_files
from calib.base.errors import InputError, quoted
from calib.runs.task import Method
from calib.service.glance import window_end
from calib.service.records import BatchRecord, NewBatch
from calib.service.region_rows import region_row, region_table
from calib.service.routes.common import Limit, NameField, Offset, Parts, Renaming, Words, attachment
from calib.service.routes.questions import ForecastQuery, forecast_response
from calib.service.uploads import save
from calib.service.work import batches


class BatchPage(BaseModel):
    items: list[BatchRecord]
    total: int
    limit: int
    offset: int


def _values(text: str) -> dict[str, str]:
    try:
        return TypeAdapter(dict[str, str]).validate_json(text)
    except ValueError:
        raise InputError('Give JSON such as {"N": "population"}.', f"values = {quoted(text)}") from None


def batch_routes(parts: Parts) -> APIRouter:
    router, store, desk = APIRouter(prefix="/api/batches", tags=["batches"]), parts.store, parts.desk

    def stored(id: str) -> sqlite3.Row:
        if (row := store.batch(id)) is None:
            raise HTTPException(404, "There is no such batch.")
        return row

    def record(id: str) -> BatchRecord:
        return store.batch_record(stored(id))

    def rows(id: str) -> list[dict[str, Any]]:
        is_refit = stored(id)["refit_of"] is not None
        return [region_row(one, is_refit=is_refit) for one in store.regions(id)]

    def finished(id: str) -> dict[str, Path]:
        if record(id).status != "done":
            raise HTTPException(409, "This batch is still running. Wait for it, or cancel it.")
        runs = {one["region"]: store.run_folder(one["id"]) for one in store.regions(id) if one["status"] == "done"}
        if not runs:
            raise HTTPException(409, "No region of this batch has a result. Start a new one.")
        return runs

    def enqueue(batch: NewBatch, name: str | None, refit_of: str | None = None) -> BatchRecord:
        batch_id = store.add_batch(replace(batch, name=name or batch.name), refit_of)
        parts.dispatcher.notice()
        return record(batch_id)

    def forecast_all(id: str, query: ForecastQuery, hub: UploadFile | None) -> Response:
        runs = finished(id)
        lacking = [one["region"] for one in store.regions(id) if one["region"] not in runs]
        notes = tuple(f"{name} has no forecast, as its fit has no result." for name in lacking)
        return forecast_response(parts, runs, query, hub, notes)

    @router.post("", status_code=202)
    @desk.route
    def submit(
        job: UploadFile,
        data: UploadFile,
        by: Annotated[str, Form()],
        model: UploadFile | None = None,
        table: UploadFile | None = None,
        values: Annotated[str, Form()] = "{}",
        assume_population: Annotated[bool, Form()] = False,
        only: Annotated[list[str] | None, Form()] = None,
        method: Annotated[Method, Form()] = "mcmc",
        name: NameField = None,
    ) -> BatchRecord:
        """Queue a fit for each value of the column `by`, as calib batch does.

        `values` is JSON, as {"N": "population"}: parameters to take from a column of the data, or of `table`.
        """
        wishes = batches.BatchWishes(
            by=by, method=method, only=tuple(only or ()), values=_values(values), assumes_population=assume_population
        )
        with desk.scratch() as folder:
            saved = save(folder, job=job, data=data, model=model, table=table)
            return enqueue(desk.do(batches.uploaded_batch, saved, wishes), name)

    @router.get("")
    def history(limit: Limit = 50, offset: Offset = 0, q: Words = "") -> BatchPage:
        """Newest first."""
        records, total = store.batch_page(limit, offset, q)
        return BatchPage(items=records, total=total, limit=limit, offset=offset)

    @router.get("/{id}")
    def status(id: str) -> JSONResponse:
        """With a row for each region: Re now, its trend, the verdict, a small chart's numbers, and what changed."""
        row = stored(id)
        about = {"by": json.loads(row["plan"])["by"], "notes": json.loads(row["notes"]), "to": window_end(row["job"])}
        return JSONResponse(store.batch_record(row).model_dump() | about | {"regions": rows(id)})

    @router.patch("/{id}")
    def rename(id: str, renaming: Renaming) -> BatchRecord:
        store.rename(stored(id)["id"], renaming.name)
        return record(id)

    @router.delete("/{id}", status_code=204)
    def delete(id: str) -> None:
        """With its regions' fits, for good. A refit of it keeps what it says of the changes."""
        parts.dispatcher.delete(stored(id)["id"])

    @router.post("/{id}/cancel")
    def cancel(id: str) -> BatchRecord:
        """The regions that have not ended."""
        parts.dispatcher.cancel(stored(id)["id"])
        return record(id)

    @router.get("/{id}/table")
    def table_file(id: str) -> Response:
        return attachment(region_table(rows(id)), "regions.csv")

    @router.get("/{id}/job")
    def job_file(id: str) -> Response:
        """The job that the regions share."""
        return attachment(stored(id)["job"], run_files.JOB)

    @router.post("/{id}/refit", status_code=202)
    @desk.route
    def refit(
        id: str, data: UploadFile, name: NameField = None, to: Annotated[str | None, Form()] = None
    ) -> BatchRecord:
        """A new batch, in which each region goes on from its fit in this one. New regions are fitted too."""
        runs, row = finished(id), stored(id)
        earlier = NewBatch(name=row["name"], job=row["job"], plan=row["plan"], notes=json.loads(row["notes"]), fits=[])
        with desk.scratch() as folder:
            return enqueue(desk.do(batches.newer_batch, earlier, runs, save(folder, data=data), to), name, id)

    @router.get("/{id}/forecast")
    @desk.route
    def forecast(id: str, query: Annotated[ForecastQuery, Query()]) -> Response:
        """Of all regions, which are its locations."""
        return forecast_all(id, query, None)

    @router.post("/{id}/forecast")
    @desk.route
    def forecast_for_a_hub(id: str, query: Annotated[ForecastQuery, Query()], hub: UploadFile) -> Response:
        return forecast_all(id, query, hub)

    return router
