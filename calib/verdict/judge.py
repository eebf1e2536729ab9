"""Runs every check on a fit and says how far it can be trusted. To add a check, list it in CHECKS."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from calib.fitting.fit import Fit
from calib.inference.assess.profiles import Profile, profiles_within
from calib.inference.work import metered
from calib.verdict import (
    agreement_checks,
    computation_checks,
    fault_checks,
    filter_checks,
    identifiability_checks,
    model_checks,
    plausibility_checks,
    prior_checks,
    residual_checks,
    shape_checks,
    stochasticity_checks,
    walk_checks,
)
from calib.verdict.findings import Finding
from calib.verdict.gathering import gathered

CHECKS: tuple[Callable[[Fit], Iterator[Finding]], ...] = (
    computation_checks.convergence,
    computation_checks.trajectories,
    filter_checks.collapse,
    filter_checks.stuck_walkers,
    computation_checks.failed_solves,
    computation_checks.undefined_quantities,
    computation_checks.least_squares,
    model_checks.data_warnings,
    model_checks.running_totals,
    model_checks.unfinished_rows,
    model_checks.disease_free_state,
    model_checks.root_form,
    identifiability_checks.several_modes,
    plausibility_checks.too_few_reported,
    plausibility_checks.runaway_transmission,
    plausibility_checks.nobody_immune,
    agreement_checks.disagreement,
    shape_checks.shape,
    fault_checks.weighed_rows,
    fault_checks.believed_rows,
    filter_checks.process_noise,
    walk_checks.fits_noise,
    walk_checks.durations,
    residual_checks.residuals,
    stochasticity_checks.small_outbreak,
    stochasticity_checks.small_groups,
    identifiability_checks.combinations_only,
    prior_checks.uninformed,
    identifiability_checks.routes_not_separated,
    prior_checks.r0_leans_on_prior,
    prior_checks.prior_against_data,
    prior_checks.on_bounds,
)
# Of a curve that misses the data, these would only distract from the cause.
_SYMPTOMS = ("autocorrelated", "prior-sensitive", "mostly-prior")
_GRAVEST_FIRST = ("unreliable", "caution", "note")


@dataclass(frozen=True)
class Verdict:
    """How far a fit can be trusted, and the findings that say why, gravest first."""

    status: Literal["ok", "caution", "unreliable"]
    findings: list[Finding]

    def to_summary(self) -> dict[str, Any]:
        """The verdict as summary.json has it."""
        return {"status": self.status, "findings": [finding.to_summary() for finding in self.findings]}


def judge(fit: Fit) -> Verdict:
    """Run all CHECKS. The gravest finding sets the status."""
    findings = [finding for check in CHECKS for finding in check(fit)]
    if any(finding.code == "misses-the-data" for finding in findings):
        findings = [finding for finding in findings if finding.code not in _SYMPTOMS]
    findings = _without_symptoms_of_conflicts(findings)
    findings = gathered(findings) if fit.groups else findings
    findings.sort(key=lambda finding: _GRAVEST_FIRST.index(finding.severity))
    severities = {finding.severity for finding in findings}
    if "unreliable" in severities:
        return Verdict("unreliable", findings)
    return Verdict("caution" if "caution" in severities else "ok", findings)


def _without_symptoms_of_conflicts(findings: list[Finding]) -> list[Finding]:
    """Leave out the streaks in series that disagree, and the advice to loosen a walk that cannot follow both."""
    torn = {label for finding in findings if finding.severity != "note" for label in finding.series}
    return [
        finding
        for finding in findings
        if not (finding.code in ("autocorrelated", "many-faults") and finding.about in torn)
        and not (torn and finding.content.code == "finding.walk-too-stiff.knots")
    ]


def examine(fit: Fit) -> tuple[Verdict, dict[str, Profile]]:
    """The verdict, and as many profiles as the rest of the fit's allowance pays for."""
    with metered() as checks:
        verdict = judge(fit)
    names = fit.problem.scalar_names if fit.engine.has_likelihood_surface else []
    profiles = {}
    if names and fit.job.effort.name != "least":
        # Where the data narrowed a parameter least, a profile tells most.
        order = sorted(range(len(names)), key=lambda index: -fit.kept_width.get(names[index], 0))
        profiles = profiles_within(
            fit.problem, fit.best.point, order, max(fit.allowance - checks.spent, fit.allowance / 5)
        )
    notes = computation_checks.left_out([name for name in names if name not in profiles])
    return Verdict(verdict.status, [*verdict.findings, *notes]), profiles
