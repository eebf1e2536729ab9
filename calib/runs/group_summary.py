"""summary.json's `groups`: each group's people, the share of them that was infected, and its Re if it has its own."""

from typing import Any

import numpy as np

from calib.base.labels import element_name
from calib.inference.mcmc.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.daily import Daily
from calib.models.expressions import evaluate
from calib.runs.latest import latest
from calib.verdict.findings import Fit


def group_summary(fit: Fit, daily: Daily) -> dict[str, Any]:
    model, values = fit.model, fit.problem.values(fit.best.point[None])
    found, has_posterior = {}, fit.posterior is not None
    for group in model.group_names:
        starts = (
            model.initial[element_name(state, group)]
            for state in model.pattern.states
            if state in model.pattern.states_of_people
        )
        people = float(np.ravel(sum(evaluate(one, values) for one in starts))[0])
        own: dict[str, Any] = {"people": people, "infections": None, "attack_rate": None}
        if group in daily.infections:
            ends = np.percentile(daily.infections[group], QUANTILES) * np.where(
                np.equal(QUANTILES, 50) | has_posterior, 1, np.nan
            )
            for key, per in (("infections", 1), ("attack_rate", people or np.nan)):
                own[key] = {name: float(f"{one / per:.7g}") for name, one in zip(QUANTILE_NAMES, ends, strict=True)}
        now = latest(daily, fit.calendar, group, has_posterior=has_posterior, has_walks=bool(fit.problem.walks))
        found[group] = own | {"latest": now}
    return found
