"""Adds demographic stochasticity to the draft of a small outbreak."""

import math
from dataclasses import replace

import numpy as np

from calib.base.messages import Message
from calib.drafting.job_text import Draft
from calib.fitting.results.widening import LARGE_OUTBREAK
from calib.inference.observations.observation import Observation
from calib.jobs.job import Job
from calib.jobs.lines import Line
from calib.jobs.random_streams import Stream
from calib.models.expressions.graph import COUNTERS, evaluate, leaves
from calib.models.reproduction.generation_time import GenerationTime
from calib.simulators.stochastic.linear_noise import DEFAULT_STEP, why_no_noise

# Well above the size up to which the verdict asks for a stochastic model, as that goes by a fit.
_SURELY_LARGE = 2 * LARGE_OUTBREAK
_PRIOR_DRAWS = 200
_FEWEST_KNOTS, _MOST_KNOTS, _GENERATIONS_APART = 6, 40, 0.75
# From 0.1, as in SARS and COVID-19, to 10. Were it fixed, the noise that is seen would seem to tell the reported share.
_DISPERSION = {"prior": "lognormal(1, 1.2)", "min": 0.1}
HAS_NOISE = Message("draft.has-noise")


def with_linear_noise_if_small(steady: Draft, first: Job) -> Draft:
    """The draft with the linear noise approximation, unless its model counts no people or the outbreak is surely large.

    `first` is any job on the same model and data. Nothing is fitted, so no trial's luck or cost can decide. Nor need
    one: the noise fades by itself as the outbreak grows.
    """
    job = first.rewritten(steady.to_toml())
    if job.source.plugin or why_no_noise(job.model):
        return steady
    counts = [observation for observation in job.problem.observations if not observation.signal]
    if not counts or any(_fewest_people(job, observation) >= _SURELY_LARGE for observation in counts):
        return steady
    k = job.model.unused_name("k")
    solver = [
        Line("method", "linear-noise", "in a small outbreak, chance in who infects whom matters"),
        Line("step", _days_between_knots(job), "days between the knots of that noise"),
        Line("dispersion", k),
    ]
    parameters = [*steady.parameters, Line(k, _DISPERSION, "superspreading: at 0.1, a tenth of the cases cause 80%")]
    tables = steady.tables | {"solver": solver}
    return replace(steady, parameters=parameters, tables=tables, notes=[*steady.notes, HAS_NOISE])


@np.errstate(all="ignore")
def _fewest_people(job: Job, observation: Observation) -> float:
    """How many people are behind a series, at the highest reported share that the priors make likely."""
    problem = job.problem
    flows = leaves([observation.mean], *COUNTERS)
    values = problem.values(problem.prior.draw(job.random(Stream.SEARCH), _PRIOR_DRAWS))
    one_person = dict.fromkeys([*job.model.states, *(f"{kind}({flow})" for kind in COUNTERS for flow in flows)], 1.0)
    columns = {name: np.max(column) for name, column in observation.columns.items()}
    for_each = np.quantile(evaluate(observation.mean, {**values, **one_person, **columns, "t": problem.reach}), 0.9)
    seen = observation.values.sum() if leaves([observation.mean], "new") else observation.values.max()
    return float(seen / for_each) if for_each > 0 else 0.0


def _days_between_knots(job: Job) -> int:
    """The step of the linear noise: most of a generation, as quicker noise only looks like that of reporting."""
    problem, generation = job.problem, job.quantities.generation
    medians = np.array([[prior.median for prior in problem.prior.marginals]])
    mean = GenerationTime(generation, problem.values(medians)).mean if generation else math.nan
    wanted = _GENERATIONS_APART * mean if math.isfinite(mean) else DEFAULT_STEP
    return max(round(min(wanted, problem.reach / _FEWEST_KNOTS)), math.ceil(problem.reach / _MOST_KNOTS))


def with_stochastic_solver(draft: Draft, why: str) -> Draft:
    """The draft with the stochastic solver, which a particle filter fits."""
    return replace(draft, tables=draft.tables | {"solver": [Line("method", "stochastic", why)]})
