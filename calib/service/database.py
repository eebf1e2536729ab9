"""A store's SQLite file, brought to the present format and shared by the threads.

Nothing here needs a recent SQLite. The journal is the plain one, as WAL's shared memory is unsafe on a network disk.
"""

import shutil
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from calib.base.errors import InputError
from calib.base.files import size_of, write_to_disk
from calib.base.labels import folded
from calib.base.messages import Message

FORMAT = 2
FILE, RUNS, WORK, PARCEL = "store.sqlite", "runs", "work", "parcel.zip"

# The columns glance and earlier_glance hold brief overviews (overview.py) as JSON.
_SCHEMA = """
CREATE TABLE fits (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, name TEXT NOT NULL, status TEXT NOT NULL,
    created TEXT NOT NULL, finished TEXT, error TEXT, verdict TEXT, refit_of TEXT, batch TEXT, region TEXT,
    starts INTEGER NOT NULL DEFAULT 0, bytes INTEGER NOT NULL DEFAULT 0, glance TEXT, earlier_glance TEXT,
    job TEXT NOT NULL
);
CREATE INDEX fits_by_status ON fits (status, batch);
CREATE INDEX fits_by_batch ON fits (batch, number);
CREATE INDEX fits_by_size ON fits (bytes);
CREATE TABLE batches (
    number INTEGER PRIMARY KEY, id TEXT UNIQUE NOT NULL, name TEXT NOT NULL, created TEXT NOT NULL, refit_of TEXT,
    plan TEXT NOT NULL, notes TEXT NOT NULL, job TEXT NOT NULL
);
CREATE TABLE deleted (id TEXT PRIMARY KEY);
CREATE TABLE schedulers (address TEXT PRIMARY KEY)
"""
_COLUMNS_OF_1 = "number, id, name, status, created, finished, error, verdict, refit_of, job"


class Database:
    """One SQLite connection for all threads. Hold `lock` over statements that no other thread may come between."""

    def __init__(self, folder: Path) -> None:
        self._connection = open_database(folder)
        self.lock = threading.RLock()
        self._connection.create_function("has_words", 2, _has_words)

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def rows(self, statement: str, values: Sequence[Any] | Mapping[str, Any] = ()) -> list[sqlite3.Row]:
        with self.lock:
            return self._connection.execute(statement, values).fetchall()

    def changes(self, statement: str, values: Sequence[Any]) -> bool:
        """Execute a statement, and return whether it changed any row."""
        with self.lock:
            return self._connection.execute(statement, values).rowcount > 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self.lock, _transaction(self._connection):
            yield

    def page(self, columns: str, source: str, words: str, limit: int, offset: int) -> tuple[list[sqlite3.Row], int]:
        """A page of the rows of `source` that have all these words, the newest first, and how many there are."""
        chosen = f"FROM {source} WHERE :words = '' OR has_words(name || ' ' || id || ' ' || created, :words)"
        values = {"words": words, "n": limit, "from": offset}
        rows = self.rows(f"SELECT {columns} {chosen} ORDER BY number DESC LIMIT :n OFFSET :from", values)
        return rows, self.rows(f"SELECT count(*) {chosen}", values)[0][0]


def _has_words(text: str, words: str) -> bool:
    return all(folded(word) in folded(text) for word in words.split())


def open_database(folder: Path) -> sqlite3.Connection:
    """Open a store's database, creating or migrating it as needed. Raises InputError if that fails."""
    try:
        database = sqlite3.connect(folder / FILE, timeout=30, isolation_level=None, check_same_thread=False)
        try:
            _bring_up_to_date(database, folder)
        except BaseException:
            database.close()
            raise
    except (sqlite3.Error, OSError) as error:
        raise InputError(Message("service.store-unopened", reason=error), str(folder)) from None
    database.row_factory = sqlite3.Row
    return database


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    database.execute("BEGIN IMMEDIATE")
    with database:
        yield


def _bring_up_to_date(database: sqlite3.Connection, folder: Path) -> None:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        raise InputError(Message("service.newer-store", format=version, newest=FORMAT), str(folder))
    database.execute("PRAGMA journal_mode = DELETE")
    if version == FORMAT:
        return
    with _transaction(database):
        if version == 1:
            database.execute("ALTER TABLE fits RENAME TO fits_of_1")
        for statement in _SCHEMA.split(";"):  # executescript would commit
            database.execute(statement)
        if version == 1:
            _carry_over_format_1(database, folder)
        database.execute(f"PRAGMA user_version = {FORMAT}")
    if version == 1:
        shutil.rmtree(folder / "progress", ignore_errors=True)


def _carry_over_format_1(database: sqlite3.Connection, folder: Path) -> None:
    """Copy the fits of format 1 into the present table, and write their parcels as files.

    Until the commit those are only copies, which the first release ignores.
    """
    database.execute(f"INSERT INTO fits ({_COLUMNS_OF_1}) SELECT {_COLUMNS_OF_1} FROM fits_of_1")
    for fit_id, parcel in database.execute("SELECT id, parcel FROM fits_of_1"):
        if parcel is not None:
            write_to_disk(folder / WORK / fit_id / PARCEL, parcel)
        size = size_of(folder / RUNS / fit_id) if parcel is None else len(parcel)
        database.execute("UPDATE fits SET bytes = ? WHERE id = ?", (size, fit_id))
    database.execute("DROP TABLE fits_of_1")
