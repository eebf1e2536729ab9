"""The subject of a question: a model as it is, or a run at its posterior's draws."""

import os
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TypeAlias

import numpy as np

from calib.base import bundled
from calib.base.arrays import RUN
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.fitting.engines.choice import engine_for
from calib.questions.subject import FittedTrajectories, Settings, Subject, checked_runs, model_subject
from calib.runs.reopening import job_of, points_of
from calib.runs.run import Run, as_run
from calib.simulators.compiled import Solver

DRAWS = 2000

Target: TypeAlias = Run | str | os.PathLike[str]


def _posterior_subject(run: Run, count: int, runs: int | None, wants_runs: bool) -> tuple[Subject, list[str]]:
    """The run's model at `count` of its draws, and what a reader of the answer must know about the run.

    A run with latent states is at `runs` of them, if given. Any other is refused if the caller `wants_runs`.
    """
    job = job_of(run)
    engine = engine_for(job)
    trajectories = engine.latent_trajectories(job)
    solver = replace(job.solver, tolerance=min(job.solver.tolerance, 1e-8))
    fitted = None
    if wants_runs and trajectories is None:
        raise InputError(Message("question.run-without-particles"))
    count = engine.question_draws(job, count if runs is None else checked_runs(runs))
    points, notes = points_of(run, job.problem.names, count, repeat=engine.has_latent_states)
    draws = job.problem.packer.unpack(points)
    if trajectories:
        draws[RUN] = np.arange(count, dtype=float)
        fitted = FittedTrajectories(trajectories, points)
        notes.append(Message("question.runs-follow-the-data", last=job.calendar.label(job.problem.reach)))
    subject = Subject(
        source=job.source,
        model=job.model,
        solver=solver,
        calendar=job.calendar,
        draws=draws,
        is_posterior=len(run.draws) > 0,
        fitted=fitted,
        seed=job.seed,
        job=job,
    )
    for walk in job.model.pattern.walks:
        last = job.calendar.label(walk.every * walk.count(job.problem.reach))
        notes.append(
            Message(
                "run.walk-stays",
                walk=walk.name,
                last=last,
                replaced="" if walk.scaled else Message("run.walk-replaced"),
            )
        )
    return subject, notes


def subject_of(
    target: Target,
    settings: Settings | None,
    start: date | str | None,
    solver: Solver,
    draws: int = DRAWS,
    *,
    runs: int | None = None,
    seed: int | None = None,
    run_code: bool = False,
) -> tuple[Subject, list[str]]:
    """The subject for a model or a run, with `settings` applied, and the notes for the user.

    A folder is taken for a run, unless a built-in model has its name.
    """
    if not isinstance(target, Run) and (target in bundled.files("model") or not Path(target).is_dir()):
        subject, notes = model_subject(target, settings, solver, start).with_realisations(runs), list[str]()
    elif start is not None or solver.method not in ("auto", "stochastic") or (solver.is_stochastic and solver.step):
        raise InputError(Message("question.run-has-its-solver"))
    else:
        subject, notes = _posterior_subject(as_run(target, run_code=run_code), draws, runs, solver.is_stochastic)
        subject = subject.with_settings(settings or {})
    return subject.seeded(seed), notes
