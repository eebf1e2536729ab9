"""Checks of how much of a result came from the priors and their bounds."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import listed, split_name
from calib.base.messages import Message
from calib.base.rounding import interval, rounded
from calib.fitting.fit import Fit
from calib.fitting.results.leading import leading_quantity
from calib.fitting.results.prior_sensitivity import prior_sensitivity
from calib.inference.priors.prior import Prior
from calib.jobs.observe.overall_fatality import FATALITIES
from calib.jobs.parameters.plausible import assumed_shares
from calib.models.expressions.graph import leaves, symbol
from calib.verdict.findings import Finding

_MAX_LISTED = 12


def _log_prior(prior: Prior, x: Array) -> Array:
    """The log density on the scale that the prior was chosen on, so that loguniform is flat."""
    if prior.family == "beta" and not prior.is_spiked:  # on the logit scale, where it has no trough
        return prior.log_density(x) + np.log(x) + np.log1p(-x)
    return prior.log_density(x) + (np.log(x) if prior.family.startswith("log") or prior.is_spiked else 0)


def _is_flat_up_to(prior: Prior, x: Array) -> bool:
    return bool(_log_prior(prior, x) > _log_prior(prior, x * 1e-6) - 5)


def _noise_only(fit: Fit) -> set[str]:
    """The names that stand in an observation's noise, and in neither the model nor an observation's mean."""
    problem, model = fit.problem, fit.model
    in_noise = set(leaves(expr for observation in problem.observations for expr in observation.noise_arguments))
    return in_noise - model.names_used([]) - set(leaves(observation.mean for observation in problem.observations))


def uninformed(fit: Fit) -> Iterator[Finding]:
    """Note the parameters whose posterior is nearly as wide as their prior."""
    if names := fit.mostly_prior:
        widths = listed([f"{fit.kept_width[name]:.0%}" for name in names], _MAX_LISTED)
        yield Finding(
            Message("finding.mostly-prior", "note", parameters=listed(names, _MAX_LISTED), widths=widths),
            parameters=names,
        )


def r0_leans_on_prior(fit: Fit) -> Iterator[Finding]:
    """Report prior sensitivity of R0, or of the Re that the result leads with in its place."""
    if (leading := leading_quantity(fit)) is None:
        return
    name, words, points, draws = leading
    # Under a bounded prior the 95% interval's ends hardly move, however much the prior decides.
    shifts = [prior_sensitivity(fit, points, draws, width) or 0 for width in (0.95, 0.5)]
    shift, width = (shifts[0], 95) if shifts[0] > 0.08 else (shifts[1], 50)
    if shifts[0] > 0.08 or shifts[1] > 0.12:
        yield Finding(
            Message(
                "finding.prior-sensitive",
                # A far tail alone follows the prior in many sound fits; the bulk does not.
                "caution" if min(shifts) > 0.3 else "note",
                quantity=words,
                width=width,
                shift=shift,
                name="R0" if name == "R0" else "Re",
            ),
            parameters=(name,),
        )


def prior_against_data(fit: Fit) -> Iterator[Finding]:
    """Report prior-data conflict: a posterior median far out in the tail of its prior."""
    if fit.posterior is None:
        return
    copies = Counter(split_name(name)[0] for name in fit.problem.scalar_names)
    for parameter, x in zip(fit.problem.scalars, fit.points.T, strict=False):
        if parameter.dependence:  # a pool's width answers for its members
            continue
        prior, median = parameter.prior, np.median(x)
        evenly = prior.quantile((np.arange(2000) + 0.5) / 2000)
        with np.errstate(all="ignore"):
            as_unlikely = _log_prior(prior, evenly) <= _log_prior(prior, median) + 1e-9
        # A spike at zero makes every value that matters look unlikely, yet is flat among those values.
        if as_unlikely.mean() < 0.003 / copies[split_name(parameter.name)[0]] and not (
            prior.is_spiked and _is_flat_up_to(prior, median)
        ):
            yield Finding(
                Message(
                    "finding.prior-conflict",
                    # Counts that are nearly Poisson only get slightly wider intervals from a prior that expects noise.
                    "note" if median > prior.quantile(0.5) and _is_a_size(fit, parameter.name) else "caution",
                    parameter=parameter.name,
                    median=rounded(median),
                    prior_range=interval(*prior.quantile(np.array([0.025, 0.5, 0.975])))[1],
                ),
                parameters=(parameter.name,),
            )


def _is_a_size(fit: Fit, name: str) -> bool:
    """Whether the parameter is only the size (inverse overdispersion) of a law of counts."""
    sizes = [observation.law.size(observation.noise_arguments) for observation in fit.problem.observations]
    return name in _noise_only(fit) and symbol(name) in sizes


def _probabilities(fit: Fit) -> set[str]:
    """The free parameters that are a test's sensitivity or specificity, or the fatality."""
    tables = fit.job.document.settings.observe
    names = {*FATALITIES, *(text for table in tables for text in (table.sensitivity, table.specificity))}
    return {name for name in fit.problem.scalar_names if split_name(name)[0] in names}


def on_bounds(fit: Fit) -> Iterator[Finding]:
    """Report parameters whose estimates pile up against a bound of their prior."""
    shares, walk_sds = assumed_shares(fit.job), leaves(walk.prior.sd for walk in fit.walks)
    for parameter, x, is_on in zip(fit.problem.scalars, fit.points.T, fit.best.on_bound, strict=False):
        for bound in (parameter.prior.low, parameter.prior.high):
            width = np.ptp(np.percentile(x, [2.5, 97.5]))
            # A share spans orders of magnitude, so its width says little of how near a small bound it lies.
            near = min(0.1 * width, bound / 2) if parameter.name in shares and bound > 0 else 0.1 * width
            piled = np.mean(np.abs(x - bound) <= near) > 0.15 and parameter.name not in fit.mostly_prior
            # A share or a probability of 1 is a true limit, and a size is capped so as to keep some noise.
            is_meant = (bound == 1 and parameter.name in shares | _probabilities(fit)) or (
                bound == parameter.prior.high and _is_a_size(fit, parameter.name)
            )
            if piled and (is_on or bound != 0) and not is_meant:
                # A walk that is kept from stiffening only has wider intervals.
                is_harmless = bound == 0 or (parameter.name in walk_sds and bound == parameter.prior.low)
                yield Finding(
                    Message(
                        "finding.on-bound",
                        "note" if is_harmless or parameter.name in _noise_only(fit) else "caution",
                        parameter=parameter.name,
                        bound=bound,
                    ),
                    parameters=(parameter.name,),
                )
