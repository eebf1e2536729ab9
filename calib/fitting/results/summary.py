"""summary.json: every figure of a fit. It holds no time or path, so equal runs give equal bytes."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.base.estimates import best_values, posterior_rows
from calib.base.formats import plain
from calib.base.limits import DAYS
from calib.base.run_files import FORMAT
from calib.fitting.fit import Fit
from calib.fitting.results.assumptions import assumptions_of
from calib.fitting.results.daily import Daily
from calib.fitting.results.doubtful_rows import doubtful_rows, newest_rows
from calib.fitting.results.fatality import fatality
from calib.fitting.results.generation_time import generation_time
from calib.fitting.results.groups import group_summary
from calib.fitting.results.implied import implied
from calib.fitting.results.latest import latest
from calib.fitting.results.nowcast import nowcast_rows
from calib.fitting.results.prior_sensitivity import prior_sensitivity
from calib.fitting.results.reproduction import early_reproduction
from calib.fitting.results.takeover import variant_summary
from calib.inference.assess.profiles import Profile
from calib.inference.problem import Problem
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, describe
from calib.inference.sampling.particles.tuning import precise_likelihood
from calib.inference.sampling.posterior import Posterior
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import lead_series
from calib.jobs.quantities import Quantities, free_days


def summarise(fit: Fit, verdict: Mapping[str, Any], profiles: Mapping[str, Profile], daily: Daily) -> dict[str, Any]:
    """The content of summary.json. `verdict` is that part of it, ready made."""
    problem, best = fit.job.without_filter.problem, fit.best
    estimates = zip(problem.scalar_names, best.point, best.stderr, best.no_stderr_because, strict=False)
    blocks = dict(zip(problem.block_names, best.point[len(problem.scalars) :], strict=True))
    last_day = latest(fit, daily)
    early = early_reproduction(fit, daily)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "start": {
            "parameters": dict(zip(problem.scalar_names, problem.start, strict=False)),
            **_at_point(problem, fit.quantities, problem.start),
        },
        "least_squares": {
            "parameters": {
                name: {"value": value, "stderr": stderr, "no_stderr_because": why}
                for name, value, stderr, why in estimates
            },
            **({"blocks": blocks} if blocks else {}),
            **_at_point(problem, fit.quantities, best.point),
            "converged": best.converged,
            "starts": best.starts,
            "profiles": {name: asdict(profile) for name, profile in profiles.items()},
        },
        "posterior": _posterior(fit, fit.posterior) if fit.posterior else None,
        "latest": last_day,
        "doubtful_rows": doubtful_rows(fit),
        "newest_rows": newest_rows(fit, daily),
        **early,
        "not_of_day_0": fit.quantities.not_of_day_0,
        "assumptions": [asdict(assumption) for assumption in assumptions_of(fit.job)],
        "implied": implied(fit, daily),
        **_signals(fit.job),
        **({"fatality": ratios} if (ratios := fatality(fit)) else {}),
        "generation_time": generation_time(fit, last_day, early["Re_start"]),
        **({"groups": group_summary(fit, daily)} if fit.model.group_names else {}),
        **variant_summary(fit, daily),
        **({"filter": _filter(fit)} if fit.scatter else {}),
        **({"walks": _walks(fit)} if problem.walks else {}),
        **(
            {"nowcast": nowcast_rows(fit.job, fit.points)}
            if any(observation.incomplete for observation in problem.observations)
            else {}
        ),
        "verdict": dict(verdict),
    }
    if fit.scatter:
        # The equations' likelihood is not this model's.
        at_best = summary["filter"] if fit.posterior is None else {"log_likelihood": None}
        summary["least_squares"]["log_likelihood"] = at_best["log_likelihood"]
        summary["start"]["log_likelihood"] = None if problem.names else at_best["log_likelihood"]
    return dict(
        plain(summary | {"dates": _dates(fit.calendar, free_days(fit.model, problem), fit.model.unit_days, summary)})
    )


def _signals(job: Job) -> dict[str, Any]:
    """Each signal's kind by its name, and the series that the reported share is of. Empty for a job without signals."""
    kinds = {observation.name: observation.signal for observation in job.problem.observations if observation.signal}
    return {"signals": kinds, "lead_series": lead_series(job)[0].name} if kinds else {}


def _dates(
    calendar: Calendar, names: list[str], unit_days: float, summary: dict[str, Any]
) -> dict[str, dict[str, str]]:
    """Each estimated day as a date, or in the data's own unit: at the best fit, and at the posterior's quantiles."""
    best, statistics, dates = best_values(summary), posterior_rows(summary), {}
    for name in names if calendar.is_dated or calendar.unit != "day" else ():
        days = {"least_squares": best[name], **{key: statistics.get(name, {}).get(key) for key in QUANTILE_NAMES}}
        # A day that the data leave open can lie beyond any calendar.
        dates[name] = {
            key: calendar.label(day * unit_days)
            for key, day in days.items()
            if day is not None and abs(day * unit_days) <= DAYS
        }
    return dates


def _filter(fit: Fit) -> dict[str, Any]:
    """The particle filter's part. Its likelihood is at the best fit, or at the likeliest of some draws."""
    assert fit.scatter is not None
    particle_filter, point = fit.job.particle_filter, fit.central_point if fit.posterior else fit.best.point
    log_likelihood, error = precise_likelihood(particle_filter, point)
    return {
        "particles": particle_filter.particles,
        "step": particle_filter.plan.process.step,
        "continuous": particle_filter.plan.process.events.continuous,
        "log_likelihood_sd": fit.scatter.variance**0.5,
        "at": dict(zip(fit.problem.scalar_names, point, strict=False)),
        "log_likelihood": log_likelihood,
        "log_likelihood_error": error,
    }


def _walks(fit: Fit) -> dict[str, Any]:
    """For each walk, how many numbers the data determine of it, and the worst convergence among its knots."""
    walks = {}
    for fitted in fit.walks:
        walk = fitted.prior.walk
        own = {"every": walk.every, "scale": walk.scale, "knots": len(fitted.knots) + 1}
        own["degrees_of_freedom"] = fitted.degrees_of_freedom
        if fit.posterior:
            each = [fit.posterior.convergence[name] for name in fitted.knots]
            own |= {"least_ess": np.min([(knot.ess_bulk, knot.ess_tail) for knot in each])}
            own |= {"worst_rhat": np.max([knot.rhat for knot in each])}
        walks[walk.name] = own
    return walks


def _errors(residuals: Array) -> dict[str, float]:
    with np.errstate(over="ignore"):
        norm = float(np.linalg.norm(residuals))
    return {"rmse": norm / len(residuals) ** 0.5, "error_per_point": norm / len(residuals), "points": len(residuals)}


def _at_point(problem: Problem, quantities: Quantities, point: Array) -> dict[str, Any]:
    predictions = problem.predict(point[None])
    residuals = {
        prediction.observation.label: (prediction.observed - prediction.mean)[:, 0] for prediction in predictions
    }
    derived = {name: values[0] for name, values in quantities.of_parameters(point[None]).items()}
    return {
        **_errors(np.concatenate(list(residuals.values()))),
        "log_likelihood": problem.log_likelihood(point[None])[0],
        "R0": derived.get("R0"),
        "Re0": derived.get("Re0"),
        "derived": derived,
        "series": {
            # Under its limit, the model does not miss a non-detect.
            own.label: _errors(np.where(own.is_censored, np.minimum(residuals[own.label], 0), residuals[own.label]))
            for own in problem.observations
        },
    }


def _posterior(fit: Fit, posterior: Posterior) -> dict[str, Any]:
    hidden = set(fit.problem.block_names)
    shown = {name: draws for name, draws in posterior.draws.items() if name not in hidden}
    precision = {**posterior.convergence, **fit.restated}
    rows = {name: describe(draws) | asdict(precision[name]) for name, draws in shown.items()}
    ensembles, steps, walkers = posterior.draws["rmse"].shape
    free, flown = fit.problem.scalar_names, posterior.trajectories
    of_moves = (
        {"gradients": flown.gradients, "divergent": flown.divergent, "stuck_walkers": flown.stuck} if flown else {}
    )
    return {
        "parameters": {name: rows[name] for name in free},
        "derived": {name: row for name, row in rows.items() if name not in free or name == "R0"},
        "sampler": {
            "ensembles": ensembles,
            "steps": steps,
            "walkers": walkers,
            "ess_goal": posterior.plan.ess,
            "unreached_mass": posterior.unreached,
            "proposals": posterior.total.proposed,
            "solves": posterior.total.solved,
            "warm_up_solves": posterior.total.solved - posterior.last_round.solved,
            "failed_solves": posterior.total.failed,
            "failed_solves_in_last_round": posterior.last_round.failed,
            **of_moves,
            **({} if posterior.pareto_k is None else {"pareto_k": posterior.pareto_k}),
        },
        "R0_prior_sensitivity": prior_sensitivity(fit, fit.points, posterior.draws["R0"].ravel())
        if "R0" in posterior.draws
        else None,
    }
