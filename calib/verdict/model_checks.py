"""Checks that the model and its noise suit the data."""

from collections.abc import Iterator

from calib.base.messages import Message
from calib.base.rounding import interval
from calib.fitting.fit import Fit
from calib.fitting.results.samples import is_sample
from calib.jobs.lines import Line
from calib.jobs.observe.right_truncation import UNFINISHED, newest_share
from calib.jobs.quantities import HOST_TO_HOST
from calib.jobs.time_axis import daily_rates
from calib.models.expressions.graph import leaves
from calib.models.reproduction import next_generation
from calib.verdict.findings import Finding


def running_totals(fit: Fit) -> Iterator[Finding]:
    """Report a cumulative series that is compared with a model expression without `new(...)`."""
    for observation in fit.problem.observations:
        is_total = fit.job.series_of(observation).meanings[observation.label].holds == "total"
        if is_total and not is_sample(observation) and not leaves([observation.mean], "new"):
            yield Finding(Message("finding.running-total", "caution", series=observation.label))


def data_warnings(fit: Fit) -> Iterator[Finding]:
    """Pass on the job's warnings as findings."""
    samples = {observation.label for observation in fit.problem.observations if is_sample(observation)}
    for warning in fit.job.warnings:
        if warning.code == "finding.absent-rows" and warning.arguments["series"] in samples:
            continue  # a day without a row had no sample
        # A model that does not speak of days was most likely written for these data.
        is_harmless = warning.code == "finding.time-unit" and not daily_rates(fit.model)
        yield Finding(warning.with_severity("note") if is_harmless else warning)


def unfinished_rows(fit: Fit) -> Iterator[Finding]:
    """Report right truncation that the job does not allow for: newest rows that are still being revised."""
    for observation in fit.problem.observations:
        if observation.incomplete or is_sample(observation) or not observation.lengths.any():
            continue
        share = newest_share(
            fit.job.series_of(observation), fit.job.table_of(observation).column, fit.calendar, observation.times[-1]
        )
        if abs(share - 1) > UNFINISHED:
            yield Finding(
                Message("finding.unfinished-rows", "caution", series=observation.label, share=share),
                lines=("[[observe]]", str(Line("incomplete", "estimate"))),
            )


def disease_free_state(fit: Fit) -> Iterator[Finding]:
    """Report a disease-free state that is no equilibrium, which R0 assumes it to be."""
    values = fit.problem.values(fit.best.point[None])
    if drift := next(
        filter(None, (generation.drift(values) for generation in fit.quantities.generations.values())), None
    ):
        yield Finding(
            Message(
                "finding.no-disease-free-equilibrium",
                "caution" if drift.feeds_infection else "note",
                drift=drift.message,
            ),
            parameters=("R0",),
        )


def root_form(fit: Fit) -> Iterator[Finding]:
    """Note that R0 is a root of the host-to-host number, as in a vector-borne model, and give that number."""
    generation = fit.quantities.generation
    if generation and generation.cycle > 1 and fit.r0_interval is not None:
        median, between = interval(*fit.r0_interval**generation.cycle)
        value = f"{median} ({between})" if fit.posterior else median
        yield Finding(
            Message(
                "finding.root-form",
                "note",
                explanation=next_generation.root_form(generation.cycle),
                cycle=generation.cycle,
                value=value,
                name=HOST_TO_HOST,
            ),
            parameters=("R0",),
        )
