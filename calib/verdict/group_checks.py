"""Checks that are for groups alone, and one finding for what many groups have in common."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calib.base.labels import element_name, listed, split_name
from calib.base.rounding import rounded
from calib.jobs.widening import LARGE_OUTBREAK, MATTERS, counts_people
from calib.verdict.findings import Finding, Fit
from calib.verdict.walk_checks import walk_in_rates

_MOST_TOLD = 3


def small_groups(fit: Fit) -> Iterator[Finding]:
    """R0 is taken as infections over removals, two counts that each have a Poisson error."""
    model = fit.model
    if not (fit.job.grouping and fit.posterior and counts_people(fit.job)) or walk_in_rates(fit):
        return
    flows, problem = model.infections_of_people, fit.problem
    simulator = fit.job.source.simulator(model, flows, fit.job.solver)
    counts = simulator.simulate(problem.values(fit.central_point[None]), problem.times[-1:]).series
    draws = {group: fit.posterior.draws[element_name("R0", group)] for group in fit.quantities.generations}
    # An R0 that all share rests on the infections of all.
    draws = (
        draws if len({one.tobytes() for one in draws.values()}) > 1 else dict([("", one) for one in draws.values()][:1])
    )
    factors = {}
    for group, own in draws.items():
        infections = sum(counts[f"new({name})"][0, 0] for name in flows if group in ("", split_name(name)[1]))
        with np.errstate(all="ignore"):
            spread = np.log(own).std()
        if (
            0 < infections < LARGE_OUTBREAK
            and spread > 1e-9
            and (factor := np.sqrt(1 + 2 / infections / spread**2)) >= MATTERS
        ):
            factors[group] = factor
    if factors:
        where = f" in {listed(list(factors))}" * all(factors)
        yield Finding(
            "chance-matters",
            "caution",
            seen=f"With so few infections{where}, chance in the outbreak itself would make R0's interval up to "
            f"{rounded(max(factors.values()), 2)} times as wide.",
            meaning="The model follows one smooth course, and leaves out that the same rates can give quite different "
            "outbreaks.",
            advice="Read those intervals as too narrow. Or let transmission walk, which takes that chance in; or fit "
            'such a group by itself with method = "stochastic".',
        )


def gathered(findings: Sequence[Finding]) -> list[Finding]:
    """One for each code and severity. It tells of the first few, and names the others."""
    kinds: dict[tuple[str, str], list[Finding]] = {}
    for one in findings:
        kinds.setdefault((one.code, one.severity), []).append(one)
    return [_joined(own) for own in kinds.values()]


def _joined(findings: Sequence[Finding]) -> Finding:
    rest = [one.about or ", ".join(one.parameters) for one in findings[_MOST_TOLD:]]
    seen = " ".join(dict.fromkeys(one.seen for one in findings[:_MOST_TOLD]))
    seen += f" The like holds for {listed(rest, 100) if all(rest) else f'{len(rest)} more'}." * bool(rest)
    return replace(
        findings[0],
        seen=seen,
        parameters=tuple(dict.fromkeys(name for one in findings for name in one.parameters)),
        spans=tuple(span for one in findings for span in one.spans),
    )
