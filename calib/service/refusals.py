"""Turns what goes wrong into answers. `detail` is in the command line's words, and `message` in the page's."""

import logging
import sqlite3

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse

from calib.base import limits
from calib.base.errors import InputError
from calib.base.messages import Message, answers_in
from calib.service.dispatcher import DISK_FULL
from calib.service.store import DiskFull, QueueFull, Store
from calib.service.wording import fields_named, for_the_page
from calib.workers.protocol import WorkerDied, failure_text

logger = logging.getLogger(__name__)


def add_refusals(app: FastAPI, store: Store) -> None:
    """Register the handlers that turn exceptions into JSON responses, with the store's path left out."""

    @app.exception_handler(InputError)
    def bad_input(request: Request, error: InputError) -> JSONResponse:
        detail = store.without_path(error.message_with_place)
        question = {"fields": fields_named(detail), "answers": answers_in(detail)}
        return JSONResponse({"detail": detail, "message": for_the_page(detail), **question}, 422)

    @app.exception_handler(QueueFull)
    def queue_full(request: Request, error: QueueFull) -> JSONResponse:
        detail = Message("service.queue-full", count=limits.SERVICE_QUEUE)
        return JSONResponse({"detail": detail}, 429, {"Retry-After": "60"})

    @app.exception_handler(DiskFull)
    def disk_full(request: Request, error: DiskFull) -> JSONResponse:
        return JSONResponse({"detail": DISK_FULL}, 507)

    @app.exception_handler(OSError)
    @app.exception_handler(sqlite3.Error)
    def store_fails(request: Request, error: Exception) -> JSONResponse:
        logger.warning(Message("service.request-failed", path=request.url.path, reason=error))
        why = getattr(error, "strerror", None) or error
        return JSONResponse({"detail": store.without_path(Message("service.store-unusable-now", reason=why))}, 503)

    # Starlette logs what it has no other handler for, after it has sent this.
    @app.exception_handler(Exception)
    @app.exception_handler(WorkerDied)
    def fault(request: Request, error: Exception) -> JSONResponse:
        return JSONResponse({"detail": store.without_path(failure_text(error))}, 500)
