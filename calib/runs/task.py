"""One fit from start to end: least squares, MCMC, the verdict and the run folder."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

import pandas as pd

from calib.base import bundled, formats, run_files
from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.files import discard
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.base.threads import one_blas_thread
from calib.fitting.engines.choice import engine_for
from calib.fitting.engines.engine import Engine, Sampling
from calib.fitting.fit import Fit
from calib.fitting.results.daily import daily_series
from calib.fitting.results.summary import summarise
from calib.forecasts.unseen_days import with_waves_turning
from calib.inference.sampling.posterior import Posterior
from calib.inference.sampling.state import State
from calib.inference.work import metered
from calib.jobs.job import Job
from calib.native.ahead import compiling_ahead
from calib.readers.meaning.wording import tell
from calib.reports.page import report_page
from calib.reports.painter import Painter
from calib.reports.sketches import Sketches
from calib.runs import contents, destination
from calib.runs.environment import environment
from calib.runs.run import Run
from calib.runs.so_far import SoFar
from calib.runs.workspace import Workspace, claim
from calib.verdict.judge import examine

logger = logging.getLogger(__name__)
# Called with the stage's name and the share of the whole fit that is done.
Progress: TypeAlias = Callable[[str, float], None]
Method: TypeAlias = Literal["lsq", "mcmc", "quick"]


@dataclass(frozen=True)
class Task:
    """One fit to be done. A refit has `earlier_draws` (CSV) to start from, and `changes` for its summary."""

    job: Job
    method: Method = "mcmc"
    _: KW_ONLY
    cores: int = 1
    with_figures: bool = True
    earlier_draws: bytes | None = None
    changes: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    progress: Progress | None = None
    seconds: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.method not in (methods := get_args(Method)):
            raise InputError(
                Message(
                    "run.unknown-method",
                    method=quoted(self.method),
                    guess=did_you_mean(self.method, methods),
                    known=listing(methods),
                )
            )
        if self.method == "quick":
            object.__setattr__(self, "job", self.job.quickened())
            object.__setattr__(self, "with_figures", False)
        if not self.job.problem.names:
            object.__setattr__(self, "method", "lsq")  # with nothing free, there is no posterior
        if self.method != "lsq":
            self.engine.require_samplable(self.job)

    @cached_property
    def engine(self) -> Engine:
        return engine_for(self.job)

    @property
    def inputs(self) -> dict[str, bytes]:
        """The run folder's input files, by name."""
        return self.job.stored_files | ({run_files.EARLIER_DRAWS: self.earlier_draws} if self.earlier_draws else {})

    def tell_progress(self, stage: str, share: float) -> None:
        if self.progress:
            self.progress(stage, share)

    @contextmanager
    def stage(self, key: str, name: str, share: float) -> Iterator[None]:
        """Report a stage of the fit as `name`, and record its seconds under `key`.

        `share` of the fit is done before it.
        """
        self.tell_progress(name, share)
        if self.progress is None:
            logger.info(Message("run.stage-begins", stage=name))
        started = time.perf_counter()
        with self._computing():
            yield
        self.seconds[key] = round(time.perf_counter() - started, 3)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        with one_blas_thread(), located(self.job.document.file):
            yield

    def compute(self, workspace: Workspace | None = None) -> tuple[Job, Posterior | None, dict[str, Any], pd.DataFrame]:
        """The job as it was solved in the end, its posterior, its summary and its daily series."""
        result = self._estimate(workspace)
        with self.stage("checks", Message("run.stage.checking"), 0.75):
            return result.job, result.posterior, *self._check(result)

    def _estimate(self, workspace: Workspace | None) -> Fit:
        """Optimise and, unless the method is least squares, sample.

        A `workspace` keeps the checkpoint to resume from.
        """

        def between_rounds(state: State) -> None:
            if workspace and checkpoint:
                stage = (
                    Message("run.after.round", number=state.attempts - 1)
                    if state.attempts > 1
                    else Message("run.after.warm-up")
                )
                SoFar.of(self.job, stage, optimum.best.point, state.walkers).save(workspace.so_far)
                checkpoint.save(state)
            self.tell_progress(sampling, 0.75 - 0.25 / state.attempts if state.attempts else 0.4)

        problem = self.job.problem
        checkpoint = workspace.checkpoint(self._checkpoint_key) if workspace else None
        earlier = contents.earlier_points(self.earlier_draws, problem.names) if self.earlier_draws else None
        resume = checkpoint.load(self.engine.sampled_prior(self.job)) if checkpoint and self.method != "lsq" else None
        sampling = Message("run.stage.mcmc") if resume is None else Message("run.stage.mcmc-resumed")
        if workspace and resume is None:
            discard(workspace.so_far)
        with self.stage("compile", Message("run.stage.compiling"), 0.0):
            problem.log_likelihood(problem.start[None])
        with self.stage("least_squares", Message("run.stage.least-squares"), 0.05), metered() as search:
            optimum = self.engine.optimise(self.job, earlier)
        if workspace and resume is None:
            SoFar.of(self.job, Message("run.after.least-squares"), optimum.best.point).save(workspace.so_far)
        if self.method == "lsq":
            with self._computing():
                return Fit.of(self.engine.at_best_fit(optimum), optimum.best, None, search.spent)
        with self.stage("mcmc", sampling, 0.2):
            job, posterior = self.engine.sample(optimum, Sampling(self.cores, earlier, resume, between_rounds))
        with self._computing():
            return Fit.of(job, optimum.best, posterior, search.spent + self.engine.sampling_work(job, posterior))

    def _check(self, result: Fit) -> tuple[dict[str, Any], pd.DataFrame]:
        """Judge the fit, and return its summary and its daily series."""
        has_posterior = result.posterior is not None
        daily = daily_series(result.job, result.points, has_posterior=has_posterior, unseen_days=with_waves_turning)
        verdict, profiles = examine(result)
        summary = summarise(result, verdict.to_summary(), profiles, daily)
        if self.changes:
            summary["refit"] = formats.plain(self.changes(summary))
        return summary, daily.table

    @property
    def _checkpoint_key(self) -> str:
        """A digest of the inputs, the environment and the effort. A checkpoint is resumed only under the same one."""
        return formats.sha256(
            formats.to_json([formats.hashes(self.inputs), environment(), self.job.effort.is_quick]).encode()
        )

    def files(self, workspace: Workspace | None = None) -> dict[str, bytes]:
        """Do the fit, and return the whole content of its run folder."""
        painter = Painter(self.cores) if self.with_figures else None
        with compiling_ahead(self.engine.kernels(self.job) if self.cores > 1 and self.method != "lsq" else ()):
            result = self._estimate(workspace)
        job, posterior = result.job, result.posterior
        with self.stage("checks", Message("run.stage.checking"), 0.75):
            files = self.inputs | contents.draws_file(posterior)
            draws = contents.read_draws(files.get(run_files.DRAWS))
            sketches = Sketches(job, result.best.point, draws, posterior.shape if posterior else None)
            if painter:
                painter.begin(sketches.of_draws)
                painter.begin(sketches.of_fit)
            summary, series = self._check(result)
        with self.stage("report", Message("run.stage.reporting"), 0.85):
            wanted = sketches.for_report(summary, series) if painter else {}
            if painter:
                painter.begin(wanted)
            manifest = contents.describe_run(job, self.method, self.inputs)
            files |= contents.summary_files(summary, series)
            page = report_page(job, summary, draws, manifest)
            files |= contents.report_files(page(painter.finish(wanted) if painter else {}))
        manifest |= {"seconds": self.seconds, "files": formats.hashes(files)}
        return files | {run_files.MANIFEST: formats.to_json(manifest).encode()}

    def is_done_in(self, folder: Path) -> bool:
        """Whether `folder` holds a run of the same inputs and method. Where that fit started from does not matter."""
        if not destination.is_run(folder):
            return False
        run = Run(folder)
        wanted = formats.hashes(self.job.stored_files)
        inputs = {name: digest for name, digest in run.manifest["inputs"].items() if name != run_files.EARLIER_DRAWS}
        differing = {name for name in inputs | wanted if inputs.get(name) != wanted.get(name)}
        is_same = not differing or (differing == {run_files.MODEL} and self._has_the_built_in_model_of(run))
        return is_same and run.manifest["method"] == self.method

    def _has_the_built_in_model_of(self, run: Run) -> bool:
        """Whether the job's model is built in, and has the same RMSE at the start as the run's had.

        A release may reword a built-in model, or give it a parameter that changes nothing.
        """
        if self.job.document.settings.model not in bundled.files("model"):
            return False
        problem = self.job.without_filter.problem
        start = run.summary["start"]
        return start["rmse"] is not None and math.isclose(
            problem.rmse(problem.start[None])[0], start["rmse"], rel_tol=1e-5
        )

    def kept_for(self, folder: Path) -> dict[str, bytes] | None:
        """The files of this very fit, if it was finished and could not be moved into `folder`."""
        staging = run_files.unfinished(folder.resolve()) / destination.STAGING
        with suppress(InputError, OSError):
            if self.is_done_in(staging) and not (run := Run(staging)).altered_files():
                return run.files()
        return None

    def run(self, out: str | os.PathLike[str] | None, *, force: bool = False) -> Run:
        """Do the fit into a run folder, going on from an interrupted one of the same inputs."""
        with claim(out, self.job.document.name, force=force) as workspace:
            _log_plan(self.job, self.cores)
            try:
                workspace.publish(self.kept_for(workspace.folder) or self.files(workspace))
            except KeyboardInterrupt:
                if so_far := SoFar.load(workspace.so_far):
                    logger.warning(so_far.message)
                raise
        self.tell_progress(Message("run.stage.done"), 1.0)
        return Run(workspace.folder)


def _log_plan(job: Job, cores: int) -> None:
    """Log what the user should hear before waiting: how the data were read, warnings, and a plug-in's expected cost."""
    tell(job.understood, job.all_notes)
    if not job.problem.names:
        logger.info(Message("run.nothing-free"))
    for warning in job.warnings:
        logger.warning(Message("run.data-warning", "warning", finding=warning))
    if job.source.trial is not None and job.problem.names:
        effort, seconds = job.effort, job.source.trial.seconds
        logger.info(
            Message(
                "run.plugin-plan",
                model=job.model.name,
                milliseconds=rounded(1000 * seconds, 2),
                effort=effort.name,
                starts=effort.search.starts,
                ensembles=effort.sampling.ensembles,
                walkers=effort.sampling.walkers,
                ess=effort.sampling.ess,
                solves=effort.usual_solves,
                minutes=rounded(effort.usual_solves * seconds / cores / 60, 2),
                cores=cores,
                budget=effort.sampling.budget,
            )
        )
