"""The verb `fit`: least squares, MCMC, the verdict and the run folder."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from threadpoolctl import threadpool_limits

from calib import formats
from calib.analysis.findings import Fit
from calib.analysis.verdict import judge
from calib.errors import InputError, choices, located, quoted
from calib.inference.mcmc.state import SamplerState
from calib.inference.profiles import profiles
from calib.jobs.document import read_job
from calib.jobs.estimation import core_count, optimise, sample_posterior
from calib.jobs.job import Job, load_job
from calib.readers.reader import Data
from calib.reports.page import build_report
from calib.rounding import rounded
from calib.runs import contents
from calib.runs.run import Run
from calib.runs.summary import summarise
from calib.runs.workspace import Checkpoint, claim

logger = logging.getLogger(__name__)

# Called with the stage's name and the share of the whole fit that is done.
Progress: TypeAlias = Callable[[str, float], None]
Method: TypeAlias = Literal["lsq", "mcmc"]


@dataclass(frozen=True)
class Task:
    """One fit to be done. A refit has `earlier_draws` (CSV) to start from, and `changes` for its summary."""

    job: Job
    method: Method = "mcmc"
    cores: int = 1
    earlier_draws: bytes | None = None
    changes: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    progress: Progress | None = None
    seconds: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.method not in ("lsq", "mcmc"):
            raise InputError(
                f"There is no method {quoted(self.method)}. " + choices(self.method, ("lsq", "mcmc"), "Methods")
            )

    @property
    def inputs(self) -> dict[str, bytes]:
        return self.job.stored_files() | ({formats.EARLIER_DRAWS: self.earlier_draws} if self.earlier_draws else {})

    def tell(self, stage: str, share: float) -> None:
        if self.progress:
            self.progress(stage, share)

    @contextmanager
    def stage(self, key: str, name: str, share: float) -> Iterator[None]:
        self.tell(name, share)
        started = time.perf_counter()
        # Our matrices are small: BLAS threads would only compete with the ensembles, and could change roundings.
        with threadpool_limits(1), located(self.job.document.file):
            yield
        self.seconds[key] = round(time.perf_counter() - started, 3)

    def compute(self, checkpoint: Checkpoint | None = None) -> tuple[Fit, dict[str, Any]]:
        """The fit and its summary."""

        def between_rounds(state: SamplerState) -> None:
            if checkpoint:
                checkpoint.save(state)
            self.tell("MCMC", 0.75 - 0.25 / state.attempts if state.attempts else 0.4)

        problem, posterior = self.job.problem, None
        earlier = contents.read_draws(self.earlier_draws)[problem.names].to_numpy() if self.earlier_draws else None
        with self.stage("compile", "Compiling the model", 0.0):
            problem.log_likelihood(problem.start[None])
        with self.stage("least_squares", "Least squares", 0.05):
            optimum = optimise(self.job, earlier)
        if self.method == "mcmc":
            with self.stage("mcmc", "MCMC", 0.2):
                resume = checkpoint.load(problem.prior) if checkpoint else None
                posterior = sample_posterior(
                    optimum, self.cores, earlier=earlier, resume=resume, between_rounds=between_rounds
                )
        with self.stage("checks", "Checking the fit", 0.75):
            is_affordable = self.job.effort.name != "least"
            result = Fit(
                optimum.job,
                optimum.best,
                posterior,
                profiles(optimum.job.problem, optimum.best.point) if is_affordable else (),
            )
            summary = summarise(result, judge(result))
            return result, summary | ({"refit": formats.plain(self.changes(summary))} if self.changes else {})

    def files(self, checkpoint: Checkpoint | None = None) -> dict[str, bytes]:
        """Do the fit, and return the whole content of its run folder."""
        result, summary = self.compute(checkpoint)
        with self.stage("report", "Writing the report", 0.85):
            inputs = self.inputs
            manifest = contents.describe_run(result.job, self.method, inputs)
            files = inputs | contents.result_files(result, summary)
            draws = contents.read_draws(files.get(formats.DRAWS))
            files |= contents.report_files(build_report(result.job, summary, draws, manifest))
        manifest |= {
            "seconds": self.seconds,
            "files": {name: formats.sha256(content) for name, content in files.items()},
        }
        return files | {formats.MANIFEST: formats.to_json(manifest).encode()}

    def run(self, out: str | os.PathLike[str] | None, *, force: bool = False) -> Run:
        """Do the fit into a run folder, going on from an interrupted one of the same inputs."""
        with claim(out, self.job.document.name, force=force) as workspace:
            _state_plan(self.job, self.cores)
            hashes = [formats.sha256(content) for content in self.inputs.values()]
            key = formats.sha256(formats.to_json([hashes, contents.environment()]).encode())
            workspace.publish(self.files(workspace.checkpoint(key)))
        self.tell("Done", 1.0)
        return Run(workspace.folder)


def fit(
    job: str | os.PathLike[str],
    *,
    data: Data | None = None,
    out: str | os.PathLike[str] | None = None,
    method: Method = "mcmc",
    seed: int | None = None,
    set: Mapping[str, float | str] | None = None,
    jobs: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Fit a job and write its run folder. An interrupted fit goes on when it is started again.

    job: a bundled name, a job file, or a run folder whose job is to be repeated.
    data: a file or DataFrame to use in place of the job's own.
    out: the run folder; by default a new one under runs/. A finished run is replaced only with `force`.
    method: "lsq" stops after least squares.
    set: numbers that fix parameters, or priors that free them, over what the job says.
    jobs: how many cores to use; by default all. The result does not depend on it.
    """
    cores = core_count(jobs)
    return Task(load_job(read_job(job, seed, set), data, cores), method, cores, progress=progress).run(out, force=force)


def _state_plan(job: Job, cores: int) -> None:
    """What the user should hear before waiting."""
    for note in (*job.series.notes, *job.notes):
        logger.info(f"Note: {note}")
    for doubt in job.doubts:
        logger.warning(f"Warning: {doubt.seen} {doubt.advice}")
    if job.source.trial is not None:
        effort, seconds = job.effort, job.source.trial.seconds
        logger.info(
            f'One solve of {job.model.name} takes {rounded(1000 * seconds, 2)} ms. Plan: effort "{effort.name}", '
            f"{effort.search.starts} starts, {effort.sampling.ensembles} ensembles of {effort.sampling.walkers} "
            f"walkers, to an ESS of {effort.sampling.ess:,}. Expect some {effort.usual_solves:,} solves, or "
            f"{rounded(effort.usual_solves * seconds / cores / 60, 2)} minutes on {cores} core(s); the budget is "
            f"{effort.sampling.budget:,}. To change it, set effort, ess or budget under [mcmc]."
        )
