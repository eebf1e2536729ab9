"""What is known of each disease, read from disease_table/, and what is assumed when none is named."""

import re
import tomllib
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.labels import folded
from calib.base.messages import Message, in_option

# The source of a figure that rests on reasoning alone.
ASSUMED = "assumed"

_TABLE = Path(__file__).with_name("disease_table")
# Below this likeness, a name is more likely another disease's than a misspelling.
_MISSPELT = 0.8


@dataclass(frozen=True)
class Duration:
    """A delay's mean and standard deviation, in days. `low` and `high` bound the mean."""

    mean: float
    sd: float | None = None
    low: float | None = None
    high: float | None = None
    source: str = ""
    seen_in: str = ""
    how: str = ""

    def __str__(self) -> str:
        bounds = Message("base.duration-bounds", low=self.low, high=self.high) if self.low else ""
        sd = Message("base.duration-sd", sd=self.sd) if self.sd else ""
        return Message("base.duration", mean=self.mean, bounds=bounds, sd=sd)


@dataclass(frozen=True)
class Range:
    """The central 95% of a quantity across outbreaks and places."""

    low: float
    high: float
    source: str = ""
    seen_in: str = ""
    how: str = ""

    def __str__(self) -> str:
        low, high = (f"{Decimal(str(end)):f}" for end in (self.low, self.high))  # never with an exponent
        return Message("base.range", low=low, high=high)


@dataclass(frozen=True, kw_only=True)
class Disease:
    """An entry of the table. docs/diseases.md says what each field means."""

    name: str
    names: tuple[str, ...]
    about: str
    model: str
    generation_time: Duration
    incubation: Duration
    onset_to_report: Duration
    onset_to_admission: Duration | None = None
    onset_to_death: Duration | None = None
    onset_to_seroconversion: Duration | None = None
    # By days since infection: the load that is shed into wastewater, and the chance of a positive PCR, with its sum.
    shedding: Duration | None = None
    positive: Duration | None = None
    positive_days: Range | None = None
    # Shares of all infections, with or without symptoms.
    reported: Range
    fatality: Range | None = None
    admitted: Range | None = None
    # None where as a rule nobody is immune. With `immune_since`, nobody is in a series that begins before that date.
    immune: Range | None = None
    immune_since: date | None = None
    r0: Range | None = None
    # None where immunity is for life.
    immunity_days: Range | None = None
    # Who has shown that the winter holidays turn its waves, if they do.
    turns_at_new_year: str = ""

    def figures(self) -> dict[str, Duration | Range]:
        """The durations and ranges that the disease has, by their field's name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Duration | Range)}

    def __str__(self) -> str:
        return Message(
            "base.disease",
            about=self.about,
            model=self.model,
            generation_time=self.generation_time,
            generation_source=self.generation_time.source,
            incubation=self.incubation,
            incubation_source=self.incubation.source,
        )


GENERAL_ONSET_TO_REPORT = Duration(5, 4, source=ASSUMED, how="about the middle of the table's diseases")
GENERAL_ONSET_TO_ADMISSION = Duration(5, 4, source=ASSUMED, how="about the middle of the table's diseases")
GENERAL_ONSET_TO_DEATH = Duration(14, 9, source=ASSUMED, how="about the middle of the table's diseases")
GENERAL_ONSET_TO_SEROCONVERSION = Duration(10, 5, source=ASSUMED, how="IgG as a rule appears in the second week")
GENERAL_LATE_POSITIVE = Duration(3, 3, source=ASSUMED, how="a PCR finds a pathogen for longer than it is passed on")
GENERAL_POSITIVE_DAYS = Range(3, 20, source=ASSUMED, how="from a short respiratory infection to a long one")
GENERAL_ANTIBODY_HALF_LIFE = Range(120, 10_000, source=ASSUMED, how="from the least durable assays to lifelong")
GENERAL_REPORTED = Range(
    0.01,
    1,
    source=ASSUMED,
    how="from routine surveillance to an outbreak whose contacts are traced. Mild diseases and sentinel systems fall "
    "below it, but a lower bound would let any small outbreak pass for the tip of a vast one",
)
GENERAL_FATALITY = Range(0.0001, 0.6, source=ASSUMED, how="from about influenza's to about Ebola's")
GENERAL_IMMUNITY_DAYS = Range(90, 3650, source=ASSUMED, how="from a season to ten years")
GENERAL_ADMITTED = Range(0.002, 0.9, source=ASSUMED, how="from about influenza's to about SARS's")
BIRTH_RATE = Range(
    0.007,
    0.042,
    source="crude birth rates of 196 countries in 2022",
    seen_in="a summary at datasetsearch.research.google.com",
    how="a judgement: for a thousand people they ran from 4.4 to 45.4, with a mean of 18.2; the extremes are left out",
)
GENERAL_FIGURES: dict[str, Duration | Range] = {
    "onset_to_report": GENERAL_ONSET_TO_REPORT,
    "onset_to_admission": GENERAL_ONSET_TO_ADMISSION,
    "onset_to_death": GENERAL_ONSET_TO_DEATH,
    "onset_to_seroconversion": GENERAL_ONSET_TO_SEROCONVERSION,
    "late_positive": GENERAL_LATE_POSITIVE,
    "positive_days": GENERAL_POSITIVE_DAYS,
    "antibody_half_life": GENERAL_ANTIBODY_HALF_LIFE,
    "reported": GENERAL_REPORTED,
    "fatality": GENERAL_FATALITY,
    "admitted": GENERAL_ADMITTED,
    "immunity_days": GENERAL_IMMUNITY_DAYS,
    "birth_rate": BIRTH_RATE,
}


@cache
def diseases() -> dict[str, Disease]:
    """Every entry of the table, by name."""
    return {path.stem: _read_disease(path) for path in sorted(_TABLE.glob("*.toml"), key=lambda path: path.stem)}


def find_disease(name: str) -> Disease | None:
    """The disease with this name or other name, whatever its case, accents, spaces and hyphens."""
    return _by_name().get(_name_key(name))


def disease_named(name: str) -> Disease:
    """As `find_disease`, but raises InputError if there is none."""
    if (disease := find_disease(name)) is None:
        raise InputError(
            Message("base.unknown-disease", known=known_diseases(name)), in_option("disease", quoted(name))
        )
    return disease


def known_diseases(wrong: str) -> str:
    """The table's names for a message, after a guess that a misspelt other name can prompt too."""
    nearest = get_close_matches(_name_key(wrong[:200]), _by_name(), n=1, cutoff=_MISSPELT)
    guess = did_you_mean(_by_name()[nearest[0]].name if nearest else "", diseases())
    return Message("base.known-diseases", guess=guess, known=listing(diseases()))


@cache
def _by_name() -> dict[str, Disease]:
    return {_name_key(name): disease for disease in diseases().values() for name in (disease.name, *disease.names)}


def _name_key(name: str) -> str:
    return re.sub(r"\W", "", folded(name))


def _read_disease(path: Path) -> Disease:
    fields = tomllib.loads(path.read_text(encoding="utf-8"))
    for key, value in fields.items():
        if isinstance(value, dict):
            fields[key] = Duration(**value) if "mean" in value else Range(**value)
    fields["names"] = tuple(fields["names"])
    return Disease(name=path.stem, **fields)
