"""By how much an outbreak's demographic stochasticity would widen the interval of a job's R0."""

import math
from contextlib import suppress

import numpy as np

from calib.base.arrays import Array
from calib.base.labels import element_name, split_name
from calib.fitting.fit import Fit
from calib.fitting.results.samples import is_sample
from calib.inference.assess.linear_noise_approximation import Trajectory, widths
from calib.jobs.job import Job
from calib.models.expressions.graph import evaluate

# Beyond this many infections, chance moves R0 by about a percent: less than any model's own error.
LARGE_OUTBREAK = 10_000
MATTERS = 1.5
_MOST_ROWS = 1500


def counts_people(job: Job) -> bool:
    """Whether the model has events that move people.

    Equations and plug-ins do not say which, and fractions not how many.
    """
    model = job.model
    if job.source.plugin or model.equations or not model.infection_flows or job.problem.times[-1] <= 0:
        return False
    return bool(sum(evaluate(model.initial[state], model.parameters) for state in model.states_of_people) > 1.5)


@np.errstate(all="ignore")
def _widening_at(job: Job, point: Array) -> tuple[float, float]:
    """The infections of a job that `counts_people`, and the factor by the linear noise approximation, or NaN."""
    problem, model = job.problem, job.model
    trajectory = Trajectory(problem, model, point)
    infections = sum(trajectory.amount(flow) for flow in model.infections_of_people)
    if not 0 < infections < LARGE_OUTBREAK:
        return infections, 1.0
    if sum(len(observation.values) for observation in problem.observations) <= _MOST_ROWS and not problem.walks:
        with suppress(np.linalg.LinAlgError):
            alone, both = widths(
                problem, point, lambda x: job.quantities.reproduction(x)["R0"], trajectory.covariance()
            )
            if alone > 0 and math.isfinite(both):
                return infections, both / alone
    return infections, math.nan


@np.errstate(all="ignore")
def widening(fit: Fit) -> tuple[float, float]:
    """The number of infections, and the factor by which their chance widens R0's interval."""
    if fit.job.grouping or not fit.job.tells_size:  # for groups, see `widening_by_group`
        return math.nan, 1.0
    # A walk takes the outbreak's chance in, as changes of its rate.
    if fit.r0_interval is None or not fit.problem.names or fit.has_walk_in_rates or fit.job.solver.has_process_noise:
        return math.nan, 1.0
    if counts_people(fit.job):
        infections, factor = _widening_at(fit.job, fit.central_point)
        if not math.isnan(factor):
            return infections, factor
    else:
        infections = _least_infections(fit)
    return infections, _rough_factor(infections, fit.posterior.draws["R0"]) if fit.posterior else 1.0


def widening_by_group(fit: Fit) -> dict[str, float]:
    """The rough factor for each group's R0, or under "" for one that all share. Empty without groups."""
    if not (fit.job.grouping and fit.posterior and counts_people(fit.job)) or fit.has_walk_in_rates:
        return {}
    if not fit.job.tells_size:
        return {}
    flows, problem = fit.model.infections_of_people, fit.problem
    simulator = fit.job.source.simulator(fit.model, flows, fit.job.solver)
    counts = simulator.simulate(problem.values(fit.central_point[None]), problem.times[-1:]).series
    draws = {group: fit.posterior.draws[element_name("R0", group)] for group in fit.quantities.generations}
    # An R0 that all share rests on the infections of all.
    if len({r0.tobytes() for r0 in draws.values()}) == 1:
        draws = {"": next(iter(draws.values()))}
    factors = {}
    for group, own in draws.items():
        infections = sum(counts[f"new({name})"][0, 0] for name in flows if group in ("", split_name(name)[1]))
        factors[group] = _rough_factor(infections, own)
    return factors


@np.errstate(all="ignore")
def _rough_factor(infections: float, r0_draws: Array) -> float:
    """The factor if R0 is taken as infections over removals, two counts that each have a Poisson error."""
    spread = float(np.log(r0_draws).std())
    return math.sqrt(1 + 2 / infections / spread**2) if 0 < infections < LARGE_OUTBREAK and spread > 1e-9 else 1.0


def _least_infections(fit: Fit) -> float:
    """The most that the data or the model count. Zero if the data are no counts."""
    problem = fit.problem
    counted = [
        observation
        for observation in problem.observations
        if not is_sample(observation) and (observation.law.counts or not (observation.values % 1).any())
    ]
    if not counted:
        return 0.0
    series = problem.simulator.simulate(problem.values(fit.central_point[None]), problem.times).series
    moved = [float(values.sum() if name.startswith("new(") else np.ptp(values)) for name, values in series.items()]
    return max(
        *moved,
        *(
            float(observation.values.sum() if observation.lengths.any() else np.ptp(observation.values))
            for observation in counted
        ),
    )
