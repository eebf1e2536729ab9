"""summary.json's `implied`: the epidemic that a fit stands for, so that a reader can see whether it is plausible."""

from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.fitting.fit import Fit
from calib.fitting.results.assumptions import assumptions_of
from calib.fitting.results.at_risk import shares_at_risk
from calib.fitting.results.daily import Daily
from calib.fitting.results.waning import times_as_many
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.jobs.job import Job
from calib.jobs.observe.ascertainment import reported_share
from calib.jobs.observe.cases import cases_counted
from calib.jobs.parameters.population import people_in
from calib.models.expressions.graph import evaluate


def implied(fit: Fit, daily: Daily) -> dict[str, Any] | None:
    """The infections, attack rate and ascertainment that a fit implies. Each is None where the model does not give it.

    The infections are those from day 0 to the last day, and the earlier ones that the series goes on to count. The
    model expects a number of cases, and chance may have given more; but there were never fewer infections than cases.
    All three allow that fewer than N people were at risk, and that immunity may last longer or less long than is fixed.

    None if the data do not tell the epidemic's size.
    """
    if not fit.job.tells_size:
        return None
    share, infections, rate = reported_share(fit.job, daily.points), None, None
    size, fewest = np.ones(1), 0.0
    if "" in daily.infections and (people := people_in(fit.model)) is not None:
        size = evaluate(people, fit.problem.values(daily.points))
        are_people = share is None or np.median(share) <= 1 + 1e-9
        infections, fewest = daily.infections[""] + daily.earlier, cases_counted(fit.job) if are_people else 0
        # A model of proportions has no number of people.
        is_counted = np.min(size) > 1.5 and not _is_of_any_population(fit.job)
        infections, rate = infections if is_counted else None, infections / size
    at_risk, weights = shares_at_risk(fit.job, daily.points)
    scales = at_risk * (np.resize(times_as_many(fit.job), (len(at_risk), 1)) if len(at_risk) > 1 else 1)
    if share is not None:  # no smaller epidemic than that in which all were reported
        scales = np.maximum(scales, np.minimum(at_risk, share[:, None]))

    def quantiles(draws: Array | None, factors: Array, least: Array | float = 0.0) -> dict[str, float] | None:
        if draws is None:
            return None
        each = np.maximum(draws[:, None] * factors, least)
        return quantiles_of(
            each, has_posterior=fit.posterior is not None, weights=weights if at_risk.size > len(draws) else None
        )

    return {
        "infections": quantiles(infections, scales, fewest),
        "attack_rate": quantiles(rate, scales, fewest / np.reshape(size, (-1, 1))),
        "reported_share": quantiles(share, 1 / scales),
    }


def _is_of_any_population(job: Job) -> bool:
    """Whether surveys alone tell the size, and nobody said of how many people: they then give only a share."""
    return all(observation.signal for observation in job.problem.observations) and any(
        (assumption.name, assumption.source) == ("population", "default") for assumption in assumptions_of(job)
    )


def quantiles_of(draws: Array, *, has_posterior: bool, weights: Array | None = None) -> dict[str, float]:
    """The usual quantiles, to the digits of series.csv. Without a posterior, all but the median are NaN."""
    with np.errstate(invalid="ignore"):
        if weights is None:
            ends = np.percentile(draws, QUANTILES)
        else:
            ends = np.percentile(draws.ravel(), QUANTILES, weights=weights.ravel(), method="inverted_cdf")
        ends = ends * np.where(np.equal(QUANTILES, 50) | has_posterior, 1, np.nan)
    return {name: float(f"{end:.7g}") for name, end in zip(QUANTILE_NAMES, ends, strict=True)}
