"""The queue and the history, in SQLite, with the parcels and the run folders beside it."""

import json
import secrets
import shutil
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from calib.base import limits, run_files
from calib.base.files import move, size_of
from calib.base.messages import Message, rewritten
from calib.service.database import FILE, PARCEL, RUNS, WORK, Database
from calib.service.failures import Failures
from calib.service.records import BatchRecord, FitRecord, NewBatch, NewFit, RegionRecord, Status, StoredBatch

_ID_BYTES = 8
_COLUMNS = "id, name, status, created, finished, error, verdict, refit_of, batch"
_ACTIVE = "status IN ('queued', 'running')"


class QueueFull(Exception):
    """The queue holds as many waiting fits as the service allows."""


class DiskFull(Exception):
    """A new fit would take the store over its limit on the disk."""


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


class Store:
    """The service's fits and batches: their rows in the database, and their folders.

    A change names the status that it expects, so threads cannot undo each other.
    """

    def __init__(self, folder: Path, max_bytes: float = limits.SERVICE_DISK_GB * 1e9) -> None:
        self.folder, self.max_bytes = folder, max_bytes
        self._database = Database(folder)
        self._failures = Failures(folder)

    def close(self) -> None:
        self._database.close()

    def run_folder(self, fit_id: str) -> Path:
        return self.folder / RUNS / fit_id

    def work_folder(self, fit_id: str) -> Path:
        """The folder that has a fit's parcel, progress and checkpoint until it ends."""
        return self.folder / WORK / fit_id

    def without_path(self, message: str) -> str:
        """The message with "the store" in place of the store's path, which clients must not see."""
        return rewritten(message, lambda text: text.replace(str(self.folder), "the store"))

    @property
    def used_bytes(self) -> int:
        return int(self._database.rows("SELECT total(bytes) FROM fits")[0][0]) + (self.folder / FILE).stat().st_size

    def add(self, fit: NewFit, refit_of: str | None = None) -> FitRecord:
        with self._admitting([fit]) as (fit_id,):
            self._insert(fit_id, fit, refit_of=refit_of)
            return FitRecord(**self._database.rows(f"SELECT {_COLUMNS} FROM fits WHERE id = ?", (fit_id,))[0])

    def add_batch(self, batch: NewBatch, refit_of: str | None = None) -> str:
        """Queue all of a batch's regions, or none, and return the batch's id."""
        before = self._database.rows("SELECT region, id, glance FROM fits WHERE batch = ?", (refit_of,))
        batch_id = secrets.token_hex(_ID_BYTES)
        earlier = {row["region"]: row for row in before}
        with self._admitting(batch.fits) as ids:
            self._database.rows(
                "INSERT INTO batches (id, name, created, refit_of, plan, notes, job) VALUES (?, ?, ?, ?, ?, ?, ?)",
                (batch_id, batch.name, _now(), refit_of, batch.plan, json.dumps(batch.notes), batch.job),
            )
            for fit_id, fit in zip(ids, batch.fits, strict=True):
                old = earlier.get(fit.name)
                since = {"refit_of": old["id"], "earlier_glance": old["glance"]} if old else {}
                self._insert(fit_id, fit, batch=batch_id, region=fit.name, **since)
        return batch_id

    @contextmanager
    def _admitting(self, fits: Sequence[NewFit]) -> Iterator[list[str]]:
        """Give new fits their ids, and open the transaction for their rows. Raises QueueFull or DiskFull.

        The parcels are in place before their rows are. A waiting batch counts as one in the queue.
        """
        ids = [secrets.token_hex(_ID_BYTES) for _ in fits]
        size = sum(fit.parcel.stat().st_size for fit in fits if fit.parcel)
        try:
            for fit_id, fit in zip(ids, fits, strict=True):
                if fit.parcel:
                    self.work_folder(fit_id).mkdir(parents=True)
                    move(fit.parcel, self.work_folder(fit_id) / PARCEL)
            with self._database.transaction():
                waiting = self._database.rows(
                    "SELECT count(DISTINCT coalesce(batch, id)) FROM fits WHERE status = 'queued'"
                )
                if waiting[0][0] >= limits.SERVICE_QUEUE:
                    raise QueueFull
                if self.used_bytes + size > self.max_bytes:
                    raise DiskFull
                yield ids
        except Exception:
            for fit_id in ids:
                self.drop_work(fit_id)
                self._failures.drop(fit_id)
            raise

    def _insert(self, fit_id: str, fit: NewFit, **columns: str | None) -> None:
        row: dict[str, Any] = {"id": fit_id, "name": fit.name, "created": _now(), "job": fit.job, **columns}
        if fit.parcel:
            row |= {"status": "queued", "bytes": size_of(self.work_folder(fit_id))}
        else:
            row |= {"status": "failed", "finished": _now(), "error": fit.error}
            self._failures.keep(fit_id, fit.error)
        self._database.rows(
            f"INSERT INTO fits ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()]
        )

    def get(self, fit_id: str) -> FitRecord | None:
        rows = self._database.rows(f"SELECT {_COLUMNS} FROM fits WHERE id = ?", (fit_id,))
        return self._record(rows[0]) if rows else None

    def _record(self, row: sqlite3.Row) -> FitRecord:
        record = FitRecord(**row)
        if record.error:  # set after validation, which would make plain text of a Message
            record.error = self._failures.message_of(record.id, record.error)
        return record

    def job(self, fit_id: str) -> str:
        """The text of a fit's job, as it was submitted."""
        return "".join(row[0] for row in self._database.rows("SELECT job FROM fits WHERE id = ?", (fit_id,)))

    def page(self, limit: int, offset: int, words: str = "") -> tuple[list[FitRecord], int]:
        """A page of the fits that match `words`, and how many match. The regions of batches are left out."""
        rows, total = self._database.page(_COLUMNS, "(SELECT * FROM fits WHERE batch IS NULL)", words, limit, offset)
        return [self._record(row) for row in rows], total

    def counts(self) -> dict[str, int]:
        """How many fits are queued, and how many running."""
        rows = self._database.rows(f"SELECT status, count(*) FROM fits WHERE {_ACTIVE} GROUP BY status")
        return {"queued": 0, "running": 0} | dict(map(tuple, rows))

    def batch(self, batch_id: str) -> StoredBatch | None:
        rows = self._database.rows("SELECT * FROM batches WHERE id = ?", (batch_id,))
        if not rows:
            return None
        row = rows[0]
        notes = json.loads(row["notes"])
        return StoredBatch(record=self._batch_record(row), job=row["job"], plan=row["plan"], notes=notes)

    def _batch_record(self, row: sqlite3.Row) -> BatchRecord:
        by_status = self._database.rows(
            "SELECT status, count(*) FROM fits WHERE batch = ? GROUP BY +status", (row["id"],)
        )
        counts = dict(map(tuple, by_status))
        is_running = "queued" in counts or "running" in counts
        return BatchRecord(**row, status="running" if is_running else "done", counts=counts)

    def batch_page(self, limit: int, offset: int, words: str = "") -> tuple[list[BatchRecord], int]:
        rows, total = self._database.page("id, name, created, refit_of", "batches", words, limit, offset)
        return [*map(self._batch_record, rows)], total

    def regions(self, batch_id: str) -> list[RegionRecord]:
        columns = f"{_COLUMNS}, region, glance, earlier_glance"
        return [
            RegionRecord(
                name=row["region"],
                fit=self._record(row),
                overview=json.loads(row["glance"] or "{}"),
                earlier_overview=json.loads(row["earlier_glance"] or "{}"),
            )
            for row in self._database.rows(f"SELECT {columns} FROM fits WHERE batch = ? ORDER BY number", (batch_id,))
        ]

    def rename(self, fit_or_batch_id: str, name: str) -> None:
        """Give a fit or a batch a new name."""
        with self._database.transaction():
            for table in ("fits", "batches"):
                self._database.rows(f"UPDATE {table} SET name = ? WHERE id = ?", (name, fit_or_batch_id))

    def take(self) -> tuple[str, bytes] | None:
        """Mark the oldest queued fit as running, and return its id and parcel. None if the queue is empty.

        Somebody waits for a single fit, so those come before a batch's.
        """
        oldest = "SELECT id FROM fits WHERE status = 'queued' ORDER BY batch IS NOT NULL, number LIMIT 1"
        while True:
            with self._database.lock:
                if not (rows := self._database.rows(oldest)):
                    return None
                self._database.rows("UPDATE fits SET status = 'running', starts = starts + 1 WHERE id = ?", rows[0])
            try:
                return (fit_id := rows[0][0]), (self.work_folder(fit_id) / PARCEL).read_bytes()
            except OSError as error:
                self.end(rows[0][0], "failed", error=Message("service.inputs-unreadable", reason=error.strerror))

    def end(
        self, fit_id: str, status: Status, *, error: str | None = None, overview: Mapping[str, Any] | None = None
    ) -> bool:
        """Record how a fit ended. False if it had ended already."""
        size = size_of(self.run_folder(fit_id)) if status == "done" else 0
        with self._database.lock:  # so that nobody sees the failure before its message is kept
            has_ended = self._database.changes(
                "UPDATE fits SET status = ?, finished = ?, error = ?, verdict = ?, glance = ?, bytes = ? "
                f"WHERE id = ? AND {_ACTIVE}",
                (
                    status,
                    _now(),
                    error,
                    overview and overview["verdict"],
                    overview and json.dumps(overview),
                    size,
                    fit_id,
                ),
            )
            if has_ended:
                self._failures.keep(fit_id, error)
        return has_ended

    def cancel(self, fit_or_batch_id: str) -> list[str]:
        """Mark a fit, or all of a batch's, as cancelled. Returns the ids of those that had not ended."""
        chosen = f"(id = :id OR batch = :id) AND {_ACTIVE}"
        values = {"id": fit_or_batch_id, "now": _now()}
        with self._database.transaction():
            ids = [row[0] for row in self._database.rows(f"SELECT id FROM fits WHERE {chosen}", values)]
            self._database.rows(
                f"UPDATE fits SET status = 'cancelled', finished = :now, bytes = 0 WHERE {chosen}", values
            )
        return ids

    def measure(self, fit_id: str) -> None:
        """Record anew how many bytes a fit's run folder takes."""
        self._database.rows("UPDATE fits SET bytes = ? WHERE id = ?", (size_of(self.run_folder(fit_id)), fit_id))

    def requeue_running(self, *, is_orderly: bool = False) -> None:
        """Put the running fits back in the queue.

        After an orderly stop, the start that was cut short does not count against a fit.
        """
        self._database.rows(
            "UPDATE fits SET status = 'queued', starts = starts - ? WHERE status = 'running'", (is_orderly,)
        )

    def started_at_least(self, times: int) -> list[str]:
        """The ids of the unfinished fits that were started `times` times or more."""
        return [row[0] for row in self._database.rows(f"SELECT id FROM fits WHERE {_ACTIVE} AND starts >= ?", (times,))]

    def delete(self, fit_or_batch_id: str) -> None:
        """Delete a fit, or a batch with its fits. Their ids are kept until their folders are gone."""
        with self._database.transaction():
            self._database.rows(
                "INSERT OR IGNORE INTO deleted SELECT id FROM fits WHERE id = :id OR batch = :id",
                {"id": fit_or_batch_id},
            )
            self._database.rows("DELETE FROM fits WHERE id = :id OR batch = :id", {"id": fit_or_batch_id})
            self._database.rows("DELETE FROM batches WHERE id = ?", (fit_or_batch_id,))
        self._remove_deleted()

    def _remove_deleted(self) -> None:
        ids = [row[0] for row in self._database.rows("SELECT id FROM deleted")]
        for fit_id in ids:
            self.drop_run(fit_id)
            self._failures.drop(fit_id)
        with self._database.transaction():
            for fit_id in (deleted_id for deleted_id in ids if not self.run_folder(deleted_id).exists()):
                self._database.rows("DELETE FROM deleted WHERE id = ?", (fit_id,))

    def drop_run(self, fit_id: str) -> None:
        shutil.rmtree(self.run_folder(fit_id), ignore_errors=True)

    def drop_work(self, fit_id: str) -> None:
        for folder in (self.work_folder(fit_id), run_files.unfinished(self.run_folder(fit_id))):
            shutil.rmtree(folder, ignore_errors=True)

    def tidy(self) -> None:
        """Removes what a killed service left. Only before requests are taken, and only what is named like a fit."""
        self._remove_deleted()
        active = {row[0] for row in self._database.rows(f"SELECT id FROM fits WHERE {_ACTIVE}")}
        for folder in (self.folder / WORK).glob("[0-9a-f]" * 2 * _ID_BYTES):
            if folder.name not in active:
                self.drop_work(folder.name)

    def knows_scheduler(self, address: str) -> bool:
        return bool(self._database.rows("SELECT 1 FROM schedulers WHERE address = ?", (address,)))

    def remember_scheduler(self, address: str) -> None:
        self._database.rows("INSERT OR IGNORE INTO schedulers VALUES (?)", (address,))
