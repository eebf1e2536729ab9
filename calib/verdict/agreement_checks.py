"""Checks that a job's series tell of the same epidemic."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from calib.base.labels import listed
from calib.base.messages import Message
from calib.base.rounding import rounded
from calib.base.signals import SURVEYS
from calib.fitting.fit import Fit
from calib.fitting.results.fatality import event_of, share_held
from calib.fitting.results.samples import has_survey, is_sample
from calib.inference.observations.observation import Observation
from calib.jobs.calendar import Calendar
from calib.jobs.parameters.plausible import usual_share
from calib.verdict.agreement import Change, Divergence, SizeGap, conflicts
from calib.verdict.causes import share_in_words
from calib.verdict.findings import Finding

# A smaller change is none.
_FLAT = 1.2
# So many times outside its usual range, a share speaks against the survey or the series.
_UNUSUAL = 2
_POINTS = 200


def disagreement(fit: Fit) -> Iterator[Finding]:
    """Report series that disagree. One that does so with several others has one finding."""
    left = conflicts(fit)
    if not any(isinstance(conflict, SizeGap) for conflict in left):
        yield from _unusual_shares(fit)
    while left:
        odd = Counter(own.label for conflict in left for own in conflict.series).most_common(1)[0][0]
        its = [conflict for conflict in left if any(own.label == odd for own in conflict.series)]
        left = [conflict for conflict in left if all(own.label != odd for own in conflict.series)]
        worst, *rest = sorted(its, key=lambda conflict: -abs(np.log(conflict.factor)))
        others = [own.label for conflict in rest for own in conflict.series if own.label != odd]
        also = Message("verdict.also-disagrees", series=odd, others=listed(others)) if others else ""
        yield (
            _of_size(fit, worst, also)
            if isinstance(worst, SizeGap)
            else _of_course(fit, worst, also, odd if rest else "")
        )


def _of_course(fit: Fit, found: Divergence, also: str, odd: str) -> Finding:
    """The figures mark both series, or only the `odd` one out."""
    higher, lower = found.higher, found.lower
    are_opposed = higher.factor > _FLAT and lower.factor < 1 / _FLAT
    meaning = Message("verdict.one-course")
    if found.walks:
        meaning = Message("verdict.walk-takes-it-up", walks=list(dict.fromkeys(found.walks)))
    content = Message(
        "finding.signals-disagree.course",
        # The share of counts was made to walk because it drifts. That it hides a turn is another matter.
        "note" if found.walks and not are_opposed and not any(map(is_sample, found.series)) else "caution",
        higher=_told(higher, fit.calendar),
        lower=_told(lower, fit.calendar),
        factor=rounded(found.factor, 2),
        also=also,
        meaning=meaning,
    )
    marked = [change for change in (higher, lower) if odd in ("", change.observation.label) and not found.walks]
    spans = tuple((change.observation.label, float(change.first), float(change.last)) for change in marked)
    return Finding(content, spans=spans, about=higher.observation.label, series=_labels(found.series))


def _told(change: Change, calendar: Calendar) -> Message:
    how = Message("verdict.stays-level")
    if change.factor > _FLAT:
        how = Message("verdict.rises", factor=rounded(change.factor, 2))
    elif change.factor < 1 / _FLAT:
        how = Message("verdict.falls", share=min(1 - change.factor, 0.99))
    first, last = (calendar.label(round(day)) for day in (change.first, change.last))
    return Message("verdict.series-changes", series=change.observation.label, how=how, first=first, last=last)


def _of_size(fit: Fit, found: SizeGap, also: str) -> Finding:
    factor = rounded(max(found.factor, 1 / found.factor), 2)
    content = Message(
        "finding.signals-disagree.size",
        "caution",
        survey=found.survey.label,
        when=_span([found.survey], fit.calendar),
        amount=Message("verdict.times-more", factor=factor)
        if found.factor > 1
        else Message("verdict.times-fewer", factor=factor),
        series=found.other.label,
        also=also,
    )
    return Finding(content, about=found.survey.label, series=_labels(found.series))


def _unusual_shares(fit: Fit) -> Iterator[Finding]:
    """Report counts that agree with a survey only by holding a far smaller or larger share than is usual."""
    job, observations = fit.job, fit.problem.observations
    if not has_survey(job):
        return
    surveys = [own for own in observations if own.signal in SURVEYS]
    for name, series in {own.name: own for own in observations if not is_sample(own)}.items():
        shares, usual = share_held(job, name, fit.few_points(_POINTS)), usual_share(job, series)
        if shares is None:
            continue
        low, median, high = np.percentile(shares, [2.5, 50, 97.5])
        is_more = high < usual.low and median < usual.low / _UNUSUAL
        if is_more or (low > usual.high and median > _UNUSUAL * usual.high and event_of(job, series) != "case"):
            infection = Message("verdict.infection")
            content = Message(
                "finding.signals-disagree.share",
                "caution",
                survey=listed(list(dict.fromkeys(own.name for own in surveys))),
                when=_span(surveys, fit.calendar),
                amount=Message("verdict.far-more") if is_more else Message("verdict.far-fewer"),
                series=name,
                share=share_in_words(median, infection),
                usual=[share_in_words(end, infection) for end in (usual.low, usual.high)],
            )
            yield Finding(content, about=name)


def _span(series: Sequence[Observation], calendar: Calendar) -> Message:
    times = np.concatenate([own.times for own in series])
    first, last = (calendar.label(float(day)) for day in (times.min(), times.max()))
    return (
        Message("verdict.on-day", date=first) if first == last else Message("verdict.from-to", first=first, last=last)
    )


def _labels(series: Sequence[Observation]) -> tuple[str, ...]:
    return tuple(own.label for own in series)
