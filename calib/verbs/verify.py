"""The verb `verify`: is this folder what its own job and data give?"""

import logging
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from calib.base import formats, run_files
from calib.base.estimates import is_same_quantity, posterior_rows
from calib.base.messages import Message
from calib.base.processes import core_count
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.job import load_job
from calib.runs import contents
from calib.runs.environment import environment as present_environment
from calib.runs.reopening import document_of
from calib.runs.run import Run, as_run
from calib.runs.task import Progress, Task

logger = logging.getLogger(__name__)
_STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Verification:
    """What repeating a fit showed.

    "equivalent" is equal within Monte Carlo error; `environment` then names what differs in the software.
    """

    status: Literal["identical", "equivalent", "different"]
    differences: list[str]
    environment: list[str]


def verify(
    run: Run | str | os.PathLike[str],
    *,
    jobs: int | None = None,
    progress: Progress | None = None,
    run_code: bool = False,
) -> Verification:
    """Check the hashes, then repeat the fit from the folder alone.

    run_code: allows the plug-in of a run folder to be executed.
    """
    run = as_run(run, run_code=run_code)
    cores = core_count(jobs)
    environment = _changes_of_environment(run)
    if altered := run.altered_files():
        return Verification("different", [Message("run.file-was-altered", file=name) for name in altered], environment)

    has_earlier = run_files.EARLIER_DRAWS in run.manifest["inputs"]
    earlier = (run.folder / run_files.EARLIER_DRAWS).read_bytes() if has_earlier else None
    job = load_job(document_of(run), cores=cores)
    # What a refit says of the run before it cannot be derived from this folder; its hash vouches for it.
    changes = (lambda _: run.summary["refit"]) if "refit" in run.summary else None
    task = Task(job, run.manifest["method"], cores=cores, earlier_draws=earlier, changes=changes, progress=progress)
    _, posterior, summary, series = task.compute()
    files = contents.result_files(posterior, summary, series)
    unequal = [name for name, content in files.items() if formats.sha256(content) != run.manifest["files"].get(name)]
    if not unequal:
        return Verification("identical", [], environment)
    if summary["verdict"]["status"] != run.verdict:
        codes = dict.fromkeys(
            finding["code"] for finding in summary["verdict"]["findings"] if finding["severity"] != "note"
        )
        findings = [*codes] or Message("run.no-finding")
        logger.warning(
            Message("run.verdict-differs", stored=run.verdict, repeated=summary["verdict"]["status"], findings=findings)
        )
    differences = [*_best_fit_differences(run.summary, summary), *_posterior_differences(run, summary, files)]
    if not environment and not differences:
        differences = [Message("run.differs-without-cause", file=name) for name in unequal]
    return Verification("different" if differences else "equivalent", differences, environment)


def _changes_of_environment(run: Run) -> list[str]:
    then, now = run.manifest["versions"] | run.manifest["machine"], present_environment()
    return [
        Message("run.environment-changed", key=key, then=then.get(key, Message("run.not-recorded")), now=value)
        for key, value in (now["versions"] | now["machine"]).items()
        if then.get(key) != value
    ]


def _best_fit_differences(stored: dict[str, Any], repeated: dict[str, Any]) -> Iterator[str]:
    """How two summaries differ in their start and their best fit.

    The best point may slide along a flat ridge, but its likelihood may not change.
    """
    for part, key, absolute in (
        ("start", "rmse", 0.0),
        ("start", "R0", 0.0),
        ("least_squares", "log_likelihood", 0.05),
    ):
        if not is_same_quantity(key, stored, repeated):
            continue
        was, now = stored[part][key], repeated[part][key]
        if key == "log_likelihood" and "filter" in stored:
            errors = [summary["filter"]["log_likelihood_error"] or 0 for summary in (stored, repeated)]
            absolute += _STANDARD_ERRORS * math.hypot(*errors)
        if was != now and (None in (was, now) or not math.isclose(was, now, rel_tol=1e-4, abs_tol=absolute)):
            yield Message("run.value-differs", name=f"{part} {key}", stored=was, repeated=now)
    for name, now in repeated["least_squares"]["parameters"].items():
        was = stored["least_squares"]["parameters"][name]["value"]
        if now["stderr"] and abs(was - now["value"]) > 0.2 * now["stderr"]:
            yield Message("run.estimate-differs", name=f"least_squares {name}", stored=was, repeated=now["value"])


def _posterior_differences(run: Run, repeated: dict[str, Any], files: dict[str, bytes]) -> Iterator[str]:
    """The posterior means and quantiles that differ by more than Monte Carlo error."""
    if not run.summary["posterior"]:
        return
    draws = contents.read_draws(files[run_files.DRAWS])
    stored = posterior_rows(run.summary)
    for name, now in posterior_rows(repeated).items():
        was = stored.get(name, {}) if is_same_quantity(name, run.summary, repeated) else {}
        if not (now["ess_bulk"] and was.get("ess_bulk")):
            continue
        if abs(was["mean"] - now["mean"]) > _STANDARD_ERRORS * math.hypot(was["mcse_mean"], now["mcse_mean"]):
            yield Message("run.estimate-differs", name=f"{name} mean", stored=was["mean"], repeated=now["mean"])
        spread = math.sqrt(sum(1 / min(estimate["ess_bulk"], estimate["ess_tail"]) for estimate in (was, now)))
        for key, level in zip(QUANTILE_NAMES, np.divide(QUANTILES, 100), strict=True):
            error = spread * math.sqrt(level * (1 - level))
            if abs(np.mean(draws[name] < was[key]) - level) > _STANDARD_ERRORS * error:
                yield Message("run.estimate-differs", name=f"{name} {key}", stored=was[key], repeated=now[key])
