"""The routes about batches: one job for every region of a file, week after week."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Form, HTTPException, Query, UploadFile
from fastapi.responses import JSONResponse, Response
from pydantic import TypeAdapter

from calib.base import run_files
from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.runs.task import Method
from calib.service.overview import window_end
from calib.service.records import BatchRecord, NewBatch, StoredBatch
from calib.service.region_rows import region_row, region_table
from calib.service.routes.common import Limit, NameField, Offset, Page, Parts, Renaming, Words, attachment
from calib.service.routes.questions import ForecastQuery, forecast_response
from calib.service.uploads import save
from calib.service.work import batches


class BatchPage(Page[BatchRecord]):
    pass


def _values(text: str) -> dict[str, str]:
    try:
        return TypeAdapter(dict[str, str]).validate_json(text)
    except ValueError:
        raise InputError(Message("service.bad-values"), f"values = {quoted(text)}") from None


def batch_routes(parts: Parts) -> APIRouter:
    router = APIRouter(prefix="/api/batches", tags=["batches"])
    store = parts.store
    pool = parts.pool

    def stored(id: str) -> StoredBatch:
        if (batch := store.batch(id)) is None:
            raise HTTPException(404, Message("service.unknown-batch"))
        return batch

    def record(id: str) -> BatchRecord:
        return stored(id).record

    def rows(id: str) -> list[dict[str, Any]]:
        is_refit = record(id).refit_of is not None
        return [region_row(region, is_refit=is_refit) for region in store.regions(id)]

    def finished(id: str) -> dict[str, Path]:
        if record(id).status != "done":
            raise HTTPException(409, Message("service.batch-running"))
        runs = {
            region.name: store.run_folder(region.fit.id) for region in store.regions(id) if region.fit.status == "done"
        }
        if not runs:
            raise HTTPException(409, Message("service.batch-without-result"))
        return runs

    def enqueue(batch: NewBatch, name: str | None, refit_of: str | None = None) -> BatchRecord:
        batch_id = store.add_batch(replace(batch, name=name or batch.name), refit_of)
        parts.dispatcher.wake()
        return record(batch_id)

    def forecast_all(id: str, query: ForecastQuery, hub: UploadFile | None) -> Response:
        runs = finished(id)
        lacking = [region.name for region in store.regions(id) if region.name not in runs]
        notes = tuple(Message("forecast.region-without-result", region=name) for name in lacking)
        return forecast_response(parts, runs, query, hub, notes)

    @router.post("", status_code=202)
    @pool.route
    def submit(
        job: UploadFile,
        data: UploadFile,
        by: Annotated[str, Form()],
        model: UploadFile | None = None,
        table: UploadFile | None = None,
        files: list[UploadFile] | None = None,
        values: Annotated[str, Form()] = "{}",
        assume_population: Annotated[bool, Form()] = False,
        only: Annotated[list[str] | None, Form()] = None,
        method: Annotated[Method, Form()] = "mcmc",
        name: NameField = None,
    ) -> BatchRecord:
        """Queue a fit for each value of the column `by`, as calib batch does.

        `values` is JSON, as {"N": "population"}: parameters to take from a column of the data, or of `table`.
        """
        options = batches.BatchOptions(
            by=by, method=method, only=tuple(only or ()), values=_values(values), assumes_population=assume_population
        )
        with pool.scratch() as folder:
            saved = save(folder, files, job=job, data=data, model=model, table=table)
            return enqueue(pool.call(batches.uploaded_batch, saved, options), name)

    @router.get("")
    def history(limit: Limit = 50, offset: Offset = 0, q: Words = "") -> BatchPage:
        """Newest first."""
        records, total = store.batch_page(limit, offset, q)
        return BatchPage(items=records, total=total, limit=limit, offset=offset)

    @router.get("/{id}")
    def status(id: str) -> JSONResponse:
        """With a row for each region: Re now, its trend, the verdict, a small chart's numbers, and what changed."""
        batch = stored(id)
        about = {"by": json.loads(batch.plan)["by"], "notes": batch.notes, "to": window_end(batch.job)}
        return JSONResponse(batch.record.model_dump() | about | {"regions": rows(id)})

    @router.patch("/{id}")
    def rename(id: str, renaming: Renaming) -> BatchRecord:
        store.rename(record(id).id, renaming.name)
        return record(id)

    @router.delete("/{id}", status_code=204)
    def delete(id: str) -> None:
        """With its regions' fits, for good. A refit of it keeps what it says of the changes."""
        parts.dispatcher.delete(record(id).id)

    @router.post("/{id}/cancel")
    def cancel(id: str) -> BatchRecord:
        """The regions that have not ended."""
        parts.dispatcher.cancel(record(id).id)
        return record(id)

    @router.get("/{id}/table")
    def table_file(id: str) -> Response:
        return attachment(region_table(rows(id)), "regions.csv")

    @router.get("/{id}/job")
    def job_file(id: str) -> Response:
        """The job that the regions share."""
        return attachment(stored(id).job, run_files.JOB)

    @router.post("/{id}/refit", status_code=202)
    @pool.route
    def refit(
        id: str,
        data: UploadFile,
        files: list[UploadFile] | None = None,
        name: NameField = None,
        to: Annotated[str | None, Form()] = None,
    ) -> BatchRecord:
        """A new batch, in which each region goes on from its fit in this one. New regions are fitted too."""
        runs, earlier = finished(id), stored(id)
        with pool.scratch() as folder:
            return enqueue(pool.call(batches.newer_batch, earlier, runs, save(folder, files, data=data), to), name, id)

    @router.get("/{id}/forecast")
    @pool.route
    def forecast(id: str, query: Annotated[ForecastQuery, Query()]) -> Response:
        """Of all regions, which are its locations."""
        return forecast_all(id, query, None)

    @router.post("/{id}/forecast")
    @pool.route
    def forecast_for_a_hub(id: str, query: Annotated[ForecastQuery, Query()], hub: UploadFile) -> Response:
        return forecast_all(id, query, hub)

    return router
