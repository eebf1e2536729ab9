"""Turns uploads into checked jobs. An upload can name no Python code and no path, and has a limit on its work."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.base import bundled, limits, run_files
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.files import write_to_disk
from calib.base.messages import Message
from calib.base.tomlfile import place, read_text
from calib.jobs.data import own_files, read_job_data
from calib.jobs.document import JobDocument, read_job
from calib.jobs.editing import edited
from calib.jobs.job import Job, load_job
from calib.jobs.model_source import read_model
from calib.models.model import Model
from calib.readers.settings import ReadSettings
from calib.readers.source import open_table, reading
from calib.runs.refit_task import refit_task
from calib.runs.run import Run
from calib.runs.task import Method
from calib.service.records import NewFit
from calib.service.uploads import Saved, safe_name
from calib.workers.parcels import pack

GROUP_FILES = ("table", "contacts", "moves")


def uploaded_fit(saved: Saved) -> NewFit:
    """Check an uploaded job with its files, and pack its fit."""
    submitted = checked_document(saved)
    document = with_further_files(_with_group_files(submitted, saved), saved)
    job = loaded(document, data_of(saved, document))
    return replace(packed(job, saved.folder / "parcel"), job=submitted.text)


def example_fit(name: str, folder: Path) -> NewFit:
    return packed(load_job(read_job(name)), folder / "parcel")


def newer_fit(run: Path, saved: Saved, to: str | None) -> NewFit:
    """Pack the refit of a run to uploaded data."""
    task = refit_task(earlier := Run(run), saved.data_files, to, 1, limits.SERVICE_UNPACKED_BYTES)
    return packed(task.job, saved.folder / "parcel", task.method, earlier)


def packed(job: Job, path: Path, method: Method = "mcmc", earlier: Run | None = None) -> NewFit:
    """Write a job's parcel to `path`, if the job is within the service's limits."""
    write_to_disk(path, pack(within_limits(job), method, earlier))
    return NewFit(name=job.document.name, job=job.document.text, parcel=path)


def limited(settings: ReadSettings) -> ReadSettings:
    """The reader's settings, with the service's limit on a file's unpacked size."""
    return replace(settings, max_bytes=limits.SERVICE_UNPACKED_BYTES)


def model_of(document: JobDocument) -> Model:
    return read_model(document.settings.model, document.folder, allow_code=False).model


def loaded(document: JobDocument, data: Path | None) -> Job:
    """A job whose files are uploads, with `data` as that of [data], read within the service's limit."""
    return load_job(document, read_job_data(document, model_of(document), data, None, limits.SERVICE_UNPACKED_BYTES))


def with_further_files(document: JobDocument, saved: Saved) -> JobDocument:
    """The job with the uploads of the same names in place of the files that its [[observe]] tables name.

    Raises InputError if one was not uploaded and is no bundled dataset, or if an upload is not named.
    """
    uploads = {path.name: path for path in saved.data_files}
    paths: dict[str, Path] = {}
    for where, file in document.further_files.items():
        if (path := uploads.get(safe_name(file))) is None:
            if file in bundled.files("dataset"):
                continue
            raise InputError(Message("service.upload-further-file", file=quoted(safe_name(file))), where)
        if path in paths.values() and file not in paths:
            raise InputError(Message("service.same-name", file=quoted(path.name)), where)
        paths[file] = path
    wanted = saved.further if _reads_job_file(document) else saved.data_files
    if unused := [path for path in wanted if path not in paths.values()]:
        raise InputError(Message("service.further-file-unused", file=quoted(unused[0].name)), run_files.JOB)
    for profile in (table.profile for table in document.settings.observe):
        if profile and profile.file in paths:  # opened here first, as its own reading knows no limit
            with reading(paths[profile.file].name):
                open_table(paths[profile.file], limited(ReadSettings(sheet=profile.sheet, wants_numbers=True)))

    def change(tables: Any) -> None:
        for table in tables["observe"]:
            for key in ("data", "profile"):
                holder, name = (table[key], "file") if isinstance(table.get(key), dict) else (table, key)
                if isinstance(file := holder.get(name), str) and file in paths:
                    holder[name] = paths[file].relative_to(saved.folder).as_posix()

    return replace(document, text=edited(document.text, change)) if paths else document


def _reads_job_file(document: JobDocument) -> bool:
    return len(own_files(document)) < len(document.settings.observe)


def checked_document(saved: Saved, *, takes_group_files: bool = True) -> JobDocument:
    """The uploaded job. Raises InputError if it names Python code, or a model or group file that was not uploaded."""
    document = JobDocument(saved.stem, read_text(saved.files["job"]), run_files.JOB, saved.folder)
    settings = document.settings
    with located(place(run_files.JOB, "", "model", settings.model)):
        if ":" in settings.model or settings.model.endswith(".py"):
            raise InputError(Message("service.no-code"))
        if "model" not in saved.files and settings.model not in bundled.files("model"):
            raise InputError(
                Message(
                    "service.upload-model",
                    guess=did_you_mean(settings.model, bundled.files("model")),
                    known=listing(bundled.files("model")),
                )
            )
    for key, given in settings.groups.files.items() if settings.groups else ():
        if not takes_group_files or key not in saved.files:
            problem = (
                Message("service.upload-group-file", key=key)
                if takes_group_files
                else Message("service.batch-without-group-files")
            )
            raise InputError(problem, place(run_files.JOB, "[groups]", key, given.file))
    if "model" in saved.files:
        return replace(document, text=edited(document.text, lambda tables: tables.update(model=run_files.MODEL)))
    return document


def _with_group_files(document: JobDocument, saved: Saved) -> JobDocument:
    """The job with the uploaded group files in place of those that it names.

    Their sheets and rows are chosen as the job says.
    """
    groups = document.settings.groups
    keys = [key for key in GROUP_FILES if key in saved.files]
    for key in keys:
        if groups is None or key not in groups.files:
            raise InputError(Message("service.upload-unused", key=key, file=saved.files[key].name), run_files.JOB)

    def change(tables: Any) -> None:
        for key in keys:
            holder, name = (
                (tables["groups"], key) if isinstance(tables["groups"][key], str) else (tables["groups"][key], "file")
            )
            holder[name] = saved.files[key].relative_to(saved.folder).as_posix()

    return replace(document, text=edited(document.text, change)) if keys else document


def data_of(saved: Saved, document: JobDocument) -> Path | None:
    """The uploaded data file, or else the bundled dataset that the job names. None if [data] needs no file."""
    if not _reads_job_file(document):
        return None
    if "data" in saved.files:
        return saved.files["data"]
    if (name := document.settings.data.file or "") not in bundled.files("dataset"):
        raise InputError(
            Message(
                "service.upload-data",
                guess=did_you_mean(name, bundled.files("dataset")),
                known=listing(bundled.files("dataset")),
            ),
            place(run_files.JOB, "[data]", "file", document.settings.data.file),
        )
    return bundled.files("dataset")[name]


def within_limits(job: Job) -> Job:
    """Return the job, or raise InputError if it asks for more work than the service allows."""
    steps = job.problem.times[-1] / (job.solver.fixed_step or 1) + len(job.problem.times)
    for what, size, most in (
        (Message("service.size.parameters"), len(job.problem.scalars), limits.SERVICE_FREE_PARAMETERS),
        (Message("service.size.knots"), len(job.problem.names) - len(job.problem.static_prior), limits.SERVICE_KNOTS),
        (Message("service.size.state-days"), len(job.model.states) * steps, limits.SERVICE_STATE_DAYS),
        (Message("service.size.ess"), job.effort.sampling.ess, limits.SERVICE_ESS),
        (Message("service.size.budget"), job.effort.sampling.budget, limits.SERVICE_BUDGET),
    ):
        if size > most:
            raise InputError(Message("service.job-too-large", size=size, what=what, most=most), run_files.JOB)
    return job
