"""The queue and the history, in SQLite, with the run folders beside it."""

import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from calib.base import limits
from calib.base.errors import InputError

FORMAT = 1
Status = Literal["queued", "running", "done", "failed", "cancelled"]

_COLUMNS = "id, name, status, created, finished, error, verdict, refit_of"
_SCHEMA = f"""
BEGIN;
CREATE TABLE fits (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL,
    created TEXT NOT NULL, finished TEXT, error TEXT, verdict TEXT, refit_of TEXT, job TEXT NOT NULL, parcel BLOB
);
CREATE INDEX by_status ON fits (status, number);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class FitRecord(BaseModel):
    """`progress` runs from 0 to 1, and is null while a remote worker has the fit."""

    id: str
    name: str
    status: Status
    created: str
    finished: str | None
    error: str | None
    verdict: str | None
    refit_of: str | None
    stage: str | None = None
    progress: float | None = None


class QueueFull(Exception):
    pass


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Store:
    """Every change is one statement that names the status it expects, so threads cannot undo each other."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            with self._connection() as database:
                database.execute("PRAGMA journal_mode = WAL")
                if (version := database.execute("PRAGMA user_version").fetchone()[0]) == 0:
                    database.executescript(_SCHEMA)
        except sqlite3.Error as error:
            raise InputError(
                f"The store cannot be opened ({error}). Restore it, or choose another --store.", str(folder)
            ) from None
        if version > FORMAT:
            raise InputError(
                f"This store has format {version}; this calib reads up to {FORMAT}. Upgrade calib.", str(folder)
            )

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.folder / "store.sqlite", timeout=30, isolation_level=None)) as database:
            database.row_factory = sqlite3.Row
            yield database

    def _rows(self, statement: str, values: tuple[Any, ...] = ()) -> list[sqlite3.Row]:
        with self._connection() as database:
            return database.execute(statement, values).fetchall()

    def run_folder(self, fit_id: str) -> Path:
        return self.folder / "runs" / fit_id

    def add(self, name: str, job: str, parcel: bytes, refit_of: str | None = None) -> FitRecord:
        added = self._rows(
            "INSERT INTO fits (id, name, status, created, refit_of, job, parcel) SELECT ?, ?, 'queued', ?, ?, ?, ? "
            f"WHERE (SELECT count(*) FROM fits WHERE status = 'queued') < ? RETURNING {_COLUMNS}",
            (secrets.token_hex(8), name, _now(), refit_of, job, parcel, limits.SERVICE_QUEUE),
        )
        if not added:
            raise QueueFull
        return FitRecord(**added[0])

    def get(self, fit_id: str) -> FitRecord | None:
        return next(
            (FitRecord(**row) for row in self._rows(f"SELECT {_COLUMNS} FROM fits WHERE id = ?", (fit_id,))), None
        )

    def job(self, fit_id: str) -> str:
        return str(self._rows("SELECT job FROM fits WHERE id = ?", (fit_id,))[0][0])

    def page(self, limit: int, offset: int) -> tuple[list[FitRecord], int]:
        rows = self._rows(f"SELECT {_COLUMNS} FROM fits ORDER BY number DESC LIMIT ? OFFSET ?", (limit, offset))
        return [FitRecord(**row) for row in rows], self._rows("SELECT count(*) FROM fits")[0][0]

    def take(self) -> tuple[str, bytes] | None:
        """The oldest queued fit, now marked as running."""
        oldest = "SELECT min(number) FROM fits WHERE status = 'queued'"
        taken = self._rows(f"UPDATE fits SET status = 'running' WHERE number = ({oldest}) RETURNING id, parcel")
        return (taken[0][0], taken[0][1]) if taken else None

    def end(self, fit_id: str, status: Status, *, error: str | None = None, verdict: str | None = None) -> bool:
        """False if the fit had ended already."""
        return bool(
            self._rows(
                "UPDATE fits SET status = ?, finished = ?, error = ?, verdict = ?, parcel = NULL "
                "WHERE id = ? AND status IN ('queued', 'running') RETURNING id",
                (status, _now(), error, verdict, fit_id),
            )
        )

    def requeue_running(self) -> None:
        self._rows("UPDATE fits SET status = 'queued' WHERE status = 'running'")
