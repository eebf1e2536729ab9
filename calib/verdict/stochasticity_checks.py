"""Checks whether an outbreak is so small that demographic stochasticity, which the model lacks, matters to R0."""

from collections.abc import Iterator
from typing import Any

from calib.base.errors import InputError
from calib.base.labels import listed
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.fit import Fit
from calib.fitting.results.samples import is_sample
from calib.fitting.results.widening import MATTERS, widening, widening_by_group
from calib.jobs.editing import edited
from calib.verdict.findings import Finding


def small_outbreak(fit: Fit) -> Iterator[Finding]:
    """Report an outbreak so small that stochasticity would widen R0's interval, and by how much."""
    infections, factor = widening(fit)
    if factor >= MATTERS and fit.r0_interval is not None:
        low, median, high = fit.r0_interval
        lines = () if any(map(is_sample, fit.problem.observations)) else _linear_noise_lines(fit)
        ends = [rounded(median * (end / median) ** factor) for end in (low, high)]
        wider = Message("verdict.roughly", ends=ends) if fit.posterior and low > 0 else ""
        yield Finding(
            Message(
                "finding.chance-matters.outbreak",
                "caution",
                infections=float(f"{infections:.2g}"),
                factor=rounded(factor, 2),
                wider=wider,
                advice=Message("verdict.fit-with-chance") if lines else Message("verdict.read-as-narrow"),
            ),
            lines=lines,
            parameters=("R0",),
        )


def small_groups(fit: Fit) -> Iterator[Finding]:
    """Report groups so small that stochasticity would widen their intervals."""
    factors = {group: factor for group, factor in widening_by_group(fit).items() if factor >= MATTERS}
    if factors:
        where = Message("verdict.in-groups", groups=listed(list(factors))) if all(factors) else ""
        alone = "" if any(map(is_sample, fit.problem.observations)) else Message("verdict.or-linear-noise")
        yield Finding(
            Message(
                "finding.chance-matters.groups",
                "caution",
                where=where,
                factor=rounded(max(factors.values()), 2),
                alone=alone,
            )
        )


def _linear_noise_lines(fit: Fit) -> tuple[str, ...]:
    """The job's lines for the linear noise approximation; none if the job would be refused with them.

    They ask for this quick method, as a particle filter can take hours.
    """

    def set_linear_noise(tables: Any) -> None:
        tables.setdefault("solver", {})["method"] = "linear-noise"

    try:
        fit.job.rewritten(edited(fit.job.document.text, set_linear_noise))
    except InputError:
        return ()
    return "[solver]", 'method = "linear-noise"'


def stochasticity_matters(fit: Fit) -> bool:
    return widening(fit)[1] >= MATTERS
