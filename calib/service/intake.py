"""Turns uploads into checked jobs. An upload can name no Python code and no path, and has a limit on its work."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import tomlkit

from calib.base import bundled, limits, run_files
from calib.base.errors import InputError, choices, located
from calib.base.tomlfile import place, read_text
from calib.jobs.document import JobDocument
from calib.jobs.job import Job, load_job
from calib.jobs.job_data import read_settings_of
from calib.jobs.model_source import read_model
from calib.readers.reader import read_series
from calib.readers.series import Series
from calib.readers.settings import ReadSettings


@dataclass(frozen=True)
class Upload:
    name: str
    content: IO[bytes]

    @property
    def safe_name(self) -> str:
        return re.sub(r"[^\w.-]+", "_", re.split(r"[/\\]", self.name)[-1]).strip("._")[-60:] or "data"

    def save(self, path: Path) -> Path:
        path.parent.mkdir(exist_ok=True)
        with path.open("wb") as file:
            shutil.copyfileobj(self.content, file)
        return path


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder for uploads. Its path is cut out of any error, which then reads as on the command line."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder)
        except InputError as error:
            hidden = re.compile(re.escape(folder + os.sep) + r"(data[/\\])?")
            raise InputError(hidden.sub("", error.problem), hidden.sub("", error.place)) from None


def save_data(data: Upload, folder: Path) -> Path:
    return data.save(folder / "data" / data.safe_name)


def read_upload(path: Path, settings: ReadSettings) -> Series:
    return read_series(path, replace(settings, most_bytes=limits.SERVICE_UNPACKED_BYTES))


def checked_job(job: Upload, data: Upload | None, model: Upload | None, folder: Path) -> Job:
    name = Path(data.safe_name if data else job.safe_name).stem
    document = JobDocument(name, read_text(job.save(folder / run_files.JOB)), run_files.JOB, folder)
    settings = document.settings
    with located(place(run_files.JOB, "", "model", settings.model)):
        if ":" in settings.model or settings.model.endswith(".py"):
            raise InputError("The service runs no Python code. Use a built-in model or upload a model file.")
        if model is None and settings.model not in bundled.files("model"):
            raise InputError(
                "The service reads no path. Upload the model file too. "
                + choices(settings.model, bundled.files("model"), "Built in")
            )
    for key, given in settings.groups.files.items() if settings.groups else ():
        raise InputError(
            "The service reads no path, and takes no such upload. List the groups' values in the job, or use calib "
            "fit.",
            place(run_files.JOB, "[groups]", key, given.file),
        )
    if model is not None:
        edited = tomlkit.parse(document.text)
        edited["model"] = model.save(folder / run_files.MODEL).name
        document = replace(document, text=tomlkit.dumps(edited))
    if data is None and settings.data.file not in bundled.files("dataset"):
        remedy = choices(settings.data.file or "", bundled.files("dataset"), "Bundled")
        raise InputError(
            f"The service reads no path. Upload the data too. {remedy}",
            place(run_files.JOB, "[data]", "file", settings.data.file),
        )
    path = save_data(data, folder) if data else bundled.files("dataset")[str(settings.data.file)]
    source = read_model(document.settings.model, folder, allow_code=False)
    return within_limits(load_job(document, read_upload(path, read_settings_of(document, source.model))))


def within_limits(job: Job) -> Job:
    steps = job.problem.times[-1] / (job.solver.fixed_step or 1) + len(job.problem.times)
    for what, size, most in (
        ("free parameters", len(job.problem.singles), limits.SERVICE_FREE_PARAMETERS),
        ("knots", len(job.problem.names) - len(job.problem.static_prior), limits.SERVICE_KNOTS),
        ("as states times (days + rows)", len(job.model.states) * steps, limits.SERVICE_STATE_DAYS),
        ("as its ess", job.effort.sampling.ess, limits.SERVICE_ESS),
        ("as its budget", job.effort.sampling.budget, limits.SERVICE_BUDGET),
    ):
        if size > most:
            raise InputError(
                f"This job has {size:,.0f} {what}; the service allows {most:,}. Reduce it, or use calib fit.",
                run_files.JOB,
            )
    return job
