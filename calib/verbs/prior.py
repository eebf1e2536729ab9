"""The verb `prior`: what a job's priors imply before any data."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.errors import InputError
from calib.base.messages import Message
from calib.fitting.engines.choice import engine_for
from calib.forecasts.tables import band_table, joined
from calib.inference.assess.predictive import replicates
from calib.inference.latent.continuation import prior_draws
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES, describe
from calib.jobs.document import read_job
from calib.jobs.job import load_job
from calib.jobs.random_streams import Stream
from calib.readers.source import Data
from calib.reports.answer import Answer
from calib.reports.fan_figures import fan_figure


def prior(
    job: str | os.PathLike[str],
    *,
    data: Data | None = None,
    seed: int | None = None,
    set: Mapping[str, float | str] | None = None,
    run_code: bool = False,
) -> Answer:
    """What the priors imply before any data: parameters, R0, and the observations. This is `fit --prior-only`.

    run_code: allows the plug-in of a run folder to be executed.
    """
    loaded = load_job(read_job(job, seed, set, run_code=run_code), data)
    loaded.refuse_if_nothing_is_free(Message("question.prior-to-draw-from"))
    engine = engine_for(loaded)
    rng = loaded.random(Stream.PRIOR)
    problem = engine.prior_predictive(loaded)
    points = prior_draws(problem, rng, loaded.effort.draws)
    solved = engine.is_solved(problem, points)
    if not solved.any():
        raise InputError(Message("question.no-prior-draw-solved", example=problem.failure(points[0])))
    notes = []
    if not solved.all():
        example = problem.failure(points[~solved][0])
        notes.append(Message("question.prior-draws-failed", share=1 - solved.mean(), example=example))
    points = points[solved]
    hidden = {"rmse", *problem.block_names}
    quantities = {name: draws for name, draws in loaded.quantities.of(problem)(points).items() if name not in hidden}
    drawn = list(zip(problem.observations, replicates(problem, points, rng), strict=True))
    quantities |= {f"highest {observation.label}": values.max(axis=0) for observation, values in drawn}
    table = pd.DataFrame([{"name": name, **describe(draws)} for name, draws in quantities.items()])
    fans = joined([band_table(loaded.calendar, observation, _bands(values)) for observation, values in drawn])
    return Answer(
        table,
        lambda: fan_figure(loaded.problem, loaded.calendar, [fans], logarithmic=True),
        {"predictive": fans},
        tuple(notes),
    )


def _bands(drawn: Array) -> dict[str, Array]:
    """The quantiles of each row of `drawn` (rows, draws), by name."""
    return dict(zip(QUANTILE_NAMES, np.percentile(drawn, QUANTILES, axis=1), strict=True))
