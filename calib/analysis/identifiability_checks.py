"""Checks of what the data determined, and what came from the priors or the bounds."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import ndimage, signal, special, stats

from calib.analysis.findings import Finding, Fit
from calib.arrays import Array
from calib.inference.least_squares import Scale
from calib.inference.mcmc.diagnostics import varies
from calib.inference.priors import Prior
from calib.jobs.quantities import ROUTE_PREFIX
from calib.models.expressions import leaves
from calib.rounding import interval, rounded

# A posterior that keeps this share of its prior's width has not even halved the variance.
_MOSTLY_PRIOR = 0.72


def _log_prior(prior: Prior, x: Array) -> Array:
    """On the scale that the prior was chosen on, so that loguniform is flat."""
    return prior.log_density(x) + (np.log(x) if prior.family.startswith("log") else 0)


def _kept_width(fit: Fit) -> dict[str, float]:
    return {
        one.name: float(one.prior.normal_score(x).std())
        for one, x in zip(fit.job.problem.parameters, fit.points.T, strict=True)
    }


def _noise_only(fit: Fit) -> set[str]:
    problem, model = fit.job.problem, fit.job.model
    in_noise = set(leaves(expr for one in problem.observations for expr in one.noise_arguments))
    return in_noise - model.names_used([]) - set(leaves(one.mean for one in problem.observations))


def several_modes(fit: Fit) -> Iterator[Finding]:
    if fit.posterior is None:
        return
    split, largest_minority = {}, 0.0
    for parameter, x in zip(fit.job.problem.parameters, fit.points.T, strict=True):
        if not varies(np.percentile(x, [0.5, 99.5])):
            continue
        # On the prior's own scale, mass against both bounds or a long tail makes no second peak.
        scores = parameter.prior.normal_score(x)
        counts, edges = np.histogram(scores, 80, tuple(np.percentile(scores, [0.5, 99.5])))
        density = np.pad(ndimage.gaussian_filter1d(counts.astype(float), 1.5 + 3000 / len(x)), 1)
        peaks, shape = signal.find_peaks(density, prominence=0.02 * density.max())
        peaks = peaks[shape["prominences"] > 0.7 * density[peaks]]
        if len(peaks) > 1:
            is_low = scores < edges[peaks[0] + density[peaks[0] : peaks[1]].argmin()]
            if 0.02 < is_low.mean() < 0.98:
                largest_minority = max(largest_minority, min(is_low.mean(), 1 - is_low.mean()))
                split[parameter.name] = (
                    f"{rounded(np.median(x[is_low]))} ({is_low.mean():.0%}) and {rounded(np.median(x[~is_low]))}"
                )
    if split:
        yield Finding(
            "several-modes",
            # The intervals are right either way; a small second peak leaves the median a fair summary too.
            "caution" if largest_minority > 0.2 else "note",
            f"The posterior has separate peaks: {'; '.join(f'{name} near {where}' for name, where in split.items())}.",
            "Different explanations fit the data. A mean or median may lie between them and fit badly.",
            "Look at the corner plot. If you know which holds, say so with a prior or with min and max.",
            tuple(split),
        )


def uninformed(fit: Fit) -> Iterator[Finding]:
    if fit.posterior is None:
        return
    kept = {name: width for name, width in _kept_width(fit).items() if width > _MOSTLY_PRIOR}
    if kept:
        yield Finding(
            "mostly-prior",
            "note",
            f"The data hardly narrowed {', '.join(kept)}.",
            f"The posterior keeps {', '.join(f'{width:.0%}' for width in kept.values())} of the prior's width.",
            "Read these as your assumptions, not as findings.",
            tuple(kept),
        )
    draws = fit.posterior.draws
    with np.errstate(all="ignore"):
        shares = {
            name.removeprefix(ROUTE_PREFIX): x / draws["R0"]
            for name, x in draws.items()
            if name.startswith(ROUTE_PREFIX)
        }
    ranges = {route: np.percentile(share, [2.5, 97.5]) for route, share in shares.items() if np.isfinite(share).all()}
    if any(np.ptp(ends) > 0.5 for ends in ranges.values()):
        yield Finding(
            "routes-not-separated",
            "caution",
            f"The data cannot separate the {len(ranges)} routes of transmission.",
            "Their shares of R0 could be: "
            f"{', '.join(f'{route} {low:.0%} to {high:.0%}' for route, (low, high) in ranges.items())}.",
            "Do not rank the routes. Fix some from other evidence, or fit a series that tells them apart.",
            tuple(kept),
        )


def prior_sensitivity(fit: Fit, width: float = 0.95) -> float | None:
    """How far doubling the priors' weight moves R0's median or an end of its interval, as a share of that interval.

    This is power-scaling (Kallioinen et al., 2024): the draws are reweighted, not drawn again.
    """
    if fit.posterior is None or "R0" not in fit.posterior.draws or not varies(r0 := fit.posterior.draws["R0"].ravel()):
        return None
    log_prior = sum(
        _log_prior(prior, x) for prior, x in zip(fit.job.problem.prior.marginals, fit.points.T, strict=True)
    )
    levels = (0.5 - width / 2, 0.5, 0.5 + width / 2)
    weak, strong = (
        np.quantile(r0, levels, weights=special.softmax((power - 1) * log_prior), method="inverted_cdf")
        for power in (0.8, 1.25)
    )
    return float(np.abs(strong - weak).max() / np.log2(1.25 / 0.8) / np.ptp(np.quantile(r0, levels)))


def r0_leans_on_prior(fit: Fit) -> Iterator[Finding]:
    if (shift := prior_sensitivity(fit)) is not None and shift > 0.08:
        yield Finding(
            "prior-sensitive",
            # A far tail alone follows the prior in many sound fits; the bulk does not.
            "caution" if min(shift, prior_sensitivity(fit, 0.5) or 0) > 0.3 else "note",
            f"R0 leans on the priors: doubling their weight moves its interval by {shift:.0%} of its width.",
            "Someone with other priors would report another R0.",
            "Base the priors on evidence, and report them with the result.",
            ("R0",),
        )


def prior_against_data(fit: Fit) -> Iterator[Finding]:
    if fit.posterior is None:
        return
    for parameter, x in zip(fit.job.problem.parameters, fit.points.T, strict=True):
        prior, median = parameter.prior, np.median(x)
        with np.errstate(all="ignore"):
            rarer = (
                _log_prior(prior, prior.quantile((np.arange(2000) + 0.5) / 2000)) <= _log_prior(prior, median) + 1e-9
            )
        if rarer.mean() < 0.003:
            yield Finding(
                "prior-conflict",
                "caution",
                f"The data pull {parameter.name} to {rounded(median)}, far outside its prior's 95% range of "
                f"{interval(*prior.quantile(np.array([0.025, 0.5, 0.975])))[1]}.",
                "The estimate is a compromise that neither the prior nor the data support.",
                "Check the prior's units and the model's start, or widen the prior.",
                (parameter.name,),
            )


def on_bounds(fit: Fit) -> Iterator[Finding]:
    kept = _kept_width(fit) if fit.posterior else {}
    for parameter, x, is_on in zip(fit.job.problem.parameters, fit.points.T, fit.best.on_bound, strict=True):
        for bound in (parameter.prior.low, parameter.prior.high):
            width = np.ptp(np.percentile(x, [2.5, 97.5]))
            piled = np.mean(np.abs(x - bound) <= 0.1 * width) > 0.15 and kept.get(parameter.name, 0) < _MOSTLY_PRIOR
            if piled and (is_on or bound != 0):
                yield Finding(
                    "on-bound",
                    "note" if bound == 0 or parameter.name in _noise_only(fit) else "caution",
                    f"{parameter.name} lies against its bound of {bound:g}.",
                    "The data allow or prefer values beyond it, so the bound sets that end of the estimate.",
                    "Widen the bound, unless it is a true limit.",
                    (parameter.name,),
                )


def combinations_only(fit: Fit) -> Iterator[Finding]:
    """Pairs whose effects on the data are exactly in proportion, or else that trade off almost perfectly."""
    problem = fit.job.problem
    scale, point = Scale(problem.prior), fit.points[len(fit.points) // 2]
    objective, scaled = scale.objective(problem), scale.scaled(point)[None]
    curvature = objective.local_model(scaled, objective.terms(scaled))[1][0]
    kept = _kept_width(fit) if fit.posterior else {}
    for i, j in combinations(range(len(point)), 2):
        one, other = problem.names[i], problem.names[j]
        if curvature[i, j] ** 2 > (1 - 1e-9) * curvature[i, i] * curvature[j, j] > 0:
            # The ratio of the two effects, for equal relative changes and for equal absolute ones.
            absolute = curvature[i, j] / curvature[i, i] * scale.slope(point)[i] / scale.slope(point)[j]
            forms = {
                f"their product, {one}·{other}": absolute * point[j] - point[i],
                f"their ratio, {one}/{other}": absolute * point[j] + point[i],
            }
            forms = {text: gap / point[i] for text, gap in forms.items() if point[i]}
            forms |= {f"their sum, {one} + {other}": absolute - 1, f"their difference, {one} - {other}": absolute + 1}
            form = next((text for text, gap in forms.items() if abs(gap) < 1e-3), "one combination of them")
            yield Finding(
                "combination-only",
                "caution",
                f"Of {one} and {other}, the data determine only {form}.",
                "Their separate estimates come from the priors.",
                "Fix one of the two.",
                (one, other),
            )
        elif kept and min(kept[one], kept[other]) > 0.5 and abs(stats.spearmanr(*fit.points.T[[i, j]])[0]) > 0.95:
            yield Finding(
                "combination-only",
                "note",
                f"{one} and {other} trade off against each other almost perfectly.",
                "The data determine a combination of them far better than either one.",
                "Report that combination under [derived], or fix one from other evidence.",
                (one, other),
            )
