"""summary.json's `variants`: how much faster each spreads, its share and Re now, and when it passes half."""

from typing import Any

import numpy as np

from calib.base.arrays import Array
from calib.fitting.fit import Fit
from calib.fitting.results.daily import Daily, rows_of
from calib.fitting.results.implied import quantiles_of
from calib.fitting.results.variant_courses import courses_of, re_of, tells_re
from calib.inference.sampling.diagnostics import QUANTILE_NAMES, QUANTILES
from calib.models.expressions.graph import evaluate, symbol
from calib.models.expressions.parser import Formula
from calib.models.reproduction.strains import StrainGeneration
from calib.models.variants import ADVANTAGE, RATIO, REFERENCE_RE, share_of

# Nothing that is known today tells of the variants further ahead.
DAYS_AHEAD = 365
_SETS_AT_ONCE = 200


def variant_summary(fit: Fit, daily: Daily) -> dict[str, Any]:
    """The key `variants`, if the model has any."""
    if (variants := fit.model.variants) is None:
        return {}
    has_posterior, has_re = fit.posterior is not None, tells_re(fit.job)
    parts = np.array_split(daily.points, -(-len(daily.points) // _SETS_AT_ONCE))
    halves = np.hstack([courses_of(fit.job, fit.problem.values(part)).first_above_half(DAYS_AHEAD) for part in parts])

    def last(series: str) -> dict[str, float]:
        return dict(rows_of(daily.table, series)[list(QUANTILE_NAMES)].iloc[-1].astype(float))

    each: dict[str, dict[str, Any]] = {}
    for name, half in zip(variants.names, halves, strict=True):
        each[name] = {"share": last(share_of(name)), "Re": last(re_of(name)) if has_re else None}
        if name != variants.reference:
            for quantity in (ADVANTAGE, RATIO):
                draws = _draws_of(fit, variants.named(quantity, name))
                each[name][quantity] = quantiles_of(draws, has_posterior=has_posterior)
            each[name]["passes_half"] = _passes_half(fit, half)
    return {
        "variants": {
            "reference": variants.reference,
            "reference_Re": None if has_re else quantiles_of(_reference_re(fit), has_posterior=has_posterior),
            "when": fit.calendar.label(daily.last_day),
            "t": daily.last_day,
            "each": each,
        }
    }


def _draws_of(fit: Fit, name: str) -> Array:
    """A quantity's draws, be it free, computed or fixed. One that moves is taken on the last day."""
    model = fit.model
    if model.knows(name):
        known = {**fit.problem.values(fit.points), "t": fit.problem.times[-1]}
        return np.ravel(evaluate(model.expand(Formula(symbol(name), "")), known))
    return fit.posterior.draws[name].ravel() if fit.posterior else fit.quantities.of_parameters(fit.points)[name]


def _reference_re(fit: Fit) -> Array:
    """The Re that the job assumes of the reference variant."""
    variants = fit.model.variants
    assert variants is not None
    if variants.is_logistic:
        return _draws_of(fit, REFERENCE_RE)
    return StrainGeneration(fit.model, variants.reference).initial(fit.problem.values(fit.few_points(200)))


def _passes_half(fit: Fit, days: Array) -> dict[str, Any]:
    """The quantiles of the day as `when` and as `t`, and the `chance` that it has come within DAYS_AHEAD.

    `when` is "before" if the variant had half from the start, and "never" if it does not get there in that time.
    """
    ends = np.percentile(np.clip(days, -1e300, 1e300), QUANTILES, method="inverted_cdf")
    known = {name: day for name, day in zip(QUANTILE_NAMES, ends, strict=True) if fit.posterior or name == "q50"}
    when = {
        name: "before" if day == -1e300 else "never" if day == 1e300 else fit.calendar.label(day)
        for name, day in known.items()
    }
    return {
        "when": {name: when.get(name) for name in QUANTILE_NAMES},
        "t": {
            name: known[name] if when.get(name, "never") not in ("before", "never") else None for name in QUANTILE_NAMES
        },
        "is_ahead": bool(known["q50"] > fit.problem.times[-1]),
        "chance": float(np.mean(days < np.inf)) if fit.posterior else None,
        "days_ahead": DAYS_AHEAD,
    }
