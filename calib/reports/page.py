"""Assembles report.html: one file, with its figures inside, that needs no network and runs no script."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calib.base import run_files
from calib.base.estimates import best_point, leads_with_re
from calib.base.labels import split_name
from calib.fitting.engines.choice import engine_for
from calib.fitting.results.samples import dilution_columns, trials_of
from calib.fitting.results.starting_state import state_gaps
from calib.inference.blocks import FreeParameter
from calib.inference.priors.prior import Prior
from calib.jobs.job import Job
from calib.jobs.quantities import HOST_TO_HOST, ROUTE_PREFIX
from calib.models.expressions.parser import parse
from calib.models.reproduction.r0_formula import r0_formula
from calib.reports import style
from calib.reports.corner_figure import MOST_IN_CORNER
from calib.reports.headline import why_no_r0, window_of
from calib.reports.mathml import equations, mathml
from calib.reports.opening import opening_of
from calib.reports.tables import estimate_rows
from calib.reports.templating import templates
from calib.reports.variant_sentences import variant_rows


@dataclass(frozen=True)
class Report:
    """A finished page, and its figures as PNGs by name."""

    html: str
    figures: dict[str, bytes]


def report_page(
    job: Job, summary: dict[str, Any], draws: pd.DataFrame, manifest: dict[str, Any]
) -> Callable[[dict[str, bytes]], Report]:
    """Prepare a run's report, and return the function that completes it from its figures.

    The figures may still be being drawn. `draws` is empty after least squares.
    """
    best = np.array(best_point(summary), dtype=float)
    generation = job.quantities.generation
    typeset = job.quantities.generation_of_formula
    formula = r0_formula(typeset) if typeset else None
    times = np.concatenate([observation.times for observation in job.problem.observations])
    render = partial(
        templates().get_template("report.html").render,
        job=job,
        re_is_estimated=leads_with_re(summary),
        engine=engine_for(job),
        job_text=job.stored_files[run_files.JOB].decode(),
        settings=job.document.settings,
        summary=summary,
        manifest=manifest,
        rows={row.name: row for row in estimate_rows(summary)},
        priors={
            scalar.name: _prior_text(job, scalar) if len(draws) else _bounds(scalar.prior)
            for scalar in job.problem.scalars
        },
        opening=opening_of(summary),
        variant_rows=variant_rows(summary),
        why_no_r0=why_no_r0(summary),
        r0_window=window_of(summary),
        cycle=generation.cycle if generation else 1,
        host_to_host=HOST_TO_HOST,
        span=(job.calendar.label(float(times.min())), job.calendar.label(float(times.max()))),
        mathml=mathml,
        equations=[] if job.source.plugin else equations(job.model.pattern),
        r0_terms=[parse(formula)] if formula and len(formula) < 1000 else [],
        share_above_one=float((draws["R0"] > 1).mean()) if "R0" in draws else None,
        state_gaps=state_gaps(job, draws[job.problem.names].median().to_numpy() if len(draws) else best),
        fixed=_fixed(job),
        has_shares=any(trials_of(observation) is not None for observation in job.problem.observations),
        has_flow=any(map(dilution_columns, job.problem.observations)),
        has_non_detects=any(observation.is_censored.any() for observation in job.problem.observations),
        most_panels=style.MOST_PANELS,
        route_prefix=ROUTE_PREFIX,
        most_in_corner=MOST_IN_CORNER,
    )
    return lambda figures: Report(render(figures=figures), figures)


def _prior_text(job: Job, parameter: FreeParameter) -> str:
    """A parameter's prior as text; a hierarchical one as the job has it."""
    if parameter.dependence is None:
        return str(parameter.prior)
    settings, name = job.document.parameters, split_name(parameter.name)[0]
    alike = [setting for key, setting in settings.items() if split_name(key)[0] == name]
    entry = settings.get(parameter.name, settings.get(name, alike[0])).entry
    return entry.prior or entry.value or ""


def _fixed(job: Job) -> dict[str, list[float]]:
    """Each fixed parameter's value. One that differs by group has its least and its greatest, under the shared name."""
    by_name = defaultdict[str, list[float]](list)
    free = set(job.problem.scalar_names)
    labels = job.model.pattern.labels
    of_people = set() if job.tells_size else {name for name, label in labels.items() if label.unit == "people"}
    for name, value in job.model.parameters.items():
        if name not in free and not name.startswith("′") and split_name(name)[0] not in of_people:
            by_name[split_name(name)[0]].append(value)
    return {name: sorted({min(values), max(values)}) for name, values in by_name.items()}


def _bounds(prior: Prior) -> str:
    ends = [f"{word} {end:g}" for word, end in (("from", prior.low), ("up to", prior.high)) if np.isfinite(end)]
    return " ".join(ends) or "none"
