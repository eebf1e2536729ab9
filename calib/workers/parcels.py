"""A fit packed as bytes, and turned into the bytes of a run folder, so that workers need share no disk.

The service's store holds the parcels of waiting fits: a change here is a change of its format.
"""

from __future__ import annotations

import gc
import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.base import formats, run_files
from calib.base.errors import InputError
from calib.base.messages import Message, to_json
from calib.jobs.data import read_job_data
from calib.jobs.document import read_job
from calib.jobs.job import Job, load_job
from calib.jobs.job_data import JobData
from calib.readers.series import Series
from calib.runs.contents import series_entries
from calib.runs.migrations import migrated, stored_notes
from calib.runs.newer_files import Entries, as_first_read, files_of
from calib.runs.refit_task import refit_task
from calib.runs.run import Run
from calib.runs.task import Method, Progress, Task
from calib.runs.workspace import Workspace
from calib.workers.protocol import PARCEL_FORMAT


def zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def pack(job: Job, method: Method = "mcmc", earlier: Run | None = None, *, with_figures: bool = True) -> bytes:
    """A zip of the job's own files, of what those cannot say, and for a refit of the earlier run."""
    about = {"format": PARCEL_FORMAT, "name": job.document.name, "model": job.model.name, "method": method}
    extra = {**_notes_of(job.series), "reading": job.reading} | ({} if with_figures else {"figures": False})
    if job.document.settings.own_data:
        extra["series"] = [entry | _notes_of(job.data.series.get(entry["observe"])) for entry in series_entries(job)]
    files = {f"job/{name}": content for name, content in job.stored_files.items()}
    for name, content in earlier.files().items() if earlier else ():
        if not name.startswith((run_files.FIGURES, run_files.REPORT)):
            files[f"earlier/{name}"] = content
    return zipped(files | {"about.json": json.dumps(formats.plain(about | extra)).encode()})


def fit_parcel(
    parcel: bytes, home: Path | None = None, progress: Progress | None = None, *, run_code: bool = False
) -> dict[str, bytes]:
    """Fit a parcel, and return its run folder's files.

    With a `home`, the fit keeps its checkpoint there, and goes on from one that it finds.

    `run_code` comes from the sender and not from the parcel, which may have lain in a store that was passed on.
    """
    with (
        tempfile.TemporaryDirectory(dir=home, ignore_cleanup_errors=True) as name,
        zipfile.ZipFile(io.BytesIO(parcel)) as archive,
    ):
        folder = Path(name)
        about = json.loads(archive.read("about.json"))
        if about["format"] > PARCEL_FORMAT:
            raise InputError(Message("batch.parcel-too-new", format=about["format"]))
        archive.extractall(folder)
        document = migrated(read_job(folder / "job", run_code=run_code))
        document = replace(document, name=about["name"], file=run_files.JOB, is_stored=True)
        document.require_own_files()
        job = load_job(document)
        entries = {entry["observe"]: entry for entry in about.get("series", ())}
        if (folder / "earlier").exists():
            # As the tables have them: the job's own series are on the model's time axis already.
            data = _as_read(read_job_data(document, job.source.model, None), about, entries)
            task = refit_task(Run(folder / "earlier", run_code=run_code), data, document.settings.data.to, cores=1)
        else:
            document = as_first_read(document, about["reading"], entries)
            job = replace(job, document=document, data=_as_read(job.data, about, entries))
            task = Task(job.with_model_name(about["model"]), about["method"])
        task = replace(task, progress=progress, with_figures=about.get("figures", True))
        if task.with_figures:
            gc.collect()  # the figures of the last fit refer to each other
        return task.files(Workspace(home, home, force=False) if home else None)


def _notes_of(series: Series | None) -> dict[str, Any]:
    notes = series.notes if series else ()
    return {"notes": notes, "messages": to_json(notes)}


def _as_read(data: JobData, about: Mapping[str, Any], entries: Entries) -> JobData:
    """The clean series, with what only their first reading knew."""

    def restored(key: int, series: Series) -> Series:
        entry = entries.get(key) or {**about, "settings": about["reading"]}
        notes = stored_notes(entry["notes"], entry.get("messages"))
        return replace(series, notes=notes, weeks=entry["settings"].get("weeks"))

    return replace(data.changed(restored), files=files_of(entries))
