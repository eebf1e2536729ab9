"""The routes that queue fits, and that list, name, cancel and delete them."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, UploadFile
from fastapi.responses import Response

from calib.base import bundled, run_files
from calib.base.errors import did_you_mean, listing
from calib.base.messages import Message
from calib.service.records import NewFit
from calib.service.routes.common import (
    Limit,
    NameField,
    Offset,
    Page,
    Parts,
    Renaming,
    ShownFit,
    Words,
    attachment,
    in_words,
)
from calib.service.uploads import save
from calib.service.work import intake


class FitPage(Page[ShownFit]):
    pass


def fit_routes(parts: Parts) -> APIRouter:
    router = APIRouter(prefix="/api", tags=["fits"])
    store = parts.store
    pool = parts.pool
    examples = {name: about for kind, name, about in bundled.catalogue() if kind == "job"}

    def enqueue(fit: NewFit, name: str | None, refit_of: str | None = None) -> ShownFit:
        record = store.add(replace(fit, name=name or fit.name), refit_of)
        parts.dispatcher.wake()
        return ShownFit(**dict(record))

    @router.post("/fits", status_code=202)
    @pool.route
    def submit(
        job: UploadFile,
        data: UploadFile | None = None,
        model: UploadFile | None = None,
        table: UploadFile | None = None,
        contacts: UploadFile | None = None,
        moves: UploadFile | None = None,
        files: list[UploadFile] | None = None,
        name: NameField = None,
    ) -> ShownFit:
        """Queue a job. The other files stand in for those that it names. A bad job gets 422.

        `files` are those that its [[observe]] tables name, under the same names.
        """
        with pool.scratch() as folder:
            saved = save(folder, files, job=job, data=data, model=model, table=table, contacts=contacts, moves=moves)
            return enqueue(pool.call(intake.uploaded_fit, saved), name)

    @router.get("/examples")
    def list_examples() -> list[dict[str, str]]:
        return [{"name": name, "description": about} for name, about in examples.items()]

    @router.post("/examples/{name}", status_code=202)
    @pool.route
    def fit_example(name: str) -> ShownFit:
        if name not in examples:
            raise HTTPException(
                404, Message("service.unknown-example", guess=did_you_mean(name, examples), known=listing(examples))
            )
        with pool.scratch() as folder:
            return enqueue(pool.call(intake.example_fit, name, folder), None)

    @router.get("/fits")
    def history(limit: Limit = 50, offset: Offset = 0, q: Words = "") -> FitPage:
        """Newest first. A batch lists its regions' fits itself."""
        records, total = store.page(limit, offset, q)
        return FitPage(items=[*map(parts.shown, records)], total=total, limit=limit, offset=offset)

    @router.get("/fits/{id}")
    def status(id: str) -> ShownFit:
        return parts.shown(parts.fit(id))

    @router.patch("/fits/{id}")
    def rename(id: str, renaming: Renaming) -> ShownFit:
        store.rename(parts.fit(id).id, renaming.name)
        return status(id)

    @router.delete("/fits/{id}", status_code=204)
    def delete(id: str) -> None:
        """With its run folder, for good. One that has not ended is cancelled."""
        if parts.fit(id).batch:
            raise HTTPException(409, Message("service.fit-of-batch"))
        parts.dispatcher.delete(id)

    @router.get("/fits/{id}/job")
    def job_file(id: str) -> Response:
        """The job as it was submitted."""
        return attachment(store.job(parts.fit(id).id), run_files.JOB)

    @router.post("/fits/{id}/refit", status_code=202)
    @pool.route
    def refit(
        id: str,
        data: UploadFile,
        files: list[UploadFile] | None = None,
        name: NameField = None,
        to: Annotated[str | None, Form()] = None,
    ) -> ShownFit:
        """Queue the same job on newer data, which hold the whole series. `to` moves the end of its window."""
        earlier = parts.finished(id)
        with pool.scratch() as folder:
            fit = pool.call(intake.newer_fit, earlier.folder, save(folder, files, data=data), to)
            return enqueue(fit, name or parts.fit(id).name, id)

    @router.post("/fits/{id}/cancel")
    def cancel(id: str) -> ShownFit:
        if not parts.dispatcher.cancel(parts.fit(id).id) and parts.fit(id).status != "cancelled":
            raise HTTPException(409, Message("service.has-ended", status=in_words(parts.fit(id).status)))
        return status(id)

    return router
