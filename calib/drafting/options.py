"""What the user asks of a draft."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, get_args

from calib.base import limits
from calib.base.diseases import Disease, Duration, disease_named
from calib.base.errors import InputError, did_you_mean, listing, located, quoted
from calib.base.messages import Message, in_option
from calib.base.signals import SURVEYS, Signal
from calib.inference.priors.prior import Prior
from calib.jobs.parameters.binding import is_prior
from calib.jobs.schema import Event, Outliers, When
from calib.models.expressions.parser import constant_value, parse_call
from calib.readers.cells import fold

# A mean, or a mean and an sd, as numbers or as the text "4.8,2.3".
Days: TypeAlias = str | float | Sequence[float]
# For data that say nothing of how many are infected, and so are fitted alike in any population.
ANY_POPULATION = 1e6
# The options that go with a signal, and the signals that each is for.
FOR_SIGNALS: dict[str, tuple[Signal, ...]] = {
    "of": (*SURVEYS, "variant", "share"),
    "flow": ("concentration",),
    "limit": ("concentration", "share"),
    "logged": ("concentration",),
    "profile": ("concentration", *SURVEYS),
    "sensitivity": SURVEYS,
    "specificity": SURVEYS,
}


@dataclass(frozen=True)
class GivenShare:
    """A share that the user gave. `entry` is for [parameters]: a number or a prior."""

    entry: float | str | dict[str, Any]
    median: float


@dataclass(frozen=True, kw_only=True)
class DraftOptions:
    """The options of a draft, checked.

    `model` is what the job is to call it. `per` is a rate's base. None leaves `walk` or `chance` to the data.

    `imported` is the column of cases that were infected elsewhere, and `tests` that of the number of tests.

    Each value of the options `for_signals` is for every signal that can use it, or as "COLUMN=VALUE" for one.
    `profile_files` has those of `profile` that are files: what the job is to call each, and its path.
    """

    model: str | None
    population: float
    columns: Sequence[str] = ()
    changes: Sequence[When] = ()
    per: float | None = None
    disease: str | None = None
    generation_time: Days | None = None
    delay: Days | None = None
    reported_share: float | None = None
    immune: float | str | None = None
    imported: str | None = None
    tests: str | None = None
    event: Event | None = None
    outliers: Outliers | None = None
    death_delay: Days | None = None
    for_signals: Mapping[str, Sequence[str]] = field(default_factory=dict)
    profile_files: Mapping[str, tuple[str, Path]] = field(default_factory=dict)
    walk: bool | None = None
    chance: bool | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.population < 1e12:
            raise InputError(Message("draft.bad-population", population=self.population))
        if self.reported_share is not None and not 1e-9 <= self.reported_share <= 1:
            raise InputError(
                Message("draft.bad-reported-share"), in_option("reported-share", f"{self.reported_share:g}")
            )
        if self.walk and self.chance:
            raise InputError(Message("draft.walk-or-chance"))
        if self.event is not None and self.event not in (events := get_args(Event)):
            raise InputError(
                Message("draft.unknown-event", guess=did_you_mean(self.event, events), known=listing(events)),
                in_option("event", quoted(self.event)),
            )
        if self.outliers is not None and self.outliers not in (choices := get_args(Outliers)):
            raise InputError(
                Message("draft.unknown-outliers", guess=did_you_mean(self.outliers, choices), known=listing(choices)),
                in_option("outliers", quoted(self.outliers)),
            )
        _ = self.named_disease, self.given_delay, self.given_immune, self.given_death_delay, self.reference

    @property
    def reference(self) -> str:
        """The model that the job names: the user's, or else a built-in one that suits the generation time."""
        if self.model:
            return self.model
        if (timing := self.timing) is None:
            raise InputError(Message("draft.no-timing"))
        # Only without a latent stage is the spread as large as the mean.
        if timing.sd and timing.sd > 0.95 * timing.mean:
            return "sir"
        return self.named_disease.model if self.named_disease else "seir"

    @property
    def timing(self) -> Duration | None:
        """The generation time: the user's, or else the disease's."""
        if self.generation_time is not None:
            return duration_of(self.generation_time, "generation-time")
        return self.named_disease.generation_time if self.named_disease else None

    @property
    def given_delay(self) -> Duration | None:
        """The user's delay from infection to the date that a case is counted on."""
        return None if self.delay is None else duration_of(self.delay, "delay", may_be_zero=True)

    @property
    def given_death_delay(self) -> Duration | None:
        """The user's days from a case's date to that of its death."""
        return None if self.death_delay is None else duration_of(self.death_delay, "death-delay")

    def for_column(self, option: str, column: str) -> str | None:
        """The value that one of `FOR_SIGNALS` has for this column."""
        pairs = [column_and_value(text) for text in self.for_signals.get(option, ())]
        for wanted in (fold(column), ""):
            if values := [value for name, value in pairs if fold(name) == wanted]:
                return values[-1]
        return None

    def accuracy(self, option: str, column: str) -> GivenShare | None:
        """A test's sensitivity or specificity. So many out of so many, as 189/208, give a prior."""
        if (text := self.for_column(option, column)) is None:
            return None
        with located(in_option(option, quoted(text))):
            if not (counts := re.fullmatch(r"(\d+) ?/ ?(\d+)", text)):
                return GivenShare(1.0, 1.0) if re.fullmatch(r"1([.,]0*)?|100 ?%", text) else _share(text)
            right, tested = map(int, counts.groups())
            if not 0 < right <= tested:
                raise InputError(Message("draft.bad-share"))
        return GivenShare(f"beta({right + 1}, {tested - right + 1})", right / tested)

    def require_all_used(self, signals: Mapping[str, Signal | None]) -> None:
        """Raise InputError if an option is for none of the fitted columns, or could be for two kinds of them."""
        for option, given in self.for_signals.items():
            able = {fold(name): signal for name, signal in signals.items() if signal in FOR_SIGNALS[option]}
            for text in given:
                name, value = column_and_value(text)
                if fold(value) != "none" and (fold(name) not in able if name else not able):
                    problem = Message("draft.idle-for-signals", kinds=FOR_SIGNALS[option])
                    raise InputError(problem, in_option(option, quoted(text)))
                if not name and option == "profile" and len({*able.values()}) > 1:
                    problem = Message("draft.for-which-signal", example=quoted(f"{next(iter(able))}={value}"))
                    raise InputError(problem, in_option(option, quoted(text)))

    @property
    def given_immune(self) -> GivenShare | None:
        if self.immune is None:
            return None
        with located(in_option("immune", quoted(self.immune))):
            return _share(self.immune)

    @property
    def named_disease(self) -> Disease | None:
        return None if self.disease is None else disease_named(self.disease)


def profile_file_names(profiles: Sequence[str]) -> list[str]:
    """Those values of the option `profile` that are no mean and sd."""
    values = [column_and_value(text)[1] for text in profiles]
    return [value for value in values if not re.fullmatch(r"[\d.,;\s-]*", value)]


def column_and_value(text: str) -> tuple[str, str]:
    """The two parts of "COLUMN=VALUE". The first is empty for a value alone."""
    name, _, value = text.rpartition("=")
    return name.strip(), value.strip()


def _share(given: float | str) -> GivenShare:
    """Parse a share that is given as a number, a percentage or a prior."""
    text = str(given).strip()
    if is_prior(text):
        family, arguments = parse_call(text, lambda when: 0.0)
        if None in (numbers := [constant_value(argument) for argument in arguments]):
            raise InputError(Message("draft.prior-needs-numbers"))
        whole, inside = (Prior(family, [n for n in numbers if n is not None], *ends) for ends in ((), (0, 1)))
        if 0 < whole.median < 1:
            is_a_share = whole.low >= 0 and whole.high <= 1
            return GivenShare(text if is_a_share else {"prior": text, "min": 0, "max": 1}, inside.median)
    elif number := re.fullmatch(r"(\d*[.,]?\d+(?:e-\d+)?) ?(%?)", text):
        share = float(number[1].replace(",", ".")) / (100 if number[2] else 1)
        if share < 1:
            return GivenShare(share, share)
    raise InputError(Message("draft.bad-share"))


def duration_of(days: Days, option: str, *, may_be_zero: bool = False) -> Duration:
    """Parse a mean, or a mean and an sd, in days. `option` is named in the error."""
    parts = (
        re.split(r"\s*[,;\s]\s*", days.strip())
        if isinstance(days, str)
        else days
        if isinstance(days, Sequence)
        else [days]
    )
    try:
        numbers = [float(part) for part in parts]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if may_be_zero and numbers in ([0], [0, 0]):
        return Duration(0)
    if len(numbers) not in (1, 2) or not all(0 < number <= limits.DELAY_DAYS // 2 for number in numbers):
        raise InputError(Message("draft.bad-duration", most=limits.DELAY_DAYS // 2), in_option(option, quoted(days)))
    return Duration(numbers[0], numbers[1] if len(numbers) == 2 else None)
