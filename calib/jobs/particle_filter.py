"""Gives a stochastic job its particle filter, or says which of its lines cannot go with one."""

from collections.abc import Sequence
from dataclasses import replace

from calib.base import limits
from calib.base.errors import InputError, located
from calib.base.messages import Message
from calib.inference.observations.laws import LAWS
from calib.inference.observations.observation import Observation
from calib.inference.problem import Problem
from calib.inference.sampling.particles.filter import ParticleFilter
from calib.inference.sampling.particles.plan import FilterPlan, check_filterable
from calib.inference.sampling.particles.trajectories import LatentTrajectories
from calib.jobs.observe.binding import Request
from calib.models.expressions.graph import COUNTERS, leaves
from calib.models.model import Model
from calib.simulators.compiled import Solver
from calib.simulators.stochastic.process import Process

FIRST_PARTICLES = 128


def filter_for(
    problem: Problem, model: Model, solver: Solver, requests: Sequence[Request], seed: int, file: str
) -> ParticleFilter | None:
    """The particle filter for a deterministic `problem`, or None unless the solver is stochastic."""
    if not solver.is_stochastic:
        if exact := [request for request in requests if request.law.is_exact]:
            raise InputError(Message("chance.exact-needs-chance"), exact[0].noise_place)
        return None
    if problem.walks and not problem.parameters:
        raise InputError(Message("chance.walk-alone"), f"{file}: [walk.{model.walks[0].name}]")
    if problem.static_prior.pools:
        raise InputError(Message("chance.pooled-prior"), f"{file}: [parameters]")
    with located(f"{file}: [solver]"):
        process = Process(model, solver.continuous, solver.step)
        if (solver.particles or 0) > (most := limits.PARTICLE_TIMES // len(problem.times)):
            raise InputError(Message("chance.too-many-particles", count=solver.particles, most=most))
    for request, observation in zip(requests, problem.observations, strict=True):
        with located(request.noise_place if request.law.is_exact else request.place):
            check_filterable(observation, process, problem.names)
    guide = replace(problem, observations=[_smoothed(observation, model) for observation in problem.observations])
    return ParticleFilter(FilterPlan(problem, process), guide, solver.particles or FIRST_PARTICLES, seed)


def _smoothed(observation: Observation, model: Model) -> Observation:
    """The observation for the deterministic guide: with Poisson noise, where its own law needs whole people.

    A smooth curve cannot meet counts exactly, nor stay above each of those that it is the trials of.
    """
    arguments = observation.noise_arguments
    has_modelled_trials = leaves(arguments, *COUNTERS) or not model.states.keys().isdisjoint(leaves(arguments))
    if observation.law.is_exact or (observation.law.denominator(arguments) is not None and has_modelled_trials):
        return replace(observation, law=LAWS["poisson"], noise_arguments=())
    return observation


def with_filter(particle_filter: ParticleFilter, *, of_chain: bool = True) -> Problem:
    """The problem whose likelihood this filter estimates, and whose trajectories it draws."""
    return replace(
        particle_filter.plan.problem, simulator=LatentTrajectories(particle_filter, of_chain), estimator=particle_filter
    )


def notes_on_continuous_states(particle_filter: ParticleFilter | None) -> list[str]:
    """A note on the states that stay continuous in a stochastic model, if there are any."""
    continuous = particle_filter.plan.process.events.continuous if particle_filter else []
    if not continuous:
        return []
    return [Message("chance.continuous-states", states=continuous)]
