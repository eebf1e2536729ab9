"""The routes that hand out a finished fit's files."""

from typing import Any

from fastapi import APIRouter, HTTPException
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, Response

from calib.base import run_files
from calib.base.errors import did_you_mean, listing
from calib.base.messages import Message
from calib.runs.run import Run, figure_files
from calib.service.overview import overview_of
from calib.service.routes.common import Parts, attachment
from calib.verbs.report import report as make_report
from calib.workers.parcels import zipped

# A report holds users' text and needs no script, so it is shown with none allowed.
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"


def result_routes(parts: Parts) -> APIRouter:
    router = APIRouter(prefix="/api/fits/{id}", tags=["results"])
    pool = parts.pool

    @pool.route
    def drawn(id: str) -> Run:
        if not figure_files(run := parts.finished(id)):  # another request may have drawn them meanwhile
            pool.call(make_report, run.folder)
            parts.store.measure(id)
        return Run(run.folder)

    async def with_figures(id: str) -> Run:
        """A quick fit has none until they are asked for."""
        run = await run_in_threadpool(parts.finished, id)
        return run if figure_files(run) else await drawn(id)

    @router.get("/overview")
    async def overview(id: str) -> dict[str, Any]:
        """Re now, the verdict with its findings, the estimates, and the names of the figures."""
        return await run_in_threadpool(overview_of, await with_figures(id))

    @router.get("/figures/{name}")
    async def figure(id: str, name: str) -> FileResponse:
        files = figure_files(await with_figures(id))
        if name not in files:
            raise HTTPException(
                404, Message("service.unknown-figure", guess=did_you_mean(name, files), known=listing(files))
            )
        return FileResponse(files[name], media_type="image/png")

    @router.get("/summary")
    def summary(id: str) -> FileResponse:
        """The run's summary.json."""
        return FileResponse(parts.finished(id).folder / run_files.SUMMARY, media_type="application/json")

    @router.get("/series")
    def series(id: str) -> Response:
        """The run's series.csv: Re and the rest, day by day."""
        run = parts.finished(id)
        if run_files.SERIES not in run.manifest["files"]:
            raise HTTPException(404, Message("service.no-daily-series"))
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
