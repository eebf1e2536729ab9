"""A draft's ascertainment: the share of the infections that its series holds."""

from dataclasses import dataclass, replace

from calib.base.diseases import Range
from calib.drafting.observations import FittedColumn
from calib.drafting.options import DraftOptions
from calib.fitting.results.assumptions import Source
from calib.jobs.lines import Line
from calib.jobs.parameters.plausible import least_share, log_sd, share_prior, share_range, typical_share
from calib.jobs.schema import Event
from calib.models.model import Model

# Of the susceptible, in a wave that ended by itself.
_USUAL_ATTACK = 0.6
_ABOUT = {"death": "the share of infections that ends in a recorded death", "admission": "the share that is admitted"}


@dataclass(frozen=True)
class ReportedShare:
    """The ascertainment that a draft assumes, known or with a prior.

    `name` is that of its parameter; there is none if the share is 1. A known share has a `usual` of no width.

    Below a `floor`, the cases would stand for more infections than there can have been.
    """

    name: str
    usual: Range
    source: Source
    about: str = "the share of infections that is reported"
    floor: float = 0.0

    @property
    def is_free(self) -> bool:
        return self.usual.low < self.usual.high

    @property
    def typical(self) -> float:
        return typical_share(self.usual) if self.is_free else self.usual.low

    @property
    def log_sd(self) -> float:
        return log_sd(self.usual)

    def above(self, floor: float) -> "ReportedShare":
        """This share with a floor.

        A floor that would leave hardly any of the usual range is no help, and is left to the verdict.
        """
        return replace(self, floor=floor) if floor < self.usual.high / 2 else self

    def highest(self) -> list[Line]:
        """The line of [parameters] that fixes the share at the top of its usual range."""
        return [Line(self.name, self.usual.high, self.about)] if self.name else []

    def lines(self, seen: float | None) -> list[Line]:
        """The share's line of [parameters].

        `seen` are the cases over the susceptible. The search starts where they would be a whole wave's.
        """
        if not self.is_free:
            return self.highest()
        entry, usual = share_prior(self.usual), self.usual
        if seen and 2 * least_share(usual) < (whole_wave := seen / _USUAL_ATTACK) < self.typical:
            entry["start"] = float(f"{whole_wave:.2g}")
        why = f"{self.about}: as a rule {100 * usual.low:.2g}% to {100 * usual.high:.3g}%; give it if you know it"
        if self.floor > entry["min"]:
            entry["min"], why = float(f"{self.floor:.3g}"), f"{why}; less than min would make this epidemic absurd"
        return [Line(self.name, entry, why)]


def reported_share_of(lead: FittedColumn, event: Event, model: Model, options: DraftOptions) -> ReportedShare:
    """The ascertainment of the lead series: the user's, or else what is usual for the disease and the event."""
    name, disease = model.unused_name("reported"), options.named_disease
    if lead.column.signal:
        return ReportedShare("", Range(1, 1), "default")
    if (known := options.reported_share) is not None:
        return ReportedShare(name if known < 1 else "", Range(known, known), "user")
    if lead.target.is_part or lead.target.is_well:
        return ReportedShare("", Range(1, 1), "default")
    # A model's own deaths are already a share of its infections.
    counted = event if lead.target.of == "cases" else None
    usual = share_range(disease, counted)
    source: Source = "default" if usual is share_range(None, counted) else "table"
    return ReportedShare(name, usual, source, _ABOUT.get(counted or "", ReportedShare.about))
