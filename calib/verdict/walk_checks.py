"""Checks of random walks: overfitting, too much stiffness, and dwell times that were learnt from a walk's prior."""

from collections.abc import Collection, Iterator

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.base.rounding import interval, rounded
from calib.fitting.fit import Fit
from calib.inference.latent.random_walk import RandomWalk
from calib.inference.optimise.linearisation import marginal_curvature
from calib.jobs.lines import Line
from calib.jobs.parameters.walks import table_of
from calib.models.expressions.graph import leaves
from calib.verdict.advice import has_counts
from calib.verdict.findings import Finding


def _freeing_lines(fit: Fit, prior: RandomWalk, sd: float) -> tuple[str, ...]:
    """The job's lines that make a walk's sd a free parameter, with a prior around `sd`."""
    text = f"lognormal({float(f'{max(sd, 0.01):.1g}'):g}, 1)"
    walk = table_of(prior.walk.name)
    entry = {"prior": text, "each": True} if prior.group else text
    if prior.sd.op == "symbol":
        return "[parameters]", str(Line(split_name(prior.sd.name)[0], entry, "in place of the old line"))
    name = fit.model.unused_name(f"{walk}_sd")
    return ("[parameters]", str(Line(name, entry)), f"[walk.{walk}]", str(Line("sd", name, "in place of the old line")))


def too_stiff(fit: Fit, *, misses: Collection[str]) -> Iterator[Finding]:
    """Report walks whose sd is too small for the data, or whose knots are too far apart.

    The knots are suspected if the curve `misses` some groups' data ("" for all) and no sd is to blame.
    """
    stiff = [walk for walk in fit.walks if walk.sd_factor > 1.5]
    for fitted in stiff:
        wanted = fitted.sd * fitted.sd_factor
        yield Finding(
            Message(
                "finding.walk-too-stiff.sd",
                "caution",
                walk=fitted.name,
                sd=rounded(fitted.sd, 2),
                wanted=rounded(wanted, 2),
            ),
            lines=_freeing_lines(fit, fitted.prior, wanted),
            about=fitted.name,
        )
    row = max(
        1.0, min(float(np.median(np.diff(observation.times, prepend=0))) for observation in fit.problem.observations)
    )
    for walk in (fitted.prior.walk for fitted in fit.walks) if misses and not stiff else ():
        if split_name(walk.name)[1] not in ("", *misses):
            continue
        if walk.every >= 2 * row:
            yield Finding(
                Message("finding.walk-too-stiff.knots", "caution", walk=walk.name, days=walk.every),
                about=walk.name,
                lines=(
                    f"[walk.{table_of(walk.name)}]",
                    str(Line("every", _closer(walk.every, row), "in place of the old line")),
                ),
            )


def _closer(every: float, row: float) -> int:
    """The days between knots to advise in place of `every`, for rows that are `row` days apart."""
    return int(max(7, row) if every >= 14 and every >= 2 * row else max(every // 2, row))


def fits_noise(fit: Fit) -> Iterator[Finding]:
    """Report walks that overfit: the sd is too large, the steps zigzag, or the curve meets every row."""
    problem = fit.problem
    rows = sum(len(observation.values) for observation in problem.observations)
    for walk in fit.walks:
        prior, name, sd, factor = walk.prior, walk.name, walk.sd, walk.sd_factor
        zigzag = _autocorrelation(walk.steps) if fit.posterior else 0.0
        is_free = not set(leaves([prior.sd])).isdisjoint(problem.scalar_names)
        meaning = Message("verdict.not-real-changes")
        if factor < 0.5:
            wanted = (
                Message("verdict.about", amount=rounded(sd * factor, 2))
                if factor > 0.1
                else Message("verdict.hardly-any")
            )
            yield Finding(
                Message(
                    "finding.walk-fits-noise.sd",
                    "note" if is_free and walk.degrees_of_freedom < 0.25 * rows else "caution",
                    walk=name,
                    sd=rounded(sd, 2),
                    wanted=wanted,
                    meaning=meaning,
                ),
                lines=_freeing_lines(fit, prior, sd * factor),
                about=name,
            )
        elif zigzag < -max(0.2, 2.5 / len(walk.steps) ** 0.5) or (rows >= 12 and walk.degrees_of_freedom > 0.85 * rows):
            seen = (
                Message("verdict.zigzags", autocorrelation=zigzag)
                if zigzag < -0.2
                else Message("verdict.meets-every-row")
            )
            yield Finding(
                Message(
                    "finding.walk-fits-noise.shape",
                    "caution",
                    walk=name,
                    seen=seen,
                    meaning=meaning,
                    room=Message("verdict.room-for-counts")
                    if has_counts(fit.job)
                    else Message("verdict.room-for-samples"),
                    table=table_of(name),
                ),
                about=name,
            )


def _autocorrelation(steps: Array) -> float:
    """The lag-1 autocorrelation of `steps`, (steps, draws), as a median over draws. Under the prior it is 0."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.median((steps[1:] * steps[:-1]).sum(axis=0) / (steps**2).sum(axis=0))))


def _sets_a_dwell_time(fit: Fit, name: str) -> bool:
    """Whether the parameter changes V, the transitions of the next-generation matrix.

    Its name in V's formulas does not show that: a term of the infections may stand there twice, and cancel.
    """
    points = fit.best.point[None].repeat(2, axis=0)
    generations = fit.quantities.generations
    points[1, fit.problem.names.index(name)] *= 1.01
    affected = [generations[group]] if (group := split_name(name)[1]) in generations else generations.values()
    v_matrices = [generation.without_disease(fit.problem.values(points))[1] for generation in affected]
    return any(not np.allclose(pair[0], pair[1], rtol=1e-7, atol=1e-12) for pair in v_matrices)


def _move(name: str, prior_median: float, draws: Array) -> Message:
    median, between = interval(*np.percentile(draws, [2.5, 50, 97.5]))
    return Message("verdict.moved", name=name, prior=rounded(prior_median), median=median, interval=between)


def durations(fit: Fit) -> Iterator[Finding]:
    """Report dwell times that were learnt from a walk's prior and not from the data.

    Shorter ones need smaller steps for the same waves, so that prior has a say in them.
    """
    generations, problem = fit.quantities.generations.values(), fit.problem
    if not (fit.posterior and generations and fit.has_walk_in_rates):
        return
    moved = {name for walk in fit.walks for name in (walk.name, *walk.prior.walk.scaled)}
    in_transitions = leaves(
        entry
        for generation in generations
        for (row, _), entry in generation.entries.items()
        if row >= len(generation.infected)
    )
    dwell_parameters = {
        name
        for name in problem.scalar_names
        if name in in_transitions and name not in moved and _sets_a_dwell_time(fit, name)
    }
    if not dwell_parameters:
        return
    jacobian = fit.linear.derivatives.static_residuals
    priors = len(problem.static_prior)
    # With the walks' steps all but free, what is left is what the data themselves say.
    loose = np.vstack([jacobian, 1e-2 * fit.linear.jacobian[len(jacobian) :]])
    learnt = []
    for column, parameter in enumerate(problem.scalars):
        name, scores = parameter.name, fit.prior_scores[parameter.name]
        if name in dwell_parameters and (abs(scores.mean()) > 0.5 or scores.std() < 0.75):
            from_prior = jacobian[column - priors, column] ** 2
            if marginal_curvature(loose.T @ loose, np.array([column]))[0, 0] < 4 * from_prior:
                learnt.append((parameter, fit.points[:, column]))
    if learnt:
        moves = [_move(parameter.name, parameter.prior.median, draws) for parameter, draws in learnt]
        yield Finding(
            Message("finding.durations-from-walk", "caution", moves=moves),
            parameters=tuple(parameter.name for parameter, _ in learnt),
            lines=(
                "[parameters]",
                *(
                    str(Line(parameter.name, float(f"{parameter.prior.median:.3g}"), "in place of the old line"))
                    for parameter, _ in learnt
                ),
            ),
        )
