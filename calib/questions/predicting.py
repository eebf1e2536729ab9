"""What a fitted series is expected to show, for a subject that may have been changed. Its links stay as fitted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array, Indices, subset
from calib.base.errors import InputError, quoted
from calib.base.labels import split_name
from calib.base.messages import Message
from calib.inference.observations.chain import ObservationChain, times_needed
from calib.inference.observations.observation import Observation, counted_flows
from calib.jobs.job import Job
from calib.jobs.observe.binding import Request, parse_request
from calib.models.expressions.graph import Evaluator, leaves, symbol
from calib.questions.observed_rows import trials_of
from calib.questions.subject import Subject
from calib.simulators.protocol import Solution


def expected(subject: Subject, job: Job, series: Sequence[Observation]) -> list[Array]:
    """Each series' expected values in its rows, (sets, rows); for positives out of a number, as a share of that."""
    series = [_in_terms_of(subject, job, observation) for observation in series]
    times = np.unique(np.concatenate([times_needed(observation) for observation in series]))
    subject.require_size_known(None, max(observation.times[-1] for observation in series))
    flows = counted_flows(series)
    chains = [ObservationChain(observation, times) for observation in series]
    early = max((observation.delay.growth_days + 1 for observation in series if observation.delay), default=0)
    smooth = [
        replace(each, fitted=None, solver=subject.solver.without_events)
        for each in (subject, subject.unchanged or subject)
    ]
    parts = []
    for rows in subject.parts(np.arange(subject.sets), times):
        solution = subject.solve(times, rows, flows)
        if early and (subject.unchanged or subject.is_stochastic):
            solution = replace(solution, smooth=_first_days(smooth[0], smooth[1], rows, times, early, flows))
        values = subset(subject.values, rows)
        with np.errstate(all="ignore"):
            parts.append([chain.predict(values, solution).mean.T for chain in chains])
    means = [np.concatenate(column) for column in zip(*parts, strict=True)]
    for observation, mean in zip(series, means, strict=True):
        if (is_undefined := ~np.isfinite(mean).all(axis=0)).any():
            day = observation.times[is_undefined.argmax()]
            raise InputError(Message("question.undefined", day=day), quoted(observation.label))
    return means


def _in_terms_of(subject: Subject, job: Job, observation: Observation) -> Observation:
    """The observation with its mean written out again, as a change may reach a reported share too."""
    request = parse_request(job.table_of(observation), 0, job.document.file, subject.clock)
    if fixed := sorted(subject.changed_names & _names_in_links(job, request, observation)):
        raise InputError(Message("question.link-stays", name=quoted(fixed[0]), series=quoted(observation.name)))
    columns = {symbol(name): symbol(name) for name in observation.columns}
    mean = subject.model.over(request.mean, observation.group, columns)
    if trials_of(observation) is not None and (trials := request.law.denominator(request.noise_arguments)):
        mean = mean / subject.model.over(trials, observation.group, columns)
    return replace(observation, mean=mean, noise_arguments=())


def _names_in_links(job: Job, request: Request, observation: Observation) -> set[str]:
    """The names, without their groups, that the series' delay and profile read, directly or through definitions."""
    lags = replace(request, incomplete=None).lag_formulas
    pending = [*leaves(given.expr for given in lags), *leaves(observation.link_parameters)]
    definitions, found = job.model.pattern.definitions, set()
    while pending:
        if (name := split_name(pending.pop())[0]) not in found:
            found.add(name)
            pending += leaves([definitions[name].expr]) if name in definitions else []
    return found


def _first_days(
    subject: Subject, unchanged: Subject, rows: Indices, times: Array, days: float, flows: Sequence[str]
) -> Solution:
    """The flows of the first `days`, from which a delay takes what came before day 0. Those of later `times` are 0.

    No change can undo the infections of before day 0, so they are the fit's own. Only a set that is given another
    starting state has another past.
    """
    early, originals = times[times <= days], rows % unchanged.sets
    own = subject.solve(early, rows, flows)
    fitted = unchanged.solve(early, originals, flows)
    is_same = np.asarray(np.isclose(_start(subject, rows), _start(unchanged, originals), rtol=1e-9, atol=0).all(axis=0))
    later = [(0, 0), (0, len(times) - len(early))]
    series = {
        name: np.pad(np.where(is_same[:, None], fitted.series[name], own.series[name]), later)
        for name in (f"new({flow})" for flow in flows)
    }
    return Solution(series, own.status)


def _start(subject: Subject, rows: Indices) -> Array:
    """The infected states on day 0, or all if the model does not say which they are: (states, sets)."""
    model = subject.model
    states = Evaluator([model.initial[state] for state in model.infections or model.states])(
        subset(subject.values, rows)
    )
    return np.array([np.broadcast_to(state, len(rows)) for state in states])
