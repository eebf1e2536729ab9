"""Who is immune on day 0."""

from dataclasses import dataclass

from calib.base.diseases import Range
from calib.base.errors import InputError, quoted
from calib.base.messages import Message, in_option
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import Outbreak
from calib.fitting.results.assumptions import Source
from calib.jobs.lines import Line
from calib.jobs.parameters.plausible import beta_prior, beta_quantile, usually_immune
from calib.jobs.parameters.population import IMMUNE
from calib.models.model import Model

_ABOUT = "the share immune on day 0"
_BEFORE_A_SURVEY = "beta(0.5, 3)"
_NEGLIGIBLE, _MOST_IMMUNE = 0.03, 0.9


@dataclass(frozen=True)
class Immunity:
    """What a draft assumes of the share that is immune on day 0.

    `typical` is the median share. Where there is an `r0`, it and the growth tell the share.
    """

    lines: tuple[Line, ...] = ()
    typical: float = 0.0
    source: Source = "default"
    r0: Range | None = None
    notes: tuple[str, ...] = ()


def with_earlier_infections(immunity: Immunity, model: Model) -> Immunity:
    """The immunity beside a serosurvey alone, whose first round may have found any share infected already."""
    if immunity.lines or IMMUNE not in model.parameters:
        return immunity
    return Immunity((Line(IMMUNE, _BEFORE_A_SURVEY, f"{_ABOUT}, who have antibodies; the first round tells"),), 0.08)


def immunity_of(model: Model, options: DraftOptions, outbreak: Outbreak, reported: Range) -> Immunity:
    """The immunity on day 0: the user's, or else the disease's usual one, or else that which earlier cases left.

    `reported` is the share of the infections that the outbreak's counts hold.
    """
    disease, can_be_immune = options.named_disease, IMMUNE in model.parameters
    if (given := options.given_immune) is not None:
        if not can_be_immune:
            raise InputError(Message("draft.no-immune.given", model=quoted(model.name)), in_option("immune"))
        return Immunity((Line(IMMUNE, given.entry, _ABOUT),), given.median, "user")
    if disease and (usual := usually_immune(disease, outbreak.calendar.start)):
        why = f"{_ABOUT}: as a rule {usual.low:.0%} to {usual.high:.0%}; give it if you know it"
        # Imported chains may be short because they are traced, so they do not tell how many are immune.
        r0 = None if options.imported else disease.r0
        immunity = Immunity((Line(IMMUNE, beta_prior(usual), why),), beta_quantile(usual, 0.5), "table", r0)
    elif (most := outbreak.earlier / reported.low / options.population) > _NEGLIGIBLE:
        least = min(outbreak.earlier / reported.high / options.population, _MOST_IMMUNE / 2)
        usual = Range(least, min(max(most, 1.5 * least), _MOST_IMMUNE))
        why = f"{_ABOUT}, after {outbreak.earlier:,.0f} earlier cases and those that were not reported"
        immunity = Immunity((Line(IMMUNE, beta_prior(usual), why),), beta_quantile(usual, 0.5))
    else:
        return Immunity()
    if can_be_immune:
        return immunity
    return Immunity(notes=(Message("draft.no-immune.likely", model=quoted(model.name)),))
