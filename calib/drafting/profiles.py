"""How a sample follows the infections before it: by shedding, by the chance to test positive, or by antibodies."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from calib.base import diseases
from calib.base.diseases import Duration
from calib.base.errors import InputError, located, quoted
from calib.base.messages import Message, in_option
from calib.drafting.columns import Column
from calib.drafting.options import DraftOptions, duration_of
from calib.fitting.results.assumptions import Source
from calib.jobs.lines import Line
from calib.jobs.observe.profiles import read_profile
from calib.jobs.parameters.plausible import lognormal_prior
from calib.jobs.schema import ProfileTable
from calib.models.model import Model
from calib.readers.names import names_onset
from calib.readers.settings import ReadSettings
from calib.readers.source import open_table

# Beside another series, the data tell how far a signal lags. By so much may a published mean be off, on the log scale.
_SIGMA_OF_LAG = 0.4


@dataclass(frozen=True, kw_only=True)
class DraftedProfile:
    """The lines `delay` and `profile` of a sample, with their parameters.

    `factor` multiplies the infections. `lag` is the mean of the days until one shows, and `total` the sum of its
    weights. Antibodies from before day 0 fall with the `half_life`.
    """

    lines: list[Line]
    source: Source
    lag: float
    parameters: list[Line] = field(default_factory=list)
    factor: str = ""
    total: float = 1.0
    half_life: str = ""


def profile_for(column: Column, model: Model, options: DraftOptions, suffix: str, *, is_lead: bool) -> DraftedProfile:
    """The user's profile, or else the disease's, or else a general one. Only the lead takes the user's delay."""
    given, delay = options.for_column("profile", column.name), options.given_delay if is_lead else None
    if given is not None and given in options.profile_files:
        return _from_file(column, given, options.profile_files[given], delay, options)
    if column.signal == "antibodies":
        if given is not None:
            raise InputError(Message("draft.antibodies-need-file"), in_option("profile", quoted(given)))
        return _of_antibodies(model.unused_name(f"half_life{suffix}"), delay or _to_seroconversion(options))
    if given is not None:
        return _shaped(column, duration_of(given, "profile"), delay, model, options, suffix, is_free=False)
    if delay and delay.mean:
        return _shaped(column, delay, None, model, options, suffix, is_free=False)
    return _shaped(column, _usual(column, options), None, model, options, suffix, is_free=not is_lead)


def _usual(column: Column, options: DraftOptions) -> Duration:
    """The disease's profile. Without one, people shed as they infect, and test positive for some days more."""
    disease, timing = options.named_disease, options.timing
    if disease and (known := disease.positive if column.signal == "prevalence" else disease.shedding):
        return known
    if timing is None:
        raise InputError(Message("draft.needs-profile", column=quoted(column.name)))
    more = diseases.GENERAL_LATE_POSITIVE if column.signal == "prevalence" else Duration(0, 0)
    return _in_turn(timing, more, diseases.ASSUMED)


def _shaped(
    column: Column,
    days: Duration,
    delay: Duration | None,
    model: Model,
    options: DraftOptions,
    suffix: str,
    *,
    is_free: bool,
) -> DraftedProfile:
    """A profile in the shape of a gamma law. A prevalence also needs for how many days in all people are positive."""
    about = "the chance to test positive" if column.signal == "prevalence" else "shedding"
    source: Source = "default" if days.source == diseases.ASSUMED else "table" if days.source else "user"
    whose = {"default": "; assumed from the generation time: CHECK THIS", "table": f" ({days.source})"}.get(source, "")
    shape: dict[str, float | str] = {"mean": days.mean, "sd": _sd(days)}
    parameters, factor, total = [], "", 1.0
    if is_free:
        lag = model.unused_name(f"lag{suffix}")
        why = f"mean days from infection to {about}, against the first series"
        parameters.append(Line(lag, f"lognormal({days.mean:g}, {_SIGMA_OF_LAG})", why))
        shape = {"mean": lag, "sd": f"{_sd(days) / days.mean:.2g} * {lag}"}
    if column.signal == "prevalence":
        disease = options.named_disease
        usual = (disease and disease.positive_days) or diseases.GENERAL_POSITIVE_DAYS
        factor, total = model.unused_name(f"positive_days{suffix}"), math.sqrt(usual.low * usual.high)
        why = f"for how long an infection tests positive: {usual.low:g} to {usual.high:g} days ({usual.source})"
        parameters.append(Line(factor, lognormal_prior(usual), why))
    return DraftedProfile(
        lines=[*_delay_lines(delay), Line("profile", shape, f"{about}, by days since infection{whose}")],
        source=source,
        lag=days.mean + (delay.mean if delay else 0),
        parameters=parameters,
        factor=factor,
        total=total,
    )


def _of_antibodies(half_life: str, delay: Duration) -> DraftedProfile:
    usual = diseases.GENERAL_ANTIBODY_HALF_LIFE
    why = "days after which half no longer test positive; assays differ widely, so give it if you know it"
    return DraftedProfile(
        lines=[*_delay_lines(delay), Line("profile", {"half_life": half_life}, "antibodies wane")],
        source="default",
        lag=delay.mean,
        parameters=[Line(half_life, lognormal_prior(usual), why)],
        half_life=half_life,
    )


def _from_file(
    column: Column, given: str, file: tuple[str, Path], delay: Duration | None, options: DraftOptions
) -> DraftedProfile:
    """A file's profile. One that counts from the onset, or from seroconversion, comes after the days until then."""
    reference, path = file
    with located(in_option("profile", quoted(given))):
        table = read_profile(ProfileTable.model_validate({"file": str(path)}), Path())
    days = np.arange(int((table.days or [0])[-1]) + 1)
    weights = np.interp(days, table.days or [], table.weights or [], left=0)
    if column.signal != "concentration" and weights.max() > 1 + 1e-9:
        problem = Message("draft.profile-above-one", highest=weights.max())
        raise InputError(problem, in_option("profile", quoted(given)))
    if delay is None and any(map(names_onset, open_table(path, ReadSettings())[1].names)):
        if options.named_disease is None:
            raise InputError(Message("draft.profile-from-onset"), in_option("profile", quoted(given)))
        delay = options.named_disease.incubation
    elif delay is None and column.signal == "antibodies" and weights[0] > weights.max() / 2:
        delay = _to_seroconversion(options)
    peak, lag, half_life = int(weights.argmax()), float(days @ weights / weights.sum()), ""
    if column.signal == "antibodies":
        halved = peak + np.flatnonzero(np.append(weights[peak:], 0) < weights[peak] / 2)[0]
        lag, half_life = float(np.argmax(weights >= weights[peak] / 2)), f"{halved - peak:g}"
    return DraftedProfile(
        lines=[*_delay_lines(delay), Line("profile", reference, "what one infection adds, by days since")],
        source="user",
        lag=lag + (delay.mean if delay else 0),
        total=float(weights.sum()),
        half_life=half_life,
    )


def _to_seroconversion(options: DraftOptions) -> Duration:
    """From infection. Without a disease, the generation time stands for the incubation."""
    disease = options.named_disease
    after_onset = (disease and disease.onset_to_seroconversion) or diseases.GENERAL_ONSET_TO_SEROCONVERSION
    before = disease.incubation if disease else options.timing or Duration(0, 0)
    return _in_turn(
        before, after_onset, f"to seroconversion, {after_onset.mean:g} days after onset: {after_onset.source}"
    )


def _delay_lines(delay: Duration | None) -> list[Line]:
    if delay is None or not delay.mean:
        return []
    why = "days from infection until the profile begins" + (f" ({delay.source})" if delay.source else "")
    return [Line("delay", {"mean": delay.mean, "sd": _sd(delay)}, why)]


def _in_turn(first: Duration, second: Duration, source: str) -> Duration:
    return Duration(round(first.mean + second.mean, 2), round(math.hypot(_sd(first), _sd(second)), 2), source=source)


def _sd(duration: Duration) -> float:
    return duration.sd or duration.mean / 2
