"""summary.json's `groups`: each group's people, the share of them that was infected, and its Re if it has its own."""

from typing import Any

import numpy as np

from calib.base.labels import element_name
from calib.fitting.fit import Fit
from calib.fitting.results.daily import Daily
from calib.fitting.results.doubtful_rows import newest_rows
from calib.fitting.results.implied import quantiles_of
from calib.fitting.results.latest import latest
from calib.fitting.results.reproduction import early_reproduction
from calib.models.expressions.graph import evaluate


def group_summary(fit: Fit, daily: Daily) -> dict[str, Any]:
    model, values = fit.model, fit.problem.values(fit.best.point[None])
    found, has_posterior = {}, fit.posterior is not None
    for group in model.group_names:
        starts = (
            model.initial[element_name(state, group)]
            for state in model.pattern.states
            if state in model.pattern.states_of_people
        )
        people = float(np.ravel(sum(evaluate(start, values) for start in starts))[0])
        own: dict[str, Any] = {
            "people": people if fit.job.tells_size else None,
            "infections": None,
            "attack_rate": None,
        }
        if group in daily.infections and fit.job.tells_size:
            for key, per in (("infections", 1), ("attack_rate", people or np.nan)):
                own[key] = quantiles_of(daily.infections[group] / per, has_posterior=has_posterior)
        own["latest"] = latest(fit, daily, group)
        own["newest_rows"] = newest_rows(fit, daily, group)
        found[group] = own | (early_reproduction(fit, daily, group) if group in fit.quantities.generations else {})
    return found
