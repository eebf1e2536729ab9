"""The labels of groups: when two mean the same, and which groups a wider one stands for."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

from calib.base.caching import cached_property
from calib.base.errors import InputError, did_you_mean, listing, quoted
from calib.base.messages import Message, about

# From the first age to before the second.
Ages: TypeAlias = tuple[float, float]

ALL = "all"
# A band that ends beyond this age is an open one.
_OLDEST = 99
_NUMBER = r"a?(\d{1,3})"
_FILLERS = re.compile(r"\b(ages?|aged|years?|yrs?|old|y|anos|ans|anni|jahre)\b|(?<=\d)(y|yrs?)\b")
_HALF_OPEN = re.compile(rf"\[{_NUMBER}[,; ]+(\d+|inf)\)")
_CLOSED = re.compile(rf"\[?{_NUMBER} ?(?:-|to|a|bis|,| ) ?{_NUMBER}\]?")
_ABOVE = re.compile(rf"(?:>=|≥) ?{_NUMBER}|{_NUMBER} ?(?:\+|plus|(?:and|or) (?:over|older|above))")
_BELOW = re.compile(rf"(?:<|under|below) ?{_NUMBER}")


def folded(text: str) -> str:
    """The text without case, accents, stray spaces, or the apostrophe that guards it in a spreadsheet."""
    letters = unicodedata.normalize("NFKD", text.replace("’", "'").replace("_", " "))
    plain = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"^(\d+)\.0+$", r"\1", " ".join(plain.casefold().split()).lstrip("'"))


def element_name(name: str, label: str) -> str:
    """A name with its group's label, as in "I[Lazio]". Without a label, the plain name."""
    return f"{name}[{label}]" if label else name


def split_name(name: str) -> tuple[str, str]:
    """The inverse of `element_name`. A plain name has the label ""."""
    base, _, rest = name.partition("[")
    return base, rest.rpartition("]")[0]


def listed(names: Sequence[str], most: int = 8) -> str:
    """The names with commas between them, cut short after `most`."""
    first = ", ".join(names[:most])
    return Message("base.and-more", first=first, count=len(names) - most) if len(names) > most else first


def by_group(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Each note once, after its groups unless it is of all."""
    where: dict[str, list[str]] = {}
    for group, group_notes in notes.items():
        for note in group_notes:
            where.setdefault(note, []).append(group)
    return [note if len(groups) == len(notes) else about(listed(groups), note) for note, groups in where.items()]


def label_key(label: str) -> str:
    """The form in which labels are compared."""
    return re.sub("[−–]", "-", folded(label))


def ages_in(label: str) -> Ages | None:
    """The band of ages in "5-9", "[5,10)", "5 to 9 years", "75+", "<1" and their like; None for other labels."""
    text = _FILLERS.sub("", label_key(label)).strip()
    if match := _HALF_OPEN.fullmatch(text):
        return float(match[1]), float(match[2])
    if (match := _CLOSED.fullmatch(text)) and int(match[1]) <= int(match[2]):
        return float(match[1]), float(match[2]) + 1
    if match := _ABOVE.fullmatch(text):
        return float(match[1] or match[2]), math.inf
    return (0.0, float(match[1])) if (match := _BELOW.fullmatch(text)) else None


def ages_of(labels: Sequence[str]) -> list[Ages] | None:
    """Each label's ages, if all are bands. "0-5, 5-10" share their ends, and "0, 5, 10" are where each begins."""
    if len(labels) > 1 and all(label.isascii() and label.isdigit() and len(label) < 4 for label in labels):
        starts = sorted(map(float, labels))
        ends = dict(pairwise([*starts, math.inf]))
        return [(float(label), ends[float(label)]) for label in labels] if starts[0] == 0 else None
    bands = [ages for label in labels if (ages := ages_in(label))]
    if len(bands) < len(labels):
        return None
    steps = [later[0] - earlier[1] for earlier, later in pairwise(sorted(bands))]
    return [(low, high - 1) for low, high in bands] if steps and set(steps) == {-1} else bands


@dataclass(frozen=True)
class Labels:
    """The groups in their order. `bands` are further names, each for some of them."""

    names: tuple[str, ...]
    bands: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @cached_property
    def ages(self) -> list[Ages] | None:
        return ages_of(self.names)

    @cached_property
    def _by_key(self) -> dict[str, tuple[str, ...]]:
        named = {label_key(name): members for name, members in self.bands}
        return {ALL: self.names} | named | {label_key(name): (name,) for name in self.names}

    def matched(self, others: Sequence[str]) -> dict[str, int]:
        """For each group that is among `others`, its place there. The last band of ages may be open in just one."""
        places = {label_key(other): index for index, other in enumerate(others)}
        by_label = {name: places[label_key(name)] for name in self.names if label_key(name) in places}
        if len(by_label) < len(self.names) and self.ages and (theirs := ages_of(others)):
            by_ages = {band: index for index, band in enumerate(theirs)}
            if max(self.ages)[0] == max(theirs)[0]:
                by_ages[max(self.ages)] = by_ages[max(theirs)]
            pairs = zip(self.names, self.ages, strict=True)
            return {name: by_ages[band] for name, band in pairs if band in by_ages}
        return by_label

    def members(self, text: str) -> tuple[str, ...]:
        """The groups that a label, a band, a range of ages, or a list of those with commas stands for."""
        if members := self._by_key.get(label_key(text)):
            return members
        is_list = "," in text and not text.lstrip().startswith("[")
        if self.ages and not is_list and (ages := ages_in(text)):
            return self._within(text, *ages)
        if len(parts := re.split(r",(?![^\[]*\))", text)) > 1:
            return self.joined(part.strip() for part in parts)
        known = [*self.names, *(name for name, _ in self.bands)]
        raise InputError(
            Message(
                "base.unknown-group",
                label=quoted(text),
                remedy=Message("base.known-groups", guess=did_you_mean(text, known), known=listing(known)),
            )
        )

    def joined(self, texts: Iterable[str]) -> tuple[str, ...]:
        """The groups that any of the texts stands for, in their order."""
        members = {name for text in texts for name in self.members(text)}
        return tuple(name for name in self.names if name in members)

    def _within(self, text: str, low: float, high: float) -> tuple[str, ...]:
        """The groups between two ages. Raises InputError if that would split one."""
        assert self.ages is not None
        starts, ends = {age[0] for age in self.ages}, {age[1] for age in self.ages}
        high = high - 1 if high not in ends and high - 1 in ends else high
        if low not in starts or not (high in ends or high > max(max(starts), min(max(ends), _OLDEST))):
            remedy = Message("base.split-ages", known=listing(self.names))
            raise InputError(Message("base.no-whole-groups", label=quoted(text), remedy=remedy))
        return tuple(name for name, ages in zip(self.names, self.ages, strict=True) if low <= ages[0] < high)
