"""Chooses the columns to fit, and makes sure that it is known what each holds."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import get_args

import numpy as np

from calib.base.arrays import Array
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message, in_option
from calib.base.signals import LOG_BASES, SIGNALS, Signal
from calib.drafting.companions import Companions
from calib.jobs.schema import DataTable
from calib.readers.meaning.companions import trials_column
from calib.readers.meaning.names import names_cases, names_deaths, names_local, names_people, names_tests
from calib.readers.meaning.signal_names import names_sequenced
from calib.readers.series import ASKED, Claim, Holds, Meaning, Series
from calib.readers.settings import ReadSettings

MIN_ROWS = 3
_SIGNALS: dict[str, Signal] = {signal: signal for signal in SIGNALS}
_HOLDS: dict[str, Holds] = {holds: holds for holds in get_args(Holds)} | dict.fromkeys(SIGNALS, "current")


@dataclass(frozen=True)
class Column:
    """A column of a `series` to fit, and what it holds. `per` is the number of people that a rate is for.

    `data` says how its file is read, and `site` which of the file's rows are its own, if it has several sites.
    """

    name: str
    meaning: Meaning
    per: float | None
    series: Series
    data: DataTable = field(default_factory=lambda: DataTable.model_validate({}))
    site: Mapping[str, str] = field(default_factory=dict)
    is_of_first_file: bool = True
    companions: Companions = field(default_factory=Companions)

    @property
    def signal(self) -> Signal | None:
        return self.meaning.signal

    @property
    def of(self) -> str | None:
        """The column of the number that was tested or sequenced."""
        return self.companions.of

    @property
    def trials(self) -> Array:
        return np.asarray(self.series.table[self.of].to_numpy(float))

    @property
    def measured(self) -> Array:
        """Its values, out of any logarithm."""
        base = self.companions.logged
        return self.meaning.values if base is None else LOG_BASES[base] ** self.meaning.values

    @property
    def whole(self) -> float:
        """The value of a published prevalence at which everybody is positive."""
        if self.per:
            return self.per
        if re.search(r"%|percent|pct|por ?c|proz|pourc", self.name.lower()):
            return 100
        raise InputError(Message("draft.survey-needs-of", column=quoted(self.name)))


def with_counts(settings: ReadSettings, counts: Sequence[str]) -> ReadSettings:
    """The settings with `counts`, which says what the columns hold: once for all, or once for each."""
    for kind in counts:
        if kind not in _HOLDS:
            raise InputError(
                Message("draft.unknown-counts", guess=did_you_mean(kind, _HOLDS), known=listing(_HOLDS)),
                in_option("counts", quoted(kind)),
            )
    if len(counts) <= 1:
        return replace(settings, holds=_HOLDS[counts[0]], signal=_SIGNALS.get(counts[0])) if counts else settings
    if len(counts) != len(settings.columns):
        raise InputError(Message("draft.counts-for-each"))
    return replace(settings, claims=claims_of(settings.columns, counts))


def claims_of(columns: Sequence[str], kinds: Sequence[str]) -> tuple[Claim, ...]:
    return tuple(
        Claim(columns=(name,), holds=_HOLDS[kind], signal=_SIGNALS.get(kind), reason=ASKED)
        for name, kind in zip(columns, kinds, strict=True)
    )


def likely_columns(series: Series) -> list[str]:
    """The columns of whole numbers that are named like cases; only those of incidence, if there are any."""
    likely = [name for name, meaning in series.meanings.items() if names_cases(name) and meaning.clues.per is None]
    likely = [name for name in likely if not (np.nansum(series.meanings[name].values % 1) or names_tests(name))]
    # The counts themselves tell more than their moving mean, and so does their total.
    likely = [name for name in likely if not series.meanings[name].rolling] or likely
    likely = [name for name in likely if series.meanings[name].clues.holds] or likely
    likely = [name for name in likely if series.meanings[name].clues.holds == "new"] or likely
    signals = [name for name, meaning in series.meanings.items() if meaning.signal]
    return likely or signals


def choose_columns(
    series: Series, asked: Sequence[str], per: float | None, notes: list[str], imported: str | None = None
) -> list[Column]:
    """The columns to fit: those `asked` for, or else the one that is likely. A choice is added to `notes`."""
    names = [name for name in series.meanings if name != imported]
    names = names if asked else [name for name in names if not names_tests(name)] or names
    variants = [name for name in names if series.meanings[name].signal == "variant"]
    if not asked and variants:
        names = [name for name in variants if name != trials_column(series.headings)] or variants
        names = [name for name in names if np.nansum(series.meanings[name].values)] or names
    elif not asked and len(names) > 1:
        local = [name for name in names if imported and names_local(name) and not names_deaths(name)]
        if len(likely := local or [name for name in likely_columns(series) if name in names]) != 1:
            raise InputError(Message("draft.choose-column", known=listing(names)))
        notes.append(Message("draft.column-chosen", count=len(names), column=quoted(likely[0])))
        names = likely
    if per is not None and not 1 <= per < 1e12:
        raise InputError(Message("draft.bad-per", per=per))
    rates = [name for name in names if series.meanings[name].clues.per is not None] or names
    columns = [_checked(name, series, per if name in rates else None) for name in names]
    for first, other in combinations(columns, 2):
        both = ~np.isnan(first.meaning.counts + other.meaning.counts)
        if (
            both.sum() >= 5
            and np.mean(first.meaning.counts[both] == other.meaning.counts[both]) > 0.9
            and first.meaning.counts[both].sum() > both.sum()
        ):
            raise InputError(Message("draft.same-cases", first=quoted(first.name), second=quoted(other.name)))
    return columns


def _checked(name: str, series: Series, per: float | None) -> Column:
    """The column, once it is certain what it holds. Raises InputError if the user has to say."""
    meaning = series.meanings[name]
    clues, is_stated = meaning.clues, meaning.reason == ASKED
    per = per or clues.per
    if meaning.signal:
        return Column(name, meaning, per if per and not math.isnan(per) else None, series)
    if per is not None and math.isnan(per):
        if not is_stated or np.nansum(meaning.values % 1):
            raise InputError(Message("draft.rate-without-per", column=quoted(name)))
        per = None
    if clues.is_rolling and not is_stated and np.nanmin(meaning.lengths, initial=np.inf) < 7:
        raise InputError(Message("draft.overlapping-rows", column=quoted(name)))
    if meaning.rolling and (count := int((~np.isnan(meaning.values)).sum())) < MIN_ROWS:
        raise InputError(Message("rolling.too-few-rows", column=quoted(name), days=meaning.rolling.days, count=count))
    if meaning.reason == Message("read.doubt.net-change"):
        raise InputError(Message("draft.net-change", column=quoted(name)))
    if not (is_stated or names_people(name)) and (total := next(filter(names_sequenced, series.headings), None)):
        raise InputError(Message("variant.may-be-sequences", column=quoted(name), total=quoted(total)))
    if meaning.holds is None:
        raise InputError(Message("draft.choose-counts", column=quoted(name), reason=meaning.reason))
    return Column(name, meaning, per, series)
