"""Checks on faults of reporting: those that the fit weighed, and those that it should have."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.base.arrays import Array
from calib.base.messages import Message
from calib.fitting.fit import Fit
from calib.fitting.results.samples import is_sample
from calib.fitting.results.variants import best_fit_with
from calib.inference.assess.doubts import Doubts, are_few, doubts_of, recent_rows
from calib.inference.observations.observation import Observation
from calib.jobs.observe.faults import faults_of
from calib.verdict.advice import allow_lines, faults_in, may_allow_faults, row_against
from calib.verdict.findings import Finding

_MOST_LISTED = 5
# The walk and the noise widen to take a faulty row in, so at the best fit a slight doubt is worth a trial.
_SLIGHT_DOUBT = 0.02
_MOVED_LOG_RE = 0.1


def weighed_rows(fit: Fit) -> Iterator[Finding]:
    """Name the rows that were taken for faults, and warn where those may instead be what the model misses."""
    for observation, doubts in zip(fit.problem.observations, fit.doubts, strict=True):
        if not (is_faulty := doubts.is_likely_faulty).any():
            continue
        series, count, examples = observation.label, int(is_faulty.sum()), _examples(fit, observation, doubts)
        faults = faults_in(observation)
        if not are_few(is_faulty) and is_sample(observation):
            content = Message(
                "finding.many-faults.samples", "caution", series=series, count=count, total=len(is_faulty)
            )
        elif not are_few(is_faulty):
            content = Message(
                "finding.many-faults.reports", "caution", series=series, count=count, total=len(is_faulty)
            )
        elif doubts.ends_in_a_fault and not fit.walks:
            content = Message("finding.fault-or-turn", "caution", series=series, faults=faults, examples=examples)
        else:
            content = Message(
                "finding.doubtful-rows", "note", series=series, count=count, faults=faults, examples=examples
            )
        yield Finding(content, about=series)


def believed_rows(fit: Fit) -> Iterator[Finding]:
    """Report a walk that follows its newest rows, where a fit that may doubt them does, and finds another Re."""
    if not fit.walks or fit.groups:
        return
    given = fit.job.without_filter.problem
    believed = {own.label for own in given.observations if not own.faults and may_allow_faults(own)}
    allowing = [
        replace(own, faults=faults_of(own, fit.job.document, fit.calendar, [])) if own.label in believed else own
        for own in given.observations
    ]

    def in_doubt(point: Array, least: float) -> list[tuple[Observation, Doubts]]:
        """The believed series of which a recent row is a fault by more than the `least` chance."""
        pairs = zip(allowing, doubts_of(replace(given, observations=allowing), point[None]), strict=True)
        return [
            (own, doubts)
            for own, doubts in pairs
            if own.label in believed and doubts.chance[recent_rows(own)].max() > least
        ]

    if not (believed and in_doubt(fit.best.point, _SLIGHT_DOUBT)):
        return
    if (trial := best_fit_with(fit, allowing)) is None or abs(np.log(trial.last_re / trial.own_re)) < _MOVED_LOG_RE:
        return
    for observation, doubts in in_doubt(trial.point, 0.5):
        content = Message(
            "finding.newest-rows-believed",
            "unreliable" if (trial.last_re > 1) != (trial.own_re > 1) else "caution",
            series=observation.label,
            faults=faults_in(observation),
            examples=_examples(fit, observation, doubts),
            weighed=trial.last_re,
            believed=trial.own_re,
        )
        yield Finding(content, lines=allow_lines(fit.job, observation), about=observation.label)


def _examples(fit: Fit, observation: Observation, doubts: Doubts) -> list[Message]:
    """The newest of the rows that are likely faults."""
    return [
        row_against(fit.calendar.label(observation.times[row]), observation, row, doubts.expected[row])
        for row in np.flatnonzero(doubts.is_likely_faulty)[-_MOST_LISTED:].tolist()
    ]
