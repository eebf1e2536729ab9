"""Assembles report.html: one file, with its figures inside, that needs no network and runs no script."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from calib.base import run_files
from calib.base.arrays import Array
from calib.base.estimates import best_point
from calib.base.labels import element_name, split_name
from calib.inference.blocks import FreeParameter
from calib.inference.mcmc.diagnostics import varies
from calib.inference.observation import Observation
from calib.inference.predictive import effective_band, median_predictions, predictive_bands, spread_out
from calib.inference.priors import Prior
from calib.inference.problem import Problem
from calib.jobs.job import Job
from calib.jobs.quantities import HOST_TO_HOST, ROUTE_PREFIX, routes_among
from calib.jobs.streams import Stream
from calib.models.expressions import evaluate
from calib.models.model import Model
from calib.models.parser import parse
from calib.models.reproduction import NextGeneration
from calib.models.symbolic import r0_formula
from calib.reports import group_figures, posterior_figures, style, time_figures, walk_figures
from calib.reports.headline import headline
from calib.reports.hidden_figures import hidden_figure
from calib.reports.mathml import equations, mathml
from calib.reports.nowcast_figures import nowcast_figure
from calib.reports.tables import estimate_rows
from calib.reports.templating import templates


@dataclass(frozen=True)
class Report:
    html: str
    figures: dict[str, bytes]


def build_report(
    job: Job,
    summary: dict[str, Any],
    draws: pd.DataFrame,
    manifest: dict[str, Any],
    series: pd.DataFrame | None = None,
    *,
    with_figures: bool = True,
) -> Report:
    """The report of a run, from what its folder holds. `draws` is empty after least squares alone.

    Only a run with walks or groups needs its `series`.
    """
    best = np.array(best_point(summary), dtype=float)
    figures = _figures(job, best, draws, summary, series) if with_figures else {}
    generation = job.quantities.generation
    # Where groups meet, R0 is an eigenvalue, and has no formula.
    pattern = job.model.pattern
    alone = NextGeneration(pattern) if job.model.group_names and job.quantities.generations and not generation else None
    formula = r0_formula(own) if (own := alone if job.model.group_names else generation) else None
    times = np.concatenate([one.times for one in job.problem.observations])
    html = (
        templates()
        .get_template("report.html")
        .render(
            job=job,
            job_text=job.stored_files[run_files.JOB].decode(),
            settings=job.document.settings,
            summary=summary,
            manifest=manifest,
            figures=figures,
            rows={row.name: row for row in estimate_rows(summary)},
            priors={
                one.name: _prior_text(job, one) if len(draws) else _bounds(one.prior) for one in job.problem.singles
            },
            headline=headline(summary),
            cycle=generation.cycle if generation else 1,
            host_to_host=HOST_TO_HOST,
            span=(job.calendar.label(float(times.min())), job.calendar.label(float(times.max()))),
            mathml=mathml,
            equations=[] if job.source.plugin else equations(pattern),
            r0_terms=[parse(formula)] if formula and len(formula) < 1000 else [],
            share_above_one=float((draws["R0"] > 1).mean()) if "R0" in draws else None,
            state_gaps=_state_gaps(
                job.model, job.problem, draws[job.problem.names].median().to_numpy() if len(draws) else best
            ),
            fixed=_fixed(job),
            most_panels=style.MOST_PANELS,
            route_prefix=ROUTE_PREFIX,
            most_in_corner=posterior_figures.MOST_IN_CORNER,
        )
    )
    return Report(html, figures)


def _figures(
    job: Job, best: Array, draws: pd.DataFrame, summary: dict[str, Any], series: pd.DataFrame | None
) -> dict[str, bytes]:
    with style.house_style(), np.errstate(all="ignore"):
        drawn = _time_figures(job, best, draws, summary, series) | (
            _posterior_figures(job.problem, summary, draws) if len(draws) else {}
        )
        if job.grouping:
            weeks = {split_name(one.weekday)[0] for one in job.problem.observations}
            each = {
                "forest": group_figures.forest_figure(summary, job.grouping.labels, weeks),
                "attack": group_figures.attack_figure(summary["groups"]),
            }
            drawn |= {name: figure for name, figure in each.items() if figure}
        if profiles := summary["least_squares"]["profiles"]:
            drawn["profiles"] = posterior_figures.profile_figure(profiles)
        if predicted := summary.get("refit", {}).get("predicted"):
            drawn["predicted"] = time_figures.fan_figure(
                job.problem,
                job.calendar,
                [_band_table(one, predicted[one.label]) for one in job.problem.observations if one.label in predicted],
            )
        return {name: style.png(figure) for name, figure in drawn.items()}


def _prior_text(job: Job, parameter: FreeParameter) -> str:
    """A pooled one as the job has it."""
    if parameter.dependence is None:
        return str(parameter.prior)
    settings, name = job.document.parameters, split_name(parameter.name)[0]
    alike = [one for key, one in settings.items() if split_name(key)[0] == name]
    entry = settings.get(parameter.name, settings.get(name, alike[0])).entry
    return entry.prior or entry.value or ""


def _fixed(job: Job) -> dict[str, list[float]]:
    """Each fixed parameter's value or, by the name that groups' own have in common, the least and the most."""
    found, free = defaultdict[str, list[float]](list), set(job.problem.single_names)
    for name, value in job.model.parameters.items():
        if name not in free and not name.startswith("′"):
            found[split_name(name)[0]].append(value)
    return {name: sorted({min(values), max(values)}) for name, values in found.items()}


def _bounds(prior: Prior) -> str:
    ends = [f"{word} {end:g}" for word, end in (("from", prior.low), ("up to", prior.high)) if np.isfinite(end)]
    return " ".join(ends) or "none"


def _band_table(observation: Observation, predicted: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "series": observation.name,
            "group": observation.group,
            **{key: rows for key, rows in predicted.items() if key != "scores"},
        }
    )


def _time_figures(
    job: Job, best: Array, draws: pd.DataFrame, summary: dict[str, Any], series: pd.DataFrame | None
) -> dict[str, Figure]:
    points = draws[job.problem.names].to_numpy() if len(draws) else best[None]
    rng, has_chance = job.random(Stream.FIGURES), job.solver.is_stochastic
    predictions = job.without_chance.problem.predict(best[None])
    few = spread_out(points, job.effort.draws if has_chance else min(len(points), job.effort.draws // 4))
    medians = median_predictions(job.problem, few) if len(draws) or has_chance else []
    bands = predictive_bands(job.problem, spread_out(points, job.effort.draws), rng)
    spans = [span for finding in summary["verdict"]["findings"] for span in finding.get("spans", ())]
    fitted = [
        time_figures.FittedSeries(one, median, band, [days for label, *days in spans if label == one.observation.label])
        for one, median, band in zip_longest(predictions, medians, bands)
    ]
    # Of very many, those that are missed and then the fullest.
    kept = sorted(fitted, key=lambda one: (not one.missed, -one.best.observation.values.sum()))[: style.MOST_PANELS]
    fitted = [one for one in fitted if any(one is other for other in kept)]
    lines = ("mean", "without chance") if has_chance else ("median", "best fit" if job.problem.names else "model")
    figures = {"fit": time_figures.fit_figure(fitted, job.calendar, lines)}
    if noisy := [one.median or one.best for one in fitted if not one.best.observation.law.is_exact]:
        figures["residuals"] = time_figures.residual_figure(noisy, job.calendar)
    if has_chance:
        figures["hidden"] = hidden_figure(job, few)
    if wide := [one for one in fitted if time_figures.spans_magnitudes(one.best.observation)]:
        figures["fit-log"] = time_figures.fit_figure(wide, job.calendar, lines, logarithmic=True)
    if len(nowcast := pd.DataFrame(summary.get("nowcast"))):
        figures["nowcast"] = nowcast_figure(job.problem.observations, nowcast, job.calendar)
    if job.model.walks and series is not None:
        figures["walks"] = walk_figures.courses_figure([one.name for one in job.model.walks], series, job.calendar)
        if (latest := summary["latest"]) and latest["Re"]["q50"] is not None:
            shown = max(
                medians or predictions, key=lambda one: one.observation.values.sum() * bool(one.observation.group)
            )
            if shown.observation.incomplete:
                complete = replace(job.problem, observations=[replace(shown.observation, incomplete=None)])
                shown = replace(shown, mean=median_predictions(complete, few)[0].mean)
            figures["re"] = walk_figures.re_figure(shown, series, nowcast, job.calendar, latest["little_data_after"])
    names = [element_name("Re", group) if group else "Re" for group in job.quantities.generations]
    if job.model.group_names and names and series is not None and "re" not in figures:
        figures["re"] = walk_figures.courses_figure(names, series, job.calendar)
    if job.model.walks or job.model.group_names:
        return figures
    generation = job.quantities.generation
    if (generation or "Re" in job.source.supplies) and (band := effective_band(job.problem, generation, few)):
        figures["re"] = time_figures.effective_figure(band, job.calendar, has_posterior=len(draws) > 0 or has_chance)
    return figures


def _posterior_figures(problem: Problem, summary: dict[str, Any], draws: pd.DataFrame) -> dict[str, Figure]:
    columns = {str(name): draws[name].to_numpy(float) for name in draws.columns.drop(problem.block_names)}
    # A sampler that failed badly can leave nearly all draws at one value, which no histogram can show.
    shown = {name for name, values in columns.items() if varies(values) and varies(np.percentile(values, [1, 99]))}
    # The forest plot has those of each group.
    parameters = [one for one in problem.singles if one.name in shown and not one.group]
    free = {one.name: columns[one.name] for one in parameters}
    figures = {}
    if "R0" in shown and "R0" in summary["least_squares"]["derived"]:
        figures["r0"] = posterior_figures.r0_figure(columns["R0"], routes_among(columns))
    if free:
        sampler = summary["posterior"]["sampler"]
        shape = (sampler["ensembles"], sampler["steps"], sampler["walkers"])
        figures["priors"] = posterior_figures.prior_figure(parameters, free)
        if "pareto_k" not in sampler:
            figures["traces"] = posterior_figures.trace_figure({name: one.reshape(shape) for name, one in free.items()})
    if len(free) > 1:
        figures["corner"] = posterior_figures.corner_figure(
            {name: free[name] for name in posterior_figures.most_entangled(free)}
        )
    return figures


def _state_gaps(model: Model, problem: Problem, point: Array) -> list[tuple[str, float, float]]:
    """The states that make Re on day 0 differ from R0: each with its disease-free and its actual value."""
    values = {**problem.fixed, **dict(zip(problem.names, point, strict=True))}
    both = [
        (state, float(evaluate(model.disease_free[state], values)), float(evaluate(model.initial[state], values)))
        for state in (model.states if model.reproduction and not model.group_names else ())
    ]
    largest = max((abs(free) for _, free, _ in both), default=0)
    return [(state, free, actual) for state, free, actual in both if abs(free - actual) > 0.005 * largest]
