"""Posterior predictive checks: the data's residuals against those of replicates drawn from the fitted model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.fitting.fit import Fit
from calib.fitting.results.samples import has_trials, is_sample
from calib.inference.assess.predictive import spread_out
from calib.inference.observations.observation import Prediction
from calib.jobs.job import Job
from calib.jobs.random_streams import Stream
from calib.verdict.advice import allow_lines, may_allow_faults, more_noise, row_against
from calib.verdict.findings import Finding

# Each check fires for a right model less often than this, so that all together stay far below one time in ten.
_SIGNIFICANCE_LEVEL = 0.005
_DRAWS = 600
# Normal noise strays this far once in 150,000 points.
_OUTLIER = 4.5


def residuals(fit: Fit) -> Iterator[Finding]:
    """Check each series for overdispersion, outliers, autocorrelation and poor coverage."""
    rng = fit.job.random(Stream.CHECKS)
    # Among many groups, some would otherwise fail at random.
    level = _SIGNIFICANCE_LEVEL / max(len({observation.group for observation in fit.problem.observations}), 1)
    predictions = fit.problem.predict(spread_out(fit.points, min(_DRAWS, fit.job.effort.draws)))
    for whole, doubts in zip(predictions, fit.doubts, strict=True):
        prediction = whole.only(~doubts.is_likely_faulty)  # the law speaks only of the sound rows
        if len(prediction.mean) < 6 or prediction.observation.law.is_exact:
            continue
        with np.errstate(all="ignore"):
            replicates = prediction.draw(rng)
            observed, expected = prediction.residuals(), _residuals_of(replicates, prediction)
            findings = [
                *_dispersion(fit.job, prediction, observed, expected, level),
                *_outliers(fit.job, prediction, observed, expected, level),
                *_autocorrelation(prediction, observed, expected, level),
                *_coverage(prediction, replicates, level),
            ]
        yield from (replace(finding, about=prediction.observation.label) for finding in findings)


def _residuals_of(replicates: Array, prediction: Prediction) -> Array:
    """The residuals of replicated data, (rows, sets).

    Each set has data of its own, so all their rows are laid end to end as one set.
    """
    mean, *arguments = (
        np.broadcast_to(array, replicates.shape).reshape(-1, 1)
        for array in (prediction.mean, *prediction.noise_arguments)
    )
    return prediction.observation.law.residual(replicates.ravel(), mean, arguments).reshape(replicates.shape)


def _dispersion(job: Job, prediction: Prediction, observed: Array, expected: Array, level: float) -> Iterator[Finding]:
    """Report overdispersion. `observed` and `expected` are residuals of the data and of replicates, (rows, sets)."""
    scatter, usual = (observed**2).sum(axis=0), (expected**2).sum(axis=0)
    ratio = float(np.sqrt(np.median(scatter) / np.median(usual)))
    if np.mean(usual >= scatter) < level and ratio > 1.1:
        advice, lines = more_noise(job, prediction.observation, ratio)
        yield Finding(
            Message(
                "finding.overdispersed",
                "unreliable" if ratio > 2 else "caution",
                series=prediction.observation.label,
                ratio=ratio,
                advice=advice,
            ),
            lines=lines,
        )


def _outliers(job: Job, prediction: Prediction, observed: Array, expected: Array, level: float) -> Iterator[Finding]:
    """Report a few outliers. A free noise parameter widens to take them in, which hides them from the other checks."""
    sizes, usual_worst = np.abs(observed), np.abs(expected).max(axis=0)
    rows = np.flatnonzero((np.median(sizes, axis=1) > _OUTLIER) & (np.mean(usual_worst >= sizes, axis=1) < level))
    if 0 < len(rows) <= max(3, 0.05 * len(observed)):  # more than that is overdispersion
        observation = prediction.observation
        examples = [
            row_against(job.calendar.label(observation.times[row]), observation, row, np.median(prediction.mean[row]))
            for row in rows[:5].tolist()
        ]
        advice = Message("verdict.weigh-reports")
        if is_sample(observation):
            advice = Message("verdict.skip-rounds") if has_trials(observation) else Message("verdict.weigh-samples")
        yield Finding(
            Message(
                "finding.outliers",
                "caution",
                count=len(rows),
                series=observation.label,
                examples=examples,
                advice=advice,
            ),
            lines=allow_lines(job, observation) if may_allow_faults(observation) and not observation.faults else (),
        )


def _autocorrelation(prediction: Prediction, observed: Array, expected: Array, level: float) -> Iterator[Finding]:
    """Report residuals whose lag-1 autocorrelation exceeds that of the replicates."""

    def autocorrelation(residuals: Array) -> Array:
        centred = residuals - residuals.mean(axis=0)
        return (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)

    seen, usual = autocorrelation(observed), autocorrelation(expected)
    strength = float(np.median(seen))
    # Noise that is wider than the residuals, as under a cap on its size, makes up for some of the streaks.
    narrower = min(float(np.median(observed.std(axis=0) / expected.std(axis=0))), 1)
    factor = narrower * np.sqrt((1 + strength) / (1 - strength))
    # Where the data are mostly zeros, even replicates' residuals follow each other.
    if np.mean(~(usual < seen)) < level and strength - np.median(usual) > 0.2 and factor > 1.1:
        yield Finding(
            Message(
                "finding.autocorrelated",
                "caution" if factor > 1.5 else "note",
                series=prediction.observation.label,
                strength=strength,
                factor=factor,
            )
        )


def _coverage(prediction: Prediction, replicates: Array, level: float) -> Iterator[Finding]:
    """Report too many rows outside the 95% predictive interval."""
    low, high = np.percentile(replicates, [2.5, 97.5], axis=1)
    values = prediction.observation.values
    outside = int(((values < low) | (values > high)).sum())
    if outside > 0.1 * len(values) and special.bdtrc(outside - 1, len(values), 0.05) < level:
        yield Finding(
            Message(
                "finding.poor-coverage",
                "unreliable" if outside > 0.4 * len(values) else "caution",
                share=1 - outside / len(values),
                series=prediction.observation.label,
            )
        )
