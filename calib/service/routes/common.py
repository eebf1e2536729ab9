"""What the routes share."""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Form, HTTPException, Query
from fastapi.responses import Response
from pydantic import BaseModel, StringConstraints

from calib.base import limits
from calib.base.messages import Message
from calib.runs.run import Run
from calib.service.dispatcher import Dispatcher
from calib.service.records import FitRecord, Status
from calib.service.store import Store
from calib.service.wording import for_the_page
from calib.service.worker_pool import WorkerPool

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.SERVICE_NAME_LENGTH, pattern=r"^\P{Cc}*$"),
]
NameField = Annotated[Name | None, Form()]
Limit = Annotated[int, Query(ge=1, le=500)]
Offset = Annotated[int, Query(ge=0, le=10**12)]
Words = Annotated[str, Query(max_length=200, description="Words that the name, the id or the date must all contain.")]

Item = TypeVar("Item")
_MEDIA_TYPES = {"csv": "text/csv", "zip": "application/zip", "toml": "application/toml", "png": "image/png"}


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int
    limit: int
    offset: int


class Renaming(BaseModel):
    name: Name


class ShownFit(FitRecord):
    """`message` is its error in the page's words."""

    message: str | None = None


@dataclass(frozen=True)
class Parts:
    """The parts of the service that the routes use."""

    store: Store
    dispatcher: Dispatcher
    pool: WorkerPool

    def shown(self, record: FitRecord) -> ShownFit:
        """A fit's record with its progress, and its stage and error in the page's words."""
        known = dict(self.dispatcher.with_progress(record))
        known["stage"] = known["stage"] and for_the_page(known["stage"])
        return ShownFit(**known, message=record.error and for_the_page(record.error))

    def fit(self, fit_id: str) -> FitRecord:
        """A fit's record. Answers 404 if there is none."""
        if (record := self.store.get(fit_id)) is None:
            raise HTTPException(404, Message("service.unknown-fit"))
        return record

    def finished(self, fit_id: str) -> Run:
        """A fit's run. Answers 409 unless the fit is done."""
        if (state := self.fit(fit_id).status) != "done":
            raise HTTPException(409, Message("service.no-result", status=in_words(state)))
        return Run(self.store.run_folder(fit_id))


def in_words(status: Status) -> Message:
    """A fit's status, as a sentence has it."""
    return {
        "queued": Message("service.status.queued"),
        "running": Message("service.status.running"),
        "done": Message("service.status.done"),
        "failed": Message("service.status.failed"),
        "cancelled": Message("service.status.cancelled"),
    }[status]


def attachment(content: str | bytes, name: str) -> Response:
    """A response that the browser saves as the file `name`."""
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=_MEDIA_TYPES[name.rpartition(".")[2]], headers=headers)
