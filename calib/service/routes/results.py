"""The routes that hand out a finished fit's files."""

from pathlib import PurePath
from typing import Any

from fastapi import APIRouter, HTTPException
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, Response

from calib.base import run_files
from calib.base.errors import choices
from calib.runs.run import Run
from calib.service.glance import overview_of
from calib.service.routes.common import Parts, attachment
from calib.service.work import answers
from calib.workers.parcels import zipped

# A report holds users' text and needs no script, so it is shown with none allowed.
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"


def _figures(run: Run) -> list[str]:
    return [name for name in run.manifest["files"] if name.startswith(f"{run_files.FIGURES}/")]


def result_routes(parts: Parts) -> APIRouter:
    router, desk = APIRouter(prefix="/api/fits/{id}", tags=["results"]), parts.desk

    @desk.route
    def draw(id: str) -> None:
        if not _figures(run := parts.finished(id)):
            desk.do(answers.draw_figures, run.folder)
            parts.store.measure(id)

    async def with_figures(id: str) -> Run:
        """A quick fit has none until they are asked for."""
        if not _figures(await run_in_threadpool(parts.finished, id)):
            await draw(id)
        return await run_in_threadpool(parts.finished, id)

    @router.get("/overview")
    async def overview(id: str) -> dict[str, Any]:
        """Re now, the verdict with its findings, the estimates, and the names of the figures."""
        return await run_in_threadpool(overview_of, await with_figures(id))

    @router.get("/figures/{name}")
    async def figure(id: str, name: str) -> FileResponse:
        run = await with_figures(id)
        files = {PurePath(file).stem: file for file in _figures(run)}
        if name not in files:
            raise HTTPException(404, "There is no such figure. " + choices(name, files, "Figures"))
        return FileResponse(run.folder / files[name], media_type="image/png")

    @router.get("/summary")
    def summary(id: str) -> FileResponse:
        """The run's summary.json."""
        return FileResponse(parts.finished(id).folder / run_files.SUMMARY, media_type="application/json")

    @router.get("/series")
    def series(id: str) -> Response:
        """The run's series.csv: Re and the rest, day by day."""
        run = parts.finished(id)
        if run_files.SERIES not in run.manifest["files"]:
            raise HTTPException(404, "This fit was made before there were daily series. Submit its job again.")
        return attachment((run.folder / run_files.SERIES).read_bytes(), run_files.SERIES)

    @router.get("/report")
    async def report(id: str) -> FileResponse:
        page = (await with_figures(id)).report
        return FileResponse(page, media_type="text/html", headers={"Content-Security-Policy": _REPORT_POLICY})

    @router.get("/archive")
    def archive(id: str) -> Response:
        """The whole run folder, as a zip."""
        return attachment(zipped(parts.finished(id).files()), f"{id}.zip")

    return router
