"""Puts into words what the trial fits found."""

from collections.abc import Sequence

import numpy as np

from calib.base.labels import listed
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.fitting.fit import Fit
from calib.fitting.results.samples import is_sample
from calib.inference.assess.doubts import doubts_of
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job
from calib.jobs.observe.corrections import listed_rows
from calib.verdict.advice import has_counts
from calib.verdict.agreement import conflicts
from calib.verdict.gaps import Gap, WeekdayEffect
from calib.verdict.remedies import Plan, Remedies
from calib.verdict.stretches import wave_ends
from calib.verdict.trials import Outcome, Trial

_REMEDIES = {
    "shares": Message("verdict.remedy-share"),
    "faults": Message("verdict.remedy-faults"),
    "changes": Message("verdict.remedy-change"),
    "start": Message("verdict.remedy-start"),
    "weeks": Message("verdict.remedy-weekday"),
    "seeds": Message("verdict.remedy-seeds"),
}
_MAX_TROUGHS = 6


def explained(
    fit: Fit, missed: Sequence[Gap], outcome: Outcome, *, best_follows: bool
) -> tuple[str, list[Message], tuple[str, ...]]:
    """Return the likely cause of a miss or "", the sentences of advice, and the lines for the job."""
    best, troughs = outcome.best, wave_ends(missed[0])
    if not fit.problem.names:
        return "", [Message("verdict.check-values")], ()
    labels = {gap.observation.label for gap in missed}
    if torn := [pair.series for pair in conflicts(fit) if any(own.label in labels for own in pair.series)]:
        names = [own.label for own in torn[0]]
        return Message("verdict.series-disagree", series=names), [Message("verdict.see-disagreement")], ()
    if groups := [gap.observation.group for gap in missed if gap.observation.group]:
        return Message("verdict.groups-missed", groups=listed(groups)), [Message("verdict.let-groups-differ")], ()
    are_samples = all(is_sample(gap.observation) for gap in missed)
    if fit.walks:
        return "", [Message("verdict.samples-beyond-walks") if are_samples else Message("verdict.beyond-walks")], ()
    is_mended = best is not None and (best.follows_the_data or (missed[0].is_large and best.has_the_shape))
    if best and is_mended and best.plan.end is None:
        rival = ""
        if outcome.rival:
            rival = Message("verdict.rival", remedies=remedies(outcome.rival), r0=_with_r0(outcome.rival))
        mended = Message("verdict.trial-mends", remedies=remedies(best), success=success(best))
        return Message("verdict.the-cause", found=explanation(best, fit.job), rival=rival), [mended], best.lines
    if best_follows and fit.posterior and not fit.engine.best_fit_uses_priors:
        return Message("verdict.priors-hold-back"), [Message("verdict.compare-with-priors")], ()
    cause, advice = "", []
    if troughs:
        cause = Message("verdict.several-waves", count=len(troughs) + 1)
        lows = [fit.calendar.label(day) for day in troughs[:_MAX_TROUGHS]]
        advice.append(Message("verdict.walk-or-one-wave", lows=lows))
    if best and best.plan.end is not None:
        is_plain = best.plan == Plan(seeds=best.plan.seeds, end=best.plan.end)
        tried = "" if is_plain else Message("verdict.with-remedies", remedies=remedies(best))
        result = success(best) if is_mended else Message("verdict.still-misses")
        return cause, [*advice, Message("verdict.trial-of-first-wave", tried=tried, result=result)], best.lines
    if best and (removed := 1 - best.excess / outcome.first_excess) > 0.5:
        advice.append(Message("verdict.trial-helps", remedies=remedies(best), share=min(removed, 0.99)))
        return cause or Message("verdict.a-cause", found=explanation(best, fit.job)), advice, best.lines
    if tried_in_vain := [_names(fit.job)[kind] for kind in outcome.tried if kind in _REMEDIES]:
        advice.append(Message("verdict.trials-in-vain", remedies=tried_in_vain))
    if outcome.was_cut_short:
        advice.append(Message("verdict.no-time"))
    if are_samples and (lines := Remedies(fit.job).walk_lines()):
        return cause, [*advice, Message("verdict.let-it-walk")], lines
    return (
        cause,
        [*advice, Message("verdict.samples-last-resort") if are_samples else Message("verdict.last-resort")],
        (),
    )


def _names(job: Job) -> dict[str, Message]:
    """Each remedy in words."""
    return _REMEDIES if has_counts(job) else _REMEDIES | {"faults": Message("verdict.remedy-faulty-samples")}


def success(trial: Trial) -> Message:
    """Say how well a trial fits: it follows the data, or only has their shape."""
    if trial.follows_the_data:
        return Message("verdict.follows-the-data", r0=_with_r0(trial))
    return Message("verdict.has-the-shape", r0=_with_r0(trial))


def remedies(trial: Trial) -> Message:
    """List the remedies that a trial has, in words."""
    plan = trial.plan
    several = {"changes": Message("verdict.remedy-changes", count=plan.changes)} if plan.changes > 1 else {}
    names = [
        (_names(trial.job) | several)[kind] for kind in ("shares", "faults", "changes", "weeks") if getattr(plan, kind)
    ]
    if plan.start is not None:
        names.append(_REMEDIES["start"])
    return Message("verdict.remedies", remedies=names or [_REMEDIES["seeds"]])


def explanation(trial: Trial, job: Job) -> Message:
    """What the trial says happened, as a sentence without its capital."""
    plan, values, names, parts = trial.plan, trial.values, Remedies(job), []
    if plan.shares:
        series, shares = job.problem.observations, []
        for index in plan.shares:
            share = share_in_words(values[names.share_name(index)], Message("verdict.case"))
            if len(series) > 1:
                share = Message("verdict.share-in-series", share=share, series=series[index].label)
            shares.append(Message("verdict.about", amount=share))
        parts.append(Message("verdict.share-reported", shares=shares))
    if plan.faults:
        found = zip(trial.job.problem.observations, doubts_of(trial.job.problem, trial.point[None]), strict=True)
        days = np.unique(np.concatenate([observation.times[doubts.is_likely_faulty] for observation, doubts in found]))
        rows = listed_rows(days, trial.job.calendar)
        parts.append(
            Message("verdict.faulty-rows", rows=rows)
            if has_counts(job)
            else Message("verdict.faulty-samples", rows=rows)
        )
    changes = sorted(tuple(values[name] for name in names.change_names(number)) for number in range(plan.changes))
    if changes:
        calendar, unit = trial.job.calendar, job.model.unit_days
        steps = [
            Message("verdict.change", factor=rounded(factor, 2), date=calendar.label(round(day * unit)))
            for day, factor in changes
        ]
        parts.append(Message("verdict.transmission-changed", steps=steps))
    if plan.start is not None:
        parts.append(Message("verdict.later-start", date=job.calendar.label(plan.start)))
    if plan.weeks:
        parts.append(Message("verdict.reports-by-weekday"))
    return Message("verdict.found", parts=parts or [Message("verdict.other-seeds")])


def weekdays(label: str, week: WeekdayEffect, calendar: Calendar) -> Message:
    """Describe a day-of-week effect by its highest and its lowest day."""

    def name(index: int) -> Message:
        day = int(week.days[index])
        if calendar.is_dated:
            return Message("verdict.every-weekday", weekday=calendar.weekday(day))
        return Message("verdict.every-seventh-day", first=calendar.moment(day), second=calendar.moment(day + 7))

    high, low = int(week.factors.argmax()), int(week.factors.argmin())
    most, least = week.factors[[high, low]]
    return Message("verdict.weekday-factors", series=label, high=name(high), most=most, low=name(low), least=least)


def _with_r0(trial: Trial) -> str:
    return "" if trial.r0 is None else Message("verdict.with-r0", r0=rounded(trial.r0, 2))


def share_in_words(share: float, unit: Message) -> Message:
    """A percentage, or for a small share one `unit` in so many."""
    if share > 0.2:
        return Message("verdict.percentage", share=share)
    return Message("verdict.one-in", unit=unit, count=float(f"{1 / share:.2g}"))
