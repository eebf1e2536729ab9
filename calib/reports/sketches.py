"""Which figures a run's report has, and the numbers in each. A sketch is a figure that is yet to be drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from calib.base.arrays import Array
from calib.base.caching import cached_property
from calib.base.estimates import leads_with_re, r0_withheld
from calib.base.labels import element_name, split_name
from calib.fitting.engines.choice import engine_for
from calib.fitting.engines.engine import Engine
from calib.fitting.results.daily import rows_of
from calib.fitting.results.samples import dilution_columns, on_every_day, row_factors, trials_of
from calib.inference.assess.doubts import DOUBT_DRAWS, Doubts, doubts_of
from calib.inference.assess.predictive import median_predictions, spread_out
from calib.inference.assess.profiles import THRESHOLD
from calib.inference.observations.observation import Observation, Prediction
from calib.inference.priors.prior import Prior
from calib.inference.problem import Problem
from calib.inference.sampling.diagnostics import QUANTILES, varies
from calib.jobs.job import Job
from calib.jobs.quantities import routes_among
from calib.jobs.random_streams import Stream
from calib.reports import group_figures, posterior_figures, style, time_figures, walk_figures
from calib.reports.corner_figure import corner_figure, is_skewed, most_correlated
from calib.reports.fan_figures import predictions_in
from calib.reports.painter import Sketch
from calib.reports.shown import FittedSeries, HiddenState, Marginal, Periods, Rows, Spread
from calib.reports.variant_sketch import variant_sketches

_FINISHED_ROWS = 21
_MOST_HIDDEN, _SHOWN_TRAJECTORIES = 9, 3


@dataclass(frozen=True)
class Sketches:
    """The figures of one run, as sketches by name.

    `draws` is empty after least squares alone. Those of chains have a `shape`: (ensembles, steps, walkers).
    """

    job: Job
    best: Array
    draws: pd.DataFrame
    shape: tuple[int, ...] | None

    @cached_property
    def of_draws(self) -> dict[str, Sketch]:
        """The figures that need only the draws: R0, priors, traces and the corner plot."""
        problem = self.job.problem
        columns = {
            str(name): self.draws[name].to_numpy(float)
            for name in self.draws.columns.difference(problem.block_names, sort=False)
        }
        # A sampler that failed badly can leave nearly all draws at one value, which no histogram can show.
        shown = {name for name, values in columns.items() if varies(values) and varies(np.percentile(values, [1, 99]))}
        # The forest plot has those of each group.
        parameters = [scalar for scalar in problem.scalars if scalar.name in shown and not scalar.group]
        free = {parameter.name: columns[parameter.name] for parameter in parameters}
        sketches: dict[str, Sketch] = {}
        if "R0" in shown and "R0" in self.job.quantities.of_parameters(self.best[None]):
            sketches["r0"] = partial(posterior_figures.r0_figure, columns["R0"], routes_among(columns))
        if free:
            marginals = [_marginal(parameter.name, free[parameter.name], parameter.prior) for parameter in parameters]
            sketches["priors"] = partial(posterior_figures.prior_figure, marginals)
        if free and self.shape:
            sketches["traces"] = partial(
                posterior_figures.trace_figure, {name: values.reshape(self.shape) for name, values in free.items()}
            )
        if len(free) > 1:
            sketches["corner"] = partial(corner_figure, {name: free[name] for name in most_correlated(free)})
        return sketches

    @cached_property
    def of_fit(self) -> dict[str, Sketch]:
        """The figures of the fit, its residuals and its latent states, as they are if the verdict marks no stretch."""
        sketches = self._fit_marking(())
        if self._engine.has_latent_states and self.job.tells_size:
            sketches["hidden"] = partial(time_figures.hidden_figure, self._hidden_states(), self.job.calendar)
        return sketches

    def for_report(self, summary: dict[str, Any], series: pd.DataFrame) -> dict[str, Sketch]:
        """All figures of the report, given the run's summary and its table of daily series."""
        job, sketches = self.job, self.of_draws | self.of_fit
        if spans := [span for finding in summary["verdict"]["findings"] for span in finding.get("spans", ())]:
            sketches = {name: sketch for name, sketch in sketches.items() if name != "fit-log"} | self._fit_marking(
                spans
            )
        sketches |= self._time_varying(summary, series) | variant_sketches(job, series)
        if r0_withheld(summary):
            sketches.pop("r0", None)
        if groups := summary.get("groups"):
            weekday_effects = {split_name(observation.weekday)[0] for observation in job.problem.observations}
            if estimates := group_figures.group_estimates(summary, job.group_labels, weekday_effects):
                sketches["forest"] = partial(group_figures.forest_figure, list(groups), estimates)
            rates = [group["attack_rate"] for group in groups.values()]
            if all(rate and rate["q50"] is not None for rate in rates):
                sketches["attack"] = partial(group_figures.attack_figure, list(groups), rates)
        if profiles := summary["least_squares"]["profiles"]:
            sketches["profiles"] = partial(posterior_figures.profile_figure, profiles, THRESHOLD)
        if predicted := summary.get("refit", {}).get("predicted"):
            tables = [
                _band_table(observation, predicted[observation.label])
                for observation in job.problem.observations
                if observation.label in predicted
            ]
            sketches["predicted"] = partial(
                time_figures.predictions_figure, predictions_in(tables, job.problem.observations), job.calendar
            )
        return sketches

    @cached_property
    def _engine(self) -> Engine:
        return engine_for(self.job)

    @cached_property
    def _points(self) -> Array:
        return self.draws[self.job.problem.names].to_numpy() if len(self.draws) else self.best[None]

    @cached_property
    def _trajectory_points(self) -> Array:
        return self._engine.trajectory_points(self._points, self._engine.curve_draws(self.job))

    @cached_property
    def _doubts(self) -> dict[str, Doubts]:
        """From the same draws as the summary's, so that the rows that it names are those that are marked."""
        problem = self.job.problem
        points = self._engine.trajectory_points(self._points, min(DOUBT_DRAWS, self.job.effort.draws))
        return dict(zip((own.label for own in problem.observations), doubts_of(problem, points), strict=True))

    def _rows_of(self, observation: Observation, values: Array | None = None) -> Rows:
        return Rows.of(observation, values, self._doubts[observation.label].is_doubtful)

    @cached_property
    def _curves(self) -> list[tuple[Prediction, FittedSeries]]:
        """For each observation, the prediction that stands for the fit, and its panel."""
        job = self.job
        best = job.without_filter.problem.predict(self.best[None])
        has_median = len(self.draws) > 0 or self._engine.has_latent_states
        usual = median_predictions(job.problem, self._trajectory_points) if has_median else best
        drawn = partial(_without_limit, job.random(Stream.FIGURES))
        replicates = job.problem.by_observation(spread_out(self._points, job.effort.draws), drawn)
        bands = [np.percentile(own, QUANTILES, axis=1) for own in replicates]
        curves = []
        for at_best, central, band in zip(best, usual, bands, strict=True):
            observation, factors = at_best.observation, row_factors(at_best.observation)
            data = _in_own_terms(self._rows_of(observation), observation)
            median = central.mean[:, 0] / factors if has_median else None
            panel = FittedSeries(data, at_best.mean[:, 0] / factors, median, band / factors)
            curves.append((central, panel if data.trials is None else self._as_shares(panel, observation)))
        return curves

    def _as_shares(self, panel: FittedSeries, observation: Observation) -> FittedSeries:
        """The panel with the expected share and its interval, also between the rows. Their own errors are drawn."""
        days = np.union1d(np.arange(np.ceil(observation.times[0]), observation.times[-1]), observation.times[[0, -1]])
        shown = (None if self._engine.has_latent_states else on_every_day(observation, days)) or observation

        def shares(problem: Problem, points: Array) -> Array:
            if shown is not observation:
                problem = replace(problem, observations=[shown])
            index = [own.label for own in problem.observations].index(shown.label)
            return (
                problem.by_observation(points, lambda prediction: prediction.mean)[index] / row_factors(shown)[:, None]
            )

        drawn = shares(self.job.problem, self._trajectory_points)
        is_solved = np.isfinite(drawn).all(axis=0)
        band = np.percentile(drawn[:, is_solved] if is_solved.any() else drawn, QUANTILES, axis=1)
        best = shares(self.job.without_filter.problem, self.best[None])[:, 0]
        return FittedSeries(
            panel.data, best, None if panel.median is None else band[2], band, periods=Periods(shown.times)
        )

    def _fit_marking(self, spans: Sequence[Sequence[Any]]) -> dict[str, Sketch]:
        """The figures of the fit and its residuals, marking `spans`: a series' label, a first and a last day."""
        job = self.job
        curves = [
            (usual, replace(panel, missed=[days for label, *days in spans if label == usual.observation.label]))
            for usual, panel in self._curves
        ]
        # Of very many, those that are missed and then the fullest.
        order = sorted(range(len(curves)), key=lambda at: (not curves[at][1].missed, -curves[at][1].data.values.sum()))
        curves = [curves[at] for at in sorted(order[: style.MOST_PANELS])]
        fitted = [panel for _, panel in curves]
        best = "best fit" if job.problem.names else "model"
        lines = ("mean", "without chance") if self._engine.has_latent_states else ("median", best)
        sketches: dict[str, Sketch] = {"fit": partial(time_figures.fit_figure, fitted, job.calendar, lines)}
        if noisy := [prediction for prediction, _ in curves if not prediction.observation.law.is_exact]:
            residuals = [self._rows_of(prediction.observation, prediction.residuals()[:, 0]) for prediction in noisy]
            sketches["residuals"] = partial(time_figures.residual_figure, residuals, job.calendar)
        if wide := [panel for panel in fitted if panel.data.spans_magnitudes]:
            sketches["fit-log"] = partial(time_figures.fit_figure, wide, job.calendar, lines, logarithmic=True)
        return sketches

    def _time_varying(self, summary: dict[str, Any], series: pd.DataFrame) -> dict[str, Sketch]:
        """The figures of the nowcast, the walks and Re(t), where the run has those."""

        def over_time(names: Sequence[str]) -> Sketch:
            spreads = {name: Spread.of(rows_of(series, *split_name(name))) for name in names[: style.MOST_PANELS]}
            return partial(walk_figures.time_varying_figure, spreads, job.calendar)

        job, sketches = self.job, dict[str, Sketch]()
        nowcast = pd.DataFrame(summary.get("nowcast"))
        effective = Spread.of(rows_of(series, "Re"))
        has_re = job.quantities.generation or "Re" in job.source.supplies
        if len(nowcast):
            newest = [
                (_newest(observation), spread)
                for observation in job.problem.observations
                if (spread := _nowcast(observation, nowcast))
            ]
            sketches["nowcast"] = partial(time_figures.nowcast_figure, newest, job.calendar)
        if walks := list(summary.get("walks", ())):
            sketches["walks"] = over_time(walks)
        if leads_with_re(summary) and (latest := summary["latest"]) and latest["Re"]["q50"] is not None:
            shown = self._leading_curve()
            panel = next(panel for usual, panel in self._curves if usual.observation is shown.observation)
            data, curve = panel.data, panel.best if panel.median is None else panel.median
            shown_nowcast = _nowcast(shown.observation, nowcast)
            sketches["re"] = partial(
                walk_figures.re_figure,
                data,
                (panel.periods or data.periods, shown.mean[:, 0] if shown.observation.incomplete else curve),
                shown_nowcast,
                effective,
                job.calendar,
                latest["little_data_after"],
            )
        elif "groups" in summary and job.quantities.generations:
            sketches["re"] = over_time([element_name("Re", group) for group in job.quantities.generations])
        elif has_re and not leads_with_re(summary) and np.isfinite(effective.quantiles[2]).all():
            sketches["re"] = partial(time_figures.effective_figure, effective, job.calendar)
        return sketches

    def _leading_curve(self) -> Prediction:
        """The first series, or the fullest of groups', as it would be with all reports in.

        Of signals it is the one with the most rows, and rather not one that adds infections up or compares variants.
        """

        def rank(prediction: Prediction) -> tuple[bool, float]:
            own = prediction.observation
            shows_the_course = own.signal not in ("antibodies", "variant")
            return shows_the_course, len(own.times) if has_signals else own.values.sum() * bool(own.group)

        has_signals = any(observation.signal for observation in self.job.problem.observations)
        shown = max((prediction for prediction, _ in self._curves), key=rank)
        if not shown.observation.incomplete:
            return shown
        complete = replace(self.job.problem, observations=[shown.observation.once_complete()])
        return replace(shown, mean=median_predictions(complete, self._trajectory_points)[0].mean)

    def _hidden_states(self) -> list[HiddenState]:
        """The latent states to draw. The stages of a state are added up. Of many states, the infected come first."""
        problem, model, last = self.job.problem, self.job.model, self.job.problem.times[-1]
        days = np.union1d(np.arange(0, last, max(self.job.solver.days_apart, last // 400)), problem.times)
        series = problem.simulator.simulate(problem.values(self._trajectory_points), days).series
        states: dict[str, Array] = {}
        for name in model.states:
            compartment = model.stage_of.get(name, name)
            states[compartment] = states.get(compartment, 0) + series[name]
        infected = {model.stage_of.get(name, name) for name in model.infections}
        kept = sorted(states, key=lambda name: name not in infected)[:_MOST_HIDDEN]
        hidden_states = []
        for name in (name for name in states if name in kept):
            trajectories = states[name][np.isfinite(states[name]).all(axis=1)]
            about = model.labels[name].about if name in model.labels else ""
            spread = Spread(Periods(days), np.percentile(trajectories, QUANTILES, axis=0))
            hidden_states.append(
                HiddenState(
                    f"{name}, {about}" if about else name,
                    spread,
                    trajectories[:: -(-len(trajectories) // _SHOWN_TRAJECTORIES)],
                )
            )
        return hidden_states


def _without_limit(rng: np.random.Generator, prediction: Prediction) -> Array:
    """Replicated data as they would be with no limit of detection, so that a band reaches under it."""
    law, arguments = prediction.observation.law.uncensored(prediction.noise_arguments)
    return law.draw(rng, prediction.mean, *arguments)


def _in_own_terms(rows: Rows, observation: Observation) -> Rows:
    """The rows as shares of those tested, or as they would be at the usual flow."""
    trials, columns = trials_of(observation), dilution_columns(observation)
    if trials is None and not columns:
        return rows
    terms = f"at the median {style.clipped(' and '.join(columns), 24)}" if trials is None else "as a share"
    values = rows.values / row_factors(observation)
    periods = rows.periods if trials is None else Periods(observation.times)
    return replace(rows, periods=periods, values=values, set_aside=None, trials=trials, terms=terms)


def _marginal(name: str, values: Array, prior: Prior) -> Marginal:
    ends = np.percentile(values, [0.1, 99.9])
    # Show the prior's bulk too, unless that would squeeze the posterior to a line.
    bulk = prior.quantile(np.array([0.03, 0.97]))
    logarithmic = bool(bulk[0] > 0 and is_skewed(values) and prior.family in ("lognormal", "loguniform"))
    if logarithmic:
        values, ends, bulk = np.log10(values), np.log10(ends), np.log10(bulk)
    width = ends[1] - ends[0]
    low, high = np.clip(bulk[0], ends[0] - width, ends[0]), np.clip(bulk[1], ends[1], ends[1] + width)
    counts, edges = np.histogram(values, bins=40, range=tuple(ends))
    x = np.linspace(low, high, 202)[1:-1]
    density = np.exp(prior.log_density(10**x)) * 10**x * np.log(10) if logarithmic else np.exp(prior.log_density(x))
    return Marginal(name, edges, counts / len(values) / np.diff(edges), x, density, logarithmic)


def _newest(observation: Observation) -> Rows:
    """The right-truncated rows of a series, and some complete ones before them."""
    first = observation.is_unfinished.argmax() - _FINISHED_ROWS
    return Rows.of(observation.only(np.arange(len(observation.times)) >= first))


def _nowcast(observation: Observation, table: pd.DataFrame) -> Spread | None:
    """The nowcast of a series' right-truncated rows. None if it has no such rows."""
    if not observation.is_unfinished.any():
        return None
    spread = Spread.of(rows_of(table, observation.name, observation.group))
    return replace(spread, periods=Periods.of(observation.only(observation.is_unfinished)))


def _band_table(observation: Observation, predicted: dict[str, Any]) -> pd.DataFrame:
    columns = {key: rows for key, rows in predicted.items() if key != "scores"}
    return pd.DataFrame({"series": observation.name, "group": observation.group, **columns})
