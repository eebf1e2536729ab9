"""Checks that the epidemic which a fit implies could be true, by what is known of its disease."""

from collections.abc import Iterator

import numpy as np

from calib.base.diseases import diseases
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.fit import Fit
from calib.fitting.results.assumptions import is_immunity_free
from calib.fitting.results.samples import has_survey
from calib.jobs.lines import Line
from calib.jobs.observe.ascertainment import lead_series, reported_share
from calib.jobs.parameters.plausible import beta_prior, disease_of, least_share, usual_share
from calib.jobs.parameters.population import IMMUNE
from calib.verdict.advice import has_counts
from calib.verdict.causes import share_in_words
from calib.verdict.findings import Finding

_POINTS = 200
# So many times below the disease's least R0, an estimate is Re among people who are mostly immune.
_FAR_BELOW = 2
# Above the R0 of measles, and so many times that of day 0, a walk only wrings cases out of the last susceptible.
_HIGHEST_R0, _STEEP_RISE = 20, 3


def too_few_reported(fit: Fit) -> Iterator[Finding]:
    """Report an ascertainment (the share of infections reported) below what is usual for the disease."""
    # Beside a survey the share is measured, and `agreement_checks` has it.
    if has_survey(fit.job) or (shares := reported_share(fit.job, fit.few_points(_POINTS))) is None:
        return
    lead, disease = lead_series(fit.job)[0], disease_of(fit.job)
    usual = usual_share(fit.job, lead)
    median, highest = np.percentile(shares, [50, 97.5])
    if highest >= usual.low and median >= least_share(usual):
        return
    # Without a name, it may be a disease of which that little is reported.
    possible = [usual] if disease else [usual, *(known.reported for known in diseases().values())]
    is_absurd = median < min(map(least_share, possible))
    infection = Message("verdict.infection")
    yield Finding(
        Message(
            "finding.implausible-epidemic.too-few-reported",
            "unreliable" if is_absurd else "caution",
            series=lead.name,
            share=Message("verdict.about", amount=share_in_words(median, infection)),
            usual=share_in_words(usual.low, infection),
            of_disease=Message("verdict.for-disease", disease=disease.name) if disease else "",
            name_it="" if disease else Message("verdict.name-the-disease"),
        )
    )


def runaway_transmission(fit: Fit) -> Iterator[Finding]:
    """Report a walk that takes R0 beyond that of any known disease."""
    problem, generation = fit.problem, fit.job.quantities.generation
    if not (fit.walks and generation):
        return
    walk, values = fit.walks[0].prior.walk, problem.values(fit.few_points(_POINTS))
    r0 = np.array([generation.basic(values, day).total for day in walk.days(walk.count(problem.reach))])
    low, highest = np.percentile(r0.max(axis=0), [2.5, 50])
    if highest > max(_HIGHEST_R0, _STEEP_RISE * np.median(r0[0])):
        yield Finding(
            Message(
                "finding.implausible-epidemic.runaway",
                "unreliable" if low > _HIGHEST_R0 else "caution",
                first=rounded(np.median(r0[0])),
                highest=rounded(highest),
                advice=_against_running_out(fit),
            )
        )


def _against_running_out(fit: Fit) -> Message:
    if not fit.job.tells_size:
        return Message("verdict.smaller-seed")
    return Message("verdict.bound-the-shares") if has_counts(fit.job) else Message("verdict.bound-immunity")


def nobody_immune(fit: Fit) -> Iterator[Finding]:
    """Report an R0 far below the disease's usual one, where the job does not fit prior immunity."""
    disease = disease_of(fit.job)
    if not (disease and disease.r0 and disease.immune) or fit.r0_interval is None or is_immunity_free(fit.job):
        return
    if fit.job.tells_size and fit.r0_interval[2] < disease.r0.low / _FAR_BELOW:
        has_immune = IMMUNE in fit.model.pattern.parameters
        yield Finding(
            Message(
                "finding.implausible-epidemic.nobody-immune",
                "caution",
                r0=rounded(fit.r0_interval[1]),
                disease=disease.name,
                usual=disease.r0,
            ),
            parameters=("R0",),
            lines=("[parameters]", str(Line(IMMUNE, beta_prior(disease.immune)))) if has_immune else (),
        )
