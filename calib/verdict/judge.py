"""Runs every check on a fit and says how far it can be trusted. To add a check, list it in CHECKS."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from calib.verdict import computation_checks, identifiability_checks, model_checks, prior_checks, residual_checks
from calib.verdict.findings import Finding, Fit

CHECKS: tuple[Callable[[Fit], Iterator[Finding]], ...] = (
    computation_checks.convergence,
    computation_checks.failed_solves,
    computation_checks.undefined_quantities,
    computation_checks.least_squares,
    model_checks.doubts_of_the_data,
    model_checks.running_totals,
    model_checks.disease_free_state,
    residual_checks.residuals,
    identifiability_checks.several_modes,
    identifiability_checks.combinations_only,
    prior_checks.uninformed,
    identifiability_checks.routes_not_separated,
    prior_checks.r0_leans_on_prior,
    prior_checks.prior_against_data,
    prior_checks.on_bounds,
)
_GRAVEST_FIRST = ("unreliable", "caution", "note")


@dataclass(frozen=True)
class Verdict:
    status: Literal["ok", "caution", "unreliable"]
    findings: list[Finding]


def judge(fit: Fit) -> Verdict:
    findings = [finding for check in CHECKS for finding in check(fit)]
    findings.sort(key=lambda finding: _GRAVEST_FIRST.index(finding.severity))
    gravest = findings[0].severity if findings else "note"
    return Verdict("ok" if gravest == "note" else gravest, findings)
