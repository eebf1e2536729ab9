"""Deaths beside cases: the share of the cases that die, and how long after they were counted."""

import math
from dataclasses import dataclass

from calib.base import diseases
from calib.base.diseases import Duration, Range
from calib.drafting.options import DraftOptions
from calib.drafting.timing import Delay
from calib.jobs.lines import Line
from calib.jobs.parameters.plausible import beta_prior, share_range
from calib.jobs.schema import Event
from calib.models.model import Model

# How far the mean days to death may be off, on the log scale. Reports of cases and of deaths lag by unlike amounts.
_SIGMA_BY_ONSET, _SIGMA_BY_REPORT = 0.2, 0.5


@dataclass(frozen=True)
class DeathDelay:
    """The line `delay` of a series of deaths, with its parameter if it has one."""

    line: Line
    parameters: list[Line]


def fatality_line(name: str, options: DraftOptions, crude: float) -> Line:
    """The prior of the case fatality: what is usual for infections, up to that over the least share that is reported.

    `crude` is deaths over cases, where the search starts.
    """
    disease = options.named_disease
    of_infections, reported = share_range(disease, "death"), share_range(disease, None)
    usual = Range(of_infections.low, min(of_infections.high / (options.reported_share or reported.low), 1))
    entry = {"prior": beta_prior(usual), "start": float(f"{min(max(crude, 1e-6), 0.9):.2g}")}
    return Line(name, entry, "the share of the reported cases that die, with those whose death is still to come")


def death_delay(of_cases: Delay, event: Event, model: Model, options: DraftOptions, suffix: str) -> DeathDelay:
    """The delay of the cases, and then the days until death: the user's, or else the disease's within a margin."""
    first = of_cases.days
    if given := options.given_death_delay:
        mean, sd = round(first.mean + given.mean, 2), round(math.hypot(_sd(first), _sd(given)), 2)
        return DeathDelay(Line("delay", {"mean": mean, "sd": sd}, "that of the cases, and then until death"), [])
    disease = options.named_disease
    usual = (disease and disease.onset_to_death) or diseases.GENERAL_ONSET_TO_DEATH
    is_known = event == "onset" and usual.source != diseases.ASSUMED
    name = model.unused_name(f"delay{suffix}")
    prior = f"lognormal({usual.mean:g}, {_SIGMA_BY_ONSET if is_known else _SIGMA_BY_REPORT})"
    moments = {
        "mean": f"{first.mean:g} + {name}",
        "sd": f"sqrt({_sd(first):g}^2 + ({_sd(usual) / usual.mean:.2g} * {name})^2)",
    }
    return DeathDelay(
        Line("delay", moments, "that of the cases, and then until death"),
        [Line(name, prior, f"days from a case's date to its death's ({usual.source})")],
    )


def _sd(duration: Duration) -> float:
    return duration.sd or duration.mean / 2
