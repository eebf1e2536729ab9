"""summary.json: every figure of a fit. It holds no time or path, so equal runs give equal bytes."""

from dataclasses import asdict
from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.base.estimates import best_values, posterior_rows
from calib.base.formats import plain
from calib.base.limits import DAYS
from calib.base.run_files import FORMAT
from calib.inference.mcmc.diagnostics import QUANTILE_NAMES, describe
from calib.inference.mcmc.posterior import Posterior
from calib.jobs.job import Job
from calib.verdict.findings import Fit
from calib.verdict.judge import Verdict
from calib.verdict.prior_checks import prior_sensitivity


def summarise(fit: Fit, verdict: Verdict) -> dict[str, Any]:
    job, best = fit.job, fit.best
    estimates = zip(job.problem.names, best.point, best.stderr, best.no_stderr_because, strict=True)
    findings = [{**asdict(finding), "message": finding.message} for finding in verdict.findings]
    summary = {
        "format": FORMAT,
        "start": {
            "parameters": dict(zip(job.problem.names, job.problem.start, strict=True)),
            **_at_point(job, job.problem.start),
        },
        "least_squares": {
            "parameters": {
                name: {"value": value, "stderr": stderr, "no_stderr_because": why}
                for name, value, stderr, why in estimates
            },
            **_at_point(job, best.point),
            "converged": best.converged,
            "starts": best.starts,
            "profiles": dict(zip(job.problem.names, map(asdict, fit.profiles), strict=False)),
        },
        "posterior": _posterior(fit, fit.posterior) if fit.posterior else None,
        "verdict": {"status": verdict.status, "findings": findings},
    }
    return dict(plain(summary | {"dates": _dates(job, summary)}))


def _dates(job: Job, summary: dict[str, Any]) -> dict[str, dict[str, str]]:
    """Each estimated day as a date: at the best fit, and at the posterior's quantiles."""
    best, statistics, dates = best_values(summary), posterior_rows(summary), {}
    for name in job.free_days if job.calendar.is_dated else ():
        days = {"least_squares": best[name], **{key: statistics.get(name, {}).get(key) for key in QUANTILE_NAMES}}
        # A day that the data leave open can lie beyond any calendar.
        dates[name] = {
            key: job.calendar.label(day) for key, day in days.items() if day is not None and abs(day) <= DAYS
        }
    return dates


def _errors(residuals: Array) -> dict[str, float]:
    with np.errstate(over="ignore"):
        norm = float(np.linalg.norm(residuals))
    return {"rmse": norm / len(residuals) ** 0.5, "error_per_point": norm / len(residuals), "points": len(residuals)}


def _at_point(job: Job, point: Array) -> dict[str, Any]:
    predictions = job.problem.predict(point[None])
    residuals = {one.observation.label: (one.observed - one.mean)[:, 0] for one in predictions}
    derived = {name: values[0] for name, values in job.quantities.of_parameters(point[None]).items()}
    return {
        **_errors(np.concatenate(list(residuals.values()))),
        "log_likelihood": job.problem.log_likelihood(point[None])[0],
        "R0": derived.get("R0"),
        "Re0": derived.get("Re0"),
        "derived": derived,
        "series": {label: _errors(one) for label, one in residuals.items()},
    }


def _posterior(fit: Fit, posterior: Posterior) -> dict[str, Any]:
    rows = {name: describe(draws) | asdict(posterior.convergence[name]) for name, draws in posterior.draws.items()}
    ensembles, steps, walkers = posterior.draws["rmse"].shape
    free = fit.job.problem.names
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
        },
        "R0_prior_sensitivity": prior_sensitivity(fit),
    }
